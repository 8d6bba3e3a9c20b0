"""A search along one variable."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

GOLDEN = (3 - 5**0.5) / 2  # The smaller part of a golden section.


def golden_section(
    run: Callable[[float], T],
    rank: Callable[[T], Any],
    bracket: tuple[float, float, float],
    best: T,
    width: float,
) -> T:
    """Return the lowest-ranked outcome in a bracket, by golden-section search.

    Only comparisons are used, so the edge of what is feasible is found like any other minimum.

    Args:
        run: Gives the outcome at a value of the variable.
        rank: Gives what an outcome is compared by.
        bracket: The low end, the best value so far, and the high end.
        best: The outcome at that best value.
        width: The search stops when the bracket is this narrow.
    """
    low, middle, high = bracket
    while high - low > width:
        further_end = low if middle - low > high - middle else high
        trial = middle + GOLDEN * (further_end - middle)
        outcome = run(trial)
        if rank(outcome) < rank(best):
            best = outcome
            loser = middle
            middle = trial
        else:
            loser = trial
        if loser < middle:
            low = loser
        else:
            high = loser
    return best
