"""An independent answer to a problem: SciPy's differential evolution over the peer charger.

The genes are set currents at knots over SOC, and the length of a first rest. The answer need not
be the optimum. It is a profile that the SciPy integration finds within every limit, so it refutes
an "infeasible" and bounds an "optimal".
"""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from peer_charger import Runs, charge, start_degc, tabulated
from scipy.optimize import differential_evolution

import optcharge as oc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scipy_reference import fade_percent, judged

KNOTS = 12
KEPT = 0.1  # In tolerances. The peer aims at the limits themselves, as optcharge does.


def _breakpoints(problem: oc.Problem) -> np.ndarray:
    """Where the voltage and the ceiling have corners, unless their tables are dense."""
    cell = problem.cell
    tables = [cell.ocv_v, problem.all_limits.current_ceiling_a]
    if cell.model == "thevenin":
        tables += [cell.r0_ohm]
    else:
        tables += [cell.anode_ocv_v, *cell.anode.lag_ohm]
    points = np.unique([soc for t in tables if t and t.soc and len(t.soc) < 50 for soc in t.soc])
    return points[(points > problem.charge.soc_start) & (points < problem.charge.soc_end)]


class Objective:
    """The cost and the excess over the limits of whole populations, whose genes lie in [0, 1]."""

    def __init__(self, problem: oc.Problem, intervals: int) -> None:
        self.problem = problem
        soc_start = problem.charge.soc_start
        span = problem.charge.soc_end - soc_start
        first = span * np.geomspace(1e-6, 0.3 / intervals, 8)  # For the fastest RC pairs.
        near_ends = (1 - np.cos(np.linspace(0, np.pi, 4 * intervals))) / 2
        trial_soc = soc_start + np.union1d(first, span * near_ends)
        trial = tabulated(problem, trial_soc)

        self.may_rest = bool(problem.cell.thermal) and bool(trial.modes.start_k.any())
        self.longest_rest_s = 6 * trial.modes.tau_s[0] if self.may_rest else 0.0
        self.size = KNOTS + self.may_rest

        # The mesh is finer where the flat-out charge is slow, or its current changes.
        rests_s = self.longest_rest_s * np.linspace(0, 1, 9 if self.may_rest else 1) ** 2
        runs = charge(trial, np.full((len(rests_s), len(trial_soc)), np.inf), rests_s)
        best = np.lexsort((runs.time_s[:, -1], runs.excess.clip(KEPT)))[0]
        changes = abs(np.diff(np.log(runs.current_a[best])))
        steps = 2 * np.diff(trial_soc) / span + changes / max(changes.sum() / 2, 1)
        steps += np.diff(runs.time_s[best]) / np.ptp(runs.time_s[best])
        progress = np.append(0, np.cumsum(steps)) / steps.sum()
        graded = np.interp(np.linspace(0, 1, intervals + 1), progress, trial_soc)
        soc = np.unique(np.concatenate([graded, soc_start + first, _breakpoints(problem)]))

        self.model = tabulated(problem, soc)
        self.top_a = min(1.5 * runs.current_a[best].max(), self.model.bounds.highest_a)
        places = np.interp(soc, trial_soc, progress)
        knots = np.linspace(0, 1, KNOTS)
        self.spread = np.array([np.interp(places, knots, unit) for unit in np.eye(KNOTS)])

    def first_genes(self, count: int, seed: int) -> np.ndarray:
        """Random shapes at random levels, as optcharge's GA starts from."""
        rng = np.random.default_rng(seed)
        levels = 1.3 * rng.random((count, 1)) ** 1.5
        currents = (levels * rng.uniform(0.6, 1.4, (count, KNOTS))).clip(0, 1)
        return np.hstack([currents, rng.random((count, self.size - KNOTS))])

    def runs(self, genes: np.ndarray) -> Runs:
        limits = self.problem.all_limits
        lowest_a = self.model.bounds.lowest_a
        set_a = lowest_a + (self.top_a - lowest_a) * (genes[:, :KNOTS] @ self.spread)
        rest_s = self.longest_rest_s * genes[:, -1] ** 3
        runs = charge(self.model, set_a, rest_s)
        if not limits.min_time_s:
            return runs
        # Few charges fall in a narrow window of times by chance, so each is scaled into it.
        charging_s = runs.time_s[:, -1] - rest_s
        longest_s = np.maximum((limits.max_time_s or np.inf) - rest_s, limits.min_time_s)
        scale = charging_s / charging_s.clip(limits.min_time_s, longest_s)
        return charge(self.model, set_a * scale[:, None], rest_s)

    def __call__(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each individual's cost, and its excess in tolerances, which is zero within the limits."""
        runs = self.runs(genes)
        weights = self.problem.objective
        limits = self.problem.all_limits
        time_s = runs.time_s[:, -1]
        rise_k = (runs.core_degc.max(axis=1) - start_degc(self.problem)).clip(0)
        cost = weights.time_s * time_s + weights.loss_j * runs.loss_j
        cost += weights.temperature_rise_k * rise_k
        if weights.capacity_fade_percent:
            fade = fade_percent(self.problem.cell, runs.time_s, runs.current_a, runs.core_degc)
            cost += weights.capacity_fade_percent * fade
        late = time_s / (limits.max_time_s or np.inf) - 1
        early = (limits.min_time_s or 0) / (time_s - runs.time_s[:, 0]) - 1
        excess = np.maximum(runs.excess, np.maximum(late, early) / 1e-3)
        return cost, (excess - KEPT).clip(0)

    def profile(self, genes: np.ndarray) -> SimpleNamespace:
        """One individual's times and currents, with its rest."""
        runs = self.runs(genes[None])
        time_s = np.concatenate([[0, runs.time_s[0, 0]], runs.time_s[0]])
        return SimpleNamespace(time_s=time_s, current_a=np.append([0, 0], runs.current_a[0]))


def evolved(objective: Objective, generations: int = 150) -> np.ndarray:
    """The best genes that differential evolution finds, starting from the flat-out charge too."""
    first = objective.first_genes(32, seed=0)
    first[:4, :KNOTS] = 1
    first[0, KNOTS:] = 0
    typical_cost = np.median(objective(first)[0]) or 1.0

    def ranking(columns: np.ndarray) -> np.ndarray:
        """Every charge within the limits ranks before every other."""
        cost, excess = objective(columns.T.clip(0, 1))
        return np.where(excess > 0, 2 + np.log1p(excess), cost / (cost + typical_cost))

    # The bounds are wider than the genes, so that a gene can come to rest on its own bound.
    found = differential_evolution(
        ranking,
        [(-0.1, 1.2)] * objective.size,
        strategy="currenttobest1bin",
        init=first,
        maxiter=generations,
        tol=1e-5,
        recombination=0.9,
        seed=0,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    return found.x.clip(0, 1)


def reference_objective(problem: oc.Problem) -> float | None:
    """The objective of a profile that SciPy finds within every limit, or None if none is found."""
    for intervals in (80, 300):
        objective = Objective(problem, intervals)
        genes = evolved(objective)
        if objective(genes[None])[1][0] > 3:
            return None  # Too far out for a finer mesh to help.
        value, broken = judged(problem, objective.profile(genes))
        if not broken:
            return value
    return None
