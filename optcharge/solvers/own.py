"""The base of a user's own solver, which sees only public things: the problem, profiles and results."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

from optcharge.files.errors import InputError
from optcharge.problem.problem import Problem
from optcharge.simulation.judge import judge
from optcharge.simulation.profile import Profile
from optcharge.simulation.result import Result
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task


class Search(Solver):
    """A solver is its settings. Subclass this and write `search`."""

    name: ClassVar[str] = "search"
    searches_rests: ClassVar[bool] = False

    @abstractmethod
    def search(self, problem: Problem, replay: Callable[[Profile], Result]) -> Profile | None:
        """The best profile found, if any. `replay` is `simulate` on this problem, with the model built only once."""

    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        return self._propose

    def _propose(self, task: Task) -> Proposal:
        profile = self.search(task.problem, lambda tried: judge(task.problem, task.replay, tried, self.name))
        if not isinstance(profile, Profile | None):
            raise InputError(f"must return a Profile or None, not a {type(profile).__name__}", f"{self.name}.search")
        return Proposal(profile)
