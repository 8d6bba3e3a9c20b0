"""A search along one variable."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

GOLDEN = (3 - 5**0.5) / 2


def golden_section(
    run: Callable[[float], T],
    rank: Callable[[T], Any],
    bracket: tuple[float, float, float],
    best: T,
    width: float,
) -> T:
    """The lowest-ranked run in (low, middle, high), given that `best` is the middle's.

    Only comparisons are used, so the edge of what is feasible is found like any other minimum.
    """
    low, middle, high = bracket
    while high - low > width:
        trial = middle + GOLDEN * ((low if middle - low > high - middle else high) - middle)
        if rank(outcome := run(trial)) < rank(best):
            best, middle, trial = outcome, trial, middle
        low, high = (trial, high) if trial < middle else (low, trial)
    return best
