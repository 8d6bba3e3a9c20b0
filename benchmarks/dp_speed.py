"""The DP's backward sweep against a vectorised NumPy and SciPy one. Run: python benchmarks/dp_speed.py

Both use the same boxes, points and intervals, and up to the same number of currents at each node.
"""

import os
import tempfile
import time
from functools import partial

import numpy as np
from common import case, median_seconds, print_machine, print_table
from peer_numpy import numpy_sweep

import optcharge as oc
from optcharge.ocp.chargers import limit_holder
from optcharge.ocp.set_up import set_up
from optcharge.simulation.batch import compile_step
from optcharge.simulation.fixed_step.over_charge import interval_values
from optcharge.solvers.dp.bellman import Goal
from optcharge.solvers.dp.grid import sweep_back

GRIDS = (
    ("nmc-hot-limit", 31),
    ("nmc-hot-limit", 121),
    ("a123-core-limit", 7),
    ("a123-core-limit", 11),
)


def row(name: str, points: int) -> list[str]:
    problem, settings = case(name), oc.Dp(points=points)
    task = set_up(problem)
    step, started = limit_holder(task).step, time.perf_counter()
    kernel = compile_step(step, "dp")
    compile_s = time.perf_counter() - started
    result = oc.solve(problem, settings, baseline=False)
    policy, weights = result.policy, np.array([problem.objective.time_s, problem.objective.loss_j])
    currents_a = (task.charge.lowest_a, task.charge.highest_a / 10, task.charge.highest_a)
    goal = Goal(
        weights,
        np.array([np.inf]),
        np.ones(1),
        *currents_a,
        settings.currents,
        settings.refinements,
    )
    grid = (
        interval_values(task.system, policy.soc, task.charge.lowest_a),
        (policy.low, policy.high),
        np.array(policy.current_a.shape[1:]),
    )
    peer = partial(numpy_sweep, problem, policy, settings.currents + settings.refinements)
    peer_s, one_s, two_s = median_seconds(
        peer, *(partial(sweep_back, kernel, goal, *grid, n) for n in (1, 2))
    )
    return [
        f"{name}, {' × '.join(map(str, policy.current_a.shape))}",
        f"{compile_s:.2f} s",
        *(f"{1e3 * seconds:.0f} ms" for seconds in (peer_s, one_s, two_s)),
        f"{peer_s / two_s:.1f}×",
        f"{one_s / two_s:.2f}×",
        f"{100 * (peer() / result.objective - 1):+.1f}%",
    ]


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as os.environ["OPTCHARGE_CACHE"]:
        oc.solve(case("lmo-balanced"), "dp")  # Compiles what every model shares.
        header = [
            "Grid",
            "Compiling",
            "NumPy",
            "One core",
            "Two cores",
            "Against NumPy",
            "Two against one",
            "NumPy's cost",
        ]
        print_table(header, (row(*grid) for grid in GRIDS))
