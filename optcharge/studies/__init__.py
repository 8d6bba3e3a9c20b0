"""Many solves of one problem: across solvers, or along a trade-off."""
