"""Several solvers on exactly the same problem."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from optcharge.driver.prepared import Prepared
from optcharge.files.errors import InputError, NotInstalledError, UnsupportedError
from optcharge.files.reading import read_saved
from optcharge.files.spec import Spec, check_whole
from optcharge.files.writing import csv_text, json_text, write_atomically
from optcharge.problem.problem import Problem, check_problem
from optcharge.problem.table_settings import MOST_STAGES
from optcharge.registry.names import SOLVERS, as_solver
from optcharge.simulation.evaluate import provenance
from optcharge.simulation.result import Result, Status, rank
from optcharge.solvers.base import Solver
from optcharge.solvers.staged.solver import Staged
from optcharge.studies.sweep.job import Job, Progress
from optcharge.studies.sweep.sweep import Sweep

COMPARE_JSON, COMPARE_CSV, EFFORT_CSV = "compare.json", "compare.csv", "effort.csv"
MOST_SEEDS = 1000

Entrant: TypeAlias = Solver | str | Path


class Row(Spec):
    """One solver's figures. Over several seeds they are the median run's, with the range of the gaps."""

    label: str
    solver: str
    status: Status
    objective: float | None
    gap_percent: float | None  # Above the best objective that any run found within the limits.
    time_s: float | None
    loss_j: float | None
    max_temperature_degc: float | None
    worst_limit: (
        str | None
    )  # The one that is furthest past its bound, or nearest to it, in tolerances.
    worst_margin: float | None
    setup_time_s: float
    solve_time_s: float
    runs: int
    runs_kept: int
    lowest_gap_percent: float | None
    highest_gap_percent: float | None
    settings: dict[str, Any]


class Skipped(Spec):
    label: str
    reason: str


class Comparison(Spec):
    """`rows` and `results` match one for one. `efforts` has a row for each level of an effort sweep."""

    rows: tuple[Row, ...]
    skipped: tuple[Skipped, ...] = ()
    efforts: tuple[Row, ...] = ()
    results: tuple[Result, ...]

    def to_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def save(self, folder: str | Path) -> None:
        """Write `compare.json`, `compare.csv` and, after an effort sweep, `effort.csv`."""
        write_atomically(Path(folder, COMPARE_JSON), json_text(self.to_data()))
        write_atomically(Path(folder, COMPARE_CSV), _rows_csv(self.rows))
        if self.efforts:
            write_atomically(Path(folder, EFFORT_CSV), _rows_csv(self.efforts))


def load_comparison(path: str | Path) -> Comparison:
    """A saved comparison, from its `compare.json` or the folder that holds it."""
    return read_saved(Comparison, path, COMPARE_JSON)[0]


def compare(
    problem: Problem,
    solvers: Sequence[Entrant] | Mapping[str, Entrant] | None = None,
    *,
    seeds: int = 5,
    effort: bool = False,
    progress: Progress | None = None,
    stages: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Run each solver, by default all of them. A mapping gives them labels.

    A stochastic solver runs with `seeds` seeds, counting up from its own. With `effort`, each solver also
    runs at several levels of effort. `stages` adds charges of 1, 2, ... stages, by default beside ipopt alone.
    The runs share `workers` processes (one for each core), or go to the Dask `scheduler` at that address.
    """
    check_problem(problem)
    check_whole(seeds, 1, MOST_SEEDS, "seeds")
    entrants = labelled(["ipopt"] if solvers is None and stages else solvers)
    if stages is not None:
        entrants |= _staged(check_whole(stages, 1, MOST_STAGES, "stages"))
    steps = [(label, solver, False) for label, solver in entrants.items()]
    if effort:
        steps += [
            (label, level, True) for label, solver in entrants.items() for level in solver.efforts()
        ]

    jobs = [
        Job(label + " (effort)" * is_effort, _runs, (problem, solver.with_seeds(seeds)))
        for label, solver, is_effort in steps
    ]
    with Sweep("compare", problem, workers, scheduler, progress) as sweep:
        outcomes = sweep.all(jobs)

    runs: list[tuple[str, bool, list[Result]]] = []
    skipped: list[Skipped] = []
    for (label, _, is_effort), outcome in zip(steps, outcomes, strict=True):
        if isinstance(outcome, list):
            runs.append((label, is_effort, [Result(**data) for data in outcome]))
        elif not (is_effort and label in (skip.label for skip in skipped)):
            skipped.append(
                Skipped(label=label, reason="At one level of effort, " * is_effort + outcome)
            )

    best = min((rank(result) for *_, results in runs for result in results), default=0.0)
    return Comparison(
        rows=tuple(
            _row(label, results, best) for label, is_effort, results in runs if not is_effort
        ),
        efforts=tuple(
            _row(label, results, best) for label, is_effort, results in runs if is_effort
        ),
        results=tuple(_median(results) for _, is_effort, results in runs if not is_effort),
        skipped=tuple(skipped),
    )


def labelled(solvers: Sequence[Entrant] | Mapping[str, Entrant] | None) -> dict[str, Solver]:
    if isinstance(solvers, Solver | str | Path) or not (solvers or solvers is None):
        raise InputError('must be a list of one or more, such as ["ipopt", "dp"]', "solvers")
    if isinstance(solvers, Mapping):
        return {label: as_solver(entrant) for label, entrant in solvers.items()}
    entrants: dict[str, Solver] = {}
    for entrant in solvers or list(SOLVERS):
        solver = as_solver(entrant)
        name = solver.name if isinstance(entrant, Solver) else Path(entrant).stem
        labels = (name, *(f"{name} ({number})" for number in range(2, len(entrants) + 2)))
        entrants[next(label for label in labels if label not in entrants)] = solver
    return entrants


def _staged(most: int) -> dict[str, Solver]:
    """Each number of stages, optimised and as read off the continuous optimum."""
    ways = {"": Staged(), " by rule": Staged(method="abstract-rules", refine=False)}
    return {
        f"{count} stage{'s' * (count > 1)}{way}": solver.replace(stages=count)
        for way, solver in ways.items()
        for count in range(1, most + 1)
    }


def _runs(problem: Problem, seeded: Sequence[Solver]) -> list[dict[str, Any]] | str:
    """A result for each seed, or the reason why this solver is skipped."""
    try:
        return [_run(problem, solver).to_data() for solver in seeded]
    except (NotInstalledError, UnsupportedError) as error:
        return str(error)


def _run(problem: Problem, solver: Solver) -> Result:
    try:
        return Prepared(problem, solver).solve()
    except InputError:
        raise
    except Exception as error:  # A fault in one solver must not lose the others' results.
        message = f"{solver.name} crashed with {type(error).__name__}: {error}"
        return Result(
            status="failed",
            message=message,
            solver=solver.name,
            **provenance(problem, solver=solver.to_data()),
        )


def _median(results: list[Result]) -> Result:
    """The middle run, or the worse of two. Runs that failed count as the worst."""
    return sorted(results, key=rank)[len(results) // 2]


def _row(label: str, results: list[Result], best: float) -> Row:
    def gap_percent(result: Result) -> float | None:
        return 100 * (rank(result) - best) / abs(best) if result.ok and best else None

    result = _median(results)
    worst = min(result.margins, key=lambda margin: margin.margin / margin.tolerance, default=None)
    gaps = [gap for gap in map(gap_percent, results) if gap is not None]
    shared = (
        "solver",
        "status",
        "objective",
        "time_s",
        "loss_j",
        "max_temperature_degc",
        "solve_time_s",
    )
    return Row(
        label=label,
        **{key: getattr(result, key) for key in shared},
        setup_time_s=results[0].setup_time_s,  # Later seeds find the kernel compiled.
        gap_percent=gap_percent(result),
        worst_limit=worst.limit if worst else None,
        worst_margin=worst.margin if worst else None,
        runs=len(results),
        runs_kept=sum(result.ok for result in results),
        lowest_gap_percent=min(gaps, default=None),
        highest_gap_percent=max(gaps, default=None),
        settings=result.inputs["solver"],
    )


def _rows_csv(rows: Sequence[Row]) -> str:
    def cells(row: Row) -> list[Any]:
        settings = " ".join(
            f"{key}={value}" for key, value in row.settings.items() if key != "solver"
        )
        return list((dict(row) | {"settings": settings}).values())

    return csv_text(list(Row.model_fields), map(cells, rows))
