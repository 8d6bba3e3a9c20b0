"""Takes a problem to a result: sets the OCP up, runs a solver, and has the replay judge it."""
