"""CasADi functions as Pyomo expressions."""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import pyomo.environ as pyo

from optcharge.numerics.listing import listing

STEP_WIDTH = 1e-12


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _sign(x: Any) -> Any:
    return x / (abs(x) + STEP_WIDTH)


def _below(x: Any, y: Any) -> Any:
    return (1 + _sign(y - x)) / 2


# CasADi's reader of .nl files takes no conditionals and few functions, so the rest are built from those.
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
    **{
        name: getattr(pyo, name)
        for name in [
            "exp",
            "log",
            "sqrt",
            "sin",
            "cos",
            "tan",
            "asin",
            "acos",
            "atan",
            "sinh",
            "cosh",
            "tanh",
        ]
    },
}
_NUMERIC: dict[str, Callable[..., Any]] = _SYMBOLIC | {
    "fmin": min,
    "fmax": max,
    "lt": lambda x, y: float(x < y),
    "le": lambda x, y: float(x <= y),
    "div": lambda x, y: x / y if y else float(ca.DM(x) / y),
}


class Translation:
    """A function of dense columns, which can be called on lists of Pyomo expressions and numbers."""

    def __init__(self, function: ca.Function) -> None:
        self._operations = listing(function, _SYMBOLIC, "pyomo")
        self._sizes = [function.nnz_out(index) for index in range(function.n_out())]
        uses: Counter[int] = Counter()
        for name, operands in self._operations:
            if name in _SYMBOLIC:
                uses.update(operands * (2 if name in ("fmin", "fmax", "sign", "lt", "le") else 1))
        self._reused = {position for position, count in uses.items() if count > 1}

    def __call__(self, share: Callable[[Any], Any], *arguments: Sequence[Any]) -> list[list[Any]]:
        """`share` names an expression. Pyomo then translates it once, however often it is used."""
        values: list[Any] = []
        results: list[list[Any]] = [[0.0] * size for size in self._sizes]
        for position, (name, operands) in enumerate(self._operations):
            if name == "const":
                value = operands[0]
            elif name == "input":
                value = arguments[operands[0]][operands[1]]
            elif name == "output":
                value = results[operands[1]][operands[2]] = values[operands[0]]
            else:
                taken = [values[index] for index in operands]
                value = _apply(name, taken)
            is_compound = (
                not _is_number(value)
                and value.is_expression_type()
                and not value.is_named_expression_type()
            )
            values.append(share(value) if is_compound and position in self._reused else value)
        return results


def _apply(name: str, operands: list[Any]) -> Any:
    if all(map(_is_number, operands)):
        return _NUMERIC[name](*operands)
    if name == "if_else_zero" and _is_number(operands[0]):
        return operands[1] if operands[0] else 0.0
    return _SYMBOLIC[name](*operands)
