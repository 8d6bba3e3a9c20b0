"""Where a charge is slow, and which states are fast, for solvers that lay out a grid."""

import casadi as ca
import numpy as np

from optcharge.numerics.arrays import Array, Expression
from optcharge.ocp.chargers import limit_holder
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.repair import resolved

FASTEST_C = 10  # A charge is taken to be no faster than this, whatever its limit.
FAST_PERSISTENCE = 0.25


def flat_out_mesh(ocp: Ocp, intervals: int) -> tuple[Array, float]:
    """Return a mesh that is finer where even the largest current is slow or falling.

    With it comes the highest set current that is worth trying.
    """
    highest_a = ocp.charge.highest_a
    flat_out = limit_holder(ocp).steady(highest_a)
    path = resolved(flat_out(ocp.mesh(40)), flat_out)
    if not np.isfinite(path.excess):
        return ocp.mesh(intervals), highest_a
    changes = abs(np.diff(np.log(path.node_current_a)))
    weights = 2 * np.diff(path.mesh) / np.ptp(path.mesh) + path.duration_s / path.duration_s.sum()
    weights += changes / max(changes.sum(), 2)
    return ocp.mesh(intervals, (path.mesh, weights)), min(1.5 * path.current_a.max(), highest_a)


def persistence(ocp: Ocp, parts: int) -> Array:
    """Return the rough share of a change in each state that outlasts one part of a charge."""
    system = ocp.system
    charge = ocp.charge
    count = len(charge.start_state)

    def slopes() -> list[Expression]:
        return [ca.vec(ca.jacobian(system.rates, system.state))]

    evaluate = system.evaluator(system.once(persistence, slopes), persistence)
    jacobian = evaluate(charge.start_state, charge.lowest_a, charge.soc_start).reshape(count, count)
    fast_a = min(charge.highest_a, FASTEST_C * system.capacity_as / 3600)
    part_s = ocp.charge_as / fast_a / parts
    implicit_step = np.linalg.pinv(np.eye(count) - part_s * jacobian)
    return np.diag(implicit_step)


def fast_states(ocp: Ocp, parts: int) -> np.ndarray:
    """Return whether each state settles well within one of so many parts of a charge."""
    return persistence(ocp, parts) < FAST_PERSISTENCE
