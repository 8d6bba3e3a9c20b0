"""The interface behind every solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from optcharge.files.spec import Spec
from optcharge.simulation.profile import Profile
from optcharge.simulation.result import Stage
from optcharge.solvers.task import Task


@dataclass(frozen=True)
class Proposal:
    """A solver's answer, before the replay has judged it. With no profile, `note` says why."""

    profile: Profile | None
    converged: bool = False  # True claims an optimum of the whole problem.
    note: str = ""
    stages: tuple[Stage, ...] | None = None


class Solver(Spec, ABC):
    """A solver is its settings. The work is done by the function that `prepare` returns."""

    name: ClassVar[str]

    @abstractmethod
    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        """Build what can be built once, or raise InputError if this solver can't take the task.

        The returned function may be called again with other weights, time limits and rests.
        """

    def to_data(self) -> dict[str, Any]:
        return {"solver": self.name, **super().to_data()}
