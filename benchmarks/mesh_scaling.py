"""What ten times the mesh costs `ipopt`. Run: python benchmarks/mesh_scaling.py

Memory is the growth of a fresh process's peak resident size over the solve, so imports are left
out.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from common import EXPECTED, case, median_seconds, print_machine, print_table

import optcharge as oc

SIZES = (400, 4000)


def solve(name: str, intervals: int) -> oc.Result:
    return oc.solve(
        case(name), oc.Ipopt(intervals=intervals, refinements=0, accuracy=1.0), baseline=False
    )


def memory_mb(name: str, intervals: int) -> float:
    solve("lmo-least-loss", 2)  # Loads IPOPT and CVODES.
    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert solve(name, intervals).ok
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb) / 1024


def row(name: str, small_mb: float, large_mb: float) -> list[str]:
    small_s, large_s = median_seconds(*(partial(solve, name, intervals) for intervals in SIZES))
    sizes = [
        f"{1e3 * small_s:.0f} ms, {small_mb:.1f} MB",
        f"{1e3 * large_s:.0f} ms, {large_mb:.1f} MB",
    ]
    return [name, *sizes, f"{large_s / small_s:.1f}×", f"{large_mb / small_mb:.1f}×"]


if __name__ == "__main__":
    print_machine()
    # Memory first: a child's peak starts at its parent's size.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        memories = [list(fresh.map(memory_mb, EXPECTED, [size] * len(EXPECTED))) for size in SIZES]
    header = ["Case", *(f"{size} intervals" for size in SIZES), "Time", "Memory"]
    print_table(header, map(row, EXPECTED, *memories))
