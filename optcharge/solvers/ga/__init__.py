"""A real-coded genetic algorithm: `engine` breeds genes, and `genome` makes charges of them."""
