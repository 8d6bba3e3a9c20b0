"""Shows what optcharge found, as tables in the terminal and as plots."""
