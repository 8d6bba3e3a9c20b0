"""What solving the collocation program on one mesh gives."""

from dataclasses import dataclass

from optcharge.solvers.nlp.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of one program.

    Attributes:
        trajectory: The optimum, if the solve converged.
        converged: Whether it did.
        note: Why it stopped, for the result's message if it didn't.
        objective: Its value, without what a rest adds to the integrals.
        objective_size: How large the first guess expected that to be.
    """

    trajectory: Trajectory
    converged: bool
    note: str
    objective: float
    objective_size: float

    @property
    def scale(self) -> float:
        """What errors in the objective are measured against. The objective itself may be zero."""
        return max(abs(self.objective), 0.1 * self.objective_size)
