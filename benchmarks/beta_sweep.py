"""Zhang's sweep of β, against a parametrised and warm-started Opti script.

Run: python benchmarks/beta_sweep.py

Both times include building the problem. Ours includes a replay of every distinct point.
"""

from functools import partial

import numpy as np
from common import case, median_seconds, print_machine, print_table
from peer_optimisers import OptiScript

import optcharge as oc

PROBLEM = case("lmo-balanced")
# Zhang, Zhang, Xiong and Zhou, Energies 7 (2014) 6783: β, the deadline in s, and its time in s and
# loss in kJ.
PAPER = ((0.0, 2700, 1167, 25.15), (0.045, 2700, 1294, 21.65), (1.0, 2500, 2500, 10.99))
SWEEPS = {"0 to 1": np.linspace(0, 1, 101), "0 to 0.2": np.linspace(0, 0.2, 101)}


def objective(beta: float) -> oc.Objective:
    return oc.Objective(time_s=1 - beta, loss_j=beta)


def peer(betas: np.ndarray, intervals: int, substeps: int) -> list[oc.Profile]:
    script = OptiScript(PROBLEM, intervals, substeps, warm=True)
    return [script.solve(objective(beta)) for beta in betas]


def sweep_row(label: str, betas: np.ndarray) -> list[str]:
    ours = partial(oc.pareto, PROBLEM, sweep="beta", points=betas, baseline=False)
    results = ours().results

    def is_good(intervals: int, substeps: int) -> bool:
        replays = (
            oc.simulate(PROBLEM.replace(objective=objective(b)), p)
            for b, p in zip(betas, peer(betas, intervals, substeps), strict=True)
        )
        return all(
            r.ok and r.objective <= 1.001 * best.objective
            for r, best in zip(replays, results, strict=True)
        )

    settings = [
        (next(n for n in (10, 15, 20, 25, 30, 40, 50, 60, 80) if is_good(n, steps)), steps)
        for steps in (1, 2, 4)
    ]
    ours_s, *peers_s = median_seconds(
        ours, *(partial(peer, betas, *setting) for setting in settings)
    )
    peer_s, (intervals, _) = min(zip(peers_s, settings, strict=True))
    solved = sum(result.solve_time_s > 0 for result in results)
    return [
        label,
        str(solved),
        f"{1e3 * ours_s:.0f} ms",
        f"{1e3 * peer_s:.0f} ms on {intervals}",
        f"{peer_s / ours_s:.2f}×",
    ]


def paper_row(beta: float, deadline_s: float, time_s: float, loss_kj: float) -> list[str]:
    ours = oc.solve(PROBLEM.replace(objective=objective(beta), limits={"max_time_s": deadline_s}))
    return [
        f"{beta:g}",
        f"{time_s} s, {loss_kj} kJ",
        f"{ours.time_s:.0f} s, {ours.loss_j / 1e3:.2f} kJ",
    ]


if __name__ == "__main__":
    print_machine()
    print_table(["β", "Zhang et al.", "optcharge"], (paper_row(*row) for row in PAPER))
    print("\nThe cell was fitted to the first row, so only the other two are a check.")
    print_table(
        ["101 values of β", "Points solved", "optcharge", "Opti", "Ratio"],
        (sweep_row(*s) for s in SWEEPS.items()),
    )
