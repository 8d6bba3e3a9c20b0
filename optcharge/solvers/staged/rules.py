"""Stages read off the continuous optimum: Zhang's "abstract rules", by least squares rather than by eye."""

from collections.abc import Iterator

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.simulation.profile import Profile
from optcharge.solvers.staged.plan import Plan

SLICES = 200


def abstracted(ocp: Ocp, optimum: Profile, stages: int) -> Iterator[Plan]:
    """For 1, 2, ... stages, the steps closest to the optimum's current. Each takes as long as the optimum does there.

    The charger follows the voltage limit by itself, so stretches on it hardly count in the fit.
    """
    run, edges = (
        ocp.replay(optimum),
        np.linspace(ocp.charge.soc_start, ocp.charge.soc_end, SLICES + 1),
    )
    current_a, voltage_v = (
        np.interp(
            (edges[:-1] + edges[1:]) / 2,
            run.soc[run.first_charging :],
            values[run.first_charging :],
        )
        for values in (run.current_a, run.voltage_v)
    )
    is_free = voltage_v < ocp.system.limit("max_voltage_v", np.inf) - 2e-3
    pace, weights = 1 / np.where(is_free, current_a, current_a.max()), np.where(is_free, 1, 1e-6)
    misfit = _misfits(np.log(pace), weights)
    best, cuts = misfit[0], [[0] for _ in edges]
    for _ in range(stages):
        firsts = np.array(cuts[-1])
        yield Plan(
            np.add.reduceat(weights, firsts) / np.add.reduceat(weights * pace, firsts),
            edges[firsts[1:]],
        )
        before = (best[:, None] + misfit).argmin(axis=0)
        best, cuts = (
            best[before] + misfit[before, np.arange(len(edges))],
            [[*cuts[cut], cut] for cut in before],
        )


def _misfits(values: Array, weights: Array) -> Array:
    """The squared error of one level for values[i:j], at [i, j]."""
    count, total, squares = (np.append(0, np.cumsum(weights * values**power)) for power in range(3))
    lengths = count - count[:, None]
    errors = squares - squares[:, None] - (total - total[:, None]) ** 2 / lengths.clip(1e-9)
    return np.where(lengths > 0, errors, np.inf)
