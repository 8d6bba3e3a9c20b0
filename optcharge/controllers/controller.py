"""The interface behind every feedback charger."""

from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from pydantic import StrictBool

from optcharge.controllers.model import Model
from optcharge.controllers.session import MOST_PERIODS, Law, Session
from optcharge.files.errors import InputError, UnsupportedError
from optcharge.files.spec import Period
from optcharge.files.writing import write_settings
from optcharge.problem.bounds import max_current_a
from optcharge.problem.problem import Problem, check_problem
from optcharge.solvers.framing import frame
from optcharge.solvers.reach import InfeasibleError
from optcharge.solvers.setpoints import flat_out_mesh
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task


class Controller(Solver):
    """A controller is its settings. Subclass it and write `law`.

    If it is `guarded`, its current is cut to what the model says will keep the limits through the next period.
    """

    name: ClassVar[str] = "controller"
    searches_rests: ClassVar[bool] = False

    period_s: Period = 1.0
    guarded: StrictBool = False

    @abstractmethod
    def law(self, problem: Problem) -> Law:
        """A function from an Observation to the current that is wanted. It serves one charge, so it may remember."""

    def start(self, problem: Problem) -> Session:
        """Begin a charge, believing the cell to be at the problem's `soc_start`."""
        check_problem(problem)
        return self.session(feasible_task(problem))

    def session(self, task: Task) -> Session:
        shortest_s = task.charge_as / task.highest_a
        if shortest_s / self.period_s > MOST_PERIODS:
            reason = f"this charge takes {shortest_s:,.0f} s or more, which is over {MOST_PERIODS:,} periods"
            raise UnsupportedError(f"{reason}; use a longer period", "period_s")
        model = Model(task.problem)
        return Session(task, model, self.law_on(task, model), self.period_s, self.guarded)

    def law_on(self, task: Task, model: Model) -> Law:
        return self.law(task.problem)

    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        """As a solver, it charges its own model, and reads it without error."""
        from optcharge.controllers.trial import perfect_proposal

        return lambda task: perfect_proposal(self, task)

    def to_data(self) -> dict[str, Any]:
        return {"controller": self.name} | {key: value for key, value in super().to_data().items() if key != "solver"}

    def save(self, path: str | Path) -> None:
        """Write a file that `load_controller` and `--controller` take: JSON if its name says so, or else TOML."""
        write_settings(Path(path), self.to_data())


class BuiltIn(Controller):
    """Guarded by default, and with the session's own task and model to work from."""

    guarded: StrictBool = True

    def law(self, problem: Problem) -> Law:
        return self.law_on(feasible_task(problem), Model(problem))

    @abstractmethod
    def law_on(self, task: Task, model: Model) -> Law: ...


def feasible_task(problem: Problem) -> Task:
    """Where there is no result to carry the verdict, an impossible problem is bad input."""
    try:
        return frame(problem)
    except InfeasibleError as error:
        raise InputError(str(error), "problem") from None


def top_current_a(task: Task) -> float:
    """The current limit or, where there is none, a little more than the other limits ever allow."""
    return max_current_a(task.problem) or flat_out_mesh(task, 4)[1]
