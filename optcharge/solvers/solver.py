"""The interface behind every solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from optcharge.files.spec import Spec
from optcharge.simulation.policy import Policy
from optcharge.simulation.profile import Profile
from optcharge.simulation.result import Control, Stage
from optcharge.solvers.task import Task


@dataclass(frozen=True)
class Proposal:
    """A solver's answer, before the replay has judged it. With no profile, `note` says why."""

    profile: Profile | None
    converged: bool = False  # True claims an optimum of the whole problem.
    note: str = ""
    stages: tuple[Stage, ...] | None = None
    policy: Policy | None = None
    control: Control | None = None
    unrefined: "Proposal | None" = None  # What the solver had before its last step, if that is of interest.


class Solver(Spec, ABC):
    """A solver is its settings. The work is done by the function that `prepare` returns."""

    name: ClassVar[str]
    searches_rests: ClassVar[bool] = True  # Whether to try it after longer rests than the cell needs.

    @abstractmethod
    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        """Build what can be built once, or raise UnsupportedError if this solver can't take the task.

        The returned function may be called again with other weights, time limits and rests.
        """

    def check_installed(self) -> None:
        """Raise NotInstalledError if this solver needs an extra that is missing."""

    def with_seeds(self, count: int) -> tuple[Self, ...]:
        """These settings with `count` seeds, counting up from their own, or once if they have no `seed`."""
        seed = getattr(self, "seed", None)
        return (self,) if seed is None else tuple(self.replace(seed=seed + step) for step in range(count))

    def efforts(self) -> tuple[Self, ...]:
        """These settings at several levels of effort, from the least."""
        return (self,)

    def fallbacks(self) -> dict[str, Self]:
        """What to try, in turn, when these settings find no charge. The keys warn of the change."""
        return {}

    def to_data(self) -> dict[str, Any]:
        return {"solver": self.name, **super().to_data()}
