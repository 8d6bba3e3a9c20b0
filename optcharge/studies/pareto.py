"""The front of time against another term, beside that of CC-CV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from optcharge.files.errors import InputError, suggestion
from optcharge.files.reading import read_saved
from optcharge.files.spec import Spec, as_number, check_whole
from optcharge.files.writing import csv_text, json_text, write_atomically
from optcharge.problem.problem import Objective, Problem, check_problem
from optcharge.simulation.result import Result, Status
from optcharge.solvers.cccv import Cccv
from optcharge.solvers.library import as_solver
from optcharge.solvers.solve import Prepared
from optcharge.solvers.solver import Solver
from optcharge.studies.progress import Progress, reporting

PARETO_JSON, PARETO_CSV = "pareto.json", "pareto.csv"
MOST_POINTS = 2000
SLOWEST = 3  # With no deadline, the front ends at this many times the shortest time.
AT_DEADLINE = 2e-4

Sweep = Literal["deadline", "beta"]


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
    sweep: Sweep
    solver: str
    knee: int | None
    points: tuple[Point, ...]
    cccv: tuple[Point, ...]
    results: tuple[Result, ...]

    def to_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def save(self, folder: str | Path) -> None:
        """Write `pareto.json` and `pareto.csv`."""
        header = ["front", "beta" if self.sweep == "beta" else "max_time_s", "status", "time_s", self.against]
        rows = [[self.solver, *dict(point).values(), index == self.knee] for index, point in enumerate(self.points)]
        rows += [["cccv-family", *dict(point).values(), False] for point in self.cccv]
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
    sweep: Sweep = "deadline",
    points: int | Sequence[float] = 15,
    baseline: bool = True,
    progress: Progress | None = None,
) -> Front:
    """Trade time against another term, under the problem's limits but not its objective.

    The sweep is over deadlines, or over β in (1 − β)·time + β·term. `points` is how many, or the values
    themselves. With `baseline`, the same sweep is made over CC-CV charges.
    """
    check_problem(problem)
    _check_request(problem, against, sweep, points)
    chosen, points = as_solver(solver), int(points) if isinstance(points, np.integer) else points
    families = [chosen, Cccv()] if baseline and not isinstance(chosen, Cccv) else [chosen]
    count = points if isinstance(points, int) else len(points)
    sweeps: list[_Sweep] = []
    steps = [(family, index) for family in families for index in range(count)]
    for family, index in reporting(steps, lambda step: step[0].name, progress):
        if index == 0:
            sweeps.append(_Sweep(problem, family, against, sweep, points, sweeps[0].longest_s if sweeps else None))
        sweeps[-1].solve(index)
    ours = sweeps[0].points()
    return Front(
        against=against,
        sweep=sweep,
        solver=chosen.name,
        knee=_knee(ours),
        points=ours,
        cccv=sweeps[1].points() if len(sweeps) > 1 else (),
        results=tuple(sweeps[0].results),
    )


def _check_request(problem: Problem, against: str, sweep: str, points: int | Sequence[float]) -> None:
    terms = [name for name in Objective.model_fields if name != "time_s"] + [cost.name for cost in problem.costs]
    if against not in terms:
        raise InputError(f"'{against}' isn't a term to trade time against; {suggestion(against, terms)}", "against")
    if against == "temperature_rise_k" and not problem.cell.thermal:
        raise InputError("this cell has no [thermal] section, so it never warms; use loss_j", "against")
    if sweep not in ("deadline", "beta"):
        raise InputError(f"'{sweep}' is unknown; {suggestion(sweep, ('deadline', 'beta'))}", "sweep")
    if not isinstance(points, Sequence | np.ndarray):
        check_whole(points, 2, MOST_POINTS, "points")
        return
    check_whole(len(points), 1, MOST_POINTS, "points")
    if not all(0 <= value <= 1 if sweep == "beta" else value > 0 for value in map(as_number, points)):
        raise InputError("must be from 0 to 1" if sweep == "beta" else "must be times above zero", "points")
    if sweep == "deadline" and max(points) > (problem.all_limits.max_time_s or np.inf):
        raise InputError(f"{max(points):g} s is past the problem's max_time_s; drop it or raise that limit", "points")


class _Sweep:
    """One solver's points. It is set up once, and each solve starts from the one before."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        against: str,
        sweep: Sweep,
        points: int | Sequence[float],
        longest_s: float | None,
    ) -> None:
        self._problem, self._against, self._sweep = problem, against, sweep
        deadline_s = problem.all_limits.max_time_s
        self._prepared = Prepared(self._variant(1.0, 1e-9, deadline_s), solver)
        self._fastest = self._prepared.solve(self._variant(1.0, 0.0, deadline_s))
        self.results: list[Result] = []
        shortest_s = self._fastest.time_s if self._fastest.ok else None
        self.longest_s = deadline_s or longest_s or (SLOWEST * shortest_s if shortest_s else None)
        self._settings: list[float | None]
        if not isinstance(points, int):
            self._settings = list(map(float, points))
        elif sweep == "beta":
            self._settings = np.linspace(0, 1, points).round(12).tolist()
        else:
            # The front is steepest near the shortest time, so the points are closest there.
            ratio = max((self.longest_s or 1) / (shortest_s or 1), 1)
            self._settings = [None, *((shortest_s or 1) * ratio ** np.linspace(0, 1, points)[1:] ** 1.5).tolist()]

    def _variant(self, time_weight: float, term_weight: float, deadline_s: float | None) -> Problem:
        problem, against = self._problem, self._against
        costs = tuple(cost.replace(weight=term_weight * (cost.name == against)) for cost in problem.costs)
        weights = {"time_s": time_weight} | ({against: term_weight} if against in Objective.model_fields else {})
        return problem.replace(objective=weights, costs=costs, limits=problem.limits.replace(max_time_s=deadline_s))

    def solve(self, index: int) -> None:
        if not self._fastest.ok:
            # If not even the fastest charge is found, that one result says why.
            self.results = [self._fastest]
        elif not (setting := self._settings[index]):
            self.results.append(self._fastest)
        elif self._sweep == "deadline":
            self.results.append(self._prepared.solve(self._variant(0.0, 1.0, setting)))
        else:
            # At the deadline already, a charge stays the best one however much less time is worth.
            previous = self.results[-1] if index and (self._settings[index - 1] or 0) < setting else None
            settled = previous and previous.ok and (previous.time_s or 0) > (1 - AT_DEADLINE) * (self.longest_s or 0)
            variant = self._variant(1 - setting, setting, self.longest_s)
            self.results.append(
                _reweighted(previous, variant) if previous and settled else self._prepared.solve(variant)
            )

    def points(self) -> tuple[Point, ...]:
        pairs = [(r.terms["time_s"], r.terms[self._against]) if r.ok else None for r in self.results]
        kept = np.array([pair for pair in pairs if pair])

        def on_front(pair: tuple[float, float]) -> bool:
            noise = 1e-6 * np.abs(pair)
            return not ((kept <= pair + noise).all(axis=1) & (kept < pair - 100 * noise).any(axis=1)).any()

        return tuple(
            Point(
                setting=setting,
                status=result.status,
                time_s=pair[0] if pair else None,
                value=pair[1] if pair else None,
                on_front=bool(pair and on_front(pair)),
            )
            for setting, result, pair in zip(self._settings, self.results, pairs, strict=False)
        )


def _reweighted(result: Result, problem: Problem) -> Result:
    """The same replayed charge, as the answer to other weights."""
    inputs = result.inputs | {"problem": problem.to_data()}
    return result.replace(objective=problem.cost(result.terms), inputs=inputs, setup_time_s=0.0, solve_time_s=0.0)


def _knee(points: Sequence[Point]) -> int | None:
    """The point furthest below the line between the front's ends, with both axes scaled to its range."""
    indices = [index for index, point in enumerate(points) if point.on_front]
    pairs = np.array([(points[index].time_s, points[index].value) for index in indices], dtype=float)
    if len(indices) < 3 or (np.ptp(pairs, axis=0) <= 1e-3 * abs(pairs).max(axis=0)).any():
        return None
    heights = ((pairs - pairs.min(axis=0)) / np.ptp(pairs, axis=0)).sum(axis=1)
    return indices[heights.argmin()] if heights.min() < 0.99 else None
