"""A Thevenin cell in vectorised NumPy, and a SciPy DP built on it."""

import numpy as np
from scipy.ndimage import map_coordinates

import optcharge as oc


class NumpyCell:
    """Steps over SOC with a constant current.

    A state is a list of arrays: pair voltages, then temperatures.
    """

    def __init__(self, problem: oc.Problem) -> None:
        self.problem, self.cell, self.limits = problem, problem.cell, problem.all_limits
        self.pairs, nodes = (
            len(self.cell.rc),
            len(self.cell.thermal.states) if self.cell.thermal else 0,
        )
        self.start = [0.0] * self.pairs + [problem.charge.ambient_degc] * nodes

    def _value(self, p: oc.Parameter, soc: float, degc):
        rows = [np.interp(soc, p.soc, row) for row in p.grid] if p.soc else p.grid[:, 0]
        if p.temperature_degc:
            return np.interp(degc, p.temperature_degc, rows)
        energy = p.activation_energy_j_per_mol
        return (
            rows[0] * np.exp(energy / 8.314462618 * (1 / (degc + 273.15) - 1 / 298.15))
            if energy
            else rows[0]
        )

    def stepper(self, state: list, low_soc: float, high_soc: float):
        """The largest current that the voltage allows, and a step.

        What depends on the state alone is done once.
        """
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
            top_a = left_v / (
                r0 + sum(r * (1 - decay) for r, decay in zip(rs, decays, strict=True))
            )
            top_a = np.clip(top_a, 1e-3 * cell.capacity_ah, self.limits.max_current_a)

        def step(current_a):
            dt = charge_as / current_a
            ends, loss_w = [], current_a**2 * r0
            for v, r, tau in zip(state, rs, taus, strict=False):
                ends.append(current_a * r + (v - current_a * r) * np.exp(-dt / tau))
                loss_w = loss_w + (v**2 + ends[-1] ** 2) / (2 * r)
            if thermal:
                path_k_per_w = thermal.core_resistance_k_per_w or thermal.resistance_k_per_w
                settled = (
                    state[-1] if thermal.core_resistance_k_per_w else ambient
                ) + loss_w * path_k_per_w
                ends.append(
                    settled
                    + (core - settled)
                    * np.exp(-dt / (path_k_per_w * thermal.heat_capacity_j_per_k))
                )
            if thermal and thermal.core_resistance_k_per_w:
                inner, outer = 1 / path_k_per_w, 1 / thermal.resistance_k_per_w
                settled = (ends[-1] * inner + ambient * outer) / (inner + outer)
                ends.append(
                    settled
                    + (state[-1] - settled)
                    * np.exp(-dt * ((inner + outer) / thermal.surface_heat_capacity_j_per_k))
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
            low + (high - low) * place
            for low, high, place in zip(policy.low[k], policy.high[k], places, strict=True)
        ]
        top_a, step = cell.stepper(state, *policy.soc[k : k + 2])
        ends, dt, loss_j = step(top_a * shares)
        total = problem.objective.time_s * dt + problem.objective.loss_j * loss_j
        worst = ends[cell.pairs] - cell.limits.max_temperature_degc
        if cost is not None:
            boxes = zip(ends, policy.low[k + 1], policy.high[k + 1], shape, strict=True)
            at = np.array(
                [(end - low) * ((points - 1) / (high - low)) for end, low, high, points in boxes]
            )
            # Faster than RegularGridInterpolator, since the grid is even.
            total += map_coordinates(cost, at, order=1, mode="nearest")
            worst = np.maximum(worst, map_coordinates(level, at, order=1, mode="nearest"))
        best = np.where(worst <= 0, total, 1e12 + 1e6 * worst).argmin(axis=1)
        cost, level = total[rows, best].reshape(shape), worst.min(axis=1).reshape(shape)
    return float(cost.mean())
