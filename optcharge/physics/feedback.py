"""The public `solve` and `design_table`, which can feed a DFN's error back until it keeps the limits itself."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from optcharge.cells.electrodes import Electrodes
from optcharge.cells.parameter import Parameter
from optcharge.cells.safety_margins import NO_MARGINS, moved_inward
from optcharge.files.errors import InputError
from optcharge.physics.model_error import safety_margins_for
from optcharge.physics.verify import CHECKED, Verification, physics_of, verify
from optcharge.problem.problem import Problem, check_problem
from optcharge.problem.system import Array
from optcharge.simulation.result import Result
from optcharge.solvers.solver import Solver
from optcharge.studies import solve as solving
from optcharge.studies.sweep.job import Progress
from optcharge.tables.design import design as designing
from optcharge.tables.table import Table

ROUNDS, LATE_ROUNDS = 8, 4
CORRECTED_POINTS = 30
SETTLED = 1e-3  # Of the objective.
WORSE_PERCENT = 0.5


def solve(
    problem: Problem, solver: Solver | str | Path = "ipopt", *, baseline: bool = True, feedback: bool = False
) -> Result:
    """Find the best profile and replay it. `solver` is settings, a name or a solver file.

    With `baseline`, the result also has the best CC-CV that keeps the same limits, and the gain over it. With
    `feedback`, a derived cell is corrected by its DFN's error and solved again, until the DFN keeps the limits.
    """
    if not feedback:
        return solving.solve(problem, solver, baseline=baseline)
    check_problem(problem)
    # The correction takes the place of the margins that allowed for the DFN.
    problem = problem.replace(safety_margins=_margins_beyond_dfn(problem))
    first = result = solving.solve(problem, solver, baseline=baseline)
    corrected, before, share, basis, kept = problem, np.inf, 1.0, None, []
    for remaining in range(ROUNDS, -1, -1):
        if not result.ok:
            break
        found = verify(_asked_of_dfn(problem), result)
        result, objective = _with_verdict(result, found), result.objective or 0
        kept += [result] * found.ok
        if found.profile:
            basis = corrected, result, found
        else:
            share /= 2  # The last correction went so far that the DFN broke down.
        if not (remaining and basis) or (found.ok and abs(before - objective) <= SETTLED * abs(objective)):
            break
        corrected, before = _corrected(*basis, share, is_late=remaining < LATE_ROUNDS), objective
        result = solving.solve(corrected, solver, baseline=False)
    # Later rounds lean less on the tolerance, so the last one stands unless it is clearly worse.
    final = next(
        (late for late in kept[::-1] if all((solving.gain_percent(k, late) or 0) < WORSE_PERCENT for k in kept)), result
    )
    gain = solving.gain_percent(final, first.baseline) if first.baseline else None
    return final.replace(baseline=first.baseline, gain_percent=gain)


def _margins_beyond_dfn(problem: Problem) -> dict[str, float]:
    """The safety margins, less the part of the cell's own that `derive` wrote for its error against the DFN."""
    derived = safety_margins_for(physics_of(problem).errors)
    of_cell = problem.cell.safety_margins.to_data()
    left = {key: round(max(of_cell.get(key, 0.0) - margin, 0.0), 12) for key, margin in derived.items()}
    return left | problem.safety_margins.to_data()


def _asked_of_dfn(problem: Problem) -> Problem:
    """The problem whose limits the DFN itself must keep, since a user's margins allow for the DFN's own error."""
    limits = moved_inward(problem.all_limits, _margins_beyond_dfn(problem))
    return problem.replace(limits=limits, safety_margins=NO_MARGINS)


def _with_verdict(result: Result, found: Verification) -> Result:
    """An optimum of the corrected cell is no proof of the DFN's own."""
    values = {margin.limit: margin.value for margin in found.margins}
    return result.replace(status=found.status, message=found.message, dfn=values)


def _corrected(problem: Problem, result: Result, found: Verification, share: float, is_late: bool) -> Problem:
    """The voltages are corrected along the SOC. What is left over, and the temperature, tighten the limits."""
    cell, model, truth = problem.cell, result.profile, found.profile
    if not isinstance(cell, Electrodes):
        raise InputError("must be as derive made it, to be corrected", "cell")
    assert model and truth
    start, end = problem.charge.soc_start, problem.charge.soc_end
    corners = np.array(cell.anode_ocv_v.soc)  # The error has its own corners there.
    soc = (start + (end - start) * np.linspace(0, 1, CORRECTED_POINTS) ** 1.3).round(4)
    soc = np.union1d(soc, corners[(start < corners) & (corners < end)])
    flowing = (model.current_a > 0, truth.current_a > 1e-4 * cell.capacity_ah)

    def error(signal: str) -> Array:
        ours, theirs = (
            np.interp(soc, run.soc[at], getattr(run, signal)[at])
            for run, at in zip((model, truth), flowing, strict=True)
        )
        return share * (theirs - ours)

    def shifted(table: Parameter, by_v: Array) -> Parameter:
        every = np.union1d(np.array(table.soc), soc)
        return Parameter(
            soc=every.tolist(), values=np.interp(every, np.array(table.soc), table.values) + np.interp(every, soc, by_v)
        )

    if not is_late:
        cell = cell.replace(
            ocv_v=shifted(cell.ocv_v, error("voltage_v")),
            anode_ocv_v=shifted(cell.anode_ocv_v, error("anode_potential_v")),
        )
    return _tightened(problem.replace(cell=cell), found, lambda limit: is_late or limit == "max_temperature_degc")


def _tightened(problem: Problem, found: Verification, applies: Callable[[str], bool] = lambda _: True) -> Problem:
    changes = {
        margin.limit: getattr(problem.all_limits, margin.limit) + CHECKED[margin.limit][2] * margin.margin
        for margin in found.margins
        if applies(margin.limit) and -margin.margin > margin.tolerance / 2
    }
    return problem.replace(limits=problem.limits.replace(**changes))


def design_table(
    problem: Problem,
    *,
    progress: Progress | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    feedback: bool = False,
) -> Table:
    """Design the table that the problem's `table` settings ask for, and verify it in closed loop.

    The work shares `workers` processes (one for each core), or goes to the Dask `scheduler` at that address. With
    `feedback`, a derived cell's limits are tightened by whatever its DFN breaks them by, and it is designed again.
    """
    design = partial(designing.design_table, progress=progress, workers=workers, scheduler=scheduler)
    if not feedback:
        return design(problem)
    check_problem(problem)
    physics_of(problem)
    tightened = problem
    for _ in range(ROUNDS):
        if not (table := design(tightened)).ok:
            return table
        found = verify(_asked_of_dfn(problem), table, progress=progress, workers=workers)
        message = f"{table.message} {found.message[:-1]}, in {found.cases} cases."
        is_close = all(margin.margin > -margin.tolerance / 2 for margin in found.margins)
        if found.ok and is_close:
            return table.replace(message=message, warnings=(*table.warnings, *found.warnings))
        if is_close:
            break
        tightened = _tightened(tightened, found)
    return table.replace(status="failed", message=f"The table fails. {found.message}", rows=(), checksum=None)
