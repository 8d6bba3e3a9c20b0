"""The solvers. Each proposes a profile; none holds a battery equation."""
