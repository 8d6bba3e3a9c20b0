"""Each solver's gap and run time, on the reference problems and on random ones.

Run: python benchmarks/solver_quality.py [number of random problems]
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import EXPECTED, case, gap_percent, print_machine, print_table

import optcharge as oc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_problems import random_problem

SOLVERS = {name: name for name in ("ipopt", "pyomo", "dp", "ga", "staged", "nmpc", "cccv")}
SOLVERS |= {"Yan's `ga`": oc.Ga.yan_2011()}
REFERENCE = oc.Ipopt(intervals=150, accuracy=5e-5)


def reference_row(name: str) -> list[str]:
    for compiling in (oc.Dp(), oc.Staged(stages=1, switch_points=3)):
        oc.solve(case(name), compiling)
    results = oc.compare(case(name), SOLVERS).results
    return [
        name,
        *(
            f"{gap_percent(name, r):+.3f}%, {r.setup_time_s + r.solve_time_s:.2f} s"
            for r in results
        ),
    ]


def random_row(solver: str, solved: list[tuple[oc.Problem, float]]) -> list[str]:
    results = [(oc.solve(problem, solver, baseline=False), best) for problem, best in solved]
    # A temperature rise can be zero, so a gap is taken of at least 0.1.
    gaps = [
        100 * (result.objective - best) / max(best, 0.1) for result, best in results if result.ok
    ]
    spread = (f"{gap:+.3f}%" for gap in np.percentile(gaps, [0, 50, 90, 100]))
    return [
        solver,
        f"{len(gaps)} of {len(solved)}",
        *spread,
        f"{statistics.median(r.solve_time_s for r, _ in results):.2f} s",
    ]


if __name__ == "__main__":
    print_machine()
    cache = tempfile.TemporaryDirectory()  # So that `staged` has to build its databases.
    os.environ["OPTCHARGE_CACHE"] = cache.name
    oc.compare(case("lmo-balanced"))  # Imports everything.
    print_table(["Case", *SOLVERS], map(reference_row, EXPECTED))
    problems = map(random_problem, range(1000, 1000 + int(sys.argv[1] if sys.argv[1:] else 100)))
    references = ((problem, oc.solve(problem, REFERENCE, baseline=False)) for problem in problems)
    solved = [(problem, result.objective) for problem, result in references if result.ok]
    header = [
        "Solver",
        "Solved, of the feasible",
        "Least gap",
        "Median",
        "90th percentile",
        "Worst",
        "Median solve",
    ]
    print_table(header, (random_row(solver, solved) for solver in ("ipopt", "dp", "ga", "staged")))
