"""Every solver on random problems, with each answer checked by a separate SciPy integration.

A problem counts as feasible if any solver keeps its limits. Where `ipopt` doesn't, `ga` and `cccv` try.
Run: python benchmarks/stress.py [problems] [of which every solver gets] [first seed]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import print_machine, print_table

import optcharge as oc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_problems import stress_problem
from scipy_reference import broken_limits

SOLVERS = ("ipopt", "pyomo", "dp", "ga", "staged", "nmpc")
CHALLENGERS = ("ga", "cccv")


def outcome(problem: oc.Problem, solver: str) -> str:
    try:
        result = oc.solve(problem, solver, baseline=False)
    except Exception as error:
        return f"crashed: {error!r:.100}"
    if result.ok:
        return "false pass" if broken_limits(problem, result.profile) else "solved"
    return result.status


def outcomes(seed: int, by_all: bool) -> dict[str, str]:
    problem = stress_problem(seed)
    found = {solver: outcome(problem, solver) for solver in (SOLVERS if by_all else SOLVERS[:1])}
    if found["ipopt"] != "solved":
        found |= {f"challenger {solver}": outcome(problem, solver) for solver in CHALLENGERS}
    if not (set(found.values()) == {"solved"} or set(found.values()) <= {"infeasible", "failed"}):
        print(f"Seed {seed}: {found}", flush=True)
    return found


def row(solver: str, runs: list[dict[str, str]]) -> list[object]:
    ours = [run[solver] for run in runs if solver in run]
    feasible = [run[solver] for run in runs if solver in run and "solved" in run.values()]
    faults = ours.count("false pass"), feasible.count("infeasible"), sum("crashed" in text for text in ours)
    return [solver, len(ours), f"{feasible.count('solved')} of {len(feasible)}", ours.count("infeasible"), *faults]


if __name__ == "__main__":
    count, sample, first = (*map(int, sys.argv[1:]), *(400, 50, 5000)[len(sys.argv) - 1 :])
    print_machine()
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(outcomes, range(first, first + count), [number < sample for number in range(count)]))
    header = [
        "Solver",
        "Problems",
        "Solved, of the feasible",
        "Called infeasible",
        "False passes",
        "Falsely infeasible",
    ]
    print_table([*header, "Crashes"], (row(solver, runs) for solver in SOLVERS))
