"""The problem as a nonlinear program: Radau collocation over charge, with the current linear in each interval."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from optcharge.problem.numeric import column, constants
from optcharge.problem.system import Array
from optcharge.solvers.march import Path
from optcharge.solvers.task import Task

DEGREE = 2
RADAU = np.array(ca.collocation_points(DEGREE, "radau"))
# Each point's slope from the interval's start and its points, and each point's share of an integral.
SLOPES, _, SHARES = (np.array(matrix) for matrix in ca.collocation_coeff(RADAU.tolist()))
# Along a limit on a state only the mean current matters, so an optimiser is free to chatter and will, to
# profit from quadrature error. Each interval pays this share of the objective for (ΔI/I)².
ROUGHNESS_PRICE = 1e-4
HIGHEST_PEAK = 1e4  # Times its expected size. Unbounded, a peak whose weight is zero would drift away.
TOLERANCES_PER_UNIT = 100  # Scales the limits, so that a unit is 0.1 V, 5 K or 10%.


def points_of(mesh: Array) -> Array:
    """The SOC of the start and of every collocation point."""
    return np.append(mesh[0], mesh[:-1, None] + np.diff(mesh)[:, None] * RADAU)


def _resampled(soc: Array, state_soc: Array, state: Array) -> Array:
    return np.array([np.interp(soc, state_soc, values) for values in state.T]).reshape(-1, len(soc)).T


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The program's variables in physical units: a current at each node and a state at each point."""

    mesh: Array
    current_a: Array
    state: Array

    @classmethod
    def of(cls, path: Path) -> "Trajectory":
        return cls(path.mesh, path.node_current_a, _resampled(points_of(path.mesh), path.mesh, path.state))

    def on(self, mesh: Array) -> "Trajectory":
        """The same curves on another mesh."""
        state = _resampled(points_of(mesh), points_of(self.mesh), self.state)
        return Trajectory(mesh, np.interp(mesh, self.mesh, self.current_a), state)

    @cached_property
    def point_current_a(self) -> Array:
        return np.interp(points_of(self.mesh), self.mesh, self.current_a)

    @property
    def time_errors(self) -> Array:
        """How far each interval's quadrature of dq / I is from the exact integral, as a share of the whole time."""
        before, after = self.current_a[:-1], self.current_a[1:]
        logs = np.log(after / before)
        exact = np.diff(self.mesh) * np.divide(logs, np.expm1(logs), out=np.ones_like(logs), where=logs != 0) / before
        summed = np.diff(self.mesh) * (1 / self.point_current_a[1:].reshape(-1, DEGREE) @ SHARES.ravel())
        return abs(summed - exact) / exact.sum()

    @property
    def roughness(self) -> float:
        """What the program charges for this current's changes, as a share of the objective."""
        changes = np.diff(self.current_a).repeat(DEGREE) / self.point_current_a[1:]
        return ROUGHNESS_PRICE / DEGREE * float(changes @ changes)


class Collocation:
    """What holds at one point, in variables scaled to about one. It is the same on every mesh.

    `rows`, `time` and `cost` are expressions of `variables`, `place` and `weights`:
      variables  the states and the current, their slopes across the interval, and one bound on each peak
      place      the SOC, the interval's width, the point's share of the SOC window, and the tables' data
      rows       the dynamics, which must be zero, then the limits and peaks, which must not be above zero
    Summed over the points, `time` is the charging time over `time_s` and `cost` is the objective, with
    the price of roughness.
    """

    def __init__(self, task: Task, guess: Path) -> None:
        system = task.system
        self.state_count = system.state.numel()
        self.integral_names = list(system.integrands)
        self.peak_names = [name for name in system.peaks if name in task.weights]
        varying = ca.vertcat(system.state, system.current_a)
        self.bounds = [bound for bound in task.bounds if ca.depends_on(bound.excess, varying)]
        self._peak_values = system.evaluator([ca.mmax(system.peaks[name]) for name in self.peak_names])

        self.time_s = guess.terms["time_s"]
        self.current_a = task.charge_as / self.time_s
        self.state_origin = guess.state[0]
        self.state_size = np.maximum(np.ptp(guess.state, axis=0), 1e-3 * np.maximum(abs(self.state_origin), 1))
        # A peak may be zero, as a temperature rise is in a cell that only cools, so its range counts too.
        peaks = self._peak_values(guess.state, guess.node_current_a, guess.mesh)
        self.peak_size = np.maximum(np.maximum(abs(peaks.max(axis=0)), 0.1 * np.ptp(peaks, axis=0)), 1e-3)
        self._term_sizes = np.append([abs(guess.terms[name]) for name in self.integral_names], self.peak_size)
        self._write_point(task)

    def _write_point(self, task: Task) -> None:
        system = task.system
        state, slope = ca.SX.sym("state", self.state_count), ca.SX.sym("slope", self.state_count)
        current, current_slope, width, share = ca.vertsplit(ca.SX.sym("point", 4))
        peaks = ca.SX.sym("peaks", len(self.peak_names))
        origin, state_size, peak_size = map(constants, (self.state_origin, self.state_size, self.peak_size))
        self.variables = ca.vertcat(state, slope, current, current_slope, peaks)
        self.place = ca.vertcat(system.soc, width, share, system.data)
        self.weights = ca.SX.sym("weights", len(self._term_sizes))

        limits = [bound.excess / TOLERANCES_PER_UNIT for bound in self.bounds]
        limits += [system.peaks[name] / peak_size[k] - peaks[k] for k, name in enumerate(self.peak_names)]
        rates, limit_rows, integrands = ca.substitute(
            [system.rates, column(limits), column(list(system.integrands.values()))],
            [system.state, system.current_a],
            [origin + state_size * state, self.current_a * current],
        )
        decay = system.evaluator([ca.diag(ca.jacobian(system.rates, system.state))])
        decay_per_s = constants(abs(decay(self.state_origin, self.current_a, task.soc_start)[0]))
        # dx/dq = f / I is written I·dx/dq = f, which stays tame at small currents, over the size of its terms.
        intervals_per_s = self.current_a / system.capacity_as / width
        defects = (current * intervals_per_s * slope - rates / state_size) / (intervals_per_s + decay_per_s)

        time = share / current
        terms = ca.vertcat(integrands * (time * self.time_s), peaks * peak_size * share)
        cost = ca.dot(self.weights, terms) + ROUGHNESS_PRICE / DEGREE * (current_slope / current) ** 2
        self.rows, self.time, self.cost = ca.cse([column([defects, limit_rows]), time, cost])
        self._adjustable = np.array(ca.which_depends(limit_rows, ca.vertcat(current, peaks), 1, True), dtype=bool)

    @staticmethod
    def places(mesh: Array, data_at: Callable[[Array], Array], capacity_scale: float = 1.0) -> Array:
        """Each point's `place`, one to a row."""
        soc, widths = points_of(mesh), np.diff(mesh) * capacity_scale
        shares = np.append(0, widths[:, None] * SHARES.ravel()) / widths.sum()
        return np.column_stack([soc, np.append(widths[0], widths.repeat(DEGREE)), shares, data_at(soc)])

    def scaled_weights(self, task: Task) -> tuple[Array, float]:
        """The weights that bring the objective to about one, and the size that they were divided by."""
        weights = np.array([task.weights.get(name, 0.0) for name in (*self.integral_names, *self.peak_names)])
        size = float(weights @ self._term_sizes) or 1.0
        return weights / size, size

    def spread(self, intervals: int) -> ca.DM:
        """The sparse matrix from the program's variables to those of every point."""
        states, size, points = self.state_count, self.variables.numel(), intervals * DEGREE + 1
        point, which = np.arange(points)[:, None], np.arange(states)
        interval, within = np.divmod(point[1:] - 1, DEGREE)
        first_state, first_peak = intervals + 1, intervals + 1 + points * states
        peak, current_row = np.arange(len(self.peak_names)), point[1:] * size + 2 * states
        entries = [
            (point * size + which, first_state + point * states + which, 1.0),
            (2 * states, 0, 1.0),
            (current_row, interval, 1 - RADAU[within]),
            (current_row, interval + 1, RADAU[within]),
            (current_row + 1, interval, -1.0),
            (current_row + 1, interval + 1, 1.0),
            (point * size + 2 * states + 2 + peak, first_peak + peak, 1.0),
        ]
        for source in range(DEGREE + 1):
            columns = first_state + (interval * DEGREE + source) * states + which
            entries.append((point[1:] * size + states + which, columns, SLOPES[source, within]))
        rows, columns, values = (
            np.concatenate([part.ravel() for part in parts])
            for parts in zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        )
        used = values != 0
        shape = (points * size, first_peak + len(peak))
        return ca.DM.triplet(rows[used].tolist(), columns[used].tolist(), values[used].tolist(), *shape)

    def pack(self, trajectory: Trajectory, peaks: Array | None = None) -> Array:
        """The program's variables: currents, then states, then peaks, unless those are given as they stand there."""
        if peaks is None:
            values = self._peak_values(trajectory.state, trajectory.point_current_a, points_of(trajectory.mesh))
            peaks = values.max(axis=0) / self.peak_size
        states = (trajectory.state - self.state_origin) / self.state_size
        return np.concatenate([trajectory.current_a / self.current_a, states.ravel(), peaks])

    def unpack(self, mesh: Array, variables: Array) -> Trajectory:
        nodes, points = len(mesh), (len(mesh) - 1) * DEGREE + 1
        states = variables[nodes : nodes + points * self.state_count].reshape(points, self.state_count)
        return Trajectory(mesh, variables[:nodes] * self.current_a, self.state_origin + self.state_size * states)

    def ranges(self, task: Task, intervals: int) -> tuple[Array, Array]:
        """The lowest and the highest of each variable, and then of each row."""
        (low_x, high_x), (low, high) = self.variable_bounds(task, intervals), self.row_bounds(task, intervals)
        return np.append(low_x, low), np.append(high_x, high)

    def variable_bounds(self, task: Task, intervals: int) -> tuple[Array, Array]:
        """The range of the current, the fixed start, and the peaks that the rest has already set."""
        start = (task.start_state - self.state_origin) / self.state_size
        free = np.full(intervals * DEGREE * self.state_count, np.inf)
        floors = np.array([task.terms_at_rest.get(name, -np.inf) for name in self.peak_names]) / self.peak_size
        ones = np.ones(intervals + 1) / self.current_a
        return (
            np.concatenate([task.lowest_a * ones, start, -free, floors]),
            np.concatenate([task.highest_a * ones, start, free, np.full(len(floors), HIGHEST_PEAK)]),
        )

    def row_bounds(self, task: Task, intervals: int) -> tuple[Array, Array]:
        """For every point's rows, then for the time."""
        low = np.full((intervals * DEGREE + 1, self.rows.numel()), -np.inf)
        high = np.zeros_like(low)
        low[1:, : self.state_count] = 0
        # The start has no dynamics, and nothing can be done there about a limit on the state alone.
        high[0] = np.append(np.full(self.state_count, np.inf), np.where(self._adjustable, 0, np.inf))
        shortest, longest = np.array([task.min_time_s, task.max_time_s - task.rest_s]) / self.time_s
        return np.append(low, min(shortest, longest) or -np.inf), np.append(high, longest)
