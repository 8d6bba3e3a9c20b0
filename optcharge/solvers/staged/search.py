"""Joins fragments into whole charges by forward dynamic programming, a stage at a time.

It runs forward so that a charge carries its own time and peaks, which a cost-to-go couldn't hold.
Of the charges that reach a node in the same cell of states (and of time, under a time limit), only
the cheapest goes on. No equation of the battery is evaluated: it is all read off the database.
"""

from collections.abc import Iterator

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.solvers.staged.database import Database
from optcharge.solvers.staged.layout import Layout
from optcharge.solvers.staged.search_loops import (
    NOT_REACHED,
    PartialCharges,
    SearchCriteria,
    best_finishes,
    cheapest_extensions,
)

FINALISTS = 64  # So many are run exactly, since the database is interpolated.
# Each is tried with its last current moved by these many grid steps, for the same reason.
LAST_CURRENT_OFFSETS = np.array([0, -0.02, 0.02, -0.1, 0.1, -0.3, 0.3, -1])
HUGE = 1e30  # Stands for infinity, which code that is compiled with fast math must not meet.


def finalists(ocp: Ocp, database: Database, bins: np.ndarray, stages: int) -> Iterator[Array]:
    """Yield the most promising charges of 1, 2, ... stages, as set currents by (interval, charge).

    Args:
        ocp: It gives the weights, the time limits and the start.
        database: The fragments.
        bins: How many bins make up the cells along each state, and then along time.
        stages: The most stages to go up to.
    """
    layout = database.layout
    criteria = _criteria(ocp, layout, bins)
    charges = _empty_charge(ocp)
    history = [charges]  # The charges that go on after no stage, after one, and so on.
    while len(charges.node):
        cost, last_position = best_finishes(layout, database.finishes, criteria, charges)
        cheapest = np.argsort(cost, kind="stable")[:FINALISTS]
        yield _backtracked(layout, history, cheapest, last_position[cheapest])
        if len(history) == stages:
            return
        charges = _with_one_more_stage(database, criteria, charges)
        history.append(charges)


def _criteria(ocp: Ocp, layout: Layout, bins: np.ndarray) -> SearchCriteria:
    charge = ocp.charge
    names = [*ocp.system.integrands, *ocp.system.peaks]
    longest_s = min(ocp.max_time_s - ocp.rest.duration_s, HUGE)
    node_soc = layout.mesh[layout.switch_nodes]
    share_charged = (node_soc - charge.soc_start) / (charge.soc_end - charge.soc_start)
    # The bins cover up to twice the time that an even pace takes to each node.
    time_span_s = np.minimum(2 * share_charged, 1) * (charge.min_time_s or longest_s)
    return SearchCriteria(
        weights=np.array([ocp.weights.get(name, 0.0) for name in names]),
        integral_count=len(ocp.system.integrands),
        shortest_s=charge.min_time_s,
        longest_s=longest_s,
        bins=bins,
        time_span_s=time_span_s,
    )


def _empty_charge(ocp: Ocp) -> PartialCharges:
    """The one charge of no stages, from which all others grow."""
    integrals = [0.0 for _ in ocp.system.integrands]
    peaks = [ocp.rest.terms.get(name, -HUGE) for name in ocp.system.peaks]
    values = np.append(ocp.charge.start_state, integrals + peaks)
    return PartialCharges(node=np.zeros(1, int), values=values[None], origin=np.zeros((1, 2), int))


def _with_one_more_stage(
    database: Database, criteria: SearchCriteria, charges: PartialCharges
) -> PartialCharges:
    """The cheapest charge in each cell that one more stage reaches."""
    cost, values, origin = cheapest_extensions(
        database.layout, database.fragments, criteria, charges
    )
    node, cell = np.nonzero(cost < NOT_REACHED)
    return PartialCharges(np.ascontiguousarray(node), values[node, cell], origin[node, cell])


def _backtracked(
    layout: Layout, history: list[PartialCharges], chosen: np.ndarray, last_position: Array
) -> Array:
    """The set currents of some charges, as (interval, charge), from their last stage back.

    Args:
        layout: The database's grid.
        history: The charges that went on after each number of stages.
        chosen: Indices into the last of those.
        last_position: For each, the finishing stage's fractional index into the grid's currents.
    """
    positions = (last_position[:, None] + LAST_CURRENT_OFFSETS).ravel()
    set_a = np.interp(positions, np.arange(len(layout.current_a)), layout.current_a)
    chosen = chosen.repeat(len(LAST_CURRENT_OFFSETS))
    interval = np.arange(len(layout.mesh) - 1)[:, None]
    for charges in reversed(history[1:]):
        stage_end = layout.switch_nodes[charges.node[chosen]]
        parent, current = charges.origin[chosen].T
        set_a = np.where(interval < stage_end, layout.current_a[current], set_a)
        chosen = parent
    return np.broadcast_to(set_a, (len(interval), len(chosen)))
