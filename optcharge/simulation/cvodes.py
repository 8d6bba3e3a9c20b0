"""How CVODES, the adaptive stiff integrator, is set and called."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from optcharge.files.interrupts import keeping_interrupts
from optcharge.numerics.arrays import Array

T = TypeVar("T")

ABSOLUTE_ERROR = 1e-7
# For temperatures: near where a current ceiling opens, 0.1% of it is a fraction of a millikelvin.
RELATIVE_ERROR = 1e-9
INTEGRATOR_OPTIONS = {
    "reltol": RELATIVE_ERROR,
    "abstol": ABSOLUTE_ERROR,
    "max_num_steps": 100_000,
    # The default, QR, underflows once a resting RC pair has decayed to about 1e-150 V.
    "linear_solver": "csparse",
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class ReplayError(ArithmeticError):
    """The cell's equations have no finite solution under this current."""


@keeping_interrupts()
def integrated(integrate: Callable[[], list[Array]], soc: float) -> list[Array]:
    """Return the outputs of a call to CVODES that starts at this SOC, or raise ReplayError."""
    outputs = attempted(integrate, soc)
    if not all(np.isfinite(output).all() for output in outputs):
        raise _broken_down(soc)
    return outputs


def attempted(integrate: Callable[[], T], soc: float) -> T:
    """Call CVODES. It reports Ctrl-C as a failure too, so callers need `keeping_interrupts`."""
    try:
        return integrate()
    except RuntimeError:
        raise _broken_down(soc) from None


def _broken_down(soc: float) -> ReplayError:
    return ReplayError(f"the cell's equations break down at SOC {soc:.4f}")
