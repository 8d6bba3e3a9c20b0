"""Which way a log's current flows."""

import re

import numpy as np

from optcharge.files.errors import InputError
from optcharge.fitting.logs.intervals import Intervals, before
from optcharge.numerics.arrays import Array

STEP = 0.15  # Of the largest current.
NOISE = 0.01  # Likewise.
AGREEMENT = 0.6  # The margin that a vote needs, as a share of all the votes.
LONGEST_VOTING_S = 20
CLEAR_STEP_V = 0.01
CLEAR_CLIMB_V = 0.005
TURNED_NOTE = "Charging is negative in the file, and was turned positive."

_DISCHARGE = re.compile(r"^d$|^dis(?:_?m?ah)?$|dsg|d\s?chg|dch|dis_?ch|entlad", re.I)
_CHARGE = re.compile(r"^c$|chg|chrg|^cha$|charge|laden", re.I)


class UnknownSignError(InputError):
    """The voltage doesn't show which sign of current charges the cell."""


def named_direction(text: str) -> int:
    """Return 1 if a mode or a heading speaks of charge, -1 if of discharge, and otherwise 0."""
    if _DISCHARGE.search(text.strip()):
        return -1
    return 1 if _CHARGE.search(text.strip()) else 0


def signed(
    intervals: Intervals, direction: Array, given: str | None, witness: str = "the mode column"
) -> tuple[Array, str]:
    """Return the current with charging positive, and a note if that took a change.

    Args:
        intervals: The log, with its current as the file has it. Its voltage is zero if unknown.
        direction: For each row, 1 if it is said to charge, -1 to discharge, and otherwise 0.
        given: The sign of a charging current in the file, if the user gave it.
        witness: What `direction` came from.

    Raises:
        InputError: If nothing shows which way the current flows.
    """
    current_a = intervals.current_a
    noise_a = NOISE * abs(current_a).max()
    is_unsigned = current_a.min() > -noise_a
    if is_unsigned and given != "negative" and (current_a[direction < 0] > noise_a).any():
        note = f"The current has no sign, so {witness} gave it one."
        return np.where(direction < 0, -current_a, current_a), note
    if is_unsigned and _steps_both_ways(intervals):
        reason = "has no sign, though the voltage shows both charge and discharge"
        raise InputError(f"{reason}; export it with its sign or its mode", "current")

    if given or not noise_a:
        sign = -1 if given == "negative" else 1
    else:
        sign = _majority(current_a * direction) or _sign_by_voltage(intervals)
    return (0 - current_a, TURNED_NOTE) if sign < 0 else (current_a, "")


def _majority(votes: Array) -> int:
    """Return the sign of the votes' sum if they mostly agree, and otherwise 0."""
    total = votes.sum()
    return int(np.sign(total)) if abs(total) > AGREEMENT * abs(votes).sum() else 0


def _step_votes(intervals: Intervals, least_v: float) -> Array:
    """Each step in current votes for the sign that makes the voltage step the same way.

    A step across a long interval doesn't vote, since anything may have happened there.
    """
    step_a = intervals.current_a - before(intervals.current_a)
    is_step = abs(step_a) > STEP * abs(intervals.current_a).max()
    could_be_gap = intervals.is_long & (intervals.duration_s > LONGEST_VOTING_S)
    counts = is_step & ~could_be_gap & ~intervals.is_taper
    return (step_a * intervals.rise_v)[counts & (abs(intervals.rise_v) > least_v)]


def _steps_both_ways(intervals: Intervals) -> bool:
    votes = _step_votes(intervals, CLEAR_STEP_V)
    if not len(votes) or _majority(votes):
        return False
    dissenters = min((votes > 0).sum(), (votes < 0).sum())
    is_one_odd_step = dissenters == 1 and _majority(np.sign(votes)) != 0
    return not is_one_odd_step


def _sign_by_voltage(intervals: Intervals) -> int:
    """The voltage steps up with the charging current. Failing any step, it climbs with it."""
    if not intervals.voltage_v.any():
        return 1
    votes = _step_votes(intervals, least_v=0)
    if len(votes):
        # No step counts for more than a typical one, so that a glitch can't outvote the rest.
        typical = np.median(abs(votes))
        capped = votes.clip(-typical, typical)
        by_size = _majority(votes)
        sign = _majority(capped) or (by_size if by_size * capped.sum() >= 0 else 0)
    else:
        sign = _majority(_climb_votes(intervals))
    if not sign:
        reason = "the voltage doesn't show which sign charges the cell"
        fix = "say which with --charge-sign positive or negative"
        raise UnknownSignError(f"{reason}; {fix}", "current")
    return sign


def _climb_votes(intervals: Intervals) -> Array:
    """Each row votes by how far the voltage climbs over its unbroken stretch of the log."""
    stretch = intervals.is_long.cumsum()
    climb_v = np.bincount(stretch, np.where(intervals.is_long, 0, intervals.rise_v))
    climb_v[abs(climb_v) <= CLEAR_CLIMB_V] = 0
    return intervals.current_a * climb_v[stretch]
