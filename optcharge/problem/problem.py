"""What to solve: a cell, a charge window, limits and an objective."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator, model_validator

from optcharge.cells.cell import Cell
from optcharge.cells.library import cell_file, cell_from_data, load_cell
from optcharge.cells.limits import Limits
from optcharge.cells.safety_margins import MARGIN_OF_LIMIT, SafetyMargins, moved_inward
from optcharge.files.errors import InputError, blaming
from optcharge.files.reading import read_input
from optcharge.files.spec import Celsius, NonNegative, Soc, Spec
from optcharge.problem.inputs import Input
from optcharge.problem.scenario import Scenario
from optcharge.problem.table_settings import TableSettings
from optcharge.problem.terms import Constraint, Cost


class Charge(Spec):
    """Where the charge starts and ends. The cell starts relaxed, and at the ambient unless told."""

    soc_start: Soc
    soc_end: Soc
    ambient_degc: Celsius = 25.0
    start_degc: Celsius | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc_end - self.soc_start < 1e-6:
            raise InputError(
                f"must be above soc_start ({self.soc_start:g}), not {self.soc_end:g}", "soc_end"
            )
        return self

    @property
    def first_degc(self) -> float:
        """The temperature that the cell starts at."""
        return self.ambient_degc if self.start_degc is None else self.start_degc


class Objective(Spec):
    """The weights of the sum to be minimised. A term that is left out weighs nothing."""

    time_s: NonNegative = 0.0
    loss_j: NonNegative = 0.0
    temperature_rise_k: NonNegative = 0.0
    capacity_fade_percent: NonNegative = 0.0


def _as_cell(cell: Any) -> Cell:
    if isinstance(cell, Cell):
        return cell
    if isinstance(cell, dict):
        return cell_from_data(cell)
    if not isinstance(cell, str | Path):
        raise InputError("must be a built-in cell's name or the path of a cell file, in quotes")
    try:
        return load_cell(cell)
    except InputError as error:
        raise (error if error.file else InputError(error.reason)) from None


class Problem(Spec):
    """A charging problem. `cell` may be given as a built-in name or a path."""

    cell: Annotated[Cell, PlainValidator(_as_cell), PlainSerializer(lambda cell: cell.to_data())]
    charge: Charge
    limits: Limits = Limits()
    objective: Objective = Objective(time_s=1.0)
    constraints: tuple[Constraint, ...] = ()
    costs: tuple[Cost, ...] = ()
    table: TableSettings | None = None
    safety_margins: SafetyMargins = SafetyMargins()

    @model_validator(mode="after")
    def _check(self) -> Self:
        taken = {*Limits.model_fields, *Objective.model_fields, "soc_end"}
        for name in (term.name for terms in (self.constraints, self.costs) for term in terms):
            if name in taken:
                raise InputError(
                    "this name is taken; give each constraint and cost one of its own", name
                )
            taken.add(name)
        if not self.weights:
            raise InputError("weighs nothing; set a weight such as time_s = 1", "objective")
        if not (self.objective.time_s or self.all_limits.max_time_s or self.costs):
            reason = "with no weight on time the best charge never ends; set it, or a deadline in limits.max_time_s"
            raise InputError(reason, "objective.time_s")
        return self

    @property
    def all_limits(self) -> Limits:
        """The limits in force: the problem's own, and the cell's where it has none."""
        return self.limits.over(self.cell.limits)

    @property
    def further_inputs(self) -> tuple[Input, ...]:
        """What a solver may choose beside the current. Only an ExtendedProblem has any."""
        return ()

    @property
    def further_scenarios(self) -> tuple[Scenario, ...]:
        """The other cells that must keep the limits. Only an ExtendedProblem has any."""
        return ()

    @property
    def all_safety_margins(self) -> dict[str, float]:
        """The safety margins in force: the problem's own, and the cell's where it has none."""
        return self.safety_margins.over(self.cell.safety_margins)

    @property
    def working_limits(self) -> Limits:
        """The limits that a charge is planned to: those in force, less their safety margins."""
        return moved_inward(self.all_limits, self.all_safety_margins)

    def limit_in_words(self, limit: str) -> str:
        """Name a limit for a message, with its value and any safety margin."""
        own = {c.name: c.at_least if c.at_most is None else c.at_most for c in self.constraints}
        stated = getattr(self.all_limits, limit, own.get(limit))
        words = f"{limit} = {stated:g}" if isinstance(stated, float) else limit
        key = MARGIN_OF_LIMIT.get(limit, "")
        margin = self.all_safety_margins.get(key)
        return f"{words} with safety_margins.{key} = {margin:g}" if margin else words

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each term that counts, by name."""
        every = dict(self.objective) | {cost.name: cost.weight for cost in self.costs}
        return {name: weight for name, weight in every.items() if weight}

    def cost(self, terms: dict[str, float]) -> float:
        """The objective of a charge with these terms."""
        return sum(weight * terms[name] for name, weight in self.weights.items())


class ExtendedProblem(Problem):
    """A problem with further inputs or scenarios. It isn't public, and no file can hold one."""

    inputs: tuple[Input, ...] = ()
    scenarios: tuple[Scenario, ...] = ()

    @model_validator(mode="after")
    def _check_extensions(self) -> Self:
        for further in self.inputs:
            if not further.low <= 0 <= further.high:
                raise InputError("is zero when idle, so its range must include zero", further.name)
        if len({scenario.name for scenario in self.scenarios}) < len(self.scenarios):
            raise InputError("two have the same name; give each its own", "scenarios")
        return self

    @property
    def further_inputs(self) -> tuple[Input, ...]:
        return self.inputs

    @property
    def further_scenarios(self) -> tuple[Scenario, ...]:
        return self.scenarios


def check_problem(problem: object) -> None:
    """For the public functions, which are easily handed a file's name."""
    if not isinstance(problem, Problem):
        raise InputError("must be a Problem; read a file with load_problem", "problem")


def load_problem(path: str | Path) -> Problem:
    """A problem from its file, or from a `result.json` that it led to."""
    return read_problem(Path(path))[0]


def read_problem(path: Path) -> tuple[Problem, list[Path]]:
    """The problem, and the files that it was read from."""
    with blaming(path):
        data, files = read_input(path, "problem"), [path]
        if "model" in data:
            raise InputError(
                "is a cell, not a problem; name it in a problem's `cell` key, or with --cell"
            )
        for key in ("constraints", "costs"):
            if data.get(key):
                raise InputError(
                    "are Python code, which a file can't hold; build this problem in Python", key
                )
        if isinstance(data.get("cell"), str):
            data["cell"] = cell_file(data["cell"], path.parent)
            files.append(data["cell"])
        return Problem(**data), files
