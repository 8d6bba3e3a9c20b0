"""CPU time to a 1% gap, against a tuned pymoo, on random problems that neither was tuned on.

Only problems that need a search count: those where charging flat out along the limits is over 1%
from the optimum. Ours is a whole `solve`, with the model's building and the replay, at the fewest
generations whose replayed gap is within 1% of `ipopt`. pymoo is stopped within 1% of that, or of
its own model's optimum if that is higher, and does no replay. Compiling is left out of both.
Run: python benchmarks/ga_speed.py, or with `tune` to choose pymoo's settings on other problems.
"""

import itertools
import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from common import print_machine, print_table
from peer_pymoo import ALGORITHMS, INTERVALS, POPULATIONS, pymoo_seconds
from peer_search import Objective, evolved

import optcharge as oc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_problems import random_problem

GENERATIONS = (1, 2, 4, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450, 700, 1000)
SEEDS = range(3)
PATIENCE_S = 2.0
TUNING_PATIENCE_S = 0.6
FIRST_TUNING_PROBLEM = 41000
FIRST_TEST_PROBLEM = 42000
PYMOO_SETTINGS = (("GA", 64), ("PSO", 16))  # The first two rows of `tune`.


@dataclass(frozen=True)
class Case:
    problem: oc.Problem
    optimum: float
    peer_target: float


def cases(first_seed: int) -> Iterator[Case]:
    """The random problems from this seed on that have an optimum and need a search."""
    for seed in itertools.count(first_seed):
        problem = random_problem(seed)
        result = oc.solve(problem, baseline=False)
        # A gap in percent means nothing where the best temperature rise is next to none.
        if result.status != "optimal" or result.objective <= problem.objective.temperature_rise_k:
            continue
        objective = Objective(problem, INTERVALS)
        flat_out = np.ones(objective.size)
        costs, excesses = objective(np.array([evolved(objective), flat_out]))
        target = 1.01 * max(result.objective, costs[0])
        if excesses[0] == 0 and (excesses[1] > 0 or costs[1] > target):
            yield Case(problem, result.objective, target)


def gap_percent(case: Case, solver: oc.Ga) -> float:
    result = oc.solve(case.problem, solver, baseline=False)
    return 100 * (result.objective / case.optimum - 1) if result.ok else float("inf")


def our_seconds(case: Case, seed: int) -> float:
    for generations in GENERATIONS:
        started_s = time.process_time()
        gap = gap_percent(case, oc.Ga(seed=seed, generations=generations))
        taken_s = time.process_time() - started_s
        if gap <= 1:
            return taken_s if taken_s < PATIENCE_S else float("inf")
    return float("inf")


def tune() -> None:
    """Ranks pymoo's settings by their geometric mean time. A miss counts as twice the patience."""
    tuning = list(itertools.islice(cases(FIRST_TUNING_PROBLEM), 16))
    rows = []
    for settings in itertools.product(ALGORITHMS, POPULATIONS):
        times_s = [
            pymoo_seconds(case.problem, case.peer_target, settings, seed, TUNING_PATIENCE_S)
            for seed, case in enumerate(tuning)
        ]
        mean_s = statistics.geometric_mean(np.minimum(times_s, 2 * TUNING_PATIENCE_S))
        rows.append([round(1e3 * mean_s), *settings, np.isinf(times_s).sum()])
    print_table(["Mean, ms", "Algorithm", "Population", "Misses"], sorted(rows))


def row(name: str, times_s: list[float], ours_s: list[float]) -> list[str]:
    """The ratios are on the problems that both reach."""
    pairs = zip(times_s, ours_s, strict=True)
    ratios = [time_s / our_s for time_s, our_s in pairs if np.isfinite(time_s + our_s)]
    quantiles_s = np.percentile(times_s, [50, 90], method="nearest")
    mean = statistics.geometric_mean(ratios)
    return [
        name,
        f"{np.isfinite(times_s).sum()} of {len(times_s)}",
        *(f"{1e3 * time_s:.0f} ms" for time_s in quantiles_s),
        f"{mean:.2f}× ({min(ratios):.2f} to {max(ratios):.1f})",
        f"{sum(ratio < 1 for ratio in ratios)} of {len(ratios)}",
    ]


def measure() -> None:
    default_gaps = []
    ours_s = []
    peers_s = {settings: [] for settings in PYMOO_SETTINGS}
    for case in itertools.islice(cases(FIRST_TEST_PROBLEM), 30):
        default_gaps.append(gap_percent(case, oc.Ga()))  # This also compiles our kernel.
        ours_s.append(statistics.median(our_seconds(case, seed) for seed in SEEDS))
        for settings, times_s in peers_s.items():
            race = partial(pymoo_seconds, case.problem, case.peer_target, settings)
            times_s.append(statistics.median(race(seed, PATIENCE_S) for seed in SEEDS))

    rows = [[*row("optcharge", ours_s, ours_s)[:4], "", ""]]
    for (name, population), times_s in peers_s.items():
        rows.append(row(f"pymoo's {name}, population {population}", times_s, ours_s))
    header = ["Search", f"Within 1% in {PATIENCE_S:g} s", "Median", "90th percentile"]
    print_table([*header, "Time over ours", "Sooner than ours"], rows)
    median = statistics.median(default_gaps)
    print(f"\nOur gap at the default settings: median {median:+.2f}%,", end=" ")
    print(f"worst {max(default_gaps):+.2f}%, over 1% on {sum(gap > 1 for gap in default_gaps)}.")


if __name__ == "__main__":
    print_machine()
    if sys.argv[1:] == ["tune"]:
        tune()
    else:
        measure()
