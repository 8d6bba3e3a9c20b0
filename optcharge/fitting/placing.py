"""Where on the SOC axis each log starts."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from optcharge.files.errors import InputError
from optcharge.fitting.circuit import Circuit, Fitter, Shape
from optcharge.fitting.regressors import regressors
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

FIRST_TAUS_S = np.array([15.0, 300.0])
WIDEST_SOC, WHOLE_SOC = 1.2, 0.93
TRIED_STARTS = 300
MOST_GUIDES = 40  # Any further logs are placed on the curve that this many give.
OUTSIDE_V = 0.02  # What a row costs that lies off the curve so far, and so can't be checked.


def placed(
    traces: Sequence[Trace], given: Sequence[float | None]
) -> tuple[Array, np.ndarray, list[str]]:
    """Each start, which of them may still move, and a note if the axis was a guess.

    The widest log gives a first OCV, and the others are slid along it in turn. Unless a start is given, the fullest
    that the cell ever gets is SOC 1.
    """
    spans = np.array([np.ptp(trace.gained_soc) for trace in traces])
    if spans.max() > WIDEST_SOC:
        log = traces[int(spans.argmax())].log
        reason = f"{log.name} moves {np.ptp(log.charge_ah):.4g} Ah, far more than this; correct it, or the log's --units"
        raise InputError(reason, "--capacity-ah")
    is_free = np.array([start is None for start in given])
    starts = np.array([start or 0.0 for start in given])
    done = np.flatnonzero(~is_free).tolist() or [int(spans.argmax())]
    known = None
    for index in (index for index in np.argsort(-spans, kind="stable") if index not in done):
        if len(done) <= MOST_GUIDES or known is None:
            guides = done[:MOST_GUIDES]
            fitter = Fitter([traces[k] for k in guides], starts[guides], is_anchored=False)
            known = fitter.solve(Shape(starts[guides], FIRST_TAUS_S, np.zeros(2)))
        starts[index] = _best_start(traces[index], known)
        done.append(index)
    if not is_free.all():
        return starts, is_free, []
    tops = starts + [trace.gained_soc.max() for trace in traces]
    # A log that hardly moves is placed least surely, so it doesn't get to say where full is.
    anchor = int(np.where(spans >= 0.3 * spans.max(), tops, -np.inf).argmax())
    starts += 1 - tops[anchor]
    is_free[anchor] = False
    covered = 1 - min(
        start + trace.gained_soc.min() for trace, start in zip(traces, starts, strict=True)
    )
    note = (
        f"The logs cover {covered:.0%} of the capacity, and their fullest point was taken as SOC 1."
    )
    note += " --soc-start corrects that."
    return starts, is_free, [note] * bool(covered < WHOLE_SOC)


def _best_start(trace: Trace, known: Circuit) -> float:
    """The log may have resistances of its own, as it would at another temperature."""
    rows, weights = trace.samples(500)
    gained, scale = trace.gained_soc[rows], np.sqrt(weights / weights.sum())
    drops = regressors(
        trace.inputs, rows, 0.0, np.array([0.0, 1.0]), FIRST_TAUS_S, np.zeros(2), 0.03
    ).sum(axis=2)
    low, high = known.ocv_soc[[0, -1]]
    room = max(1.05 - (high - low), 0.03)
    first, last = sorted(
        [low - room - trace.gained_soc.min(), high + room - trace.gained_soc.max()]
    )

    def misfit(start: float) -> float:
        soc = start + gained
        errors_v = trace.log.voltage_v[rows] - np.interp(soc, known.ocv_soc, known.ocv_v)
        # Off the known curve, all that is sure is that the OCV goes on rising.
        is_outside = ((soc < low) & (errors_v < 0)) | ((soc > high) & (errors_v > 0))
        expected = np.append(np.median(known.ohms, axis=1), 0)
        pull = 0.1 * np.diag(np.sqrt(scale**2 @ drops**2) + 1e-9)
        kept = scale * ~is_outside
        norm = nnls(
            np.vstack([drops * kept[:, None], pull]), np.append(errors_v * kept, pull @ expected)
        )[1]
        return float(norm**2 + OUTSIDE_V**2 * scale**2 @ ((soc < low) | (soc > high)))

    return float(min(np.linspace(first, last, TRIED_STARTS), key=misfit))
