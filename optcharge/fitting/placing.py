"""Finds where on the SOC axis each log starts, as a first guess for the fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from optcharge.files.errors import InputError
from optcharge.fitting.circuit import FIRST_HYSTERESIS_SOC, Circuit, NonlinearParameters
from optcharge.fitting.linear_fit import ROUGH_SAMPLES, LinearFit
from optcharge.fitting.regressors import regressors
from optcharge.fitting.sampling import sample
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

# The rough circuit that logs are placed on.
ROUGH_TAUS_S = np.array([15.0, 300.0])
ROUGH_ENERGIES_J_PER_MOL = np.zeros(2)
MOST_FREE_STARTS = 40  # Past this, they stay where they were first placed.
OVERRUN_SOC = 0.01  # How far a log may be moved past empty or full.
GUIDE_SHARE = 0.5  # Of the SOC that any log shows, for those with a given start to be the guides.
MOST_GUIDES = 40  # Any further logs are placed on the curve that this many give.

WIDEST_SOC = 1.2  # A log that moves further can't be of a cell with this capacity.
WHOLE_SOC = 0.93  # Logs that cover this much leave little room to be wrong about where full is.
ANCHOR_SHARE = 0.3  # Of the widest log's span, for a log to say where full is.

TRIED_STARTS = 300
SAMPLES = 500
WIDEST_CURVE_SOC = 1.05  # A log is tried as far off the known curve as would make it this wide,
LEAST_OVERHANG_SOC = 0.03  # and at least this far.
OFF_CURVE_V = 0.02  # What a row costs that lies off the curve so far, and so can't be checked.
PULL_WEIGHT = 0.1  # Of the penalty that holds a log's resistances near the known ones.


class Placement(NamedTuple):
    """Where the logs start.

    Attributes:
        soc_starts: The SOC at each log's first row.
        lowest_starts: The lowest that the fit may move each to.
        highest_starts: The highest, which is the same for a log that may not move.
        notes: One, if the SOC axis itself was a guess.
    """

    soc_starts: Array
    lowest_starts: Array
    highest_starts: Array
    notes: list[str]

    @property
    def is_free(self) -> np.ndarray:
        """Whether the fit may move each log."""
        return self.lowest_starts < self.highest_starts


def place(traces: Sequence[Trace], given_starts: Sequence[float | None]) -> Placement:
    """Return where each log starts.

    The logs whose start is given, or else the widest, give a first OCV. The others are slid along
    it in turn, widest first. Unless a start is given, the fullest that the cell ever gets is SOC 1.
    A pulse test with gaps shows too little of the OCV to be that guide, even if its start is given.

    Raises:
        InputError: If a log moves far more charge than the cell holds.
    """
    spans_soc = np.array([trace.span_soc for trace in traces])
    widest = int(spans_soc.argmax())
    if spans_soc[widest] > WIDEST_SOC:
        log = traces[widest].log
        reason = f"{log.name} moves {np.ptp(log.charge_ah):.4g} Ah, far more than this"
        raise InputError(f"{reason}; correct it, or the log's --units", "--capacity-ah")

    is_free = np.array([start is None for start in given_starts])
    stated_starts = np.array([start or 0.0 for start in given_starts])
    logged_soc = np.array([trace.logged_span_soc for trace in traces])
    if logged_soc[~is_free].sum() >= GUIDE_SHARE * logged_soc.max():
        soc_starts = _slid_into_place(traces, stated_starts, np.flatnonzero(~is_free).tolist())
        return _within_the_cell(traces, soc_starts, is_free)

    relative_starts = _slid_into_place(traces, stated_starts, [int(logged_soc.argmax())])
    if not is_free.all():
        shift_soc = np.median((stated_starts - relative_starts)[~is_free])
        soc_starts = np.where(is_free, relative_starts + shift_soc, stated_starts)
        return _within_the_cell(traces, soc_starts, is_free)
    anchor, soc_starts = _anchored_at_full(traces, relative_starts, spans_soc)
    is_free[anchor] = False
    placement = _within_the_cell(traces, soc_starts, is_free)
    return placement._replace(notes=_notes_on_guessed_full(traces, placement.soc_starts))


def _slid_into_place(traces: Sequence[Trace], first_starts: Array, fixed: list[int]) -> Array:
    """Return every log's start, on the SOC axis of the fixed ones."""
    soc_starts = first_starts.copy()
    placed = list(fixed)
    circuit = None
    for index in np.argsort([-trace.span_soc for trace in traces], kind="stable"):
        if index in placed:
            continue
        if circuit is None or len(placed) <= MOST_GUIDES:
            guides = placed[:MOST_GUIDES]
            circuit = _rough_circuit([traces[guide] for guide in guides], soc_starts[guides])
        soc_starts[index] = _best_start_on(circuit, traces[index])
        placed.append(index)
    return soc_starts


def _rough_circuit(traces: Sequence[Trace], soc_starts: Array) -> Circuit:
    nonlinear = NonlinearParameters(soc_starts, ROUGH_TAUS_S, ROUGH_ENERGIES_J_PER_MOL)
    return LinearFit(traces, soc_starts, ROUGH_SAMPLES, is_anchored=False).solve(nonlinear)


def _anchored_at_full(
    traces: Sequence[Trace], relative_starts: Array, spans_soc: Array
) -> tuple[int, Array]:
    """Return the log that gets fullest, and all the starts shifted so that it reaches SOC 1."""
    tops = relative_starts + [trace.gained_soc.max() for trace in traces]
    # A log that hardly moves is placed least surely, so it doesn't get to say where full is.
    may_anchor = spans_soc >= ANCHOR_SHARE * spans_soc.max()
    anchor = int(np.where(may_anchor, tops, -np.inf).argmax())
    return anchor, relative_starts + (1 - tops[anchor])


def _within_the_cell(traces: Sequence[Trace], soc_starts: Array, is_free: np.ndarray) -> Placement:
    """Return the placement in which no free log runs past empty or full.

    Left to itself, a fit slides cold logs along the SOC to make up for what its resistances miss.
    The range is widened for a log that is fixed outside it, or that is too wide for it.
    """
    drops = np.array([trace.gained_soc.min() for trace in traces])
    rises = np.array([trace.gained_soc.max() for trace in traces])
    full_soc = max(1, *(soc_starts + rises)[~is_free])
    empty_soc = min(0, *(soc_starts + drops)[~is_free], full_soc - max(rises - drops))
    lowest_starts = np.where(is_free, empty_soc - OVERRUN_SOC - drops, soc_starts)
    highest_starts = np.where(is_free, full_soc + OVERRUN_SOC - rises, soc_starts)
    soc_starts = soc_starts.clip(lowest_starts, highest_starts)
    if is_free.sum() > MOST_FREE_STARTS:
        return Placement(soc_starts, soc_starts, soc_starts, notes=[])
    return Placement(soc_starts, lowest_starts, highest_starts, notes=[])


def _notes_on_guessed_full(traces: Sequence[Trace], soc_starts: Array) -> list[str]:
    bottoms = soc_starts + [trace.gained_soc.min() for trace in traces]
    covered_soc = 1 - bottoms.min()
    if covered_soc >= WHOLE_SOC:
        return []
    return [
        f"The logs cover {covered_soc:.0%} of the capacity, and their fullest point was taken "
        "as SOC 1. --soc-start corrects that."
    ]


def _best_start_on(circuit: Circuit, trace: Trace) -> float:
    """Return the start at which a log best follows the circuit's OCV, by a scan.

    The log may have resistances of its own, as it would at another temperature. So at each start
    they are fitted as constants, with a slight pull toward the circuit's.
    """
    rows, weights = sample(trace, SAMPLES)
    gained_soc = trace.gained_soc[rows]
    voltage_v = trace.log.voltage_v[rows]
    row_scale = np.sqrt(weights / weights.sum())
    responses = _responses_to_constants(trace, rows)
    expected = np.append(np.median(circuit.resistances_ohm, axis=1), 0)  # With no hysteresis.
    response_sizes = np.sqrt(row_scale**2 @ responses**2)
    pull = PULL_WEIGHT * np.diag(response_sizes + 1e-9)
    low_soc = circuit.ocv_soc[0]
    high_soc = circuit.ocv_soc[-1]

    def misfit(start: float) -> float:
        soc = start + gained_soc
        overpotential_v = voltage_v - np.interp(soc, circuit.ocv_soc, circuit.ocv_v)
        is_below = soc < low_soc
        is_above = soc > high_soc
        # Off the known curve, all that is sure is that the OCV goes on rising.
        is_excused = (is_below & (overpotential_v < 0)) | (is_above & (overpotential_v > 0))
        scale = np.where(is_excused, 0, row_scale)
        matrix = np.vstack([responses * scale[:, None], pull])
        target = np.append(overpotential_v * scale, pull @ expected)
        _, error_v = nnls(matrix, target)
        off_curve_cost = (OFF_CURVE_V**2 * row_scale**2) @ (is_below | is_above)
        return float(error_v**2 + off_curve_cost)

    overhang_soc = max(WIDEST_CURVE_SOC - (high_soc - low_soc), LEAST_OVERHANG_SOC)
    start_at_bottom = low_soc - overhang_soc - trace.gained_soc.min()
    start_at_top = high_soc + overhang_soc - trace.gained_soc.max()
    first, last = sorted([start_at_bottom, start_at_top])
    return float(min(np.linspace(first, last, TRIED_STARTS), key=misfit))


def _responses_to_constants(trace: Trace, rows: np.ndarray) -> Array:
    """Return the voltage per unit of each resistance and of hysteresis, if none varies with SOC."""
    knots = np.array([0.0, 1.0])
    by_knot = regressors(
        trace.inputs, rows, 0.0, knots, ROUGH_TAUS_S, ROUGH_ENERGIES_J_PER_MOL, FIRST_HYSTERESIS_SOC
    )
    return by_knot.sum(axis=2)
