"""The DP's backward sweep against a vectorised NumPy and SciPy one.

Both use the same boxes, points and intervals, and up to the same number of currents at each node.
Run: python benchmarks/dp_speed.py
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
from optcharge.solvers.dp.bellman_data import BellmanProblem
from optcharge.solvers.dp.grid import StateBoxes, sweep_back

GRIDS = (
    ("nmc-hot-limit", 31),
    ("nmc-hot-limit", 121),
    ("a123-core-limit", 7),
    ("a123-core-limit", 11),
)


def row(name: str, points: int) -> list[str]:
    problem = case(name)
    settings = oc.Dp(points=points)
    ocp = set_up(problem)
    step = limit_holder(ocp).step
    started = time.perf_counter()
    kernel = compile_step(step, "dp")
    compile_s = time.perf_counter() - started

    result = oc.solve(problem, settings, baseline=False)
    policy = result.policy
    bellman_problem = BellmanProblem(
        weights=np.array([problem.objective.time_s, problem.objective.loss_j]),
        caps=np.array([np.inf]),
        cap_tolerances=np.ones(1),
        lowest_a=ocp.charge.lowest_a,
        slow_a=ocp.charge.highest_a / 10,
        highest_a=ocp.charge.highest_a,
        currents=settings.currents,
        refinements=settings.refinements,
    )
    intervals = interval_values(ocp.system, policy.soc, ocp.charge.lowest_a)
    boxes = StateBoxes(policy.low, policy.high)
    grid_points = np.array(policy.current_a.shape[1:])
    sweep = partial(sweep_back, kernel, bellman_problem, intervals, boxes, grid_points)
    peer = partial(numpy_sweep, problem, policy, settings.currents + settings.refinements)
    peer_s, one_s, two_s = median_seconds(
        peer, partial(sweep, threads=1), partial(sweep, threads=2)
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
