"""Cuts fitted numbers to a few digits, for a file that people read."""

from typing import Any

import numpy as np

DIGITS = 5
OCV_DIGITS = 7  # Enough for it to go on rising.


def rounded(value: Any, key: str = "") -> Any:
    """Return nested data with each number cut to a few digits.

    Args:
        value: A number, or dicts and sequences of them.
        key: The outermost key that it stands under. The OCV keeps more digits than the rest.
    """
    if isinstance(value, dict):
        return {inner: rounded(item, key or inner) for inner, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [rounded(item, key) for item in value]
    digits = OCV_DIGITS if key == "ocv_v" else DIGITS
    return float(f"{value:.{digits}g}")
