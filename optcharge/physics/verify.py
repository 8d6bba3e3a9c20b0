"""A profile or a table on the DFN that its cell came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optcharge.cells.evidence import Physics
from optcharge.files.errors import InputError, warn
from optcharge.physics.dfn import Rows, dfn_of
from optcharge.physics.envelope import cases_of, charge_on_dfn
from optcharge.problem.bounds import SOC_TOLERANCE, TEMPERATURE_TOLERANCE_K, VOLTAGE_TOLERANCE_V
from optcharge.problem.problem import Problem, check_problem
from optcharge.simulation.cvodes import ReplayError
from optcharge.simulation.profile import Profile
from optcharge.simulation.result import Result
from optcharge.studies.simulate import simulate
from optcharge.studies.sweep.job import Job, Progress
from optcharge.studies.sweep.sweep import Sweep
from optcharge.tables.case import Case
from optcharge.tables.table import Table, WorstMargin

# What the DFN has its own answer to: each limit's signal, its tolerance, and which side of it is kept.
CHECKED = {
    "min_anode_potential_v": ("anode_potential_v", VOLTAGE_TOLERANCE_V, -1),
    "max_voltage_v": ("voltage_v", VOLTAGE_TOLERANCE_V, 1),
    "max_temperature_degc": ("temperature_degc", TEMPERATURE_TOLERANCE_K, 1),
}
SEGMENT_SAMPLES = np.array([0, 0.01, 0.04, *np.linspace(0.1, 1, 10)])


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """The DFN's margins, and the charge that came closest to a limit. `model` is the cell's own replay, if any."""

    status: str
    message: str
    subject: str
    margins: tuple[WorstMargin, ...]
    cases: int
    profile: Profile | None
    model: Profile | None = None
    warnings: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the DFN keeps every limit."""
        return self.status == "feasible"

    def to_data(self) -> dict[str, Any]:
        signals = {f"{end}_{key}": key for end, key in (limit.split("_", 1) for limit in CHECKED)}
        extremes = {
            name: float(getattr(getattr(self.profile, key), name[:3])()) if self.profile else None
            for name, key in signals.items()
        }
        return {
            **{key: getattr(self, key) for key in ("status", "message", "cases")},
            "time_s": float(self.profile.time_s[-1]) if self.profile else None,
            **extremes | {margin.limit: margin.value for margin in self.margins},
            "margins": [margin.to_data() for margin in self.margins],
            "warnings": list(self.warnings),
        }


def verify(
    problem: Problem,
    charge: Profile | Result | Table,
    *,
    progress: Progress | None = None,
    workers: int | None = None,
) -> Verification:
    """Run a profile, or a table over its envelope, on the DFN that the problem's cell was derived from."""
    check_problem(problem)
    physics = physics_of(problem)
    if isinstance(charge, Table):
        return _of_table(problem, physics, charge, progress, workers)
    if not isinstance(profile := charge.profile if isinstance(charge, Result) else charge, Profile):
        raise InputError("must be a profile, a result that has one, or a table", "charge")
    if workers is not None:
        warn("has no effect on a single profile", "workers")
    start, model = problem.charge, simulate(problem, profile)
    case = Case(ambient_degc=start.ambient_degc, soc_start=start.soc_start)
    try:
        rows = on_dfn(problem, profile)
    except ReplayError as error:
        return _verdict(problem, [], [f"The replay stopped: {error}."], 1, None)
    # The other limits are of the current and the time, on which the two models agree.
    faults = [
        f"{broken.limit} is broken." for broken in model.violations if broken.limit not in CHECKED
    ]
    return _verdict(problem, _margins(problem, rows, case), faults, 1, rows, model.profile)


def physics_of(problem: Problem) -> Physics:
    if not problem.cell.physics:
        raise InputError(
            "wasn't derived from a DFN, so there is none to check against; see optcharge derive",
            "cell",
        )
    return problem.cell.physics


def on_dfn(problem: Problem, profile: Profile) -> Rows:
    start, time_s, current_a = problem.charge, profile.time_s, profile.current_a
    charge = dfn_of(physics_of(problem)).start(
        start.soc_start, start.ambient_degc, start.start_degc, 1 + SOC_TOLERANCE
    )
    parts = []
    for first, last in _straight_runs(time_s, current_a):
        samples = np.union1d(
            SEGMENT_SAMPLES,
            np.linspace(0, 1, int(300 * (time_s[last] - time_s[first]) / np.ptp(time_s))).round(9),
        )
        parts.append(
            charge.advance(
                (time_s[last] - time_s[first]) * samples, current_a[first], current_a[last]
            )
        )
        if charge.is_full:
            break
    return Rows.joined(parts)


def _straight_runs(time_s: np.ndarray, current_a: np.ndarray) -> list[tuple[int, int]]:
    """The rows between which the current is one straight line."""
    runs: list[tuple[int, int]] = []
    for row in np.flatnonzero(np.diff(time_s) > 1e-6).tolist():
        first = runs[-1][0] if runs and runs[-1][1] == row else row
        ends, inside = [first, row + 1], slice(first, row + 2)
        errors_a = current_a[inside] - np.interp(time_s[inside], time_s[ends], current_a[ends])
        if first < row and abs(errors_a).max() <= 1e-5 * abs(current_a[inside]).max():
            runs[-1] = (first, row + 1)
        else:
            runs.append((row, row + 1))
    return runs


def _margins(problem: Problem, rows: Rows, case: Case) -> list[WorstMargin]:
    """Limits apply from the first current."""
    margins, first = [], int((abs(rows.current_a) > 1e-4 * problem.cell.capacity_ah).argmax())
    for limit, (signal, tolerance, side) in CHECKED.items():
        if (bound := getattr(problem.all_limits, limit)) is not None:
            at = first + int((side * getattr(rows, signal)[first:]).argmax())
            value, where = getattr(rows, signal)[at], {"time_s": rows.time_s[at], "case": case}
            margins.append(
                WorstMargin(
                    limit=limit,
                    margin=side * (bound - value),
                    value=value,
                    bound=bound,
                    tolerance=tolerance,
                    **where,
                )
            )
    return margins


def _verdict(
    problem: Problem,
    margins: Sequence[WorstMargin],
    faults: list[str],
    cases: int,
    rows: Rows | None,
    model: Profile | None = None,
    warnings: tuple[str, ...] = (),
) -> Verification:
    faults = faults + [
        f"On the DFN, {m.limit} is broken by {-m.margin:.3g} at {m.time_s:.6g} s ({m.case})."
        for m in margins
        if m.is_broken
    ]
    message = " ".join(faults) or "The DFN keeps every limit, to within its tolerance."
    profile = Profile(**rows._asdict()) if rows else None
    return Verification(
        "failed" if faults else "feasible",
        message,
        problem.cell.name,
        tuple(margins),
        cases,
        profile,
        model,
        warnings,
    )


def _of_table(
    problem: Problem, physics: Physics, table: Table, progress: Progress | None, workers: int | None
) -> Verification:
    cases = cases_of(table)
    with Sweep("verify", problem, workers, None, progress) as sweep:
        outcomes = sweep.all([Job("DFN", _table_job, (problem, table, case)) for case in cases])
    found = [WorstMargin(**margin) for outcome in outcomes for margin in outcome["margins"]]
    margins = [
        min(same, key=lambda m: m.margin)
        for limit in CHECKED
        if (same := [m for m in found if m.limit == limit])
    ]
    faults = [
        f"{outcome['fault']} ({case})"
        for case, outcome in zip(cases, outcomes, strict=True)
        if outcome["fault"]
    ][:1]
    shown = charge_on_dfn(dfn_of(physics), table, margins[0].case)[0] if margins else None
    is_aged = {*table.envelope.resistance_scale, *table.envelope.capacity_scale} != {1}
    warnings = ("The DFN is of a new cell, so the table's ageing wasn't checked on it.",) * is_aged
    return _verdict(problem, margins, faults, len(cases), shown, warnings=warnings)


def _table_job(problem: Problem, table: Table, case: Case) -> dict[str, Any]:
    try:
        rows, fault = charge_on_dfn(dfn_of(physics_of(problem)), table, case)
    except ReplayError as error:
        rows, fault = None, f"The replay stopped: {error}."
    return {
        "margins": [margin.to_data() for margin in _margins(problem, rows, case)] if rows else [],
        "fault": fault,
    }
