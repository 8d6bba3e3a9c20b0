"""The base of a user's own solver, which sees only problems, profiles and results."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

from optcharge.files.errors import InputError
from optcharge.ocp.ocp import Ocp
from optcharge.problem.problem import Problem
from optcharge.simulation.evaluate import evaluate
from optcharge.simulation.profile import Profile
from optcharge.simulation.result import Result
from optcharge.solvers.base import ProblemSolver, Proposal


class Search(ProblemSolver):
    """A solver of your own. Subclass this with its settings as fields, and write `search`."""

    name: ClassVar[str] = "search"
    takes_further_inputs: ClassVar[bool] = True

    @abstractmethod
    def search(self, problem: Problem, replay: Callable[[Profile], Result]) -> Profile | None:
        """Find the best profile that you can.

        Args:
            problem: What to solve.
            replay: `simulate` on this problem, with the model built only once.

        Returns:
            The profile, which the replay then judges, or None if you found none.
        """

    def propose(self, problem: Problem, ocp: Ocp) -> Proposal:
        """Run `search`. Raises InputError if it returns anything but a profile or None."""
        profile = self.search(
            problem, lambda tried: evaluate(problem, ocp.replay, tried, self.name)
        )
        if not isinstance(profile, Profile | None):
            reason = f"must return a Profile or None, not a {type(profile).__name__}"
            raise InputError(reason, f"{self.name}.search")
        return Proposal(profile)
