"""Turns a fitted cell's errors into its safety margins."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from optcharge.fitting.cross_validation import FEWEST_LOGS, Underestimate

CONFIDENCE = 0.95  # That the next charge's error is within the margin.


class _Kind(NamedTuple):
    """How one margin is found.

    Attributes:
        key: Its key in `[safety_margins]`.
        error_name: The field of `Underestimate` that it covers.
        error_units: How many of that error's unit make one of the margin's.
        step: It is rounded up to a multiple of this.
        default: An assumed margin, for when the logs can't tell. It is about what one 18650 cell's
            fast charges called for.
        largest: A cell that is further off is of no use, and a note says so.
        needs: What a log must have to test it, in words.
    """

    key: str
    error_name: str
    error_units: float
    step: float
    default: float
    largest: float
    needs: str


_KINDS = (
    _Kind("voltage_v", "voltage_mv", 1000, 0.001, 0.02, 0.5, "charge up to the voltage limit"),
    _Kind("temperature_k", "peak_k", 1, 0.1, 3.0, 40.0, "warm the cell by charging"),
)


class Margins(NamedTuple):
    """The values of `[safety_margins]`, and a note on where each came from."""

    values: dict[str, float]
    notes: list[str]


def margins_for(left_out: Sequence[Underestimate], fitted: Sequence[Underestimate]) -> Margins:
    """Return the margins that cover a cell's errors. None is below any error that was seen.

    Args:
        left_out: The errors on logs that were left out of its fit.
        fitted: The errors on the logs that it was fitted to.
    """
    margins = Margins({}, [])
    for kind in _KINDS:
        unseen_errors = _errors_of(kind, left_out)
        worst = max([0.0, *unseen_errors, *_errors_of(kind, fitted)])
        is_measured = len(unseen_errors) >= FEWEST_LOGS
        bound = _prediction_bound(unseen_errors) if is_measured else kind.default
        margin = _rounded_up(min(max(bound, worst), kind.largest), kind.step)
        margins.values[kind.key] = margin
        if not is_measured:
            margins.notes.append(_note_on_default(kind, margin, len(unseen_errors)))
        if margin >= kind.largest:
            margins.notes.append(
                f"The errors call for more than safety_margins.{kind.key} = {margin:g}, "
                "so don't plan a charge on this cell."
            )
    return margins


def _errors_of(kind: _Kind, errors: Sequence[Underestimate]) -> list[float]:
    """Return the errors that were measured, in the margin's unit."""
    values = [getattr(error, kind.error_name) for error in errors]
    return [value / kind.error_units for value in values if value is not None]


def _prediction_bound(errors: list[float]) -> float:
    """Return the upper end of Student's prediction interval for one more error.

    The interval widens by itself as the errors get fewer.
    """
    count = len(errors)
    deviations = stats.t.ppf(CONFIDENCE, count - 1) * math.sqrt(1 + 1 / count)
    return float(np.mean(errors) + deviations * np.std(errors, ddof=1))


def _rounded_up(value: float, step: float) -> float:
    steps = math.ceil(round(value / step, 6))
    return round(max(steps, 1) * step, 6)


def _note_on_default(kind: _Kind, margin: float, tested_count: int) -> str:
    value = f"an assumed default of {kind.default:g}"
    if margin > kind.default:
        value = (
            f"{margin:g}, the worst error that was seen, and not the default of {kind.default:g}"
        )
    return (
        f"Too few logs could be left out to measure safety_margins.{kind.key}, so it is {value}. "
        f"That takes {FEWEST_LOGS} logs that {kind.needs}, at different rates or ambients, and "
        f"{tested_count} could be tested. Add another."
    )
