"""Runs a profile through the cell with CVODES, in time. No solver shares this discretisation."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias, TypeVar

import casadi as ca
import numpy as np

from optcharge.files.interrupts import keeping_interrupts
from optcharge.problem.bounds import RELATIVE_TOLERANCE, TEMPERATURE_TOLERANCE_K, VOLTAGE_TOLERANCE_V
from optcharge.problem.numeric import column
from optcharge.problem.system import Array, System
from optcharge.simulation.profile import Profile
from optcharge.simulation.segments import Segments

T = TypeVar("T")

# The relative one is for temperatures: near where a current ceiling opens, 0.1% of it is a fraction of a millikelvin.
ABSOLUTE_ERROR, RELATIVE_ERROR = 1e-7, 1e-9
INTEGRATOR_OPTIONS = {
    "reltol": RELATIVE_ERROR,
    "abstol": ABSOLUTE_ERROR,
    "max_num_steps": 100_000,
    "linear_solver": "csparse",  # The default, QR, underflows once a resting RC pair has decayed to about 1e-150 V.
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
# Where each segment is sampled: densely after its start, to catch fast RC pairs, and just before its
# end, to show which way each signal is heading there.
SAMPLES = np.array([0, 1e-5, 1e-4, 1e-3, 0.01, 0.04, *np.arange(1, 8) / 8, 0.995, 1])
PEAK_RESOLUTION = 0.05  # In tolerances: how far a peak may top its best sample, unless that breaks a limit.
MAX_ZOOMS = 6
SAME_STATE = 10 * ABSOLUTE_ERROR  # A zoom runs a segment again only if its start has moved by more.

Known: TypeAlias = dict[tuple[float, float], Array]  # The samples of segments that have been run, by their edges.


class ReplayError(ArithmeticError):
    """The cell's equations have no finite solution under this profile."""


@dataclass(frozen=True, eq=False)
class Run:
    """A replay's samples, in order of time: `len(SAMPLES)` for each segment."""

    time_s: Array
    current_a: Array
    soc: Array
    state: Array
    excess: Array  # One column for each of the system's bounds, in tolerances.
    voltage_v: Array
    temperature_degc: Array
    terms: dict[str, float]  # Every integral and peak that an objective can weigh.
    first_charging: int  # The samples before this one are a rest at the start.


class Replay:
    """The replay of one system. Calling it again with the latest profile costs nothing."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._integrator = _segment_integrator(system)
        self._integrands = system.evaluator(list(system.integrands.values()))
        watched = [system.signals["voltage_v"], system.signals["temperature_degc"], *system.peaks.values()]
        self._watched = system.evaluator([*watched, *(bound.excess for bound in system.bounds)])
        self._sides = system.evaluator([side for b in system.bounds for side in (b.value, b.bound, b.tolerance)])
        self._signals = system.evaluator(list(system.signals.values()))
        self._latest: tuple[Profile, Run] | None = None

    def __call__(self, profile: Profile) -> Run:
        if self._latest is None or self._latest[0] is not profile:
            self._latest = profile, self._resolved(Segments.of(profile, self.system))
        return self._latest[1]

    def excess(self, state: Array, current_a: Array | float, soc: Array | float) -> Array:
        """Each bound's excess, with a row for each point."""
        return self._watched(state, current_a, soc)[:, 2 + len(self.system.peaks) :]

    def bound_sides(self, state: Array, current_a: float, soc: float) -> Array:
        """Each bound's value, bound and tolerance at one point."""
        return self._sides(state, current_a, soc).reshape(-1, 3)

    def signals(self, run: Run, samples: np.ndarray) -> dict[str, Array]:
        """Every named signal at some samples of a run."""
        values = self._signals(run.state[samples], run.current_a[samples], run.soc[samples])
        return dict(zip(self.system.signals, values.T, strict=True))

    def _resolved(self, segments: Segments) -> Run:
        known: Known = {}
        for _ in range(MAX_ZOOMS):
            run, cuts_s = self._run(segments, known)
            if not len(cuts_s):
                break
            segments = segments.cut(cuts_s)
        return run

    def _run(self, segments: Segments, known: Known) -> tuple[Run, Array]:
        """The run, and the times around any peak that its samples may have missed."""
        system, edges_soc = self.system, segments.edges_soc(self.system)
        duration_s, start_a, end_a = (v[:, None] for v in (segments.duration_s, segments.start_a, segments.end_a))
        time_s = segments.edges_s[:-1, None] + duration_s * SAMPLES
        current_a = start_a + (end_a - start_a) * SAMPLES
        time_s[:, -1], current_a[:, -1] = segments.edges_s[1:], segments.end_a
        soc = edges_soc[:-1, None] + duration_s * SAMPLES * (start_a + current_a) / (2 * system.capacity_as)

        state, integrals = self._integrate(segments, edges_soc, known)
        watched = self._watched(state, current_a.ravel(), soc.ravel())
        if not np.isfinite(watched).all():
            first_s = time_s.ravel()[np.isfinite(watched).all(axis=1).argmin()]
            raise ReplayError(f"a signal, limit or cost isn't finite at {first_s:.6g} s")
        peak_count = len(system.peaks)
        peaks, excess = watched[:, 2 : 2 + peak_count].max(axis=0), watched[:, 2 + peak_count :]
        flowing = (segments.start_a != 0) | (segments.end_a != 0)
        run = Run(
            time_s=time_s.ravel(),
            current_a=current_a.ravel(),
            soc=soc.ravel(),
            state=state,
            excess=excess,
            voltage_v=watched[:, 0],
            temperature_degc=watched[:, 1],
            terms=dict(zip([*system.integrands, *system.peaks], np.append(integrals, peaks).tolist(), strict=True))
            | {"time_s": float(segments.edges_s[-1])},
            first_charging=int(flowing.argmax()) * len(SAMPLES),
        )
        scales = [VOLTAGE_TOLERANCE_V, TEMPERATURE_TOLERANCE_K, *(RELATIVE_TOLERANCE * np.maximum(abs(peaks), 1))]
        levels = np.hstack([watched[:, : len(scales)] / scales, excess]).reshape(*time_s.shape, -1)
        # A rest at the start may be past a limit, and must not hide the peak of the charge itself.
        parts = {0, int(flowing.argmax())}
        return run, np.concatenate(
            [_around_hidden_peaks(time_s[first:], levels[first:], len(scales)) for first in parts]
        )

    @keeping_interrupts()
    def _integrate(self, segments: Segments, edges_soc: Array, known: Known) -> tuple[Array, Array]:
        """The state at every sample, and the integrals at the end.

        CVODES starts afresh on each segment. Carried across a step in current, its history fails.
        """
        system, data = self.system, self.system.data_at(edges_soc)
        largest_a = max(abs(segments.start_a).max(), abs(segments.end_a).max())
        sizes = abs(self._integrands(system.start_state, largest_a, edges_soc[[0, -1]])).max(axis=0)
        sizes = np.where(sizes > 0, sizes, 1) * segments.edges_s[-1]
        columns = [segments.duration_s, segments.start_a, segments.end_a, edges_soc[:-1], data[:-1], data[1:]]
        parameters = np.column_stack([*columns, np.tile(sizes, (len(data) - 1, 1))])

        start = np.append(system.start_state, np.zeros(len(sizes)))
        path = np.empty((len(parameters), len(SAMPLES), len(start)))
        buffer, advance = self._integrator.buffer()
        buffer.set_arg(0, start.data)
        for index, (samples, edges_s) in enumerate(zip(path, pairwise(segments.edges_s.tolist()), strict=True)):
            if edges_s in known and (abs(known[edges_s][0] - start) <= SAME_STATE).all():
                samples[:] = known[edges_s]
            else:
                samples[0], known[edges_s] = start, samples
                buffer.set_arg(2, parameters[index].data)
                buffer.set_res(0, samples[1:].data)
                _attempted(advance, edges_soc[index])
            start[:] = samples[-1]
        state_count = len(system.start_state)
        return path.reshape(-1, len(start))[:, :state_count], start[state_count:] * sizes


@keeping_interrupts()
def integrated(integrate: Callable[[], list[Array]], soc: float) -> list[Array]:
    """The finite outputs of a call to CVODES that starts at this SOC."""
    outputs = _attempted(integrate, soc)
    if not all(np.isfinite(output).all() for output in outputs):
        raise _broken_down(soc)
    return outputs


def _attempted(integrate: Callable[[], T], soc: float) -> T:
    """CVODES reports Ctrl-C as a failure too, so callers need `keeping_interrupts`."""
    try:
        return integrate()
    except RuntimeError:
        raise _broken_down(soc) from None


def _broken_down(soc: float) -> ReplayError:
    return ReplayError(f"the cell's equations break down at SOC {soc:.4f}")


def _segment_integrator(system: System) -> ca.Function:
    """Integrates the states, and the integrals scaled to about one, over a segment stretched to [0, 1]."""
    passed, duration_s, start_a, end_a, start_soc = ca.vertsplit(ca.SX.sym("segment", 5))
    start_data, end_data = (ca.SX.sym(name, system.data.numel()) for name in ("start_data", "end_data"))
    integrals, sizes = (ca.SX.sym(name, len(system.integrands)) for name in ("integrals", "sizes"))

    current_a = start_a + (end_a - start_a) * passed
    mean_a, mean_so_far_a = (start_a + end_a) / 2, (start_a + current_a) / 2
    soc = start_soc + duration_s * passed * mean_so_far_a / system.capacity_as
    data = start_data + (end_data - start_data) * (passed * mean_so_far_a / (mean_a + (mean_a == 0)))
    rates, integrands = system.function(system.rates, column(list(system.integrands.values())))(
        system.state, current_a, soc, data
    )
    equations = {
        "t": passed,
        "x": ca.vertcat(system.state, integrals),
        "p": ca.vertcat(duration_s, start_a, end_a, start_soc, start_data, end_data, sizes),
        "ode": duration_s * ca.vertcat(rates, integrands / sizes),
    }
    return ca.integrator("replay", "cvodes", equations, 0, SAMPLES[1:].tolist(), INTEGRATOR_OPTIONS)


def _around_hidden_peaks(time_s: Array, levels: Array, first_limit: int) -> Array:
    """The times that bracket each local peak which might top every sample of its signal.

    A signal is concave around a peak, so the chord on one side, extended, bounds it on the other.
    """
    widths = np.diff(SAMPLES)[:, None]
    slopes = np.diff(levels, axis=1) / widths
    rising, falling = slopes[:, :-1], -slopes[:, 1:]
    highest = levels[:, 1:-1] + np.maximum(rising * widths[1:], falling * widths[:-1])
    best = levels.max(axis=(0, 1))
    seems_kept = (np.arange(len(best)) >= first_limit) & (best <= 1)
    matters = np.minimum(best + PEAK_RESOLUTION, np.where(seems_kept, 1, np.inf))
    hidden = (rising >= 0) & (falling >= 0) & (highest > matters)
    segment, before = np.nonzero(hidden.any(axis=2))
    return np.append(time_s[segment, before], time_s[segment, before + 2])
