"""Time to a 1% gap, against pymoo's GA on a vectorised NumPy model. Run: python benchmarks/ga_speed.py

Ours is a whole `solve`, with the model's building and the replay, at the fewest generations whose replayed gap
is within 1%. pymoo is stopped within 1% of its own, coarser model's optimum, and does no replay.
Each figure is the median of five seeds.
"""

import os
import statistics
import tempfile
import time
from functools import partial

from common import EXPECTED, case, gap_percent, median_seconds, print_machine, print_table
from peer_numpy import Scoring, pymoo_seconds

import optcharge as oc

GENERATIONS = (1, 2, 4, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450, 700, 1000)
PATIENCE_S = 5.0


def our_seconds(name: str, seed: int) -> float:
    for generations in GENERATIONS:
        solve = partial(oc.solve, case(name), oc.Ga(seed=seed, generations=generations), baseline=False)
        if gap_percent(name, solve()) <= 1:
            return median_seconds(solve, rounds=3)[0]
    return float("inf")


def row(name: str) -> list[str]:
    first_s, again_s = (oc.solve(case(name), oc.Ga(generations=1), baseline=False).setup_time_s for _ in range(2))
    target = 1.01 * Scoring(case(name)).optimum()
    pairs = [(our_seconds(name, seed), pymoo_seconds(case(name), target, seed, PATIENCE_S)) for seed in range(5)]
    ours_s, peer_s = map(statistics.median, zip(*pairs, strict=True))
    over = "over " * (peer_s >= PATIENCE_S)
    compiling = f"{max(first_s - again_s, 0):.2f} s"
    return [name, compiling, f"{1e3 * ours_s:.0f} ms", f"{over}{1e3 * peer_s:.0f} ms", f"{over}{peer_s / ours_s:.1f}×"]


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as os.environ["OPTCHARGE_CACHE"]:
        started = time.perf_counter()
        oc.solve(oc.Problem(cell="karolyi-2.3ah", charge={"soc_start": 0.1, "soc_end": 0.2}), "ga")
        print(f"Importing numba and loading what every model shares: {time.perf_counter() - started:.1f} s")
        pymoo_seconds(case("nmc-cold"), 1e9, 0, PATIENCE_S)  # Imports pymoo.
        print_table(["Case", "Compiling", "optcharge", "pymoo", "Ratio"], map(row, EXPECTED))
