"""What to solve, and its one symbolic form."""
