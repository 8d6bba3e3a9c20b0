"""A Thevenin cell in vectorised NumPy, and the peers built on it: a SciPy DP and pymoo's GA."""

import time

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import differential_evolution

import optcharge as oc


class NumpyCell:
    """Steps over SOC with a constant current. A state is a list of arrays: pair voltages, then temperatures."""

    def __init__(self, problem: oc.Problem) -> None:
        self.problem, self.cell, self.limits = problem, problem.cell, problem.all_limits
        self.pairs, nodes = len(self.cell.rc), len(self.cell.thermal.states) if self.cell.thermal else 0
        self.start = [0.0] * self.pairs + [problem.charge.ambient_degc] * nodes

    def _value(self, p: oc.Parameter, soc: float, degc):
        rows = [np.interp(soc, p.soc, row) for row in p.grid] if p.soc else p.grid[:, 0]
        if p.temperature_degc:
            return np.interp(degc, p.temperature_degc, rows)
        energy = p.activation_energy_j_per_mol
        return rows[0] * np.exp(energy / 8.314462618 * (1 / (degc + 273.15) - 1 / 298.15)) if energy else rows[0]

    def stepper(self, state: list, low_soc: float, high_soc: float):
        """The largest current that the voltage allows, and a step. What depends on the state alone is done once."""
        cell, thermal, ambient = self.cell, self.cell.thermal, self.problem.charge.ambient_degc
        soc, charge_as = (low_soc + high_soc) / 2, (high_soc - low_soc) * 3600 * cell.capacity_ah
        core = state[self.pairs] if thermal else ambient
        r0 = self._value(cell.r0_ohm, soc, core)
        rs = [self._value(pair.r_ohm, soc, core) for pair in cell.rc]
        taus = [
            r * self._value(pair.c_f, soc, core) if pair.c_f else self._value(pair.tau_s, soc, core)
            for r, pair in zip(rs, cell.rc, strict=True)
        ]
        room_v = self.limits.max_voltage_v - self._value(cell.ocv_v, high_soc, core)
        top_a = self.limits.max_current_a
        for _ in range(2):
            decays = [np.exp(-charge_as / top_a / tau) for tau in taus]
            left_v = room_v - sum(v * decay for v, decay in zip(state, decays, strict=False))
            top_a = left_v / (r0 + sum(r * (1 - decay) for r, decay in zip(rs, decays, strict=True)))
            top_a = np.clip(top_a, 1e-3 * cell.capacity_ah, self.limits.max_current_a)

        def step(current_a):
            dt = charge_as / current_a
            ends, loss_w = [], current_a**2 * r0
            for v, r, tau in zip(state, rs, taus, strict=False):
                ends.append(current_a * r + (v - current_a * r) * np.exp(-dt / tau))
                loss_w = loss_w + (v**2 + ends[-1] ** 2) / (2 * r)
            if thermal:
                path_k_per_w = thermal.core_resistance_k_per_w or thermal.resistance_k_per_w
                settled = (state[-1] if thermal.core_resistance_k_per_w else ambient) + loss_w * path_k_per_w
                ends.append(settled + (core - settled) * np.exp(-dt / (path_k_per_w * thermal.heat_capacity_j_per_k)))
            if thermal and thermal.core_resistance_k_per_w:
                inner, outer = 1 / path_k_per_w, 1 / thermal.resistance_k_per_w
                settled = (ends[-1] * inner + ambient * outer) / (inner + outer)
                ends.append(
                    settled
                    + (state[-1] - settled) * np.exp(-dt * ((inner + outer) / thermal.surface_heat_capacity_j_per_k))
                )
            return ends, dt, loss_w * dt

        return top_a, step


def numpy_sweep(problem: oc.Problem, policy, currents: int) -> float:
    """A level-set DP's backward sweep on the policy's own grid. Returns the cost from the start."""
    cell, shape = NumpyCell(problem), policy.current_a.shape[1:]
    places = np.indices(shape).reshape(len(shape), -1, 1) / (np.array(shape)[:, None, None] - 1)
    shares, rows = np.linspace(0.2, 1, currents), np.arange(places.shape[1])
    cost = level = None
    for k in reversed(range(len(policy.low))):
        state = [
            low + (high - low) * place for low, high, place in zip(policy.low[k], policy.high[k], places, strict=True)
        ]
        top_a, step = cell.stepper(state, *policy.soc[k : k + 2])
        ends, dt, loss_j = step(top_a * shares)
        total = problem.objective.time_s * dt + problem.objective.loss_j * loss_j
        worst = ends[cell.pairs] - cell.limits.max_temperature_degc
        if cost is not None:
            boxes = zip(ends, policy.low[k + 1], policy.high[k + 1], shape, strict=True)
            at = np.array([(end - low) * ((points - 1) / (high - low)) for end, low, high, points in boxes])
            # Faster than RegularGridInterpolator, since the grid is even.
            total += map_coordinates(cost, at, order=1, mode="nearest")
            worst = np.maximum(worst, map_coordinates(level, at, order=1, mode="nearest"))
        best = np.where(worst <= 0, total, 1e12 + 1e6 * worst).argmin(axis=1)
        cost, level = total[rows, best].reshape(shape), worst.min(axis=1).reshape(shape)
    return float(cost.mean())


class Scoring:
    """The cost and constraints of whole populations: 12 set currents over 40 intervals, held to the voltage limit."""

    GENES, INTERVALS = 12, 40

    def __init__(self, problem: oc.Problem) -> None:
        self.problem, self.cell = problem, NumpyCell(problem)
        self.mesh = np.linspace(problem.charge.soc_start, problem.charge.soc_end, self.INTERVALS + 1)
        knots, middles = np.linspace(0, self.INTERVALS, self.GENES), np.arange(self.INTERVALS) + 0.5
        self.spread = np.array([np.interp(middles, knots, unit) for unit in np.eye(self.GENES)])
        self.range_a = (0.02 * self.cell.limits.max_current_a, self.cell.limits.max_current_a)

    def __call__(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell, weights, ambient = self.cell, self.problem.objective, self.problem.charge.ambient_degc
        state, time_s, loss_j, peak = cell.start, 0.0, 0.0, np.full(len(genes), ambient)
        for k, set_a in enumerate((genes @ self.spread).T):
            top_a, step = cell.stepper(state, *self.mesh[k : k + 2])
            state, dt, lost_j = step(np.minimum(set_a, top_a))
            time_s, loss_j = time_s + dt, loss_j + lost_j
            peak = np.maximum(peak, state[cell.pairs]) if cell.cell.thermal else peak
        cost = weights.time_s * time_s + weights.loss_j * loss_j + weights.temperature_rise_k * (peak - ambient)
        too_hot_k = peak - (cell.limits.max_temperature_degc or 1e3)
        return cost, np.column_stack([too_hot_k / 10, time_s / (cell.limits.max_time_s or 1e9) - 1])

    def optimum(self) -> float:
        """The best cost on this model, which is coarser than the real one."""

        def penalised(genes: np.ndarray) -> np.ndarray:
            cost, constraints = self(genes.T)
            return cost * (1 + 20 * constraints.clip(0).sum(axis=1))

        options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-5, "recombination": 0.9}
        return differential_evolution(penalised, [self.range_a] * self.GENES, seed=0, **options).fun


def pymoo_seconds(problem: oc.Problem, target: float, seed: int, patience_s: float) -> float:
    """How long pymoo's GA takes to reach the target on its own model."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem

    started, score = time.perf_counter(), Scoring(problem)

    class Charging(Problem):
        def _evaluate(self, genes, out, *_, **__):
            out["F"], out["G"] = score(genes)

    algorithm = GA(pop_size=64, eliminate_duplicates=False)
    charging = Charging(n_var=score.GENES, n_obj=1, n_ieq_constr=2, xl=score.range_a[0], xu=score.range_a[1])
    algorithm.setup(charging, termination=("n_gen", 10**6), seed=seed)
    while time.perf_counter() - started < patience_s:
        algorithm.next()
        if algorithm.opt[0].CV[0] <= 0 and algorithm.opt[0].F[0] <= target:
            break
    return time.perf_counter() - started
