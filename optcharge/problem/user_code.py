"""Runs a user's equations, limits and costs on symbols, and explains what goes wrong."""

import numbers
from collections.abc import Callable
from typing import TypeVar

import casadi as ca

from optcharge.cells.signals import Signals
from optcharge.files.errors import InputError
from optcharge.numerics.arrays import Expression

T = TypeVar("T")


def traced(write: Callable[[Signals], T], s: Signals, name: str) -> T:
    """Run a user's function on the symbols, which Python's own `if` and `math` can't take."""
    try:
        return write(s)
    except (RuntimeError, TypeError, NotImplementedError) as error:
        cause = str(error).strip().splitlines()[-1]
        fix = (
            "use casadi's functions on signals, such as casadi.exp, casadi.fmax and casadi.if_else"
        )
        raise InputError(f"can't be written in symbols ({cause}); {fix}", name) from error


def as_scalar(expression: Expression, name: str) -> Expression:
    """Return a user's expression as an SX scalar, or raise InputError if it isn't one."""
    if isinstance(expression, numbers.Real):
        return ca.SX(float(expression))
    if not isinstance(expression, ca.SX | ca.DM) or expression.shape != (1, 1):
        reason = "must be one expression of the signals, such as s.voltage_v - s.ocv_v"
        raise InputError(reason, name)
    return expression if isinstance(expression, ca.SX) else ca.SX(expression)
