"""Studies of one problem: across solvers, along a Pareto front, or on another cell."""
