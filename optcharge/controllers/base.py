"""The interface behind every feedback charger."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar

from pydantic import StrictBool

from optcharge.controllers.prediction import Model
from optcharge.controllers.session import MOST_PERIODS, Law, Session
from optcharge.controllers.trial import perfect_proposal
from optcharge.files.errors import InputError, UnsupportedError
from optcharge.files.spec import Period
from optcharge.files.writing import write_settings
from optcharge.ocp.feasibility import InfeasibleError
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.set_up import set_up
from optcharge.ocp.time_scales import flat_out_mesh
from optcharge.problem.bounds import max_current_a
from optcharge.problem.problem import Problem, check_problem
from optcharge.solvers.base import ProblemSolver, Proposal


class Controller(ProblemSolver):
    """A controller is its settings. Subclass it and write `law`.

    If it is `guarded`, its current is cut to what the model says will keep the limits through the next period.
    """

    name: ClassVar[str] = "controller"
    takes_scenarios: ClassVar[bool] = False

    period_s: Period = 1.0
    guarded: StrictBool = False

    @abstractmethod
    def law(self, problem: Problem) -> Law:
        """A function from an Observation to the current that is wanted. It serves one charge, so it may remember."""

    def start(self, problem: Problem) -> Session:
        """Begin a charge, believing the cell to be at the problem's `soc_start`."""
        check_problem(problem)
        return self.session(problem, feasible_ocp(problem))

    def session(self, problem: Problem, ocp: Ocp) -> Session:
        shortest_s = ocp.charge_as / ocp.charge.highest_a
        if shortest_s / self.period_s > MOST_PERIODS:
            reason = f"this charge takes {shortest_s:,.0f} s or more, which is over {MOST_PERIODS:,} periods"
            raise UnsupportedError(f"{reason}; use a longer period", "period_s")
        model = Model(problem)
        return Session(
            problem, ocp, model, self.law_on(problem, ocp, model), self.period_s, self.guarded
        )

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> Law:
        return self.law(problem)

    def propose(self, problem: Problem, ocp: Ocp) -> Proposal:
        """As a solver, it charges its own model, and reads it without error."""
        return perfect_proposal(self.session(problem, ocp), ocp)

    def to_data(self) -> dict[str, Any]:
        return {"controller": self.name} | {
            key: value for key, value in super().to_data().items() if key != "solver"
        }

    def save(self, path: str | Path) -> None:
        """Write a file that `load_controller` and `--controller` take: JSON if its name says so, or else TOML."""
        write_settings(Path(path), self.to_data())


class BuiltIn(Controller):
    """Guarded by default, and with the session's own ocp and model to work from."""

    guarded: StrictBool = True

    def law(self, problem: Problem) -> Law:
        return self.law_on(problem, feasible_ocp(problem), Model(problem))

    @abstractmethod
    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> Law: ...


def feasible_ocp(problem: Problem) -> Ocp:
    """Where there is no result to carry the verdict, an impossible problem is bad input."""
    try:
        return set_up(problem)
    except InfeasibleError as error:
        raise InputError(str(error), "problem") from None


def top_current_a(problem: Problem, ocp: Ocp) -> float:
    """The current limit or, where there is none, a little more than the other limits ever allow."""
    return max_current_a(problem) or flat_out_mesh(ocp, 4)[1]
