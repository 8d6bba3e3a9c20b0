"""Translates CasADi functions into Pyomo expressions."""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import pyomo.environ as pyo

from optcharge.numerics.listing import listing

STEP_WIDTH = 1e-12  # A sign or a comparison changes smoothly over about this distance.


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _sign(x: Any) -> Any:
    return x / (abs(x) + STEP_WIDTH)


def _below(x: Any, y: Any) -> Any:
    return (1 + _sign(y - x)) / 2


_NATIVE = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh"
# How each of CasADi's operations is written in Pyomo. CasADi's reader of .nl files takes no
# conditionals and few functions, so the rest are built from those.
_SYMBOLIC: dict[str, Callable[..., Any]] = {
    "assign": lambda x: x,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "constpow": operator.pow,
    "fabs": abs,
    "sq": lambda x: x**2,
    "twice": lambda x: 2 * x,
    "inv": lambda x: 1 / x,
    "fmin": lambda x, y: (x + y - abs(x - y)) / 2,
    "fmax": lambda x, y: (x + y + abs(x - y)) / 2,
    "sign": _sign,
    "lt": _below,
    "le": _below,
    "not": lambda x: 1 - x,
    "and": operator.mul,
    "or": lambda x, y: x + y - x * y,
    "if_else_zero": operator.mul,
    "log1p": lambda x: pyo.log(1 + x),
    "expm1": lambda x: pyo.exp(x) - 1,
    "hypot": lambda x, y: pyo.sqrt(x**2 + y**2),
    "asinh": lambda x: pyo.log(x + pyo.sqrt(x**2 + 1)),
    "acosh": lambda x: pyo.log(x + pyo.sqrt(x**2 - 1)),
    "atanh": lambda x: pyo.log((1 + x) / (1 - x)) / 2,
    **{name: getattr(pyo, name) for name in _NATIVE.split()},
}
_USING_OPERANDS_TWICE = ("fmin", "fmax", "sign", "lt", "le")
# How each is worked out on plain numbers. A division by zero gives infinity or NaN, as in CasADi.
_NUMERIC: dict[str, Callable[..., Any]] = _SYMBOLIC | {
    "fmin": min,
    "fmax": max,
    "lt": lambda x, y: float(x < y),
    "le": lambda x, y: float(x <= y),
    "div": lambda x, y: x / y if y else float(ca.DM(x) / y),
}


class Translation:
    """A CasADi function of dense columns, to be called on lists of Pyomo expressions and numbers.

    Raises:
        UnsupportedError: The function has an operation that can't be written in Pyomo.
    """

    def __init__(self, function: ca.Function) -> None:
        self._operations = listing(function, _SYMBOLIC, "pyomo")
        self._result_sizes = [function.nnz_out(index) for index in range(function.n_out())]
        uses: Counter[int] = Counter()
        for name, operands in self._operations:
            if name in _SYMBOLIC:
                uses.update(operands)
            if name in _USING_OPERANDS_TWICE:
                uses.update(operands)
        self._reused = {position for position, count in uses.items() if count > 1}

    def __call__(self, share: Callable[[Any], Any], *arguments: Sequence[Any]) -> list[list[Any]]:
        """Return a list of expressions and numbers for each of the function's results.

        Args:
            share: Gives an expression a name. Pyomo then translates it once, however often it is
                used.
            *arguments: A list for each of the function's arguments.
        """
        values: list[Any] = []
        results: list[list[Any]] = [[0.0] * size for size in self._result_sizes]
        for position, (name, operands) in enumerate(self._operations):
            if name == "const":
                value = operands[0]
            elif name == "input":
                argument, entry = operands
                value = arguments[argument][entry]
            elif name == "output":
                source, result, entry = operands
                value = values[source]
                results[result][entry] = value
            else:
                value = _apply(name, [values[source] for source in operands])
            if position in self._reused and _is_unnamed_expression(value):
                value = share(value)
            values.append(value)
        return results


def _is_unnamed_expression(value: Any) -> bool:
    if _is_number(value):
        return False
    return value.is_expression_type() and not value.is_named_expression_type()


def _apply(name: str, operands: list[Any]) -> Any:
    """An operation's value, with whatever is known already worked out."""
    if all(map(_is_number, operands)):
        return _NUMERIC[name](*operands)
    if name == "if_else_zero" and _is_number(operands[0]):
        condition, value = operands
        return value if condition else 0.0
    return _SYMBOLIC[name](*operands)
