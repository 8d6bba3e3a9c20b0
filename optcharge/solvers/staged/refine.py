"""Moves a plan's currents and switches off the database's grid, to the nearest optimum."""

import functools
import warnings

import numpy as np
from scipy.optimize import minimize

from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.problem.bounds import RELATIVE_TOLERANCE
from optcharge.simulation.batch import Kernel
from optcharge.solvers.staged.plan import Plan
from optcharge.solvers.staged.trials import Trials

NUDGE = 1e-6
SHORTEST_STAGE = 1e-3  # Of the whole charge.
ITERATIONS = 60


def polished(ocp: Ocp, kernel: Kernel, mesh: Array, plan: Plan) -> Plan:
    """For a limit that steps, where slopes mislead: each switch is tried at every node, and then the currents move."""
    for index in range(len(plan.switch_soc)):
        moved = [
            np.where(np.arange(len(plan.switch_soc)) == index, soc, plan.switch_soc)
            for soc in mesh[1:-1]
        ]
        plans = [
            plan,
            *(
                Plan(plan.current_a, switches)
                for switches in moved
                if (np.diff(switches) > 0).all()
            ),
        ]
        finer = np.union1d(mesh, plan.switch_soc)
        plan = plans[
            Trials.of(
                ocp, kernel, finer, np.column_stack([trial.set_a(finer) for trial in plans])
            ).best(ocp)
        ]
    return refined(ocp, kernel, mesh, plan, fixed_switches=True)


def refined(
    ocp: Ocp, kernel: Kernel, mesh: Array, plan: Plan, fixed_switches: bool = False
) -> Plan:
    """By SLSQP. The variables are the log of each current, the switches, and a cap on each weighed peak."""
    count, window = len(plan.current_a), ocp.charge.soc_end - ocp.charge.soc_start
    capped = [index for index, name in enumerate(ocp.system.peaks) if name in ocp.weights]
    cap_weights = np.array([ocp.weights[name] for name in ocp.system.peaks if name in ocp.weights])
    at_rest = np.array([ocp.rest.terms.get(name, -np.inf) for name in ocp.system.peaks])[capped]
    weights = np.array([ocp.weights.get(name, 0.0) for name in ocp.system.integrands])
    moving = 2 * count - 1
    # Every variable is nudged in the same batch. Currents go down, since one that is held gains nothing by rising.
    nudges = np.where(np.arange(moving) < count, -NUDGE, NUDGE)

    @functools.lru_cache(1)
    def measured(point: bytes) -> tuple[Array, Array, Array]:
        """The cost of the integrals, the peaks and the limits' excess. The first column is the point itself."""
        batch = np.frombuffer(point)[:, None] + np.column_stack([0 * nudges, np.diag(nudges)])
        switch_soc = ocp.charge.soc_start + window * batch[count:]
        finer = np.union1d(mesh, switch_soc)
        stage = ((finer[:-1] + finer[1:])[:, None, None] > 2 * switch_soc).sum(axis=1)
        trials = Trials.of(
            ocp, kernel, finer, np.take_along_axis(np.exp(batch[:count]), stage, axis=0)
        )
        firsts, integrals = np.searchsorted(finer, mesh[:-1]), trials.integrals.sum(axis=0)
        time_s = integrals[0]
        overruns = (
            np.array(
                [(time_s + ocp.rest.duration_s) / ocp.max_time_s, ocp.charge.min_time_s / time_s]
            )
            - 1
        )
        excess = np.vstack(
            [RELATIVE_TOLERANCE * np.maximum.reduceat(trials.excess, firsts), overruns]
        )
        return weights @ integrals, np.maximum.reduceat(trials.peaks[:, capped], firsts), excess

    start = np.append(np.log(plan.current_a), (plan.switch_soc - ocp.charge.soc_start) / window)
    cost, peaks, excess = measured(start.tobytes())
    caps = np.maximum(peaks[..., 0].max(axis=0), at_rest)
    size = abs(cost[0]) + cap_weights @ abs(caps)
    if not (np.isfinite(size + excess.sum()) and size):
        return plan
    cap_units = size / cap_weights

    @functools.lru_cache(1)
    def model(point: bytes) -> tuple[Array, Array]:
        """The objective and then the rows that must not be negative, with their slopes."""
        x = np.frombuffer(point)
        cost, peaks, excess = measured(x[:moving].tobytes())
        headroom = (x[moving:, None] - peaks / cap_units[:, None]).reshape(-1, moving + 1)
        gaps = (
            np.diff(x[count:moving, None] + np.eye(moving + 1)[count + 1 :] * NUDGE, axis=0)
            - SHORTEST_STAGE
        )
        rows = np.nan_to_num(
            np.vstack([cost / size + x[moving:].sum(), headroom, -excess, gaps]), nan=-1e3
        )
        by_cap = np.zeros((len(rows), len(caps)))
        by_cap[0], by_cap[1 : 1 + len(headroom)] = 1, np.tile(np.eye(len(caps)), (len(peaks), 1))
        return rows[:, 0], np.hstack([(rows[:, 1:] - rows[:, :1]) / nudges, by_cap])

    bounds = [(np.log(ocp.charge.lowest_a), np.log(ocp.charge.highest_a))] * count
    bounds += [
        (at, at) if fixed_switches else (SHORTEST_STAGE, 1 - SHORTEST_STAGE) for at in start[count:]
    ]
    bounds += [(low, np.inf) for low in at_rest / cap_units]
    with warnings.catch_warnings(
        action="ignore"
    ):  # SLSQP warns when round-off takes it past a bound.
        x = minimize(
            lambda x: model(x.tobytes())[0][0],
            np.append(start, caps / cap_units),
            jac=lambda x: model(x.tobytes())[1][0],
            method="SLSQP",
            bounds=bounds,
            constraints={
                "type": "ineq",
                "fun": lambda x: model(x.tobytes())[0][1:],
                "jac": lambda x: model(x.tobytes())[1][1:],
            },
            options={"maxiter": ITERATIONS, "ftol": 1e-6},
        ).x
    if not np.isfinite(x).all():
        return plan
    current_a = np.exp(x[:count]).clip(ocp.charge.lowest_a, ocp.charge.highest_a)
    return Plan(current_a, ocp.charge.soc_start + window * np.sort(x[count:moving]))
