"""What the logged current and voltage say of the time between two rows.

Each array has a value for each row, which is about the interval that ends at that row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optcharge.numerics.arrays import Array

LONG_ROW_S = 2.5
STEP = 0.2  # A change in current by this share is a step.
REST = 0.002  # Of the largest current.
# How many times as long as its neighbours an interval must be, to be a possible or a likely gap.
LONG = 3
VERY_LONG = 10
SHORTEST_GAP_S = 60
HELD_V = 0.005
CLEAR_CHANGE_V = 0.03
NEGLIGIBLE = 0.005  # A correction by this share of the log's range of charge isn't made.


def before(values: np.ndarray) -> np.ndarray:
    """Return each row's predecessor. The first is its own."""
    return np.append(values[:1], values[:-1])


@dataclass(frozen=True, eq=False)
class Intervals:
    """The intervals of a log whose charging current is positive."""

    time_s: Array
    current_a: Array
    voltage_v: Array

    @cached_property
    def duration_s(self) -> Array:
        """The length of each."""
        return self.time_s - before(self.time_s)

    @cached_property
    def rise_v(self) -> Array:
        """How far the voltage rises over each."""
        return self.voltage_v - before(self.voltage_v)

    @cached_property
    def usual_s(self) -> Array:
        """The longest of the two intervals before each and the two after it."""
        padded_s = np.pad(self.duration_s, 2)
        return np.maximum.reduce([padded_s[:-4], padded_s[1:-3], padded_s[3:-1], padded_s[4:]])

    @cached_property
    def is_long(self) -> np.ndarray:
        """Whether each is so much longer than its neighbours that logging may have stopped."""
        stands_out = (self.duration_s > LONG * self.usual_s) & (self.usual_s > 0)
        return stands_out & (self.duration_s > LONG_ROW_S)

    @cached_property
    def is_flowing(self) -> np.ndarray:
        """Whether a current flows at the end of each."""
        return abs(self.current_a) > REST * abs(self.current_a).max()

    @cached_property
    def is_rest(self) -> np.ndarray:
        """Whether no current flows at either end."""
        return ~self.is_flowing & ~before(self.is_flowing)

    @cached_property
    def is_one_way(self) -> np.ndarray:
        """Whether a current flows the same way at both ends."""
        same_sign = self.current_a * before(self.current_a) > 0
        return self.is_flowing & before(self.is_flowing) & same_sign

    @cached_property
    def is_step(self) -> np.ndarray:
        """Whether the current at one end is far from that at the other."""
        before_a = before(self.current_a)
        larger_a = np.maximum(abs(self.current_a), abs(before_a))
        return abs(self.current_a - before_a) > STEP * larger_a

    @cached_property
    def is_taper(self) -> np.ndarray:
        """Whether the current falls by a step's worth while the voltage is held."""
        falls = abs(self.current_a) < abs(before(self.current_a))
        return self.is_one_way & self.is_step & falls & (abs(self.rise_v) < HELD_V)

    @cached_property
    def bounds_ah(self) -> tuple[Array, Array]:
        """The least and the most charge, if the current stayed between its values at the ends."""
        before_a = before(self.current_a)
        duration_h = self.duration_s / 3600
        lowest_a = np.minimum(before_a, self.current_a)
        highest_a = np.maximum(before_a, self.current_a)
        return lowest_a * duration_h, highest_a * duration_h

    @cached_property
    def mean_current_a(self) -> Array:
        """The mean current over each, if logging never stopped.

        The current is linear between close rows. Between distant ones a taper is exponential, and
        a step comes at the start, because a cycler logs the end of every step.
        """
        before_a = before(self.current_a)
        mean_a = (before_a + self.current_a) / 2
        is_distant = self.duration_s > LONG_ROW_S
        steps = is_distant & self.is_step
        mean_a[steps] = self.current_a[steps]
        tapers = is_distant & self.is_taper
        first_a = before_a[tapers]
        last_a = self.current_a[tapers]
        tapered_a = mean_a.copy()
        tapered_a[tapers] = (first_a - last_a) / np.log(first_a / last_a)
        added_as = abs(tapered_a - mean_a) @ self.duration_s
        range_as = np.ptp(np.cumsum(mean_a * self.duration_s))
        return tapered_a if added_as > NEGLIGIBLE * range_as else mean_a

    @cached_property
    def is_gap(self) -> np.ndarray:
        """Whether logging stopped, as far as the current and the voltage can tell."""
        could_be = self.is_long & (self.duration_s > SHORTEST_GAP_S)
        is_likely = could_be & (self.duration_s > VERY_LONG * self.usual_s)

        # After a step down, the voltage moves against the current for good reason.
        is_sustained = abs(self.current_a) >= (1 - STEP) * abs(before(self.current_a))
        should_move = self.is_flowing & is_sustained
        along_v = np.sign(self.current_a) * self.rise_v
        moves_against = could_be & should_move & (along_v < -CLEAR_CHANGE_V)

        is_constant = abs(self.current_a) >= 0.99 * abs(before(self.current_a))
        stands_still = is_likely & should_move & is_constant & (along_v <= 0)

        # A step that is logged often from its first row on can't have run long before that row.
        carries_on = np.append(self.is_one_way[1:] & ~self.is_step[1:], False)
        rest_carries_on = np.append(self.is_rest[1:], False) & ~self.is_rest
        starts_late = is_likely & self.is_step & ~self.is_taper & (carries_on | rest_carries_on)

        jumps_at_rest = is_likely & self.is_rest & (abs(self.rise_v) > CLEAR_CHANGE_V)
        return moves_against | stands_still | starts_late | jumps_at_rest
