"""The optimal control problem (OCP) that solvers take, its set-up, and what they do with it."""
