"""A real-coded genetic algorithm."""
