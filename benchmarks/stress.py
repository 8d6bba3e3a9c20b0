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


def outcome(problem: oc.Problem, solver: str) -> tuple[str, oc.Result | None]:
    try:
        result = oc.solve(problem, solver, baseline=False)
    except Exception as error:
        return f"crashed: {error!r:.100}", None
    if result.ok:
        return "false pass" if broken_limits(problem, result.profile) else "solved", result
    return result.status, None


def outcomes(seed: int, by_all: bool) -> dict[str, str]:
    problem = stress_problem(seed)
    runs = {solver: outcome(problem, solver) for solver in (SOLVERS if by_all else SOLVERS[:1])}
    found, results = {solver: run[0] for solver, run in runs.items()}, [run[1] for run in runs.values() if run[1]]
    # A temperature rise can be zero, and a solver may use its 0.05 K of tolerance.
    slack = 0.05 * problem.objective.temperature_rise_k
    best = min((result.objective for result in results), default=0)
    found |= {
        f"{r.solver} beaten": "yes" for r in results if r.status == "optimal" and r.objective > 1.01 * best + slack
    }
    if found["ipopt"] != "solved":
        found |= {f"challenger {solver}": outcome(problem, solver)[0] for solver in CHALLENGERS}
    if set(found.values()) not in ({"solved"}, {"infeasible"}):
        print(f"Seed {seed}: {found}", flush=True)
    return found


def row(solver: str, runs: list[dict[str, str]]) -> list[object]:
    ours = [run[solver] for run in runs if solver in run]
    feasible = [run[solver] for run in runs if solver in run and "solved" in run.values()]
    faults = ours.count("false pass"), feasible.count("infeasible"), sum(f"{solver} beaten" in run for run in runs)
    faults += (sum("crashed" in text for text in ours),)
    return [solver, len(ours), f"{feasible.count('solved')} of {len(feasible)}", ours.count("infeasible"), *faults]


if __name__ == "__main__":
    count, sample, first = (*map(int, sys.argv[1:]), *(400, 100, 5000)[len(sys.argv) - 1 :])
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
    print_table([*header, "`optimal`, but beaten by 1%", "Crashes"], (row(solver, runs) for solver in SOLVERS))
