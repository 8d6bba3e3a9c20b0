"""Which way a log's current flows."""

import re

import numpy as np

from optcharge.files.errors import InputError
from optcharge.numerics.arrays import Array

STEP, AGREEMENT, CLEAR_V = 0.15, 0.6, 0.01
DISCHARGE = re.compile(r"^d$|^dis$|dsg|d\s?chg|dch|disch|entlad", re.I)
CHARGE = re.compile(r"^c$|chg|chrg|^cha$|charge|laden", re.I)


def signed(current_a: Array, voltage_v: Array | None, modes: list[str] | None, given: str | None) -> tuple[Array, str]:
    """The current with charging positive, and a note if that took a change."""
    known = {
        mode: -1 if DISCHARGE.search(mode.strip()) else int(bool(CHARGE.search(mode.strip())))
        for mode in set(modes or ())
    }
    direction = np.array([known[mode] for mode in modes]) if modes else np.zeros(len(current_a))
    size_a = abs(current_a).max()
    is_one_way = current_a.min() > -0.01 * size_a
    if is_one_way and given != "negative" and (current_a[direction < 0] > 0.01 * size_a).any():
        return np.where(
            direction < 0, -current_a, current_a
        ), "The current has no sign, so the mode column gave it one."
    if is_one_way and voltage_v is not None and _steps_both_ways(current_a, voltage_v):
        reason = "has no sign, though the voltage shows both charge and discharge; export it with its sign or its mode"
        raise InputError(reason, "current")
    if given or not size_a:
        is_flipped = given == "negative"
    elif (by_mode := current_a @ direction) and abs(by_mode) > AGREEMENT * abs(current_a) @ abs(direction):
        is_flipped = bool(by_mode < 0)
    else:
        is_flipped = voltage_v is not None and _falls_with_current(current_a, voltage_v)
    return (
        (0 - current_a, "Charging is negative in the file, and was turned positive.") if is_flipped else (current_a, "")
    )


def _steps_both_ways(current_a: Array, voltage_v: Array) -> bool:
    steps_a, steps_v = np.diff(current_a), np.diff(voltage_v)
    votes = (steps_a * steps_v)[(abs(steps_a) > STEP * abs(current_a).max()) & (abs(steps_v) > CLEAR_V)]
    return bool(abs(votes.sum()) < AGREEMENT * abs(votes).sum())


def _falls_with_current(current_a: Array, voltage_v: Array) -> bool:
    """The voltage steps up with the charging current, and failing any step, it climbs while charging."""
    steps_a = np.diff(current_a)
    votes = (steps_a * np.diff(voltage_v))[abs(steps_a) > STEP * abs(current_a).max()]
    if not abs(votes).sum():
        climb_v = voltage_v[-1] - voltage_v[0]
        votes = current_a * climb_v * (abs(climb_v) > 0.005)
    if abs(votes.sum()) <= AGREEMENT * abs(votes).sum():
        raise InputError(
            "the voltage doesn't show which sign charges the cell; say which with --charge-sign positive or negative",
            "current",
        )
    return bool(votes.sum() < 0)
