"""Reads the functions in the JSON of PyBaMM's `ParameterValues.to_json`, as data.

PyBaMM's own reader imports whatever class a file names. Here a node's type is only looked up in a
short list, and its symbol is built afresh from numbers. No string of the file is passed on.

A node's type is under "$type", with its module, or in older files under "type".
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from optcharge.files.errors import InputError
from optcharge.files.spec import as_number
from optcharge.numerics.arrays import Array

# Each limit is of one parameter, with every parameter that it refers to written out.
MOST_NODES = 2000
DEEPEST_TREE = 100
MOST_TABLE_VALUES = 250_000
MOST_SPLINE_VALUES = 5000  # Of a cubic table with several axes, which is slow to build.

# PyBaMM's classes that a tree may use, and the number of operands of each.
_UNARY = "AbsoluteValue Arcsinh Arctan Ceiling Cos Cosh Erf Exp Floor Log Negate Sign Sin Sinh Sqrt"
_BINARY = "Addition Division EqualHeaviside Equality Maximum Minimum Modulo Multiplication"
OPERAND_COUNTS = {
    **dict.fromkeys([*_UNARY.split(), "Tanh"], 1),
    **dict.fromkeys([*_BINARY.split(), "NotEqualHeaviside", "Power", "Subtraction"], 2),
}
INTERPOLATORS = ("linear", "cubic", "pchip")
UNWRITTEN = "Unable to write value to JSON file"  # What PyBOP saves in place of a function.

_FORMS = "give a number, or a function or table as PyBaMM's ParameterValues.to_json writes it"


def symbol_of(pybamm: Any, data: dict[str, Any], key: str, inputs: Sequence[Any]) -> Any:
    """Return one parameter of a file as a PyBaMM symbol.

    Args:
        pybamm: The PyBaMM module.
        data: The whole file, since one parameter may refer to others.
        key: The parameter's name.
        inputs: The symbols that PyBaMM would call it with, in order.

    Raises:
        InputError: If it holds anything but numbers, tables and arithmetic, or is too large.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # PyBaMM tries each node on dummy values.
            return _Builder(pybamm, data, inputs).parameter(key, inputs, depth=0)
    except InputError as error:
        raise InputError(error.reason, key) from None
    except (ArithmeticError, RecursionError, ValueError) as error:  # PyBaMM's or SciPy's.
        raise InputError(f"can't be evaluated ({error!s:.100}); correct it", key) from None


class _Builder:
    """Builds one parameter's symbol, and keeps count of its size."""

    def __init__(self, pybamm: Any, data: dict[str, Any], inputs: Sequence[Any]) -> None:
        self._pybamm = pybamm
        self._data = data
        self._inputs = inputs
        self._nodes = 0
        self._table_values = 0

    def parameter(self, name: Any, inputs: Sequence[Any], depth: int) -> Any:
        """Return the file's parameter of this name, at these inputs."""
        if not isinstance(name, str) or name not in self._data:
            raise InputError(f"refers to {name!r:.60}, which isn't in the file; add it")
        value = self._data[name]
        if value == UNWRITTEN:
            fix = "save the parameters with PyBaMM's ParameterValues.to_json, which keeps it"
            raise InputError(f"was a function, which PyBOP's export left out; {fix}")
        if _type_of(value) == "tuple" or isinstance(value, list):
            return self._named_table(value, inputs)
        if isinstance(value, dict) and not _type_of(value) and "x" in value:
            if len(inputs) != 1:
                raise InputError(f"is a table that doesn't say what its x is; {_FORMS}")
            return self._table(value, inputs)
        if _type_of(value) != "ExpressionFunctionParameter":
            return self._node(value, {}, depth + 1)

        names = value.get("func_args")
        is_named = isinstance(names, list) and all(isinstance(name, str) for name in names)
        if not is_named or len(names) != len(inputs):
            reason = f"must be a function of {len(inputs)} inputs, as PyBaMM calls it"
            raise InputError(f"{reason}; correct its func_args")
        (body,) = _children(value, 1)
        return self._node(body, dict(zip(names, inputs, strict=True)), depth + 1)

    def _node(self, node: Any, arguments: dict[str, Any], depth: int) -> Any:
        self._nodes += 1
        if depth > DEEPEST_TREE:
            reason = f"nests more than {DEEPEST_TREE} operations, or refers to itself"
            raise InputError(f"{reason}; simplify it, or give a table")
        if self._nodes > MOST_NODES:
            raise InputError(f"has over {MOST_NODES} operations; simplify it, or give a table")
        if not isinstance(node, dict):
            return self._pybamm.Scalar(as_number(node))

        def built(children: list[Any]) -> list[Any]:
            return [self._node(child, arguments, depth + 1) for child in children]

        kind = _type_of(node)
        name = node.get("name")
        if kind in ("Scalar", "Constant"):
            return self._pybamm.Scalar(as_number(node.get("value")))
        if kind == "Parameter":
            if isinstance(name, str) and name in arguments:
                return self._counted(arguments[name])
            return self.parameter(name, [], depth)
        if kind == "FunctionParameter":
            return self.parameter(name, built(_call_inputs(node)), depth)
        if kind == "Interpolant":
            return self._table(node, built(_children(node)))
        if kind in OPERAND_COUNTS:
            operands = built(_children(node, OPERAND_COUNTS[kind]))
            return getattr(self._pybamm, kind)(*operands)
        if kind == "InputParameter":
            raise InputError("is an input that was left open for a fit; give its fitted value")
        what = f"a node of type '{kind:.60}'" if kind else "a section with no type"
        raise InputError(f"has {what}, which isn't plain arithmetic or a table; {_FORMS}")

    def _counted(self, argument: Any) -> Any:
        """Count a call's argument at each use, or calls inside calls could hide a vast tree."""
        if not any(argument is given for given in self._inputs):
            self._nodes += sum(1 for _ in argument.pre_order())
        return argument

    def _named_table(self, value: Any, inputs: Sequence[Any]) -> Any:
        """PyBaMM's data form, (name, (x, y)), which is a linear table over all the inputs."""
        match _unwrapped(value):
            case [str(), columns]:
                match _unwrapped(columns):
                    case [x, y]:
                        return self._table({"x": x, "y": y}, inputs)
        raise InputError(f"is a list, but not a table of the form [name, [x, y]]; {_FORMS}")

    def _table(self, table: dict[str, Any], inputs: Sequence[Any]) -> Any:
        axes = self._axes(table.get("x"))
        values = self._array(table.get("y"))
        if len(axes) != len(inputs) or not 1 <= len(axes) <= 3:
            reason = f"has a table with {len(axes)} axes, where it has {len(inputs)} inputs"
            raise InputError(f"{reason}; give an x for each")
        shape = tuple(len(axis) for axis in axes)
        if values.shape not in (shape, (*shape, 1)):
            reason = f"has a table whose y has the shape {values.shape}, and not {shape}"
            raise InputError(f"{reason}; give a value for each breakpoint")

        interpolator = table.get("interpolator", "linear")
        if interpolator not in INTERPOLATORS or table.get("_num_derivatives"):
            raise InputError(f"has a table that isn't {', '.join(INTERPOLATORS)}; make it one")
        if interpolator != "linear" and len(axes) > 1 and values.size > MOST_SPLINE_VALUES:
            fix = f"make it linear, or thin it out to {MOST_SPLINE_VALUES:,} values"
            raise InputError(f"has a cubic table of {values.size:,} values; {fix}")
        return self._pybamm.Interpolant(
            axes, values.reshape(shape), list(inputs), interpolator=interpolator
        )

    def _axes(self, x: Any) -> list[Array]:
        """A table's breakpoints along each axis. With one axis, they may be a plain list."""
        entries = _unwrapped(x)
        is_nested = isinstance(entries, list) and entries and isinstance(entries[0], dict | list)
        axes = [self._array(axis) for axis in (entries if is_nested else [entries])]
        for axis in axes:
            if axis.ndim != 1 or len(axis) < 2 or (np.diff(axis) < 0).any():
                raise InputError("has a table whose x isn't two or more rising numbers; sort it")
        return axes

    def _array(self, value: Any) -> Array:
        entries = np.array(_unwrapped(value), dtype=object)
        self._table_values += entries.size
        if self._table_values > MOST_TABLE_VALUES:
            raise InputError(f"has over {MOST_TABLE_VALUES:,} values in tables; thin them out")
        try:
            numbers = [as_number(entry) for entry in entries.ravel()]
        except InputError as error:
            raise InputError(f"has a table in which each entry {error.reason}") from None
        return np.reshape(numbers, entries.shape)


def _type_of(value: Any) -> str:
    """The name of a node's class, without its module, or "" if it has none."""
    tag = value.get("$type", value.get("type")) if isinstance(value, dict) else None
    return tag.rpartition(".")[2] if isinstance(tag, str) else ""


def _unwrapped(value: Any) -> Any:
    """The list inside a saved tuple or array."""
    inner_key = {"tuple": "items", "ndarray": "data"}.get(_type_of(value))
    return value.get(inner_key) if inner_key else value


def _children(node: dict[str, Any], count: int | None = None) -> list[Any]:
    children = node.get("children")
    if not isinstance(children, list) or count not in (None, len(children)):
        raise InputError(f"has a node '{_type_of(node)}' with the wrong children; {_FORMS}")
    return children


def _call_inputs(node: dict[str, Any]) -> list[Any]:
    """The nodes that another parameter is called with."""
    if any(map(node.get, ("diff_variable", "has_diff_variable", "has_post_processor"))):
        raise InputError("has a derivative of another parameter; write it out, or give a table")
    inputs = node.get("inputs")
    return list(inputs.values()) if isinstance(inputs, dict) else _children(node)
