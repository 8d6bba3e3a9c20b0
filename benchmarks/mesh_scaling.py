"""What ten times the mesh costs `ipopt`. Run: python benchmarks/mesh_scaling.py

Memory is the growth of a fresh process's peak resident size over the solve, so imports are left out.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import EXPECTED, case, median_seconds, print_machine, print_table

import optcharge as oc


def measure(name: str, intervals: int) -> tuple[float, float]:
    problem, solver = case(name), oc.Ipopt(intervals=intervals, refinements=0)
    oc.solve(problem, oc.Ipopt(intervals=2, refinements=0), baseline=False)  # Loads IPOPT and CVODES.
    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert oc.solve(problem, solver, baseline=False).ok
    grown_mb = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb) / 1024
    return median_seconds(lambda: oc.solve(problem, solver, baseline=False)), grown_mb


def row(name: str) -> list[str]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        (small_s, small_mb), (large_s, large_mb) = fresh.map(measure, [name] * 2, [200, 2000])
    return [
        name,
        f"{1e3 * small_s:.0f} ms, {small_mb:.1f} MB",
        f"{1e3 * large_s:.0f} ms, {large_mb:.1f} MB",
        f"{large_s / small_s:.1f}×",
        f"{large_mb / small_mb:.1f}×",
    ]


if __name__ == "__main__":
    print_machine()
    print_table(["Case", "200 intervals", "2000 intervals", "Time", "Memory"], map(row, EXPECTED))
