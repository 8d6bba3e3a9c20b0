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

SMALLEST_SOC_WINDOW = 1e-6


class Charge(Spec):
    """Where a charge starts and ends: the `[charge]` section of a problem.

    The cell starts relaxed.

    Attributes:
        soc_start: The first SOC, from 0 to 1. It is required.
        soc_end: The SOC to reach, above `soc_start` and at most 1. It is required.
        ambient_degc: The temperature of the surroundings, in °C. The default is 25.
        start_degc: The cell's first temperature, in °C. The default is the ambient.
    """

    soc_start: Soc
    soc_end: Soc
    ambient_degc: Celsius = 25.0
    start_degc: Celsius | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc_end - self.soc_start < SMALLEST_SOC_WINDOW:
            raise InputError(
                f"must be above soc_start ({self.soc_start:g}), not {self.soc_end:g}", "soc_end"
            )
        return self

    @property
    def first_degc(self) -> float:
        """The temperature that the cell starts at, in °C."""
        return self.ambient_degc if self.start_degc is None else self.start_degc


class Objective(Spec):
    """The weights of the sum to be minimised: the `[objective]` section of a problem.

    No weight is negative, and each is zero by default.

    Attributes:
        time_s: The weight of each second of the whole time, with any rest.
        loss_j: The weight of each joule that is lost in the cell's resistances.
        temperature_rise_k: The weight of each kelvin of the core's peak above its start.
        capacity_fade_percent: The weight of each percent of capacity that the charge is estimated
            to cost. It needs a cell with a `[fade]` section.
    """

    time_s: NonNegative = 0.0
    loss_j: NonNegative = 0.0
    temperature_rise_k: NonNegative = 0.0
    capacity_fade_percent: NonNegative = 0.0


def _as_cell(cell: Any) -> Cell:
    """The cell for whatever was given: a Cell, its data, a built-in name or a path."""
    if isinstance(cell, Cell):
        return cell
    if isinstance(cell, dict):
        return cell_from_data(cell)
    if not isinstance(cell, str | Path):
        raise InputError("must be a built-in cell's name or the path of a cell file, in quotes")
    try:
        return load_cell(cell)
    except InputError as error:
        if error.file:
            raise error from None
        raise InputError(error.reason) from None  # With no key, since the problem adds its own.


class Problem(Spec):
    """A charging problem: which cell to charge, how far, within what limits, and at what cost.

    It can't be changed, but `replace` makes a checked copy. A section may be given as a dict.

    Attributes:
        cell: The cell. It is required, and may be given as a built-in name or a file's path.
        charge: Where the charge starts and ends. It is required.
        limits: Limits that replace the cell's own, key by key. By default there are none.
        objective: The weights of the sum to minimise. The default is the time alone.
        constraints: Limits of your own, on any signals. By default there are none.
        costs: Terms of your own, which add to the objective. By default there are none.
        table: What `design_table` should design. A solve ignores it. The default is None.
        safety_margins: How far inside the limits to plan. They replace the cell's own, key by key.
            By default there are none.

    Raises:
        InputError: A value is bad, two terms share a name, or the objective has no best charge.
    """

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
        names = [constraint.name for constraint in self.constraints]
        names += [cost.name for cost in self.costs]
        for name in names:
            if name in taken:
                raise InputError(
                    "this name is taken; give each constraint and cost one of its own", name
                )
            taken.add(name)
        if not self.weights:
            raise InputError("weighs nothing; set a weight such as time_s = 1", "objective")
        if not (self.objective.time_s or self.all_limits.max_time_s or self.costs):
            raise InputError(
                "with no weight on time the best charge never ends; "
                "set it, or a deadline in limits.max_time_s",
                "objective.time_s",
            )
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
        """Return a limit as a message names it, with its value and any safety margin.

        Args:
            limit: A key of `[limits]`, or a constraint's name.
        """
        bounds_of_constraints = {
            each.name: each.at_least if each.at_most is None else each.at_most
            for each in self.constraints
        }
        stated = getattr(self.all_limits, limit, bounds_of_constraints.get(limit))
        words = f"{limit} = {stated:g}" if isinstance(stated, float) else limit
        margin_key = MARGIN_OF_LIMIT.get(limit, "")
        margin = self.all_safety_margins.get(margin_key)
        return f"{words} with safety_margins.{margin_key} = {margin:g}" if margin else words

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each term that counts, by name."""
        weights = dict(self.objective) | {cost.name: cost.weight for cost in self.costs}
        return {name: weight for name, weight in weights.items() if weight}

    def cost(self, terms: dict[str, float]) -> float:
        """Return the objective of a charge.

        Args:
            terms: The unweighted value of each term, by name, as in a result's `terms`.
        """
        return sum(weight * terms[name] for name, weight in self.weights.items())


class ExtendedProblem(Problem):
    """A problem with further inputs or scenarios. It isn't public, and no file can hold one.

    Attributes:
        inputs: What a solver may choose beside the current.
        scenarios: The other cells that must keep the limits under the same profile.
    """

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
        """What a solver may choose beside the current."""
        return self.inputs

    @property
    def further_scenarios(self) -> tuple[Scenario, ...]:
        """The other cells that must keep the limits."""
        return self.scenarios


def check_problem(problem: object) -> None:
    """Refuse anything but a Problem. The public functions are easily handed a file's name."""
    if not isinstance(problem, Problem):
        raise InputError("must be a Problem; read a file with load_problem", "problem")


def load_problem(path: str | Path) -> Problem:
    """Read a problem from a file.

    Args:
        path: A problem file, or a `result.json` that the problem led to. A cell file that it
            names is looked for relative to it.

    Returns:
        The problem, with its cell loaded.

    Raises:
        InputError: A file can't be read, or has a bad key or value.
    """
    problem, _ = read_problem(Path(path))
    return problem


def read_problem(path: Path) -> tuple[Problem, list[Path]]:
    """Return the problem, and the files that it was read from."""
    with blaming(path):
        data = read_input(path, "problem")
        files = [path]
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
