"""A first solve against rockit and a tuned casadi.Opti script.

Run: python benchmarks/first_solve.py

Each time includes building the model, and excludes imports. Ours includes the replay; the peers do
none. A peer gets its coarsest mesh whose replayed profile keeps the limits within 0.1% of the
optimum, and finding that mesh isn't timed.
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


def coarsest_settings(
    name: str, script: Callable[..., oc.Profile], orders: tuple[int, ...]
) -> list[tuple[int, int]]:
    """For each order, the coarsest mesh that is good enough, if there is one."""
    problem = case(name)

    def is_good(intervals: int, order: int) -> bool:
        try:
            return gap_percent(name, oc.simulate(problem, script(problem, intervals, order))) <= 0.1
        except RuntimeError:
            return False

    found = (
        next(((intervals, order) for intervals in MESHES if is_good(intervals, order)), None)
        for order in orders
    )
    return [setting for setting in found if setting]


def rows(ratios: dict[str, list[tuple[float, float]]]) -> Iterator[list[str]]:
    for name in EXPECTED:
        problem = case(name)
        entrants = {
            (peer, *setting): partial(script, problem, *setting)
            for peer, (script, orders) in PEERS.items()
            for setting in coarsest_settings(name, script, orders)
        }
        ours = (partial(oc.solve, problem, baseline=wanted) for wanted in (False, True))
        ours_s, both_s, *entrants_s = median_seconds(*ours, *entrants.values(), rounds=7)
        row = [
            name,
            f"{gap_percent(name, oc.solve(problem)):+.3f}%",
            f"{1e3 * ours_s:.0f} ms",
            f"{1e3 * both_s:.0f} ms",
        ]
        for peer in PEERS:
            timed = [
                (seconds, key[1])
                for key, seconds in zip(entrants, entrants_s, strict=True)
                if key[0] == peer
            ]
            if timed:
                peer_s, intervals = min(timed)
                ratios[peer].append((peer_s / ours_s, peer_s / both_s))
            row.append(
                f"{1e3 * peer_s:.0f} ms on {intervals} ({peer_s / ours_s:.1f}×)"
                if timed
                else "fails"
            )
        yield row


def main() -> None:
    print_machine()
    ratios: dict[str, list[tuple[float, float]]] = {peer: [] for peer in PEERS}
    print_table(["Case", "Gap", "optcharge", "with the CC-CV baseline", *PEERS], rows(ratios))
    for peer, pairs in ratios.items():
        alone, with_baseline = (
            statistics.geometric_mean(column) for column in zip(*pairs, strict=True)
        )
        print(
            f"\n{peer} fails {len(EXPECTED) - len(pairs)} of {len(EXPECTED)}. "
            f"On the rest optcharge is {alone:.1f} times as fast (geometric mean), "
            f"or {with_baseline:.1f} with the baseline."
        )


if __name__ == "__main__":
    main()
