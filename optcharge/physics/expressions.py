"""The expressions of a BPX file, as trees of numbers, x, operators and three functions.

The bpx package and PyBaMM write each expression into a Python module and import it. So they are
given only what is printed from such a tree, and never the file's own text.
"""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

from optcharge.files.errors import InputError, character_name

LONGEST_EXPRESSION = 10_000  # In characters. A real open-circuit potential has about 400.
DEEPEST_EXPRESSION = 100  # Operations inside each other. Each term of a sum is one more.

FUNCTIONS = {"cosh": math.cosh, "exp": math.exp, "tanh": math.tanh}  # All that BPX allows.
SIGNS: dict[type, Callable[..., float]] = {ast.UAdd: operator.pos, ast.USub: operator.neg}
OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}

_NUMBER = re.compile(r"(?<![\w.])(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?", re.ASCII)
_ALLOWED = (
    f"an expression may use only numbers, x, + - * / **, brackets, and {', '.join(FUNCTIONS)}"
)
_SIMPLIFY = "simplify it, or give a table of x and y"
_TOO_DEEP = f"nests more than {DEEPEST_EXPRESSION} operations; {_SIMPLIFY}"


class _Checked(NamedTuple):
    """A tree of allowed nodes alone, and its value."""

    tree: ast.expr
    value: float | None  # None if it depends on an unknown x.


def reprinted(text: str) -> str:
    """Return the same expression, printed from its tree. Every number in it is a float.

    Raises:
        InputError: If it holds anything but arithmetic on x, is too large, or has a constant that
            isn't finite.
    """
    if len(text) > LONGEST_EXPRESSION:
        raise InputError(f"is over {LONGEST_EXPRESSION:,} characters long; {_SIMPLIFY}")
    text = " ".join(text.split())
    _name_unknown_words(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = ast.parse(text, mode="eval")  # This builds a tree, and runs nothing.
    except SyntaxError as error:
        raise InputError(f"isn't an expression ({error.msg}); {_ALLOWED}") from None
    except (RecursionError, MemoryError):  # The second says that the parser's own stack is full.
        raise InputError(_TOO_DEEP) from None
    checked = _rebuilt(parsed.body, x=None, depth=0)
    return ast.unparse(checked.tree)


def is_formula(text: str) -> bool:
    """Return whether a text is meant as an expression, even a bad one, and not as prose."""
    text = " ".join(text.split())
    if len(text) > LONGEST_EXPRESSION:
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            ast.parse(text, mode="eval")  # This builds a tree, and runs nothing.
    except (SyntaxError, ValueError):
        return False
    except (RecursionError, MemoryError):
        return True
    has_call_or_x = re.search(r"\w\(|\bx\b", text) is not None
    return has_call_or_x or not _unknown_words(text)


def value_at(expression: str, x: float) -> float | None:
    """Return the value at `x` of what `reprinted` gave, or None where it isn't finite and real."""
    parsed = ast.parse(expression, mode="eval")
    try:
        return _rebuilt(parsed.body, x, depth=0).value
    except InputError:
        return None


def _name_unknown_words(text: str) -> None:
    """This is for a clear message. What keeps an expression safe is `_rebuilt`."""
    stray = re.search(r"[^ -~]", text)
    if stray:
        raise InputError(f"has {character_name(stray[0])}; {_ALLOWED}")
    unknown = _unknown_words(text)
    if unknown:
        raise InputError(f"uses '{unknown[0]:.30}'; {_ALLOWED}")


def _unknown_words(text: str) -> list[str]:
    without_numbers = _NUMBER.sub(" ", text)
    words = re.findall(r"[^-+*/() ]+", without_numbers)
    return [word for word in words if word != "x" and word not in FUNCTIONS]


def _rebuilt(node: ast.expr, x: float | None, depth: int) -> _Checked:
    """Build a node anew from allowed nodes alone, and evaluate it as far as `x` is known."""
    if depth > DEEPEST_EXPRESSION:
        raise InputError(_TOO_DEEP)
    match node:
        case ast.Name(id="x"):
            return _Checked(ast.Name("x"), x)
        case ast.Constant(value=int() | float() as number):
            value = _evaluated(float, number)
            return _Checked(ast.Constant(value), value)
        case ast.UnaryOp(op=sign) if type(sign) in SIGNS:
            operand = _rebuilt(node.operand, x, depth + 1)
            value = _evaluated(SIGNS[type(sign)], operand.value)
            return _Checked(ast.UnaryOp(sign, operand.tree), value)
        case ast.BinOp(op=operation) if type(operation) in OPERATORS:
            left = _rebuilt(node.left, x, depth + 1)
            right = _rebuilt(node.right, x, depth + 1)
            if isinstance(operation, ast.Div) and right.value == 0:
                raise InputError("divides by zero; correct it")
            value = _evaluated(OPERATORS[type(operation)], left.value, right.value)
            return _Checked(ast.BinOp(left.tree, operation, right.tree), value)
        case ast.Call(func=ast.Name(id=name), args=[only], keywords=[]) if name in FUNCTIONS:
            argument = _rebuilt(only, x, depth + 1)
            value = _evaluated(FUNCTIONS[name], argument.value)
            return _Checked(ast.Call(ast.Name(name), [argument.tree], []), value)
    raise InputError(f"isn't plain arithmetic; {_ALLOWED}")


def _evaluated(function: Callable[..., float], *arguments: float | None) -> float | None:
    """The function's value, or None if an argument depends on x."""
    if None in arguments:
        return None
    try:
        value = function(*arguments)
    except (OverflowError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError("has a constant that overflows, or isn't a real number; correct it")
    return value
