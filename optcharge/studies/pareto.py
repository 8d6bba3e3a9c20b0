"""The front of time against another term, beside that of CC-CV."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from optcharge.files.errors import InputError, suggestion
from optcharge.files.reading import read_saved
from optcharge.files.spec import Spec, as_number, check_whole
from optcharge.files.writing import csv_text, json_text, write_atomically
from optcharge.problem.problem import Objective, Problem, check_problem
from optcharge.registry.names import as_solver
from optcharge.simulation.result import Result, Status
from optcharge.solvers.base import Solver
from optcharge.solvers.cccv import Cccv
from optcharge.studies.compare import Entrant, labelled
from optcharge.studies.sweep.job import Progress
from optcharge.studies.sweep.sweep import Sweep
from optcharge.studies.trade import Kind, Trade, traced

PARETO_JSON, PARETO_CSV = "pareto.json", "pareto.csv"
MOST_POINTS = 2000


class Point(Spec):
    """One solve of the sweep. `setting` is its deadline in seconds, or its β; `value` is the other term."""

    setting: float | None
    status: Status
    time_s: float | None
    value: float | None
    on_front: bool  # It keeps the limits, and no other point beats it on both counts.


class Front(Spec):
    """`points` and `results` match one for one, and `knee` is an index into both."""

    against: str
    sweep: Kind
    solver: str
    knee: int | None
    points: tuple[Point, ...]
    cccv: tuple[Point, ...]
    others: dict[str, tuple[Point, ...]] = Field(default_factory=dict)
    results: tuple[Result, ...]

    def to_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def save(self, folder: str | Path) -> None:
        """Write `pareto.json` and `pareto.csv`."""
        header = [
            "front",
            "beta" if self.sweep == "beta" else "max_time_s",
            "status",
            "time_s",
            self.against,
        ]
        rows = [
            [self.solver, *dict(point).values(), index == self.knee]
            for index, point in enumerate(self.points)
        ]
        families = {"cccv-family": self.cccv} | self.others
        rows += [
            [label, *dict(point).values(), False]
            for label, points in families.items()
            for point in points
        ]
        write_atomically(Path(folder, PARETO_JSON), json_text(self.to_data()))
        write_atomically(Path(folder, PARETO_CSV), csv_text([*header, "on_front", "knee"], rows))


def load_front(path: str | Path) -> Front:
    """A saved front, from its `pareto.json` or the folder that holds it."""
    return read_saved(Front, path, PARETO_JSON)[0]


def pareto(
    problem: Problem,
    solver: Solver | str | Path = "ipopt",
    *,
    against: str = "loss_j",
    sweep: Kind = "deadline",
    points: int | Sequence[float] = 15,
    baseline: bool = True,
    progress: Progress | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    beside: Sequence[Entrant] | Mapping[str, Entrant] = (),
) -> Front:
    """Trade time against another term, under the problem's limits but not its objective.

    The sweep is over deadlines, or over β in (1 − β)·time + β·term. `points` is how many, or the values
    themselves. With `baseline`, the same sweep is made over CC-CV charges, and so it is by
    each solver or controller `beside`. The solves share `workers` processes
    (one for each core), or go to the Dask `scheduler` at that address.
    """
    check_problem(problem)
    _check_request(problem, against, sweep, points)
    chosen, points = as_solver(solver), int(points) if isinstance(points, np.integer) else points
    trade = Trade(
        problem=problem, against=against, kind=sweep, longest_s=problem.all_limits.max_time_s
    )
    cccv: tuple[Point, ...] = ()
    rivals = labelled(beside) if beside else {}
    with Sweep("pareto", problem, workers, scheduler, progress) as jobs:
        trade, settings, results = traced(jobs, trade, chosen, points)
        ours = _points(against, settings, results)
        if baseline and not isinstance(chosen, Cccv):
            cccv = _points(against, *traced(jobs, trade, Cccv(), points)[1:])
        others = {
            label: _points(against, *traced(jobs, trade, other, points)[1:])
            for label, other in rivals.items()
        }
    return Front(
        against=against,
        sweep=sweep,
        solver=chosen.name,
        knee=_knee(ours),
        points=ours,
        cccv=cccv,
        others=others,
        results=tuple(results),
    )


def _check_request(
    problem: Problem, against: str, sweep: str, points: int | Sequence[float]
) -> None:
    terms = [name for name in Objective.model_fields if name != "time_s"] + [
        cost.name for cost in problem.costs
    ]
    if against not in terms:
        raise InputError(
            f"'{against}' isn't a term to trade time against; {suggestion(against, terms)}",
            "against",
        )
    if against == "temperature_rise_k" and not problem.cell.thermal:
        raise InputError(
            "this cell has no [thermal] section, so it never warms; use loss_j", "against"
        )
    if sweep not in ("deadline", "beta"):
        raise InputError(
            f"'{sweep}' is unknown; {suggestion(sweep, ('deadline', 'beta'))}", "sweep"
        )
    if not isinstance(points, Sequence | np.ndarray):
        check_whole(points, 2, MOST_POINTS, "points")
        return
    check_whole(len(points), 1, MOST_POINTS, "points")
    if not all(
        0 <= value <= 1 if sweep == "beta" else value > 0 for value in map(as_number, points)
    ):
        raise InputError(
            "must be from 0 to 1" if sweep == "beta" else "must be times above zero", "points"
        )
    if sweep == "deadline" and max(points) > (problem.all_limits.max_time_s or np.inf):
        raise InputError(
            f"{max(points):g} s is past the problem's max_time_s; drop it or raise that limit",
            "points",
        )


def _points(
    against: str, settings: Sequence[float | None], results: Sequence[Result]
) -> tuple[Point, ...]:
    pairs = [(r.terms["time_s"], r.terms[against]) if r.ok else None for r in results]
    kept = np.array([pair for pair in pairs if pair])

    def on_front(pair: tuple[float, float]) -> bool:
        noise = 1e-6 * np.abs(pair)
        return not (
            (kept <= pair + noise).all(axis=1) & (kept < pair - 100 * noise).any(axis=1)
        ).any()

    return tuple(
        Point(
            setting=setting,
            status=result.status,
            time_s=pair[0] if pair else None,
            value=pair[1] if pair else None,
            on_front=bool(pair and on_front(pair)),
        )
        for setting, result, pair in zip(settings, results, pairs, strict=False)
    )


def _knee(points: Sequence[Point]) -> int | None:
    """The point furthest below the line between the front's ends, with both axes scaled to its range."""
    indices = [index for index, point in enumerate(points) if point.on_front]
    pairs = np.array(
        [(points[index].time_s, points[index].value) for index in indices], dtype=float
    )
    if len(indices) < 3 or (np.ptp(pairs, axis=0) <= 1e-3 * abs(pairs).max(axis=0)).any():
        return None
    heights = ((pairs - pairs.min(axis=0)) / np.ptp(pairs, axis=0)).sum(axis=1)
    return indices[heights.argmin()] if heights.min() < 0.99 else None
