"""A first solve against rockit and an expert's casadi.Opti script. Run: python benchmarks/first_solve.py

Each time includes building the model, and excludes imports. Ours includes the replay; the peers do none.
A peer gets its coarsest mesh whose replayed profile keeps the limits within 0.1% of the optimum, and
finding that mesh isn't timed.
"""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

from common import EXPECTED, case, gap_percent, median_seconds, print_machine, print_table
from peer_optimisers import opti_script, rockit_script

import optcharge as oc

MESHES = (4, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 80, 100, 130, 160, 200)
# Each peer's second setting: RK4 steps in an interval, or the degree of collocation.
PEERS = {"Opti": (opti_script, (1, 2, 4)), "rockit": (rockit_script, (2, 3))}


def fastest_setting(name: str, peer: Callable[..., oc.Profile], orders: tuple[int, ...]) -> tuple[float, int] | None:
    """The time and mesh of the peer's quickest setting that is good enough."""
    problem, found = case(name), []
    for order in orders:
        for intervals in MESHES:
            run = partial(peer, problem, intervals, order)
            try:
                good = gap_percent(name, oc.simulate(problem, run())) <= 0.1
            except RuntimeError:
                good = False
            if good:
                found.append((median_seconds(run), intervals))
                break
    return min(found, default=None)


def rows(ratios: dict[str, list[tuple[float, float]]]) -> Iterator[list[str]]:
    for name in EXPECTED:
        problem = case(name)
        gap = gap_percent(name, oc.solve(problem))
        ours_s, both_s = (median_seconds(partial(oc.solve, problem, baseline=wanted), 9) for wanted in (False, True))
        row = [name, f"{gap:+.3f}%", f"{1e3 * ours_s:.0f} ms", f"{1e3 * both_s:.0f} ms"]
        for peer, (script, orders) in PEERS.items():
            if setting := fastest_setting(name, script, orders):
                peer_s, intervals = setting
                ratios[peer].append((peer_s / ours_s, peer_s / both_s))
                row.append(f"{1e3 * peer_s:.0f} ms on {intervals} ({peer_s / ours_s:.1f}×)")
            else:
                row.append("fails")
        yield row


def main() -> None:
    print_machine()
    ratios: dict[str, list[tuple[float, float]]] = {peer: [] for peer in PEERS}
    print_table(["Case", "Gap", "optcharge", "with the CC-CV baseline", *PEERS], rows(ratios))
    for peer, pairs in ratios.items():
        alone, with_baseline = (statistics.geometric_mean(column) for column in zip(*pairs, strict=True))
        print(
            f"\n{peer} fails {len(EXPECTED) - len(pairs)} of {len(EXPECTED)}. On the rest optcharge is {alone:.1f} "
            f"times as fast (geometric mean), or {with_baseline:.1f} with the baseline."
        )


if __name__ == "__main__":
    main()
