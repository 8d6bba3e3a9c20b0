"""Cell models, their parameters and the built-in cells."""
