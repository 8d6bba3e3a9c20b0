"""Turns a listing into vector instructions inside a numba function.

The vectors are written out, not left to the optimiser: it gives up on a loop this long, and numba takes
seconds to infer the types of the same code in Python.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

# States or individuals in one call: enough vectors to hide each operation's latency, and few enough for the registers.
# Numba's cached callers don't see a change in it, so delete every __pycache__ after one.
LANES = 32

# Without numba's runtime no array is reference-counted. Counting took half the time, and threads queued for it.
uncounted = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False)

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_POINTER = types.CPointer(types.float64)
SIGNATURE = types.void(
    _POINTER, _POINTER, _POINTER
)  # Constants, the interval's values, the lanes' rows.


def _all(value: float) -> ir.Constant:
    return ir.Constant(_VECTOR, [value] * LANES)


def _vector_call(name: str) -> Callable[..., Any]:
    def emit(b: ir.IRBuilder, *operands: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
        return b.call(get_or_insert_function(b.module, shape, f"llvm.{name}.v{LANES}f64"), operands)

    return emit


def _library_call(name: str) -> Callable[..., Any]:
    """The C library's function, a lane at a time."""

    def emit(b: ir.IRBuilder, *operands: Any) -> Any:
        function = get_or_insert_function(
            b.module, ir.FunctionType(_DOUBLE, [_DOUBLE] * len(operands)), name
        )
        result = _all(0.0)
        for lane in map(_INDEX, range(LANES)):
            result = b.insert_element(
                result, b.call(function, [b.extract_element(x, lane) for x in operands]), lane
            )
        return result

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda b, x, y: b.select(b.fcmp_ordered(symbol, x, y), _all(1.0), _all(0.0))


def _exp(b: ir.IRBuilder, x: Any) -> Any:
    """2ⁿ · exp(r), with a Taylor series for the small r: good to 1e-12, and all in vectors."""
    integers = ir.VectorType(ir.IntType(64), LANES)
    x = b.select(b.fcmp_ordered("<", x, _all(-708.0)), _all(-708.0), x)
    x = b.select(b.fcmp_ordered(">", x, _all(709.0)), _all(709.0), x)
    # Adding 1.5 · 2⁵² rounds to a whole number and leaves it in the lowest bits, ready to become an exponent.
    shifted = b.fadd(b.fmul(x, _all(1 / math.log(2))), _all(1.5 * 2**52 + 1023))
    small = b.fsub(x, b.fmul(b.fsub(shifted, _all(1.5 * 2**52 + 1023)), _all(math.log(2))))
    power = b.bitcast(
        b.shl(b.bitcast(shifted, integers), ir.Constant(integers, [52] * LANES)), _VECTOR
    )
    # Estrin's scheme: terms are joined in pairs, so that few operations wait on each other.
    terms = [_all(1 / math.factorial(order)) for order in range(12)]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        joined = [
            b.fadd(low, b.fmul(high, small, flags=_FUSED), flags=_FUSED) for low, high in pairs
        ]
        terms, small = joined + terms[2 * len(joined) :], b.fmul(small, small)
    return b.fmul(terms[0], power)


_FUSED = ("contract",)
_is, _differs = _comparison("=="), _comparison("!=")
_LIBRARY = "log log1p expm1 pow sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf hypot fmod"
EMITTERS: dict[str, Callable[..., Any]] = {
    "assign": lambda b, x: x,
    "add": lambda b, x, y: b.fadd(x, y, flags=_FUSED),
    "sub": lambda b, x, y: b.fsub(x, y, flags=_FUSED),
    "mul": lambda b, x, y: b.fmul(x, y, flags=_FUSED),
    "div": lambda b, x, y: b.fdiv(x, y),
    "neg": lambda b, x: b.fneg(x),
    "sq": lambda b, x: b.fmul(x, x, flags=_FUSED),
    "twice": lambda b, x: b.fadd(x, x),
    "inv": lambda b, x: b.fdiv(_all(1.0), x),
    "fmin": lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y),
    "fmax": lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y),
    "lt": _comparison("<"),
    "le": _comparison("<="),
    "eq": _is,
    "ne": _differs,
    "not": lambda b, x: _is(b, x, _all(0.0)),
    "and": lambda b, x, y: b.fmul(_differs(b, x, _all(0.0)), _differs(b, y, _all(0.0))),
    "or": lambda b, x, y: b.fsub(_all(1.0), b.fmul(_is(b, x, _all(0.0)), _is(b, y, _all(0.0)))),
    "sign": lambda b, x: b.fsub(
        _comparison(">")(b, x, _all(0.0)), _comparison("<")(b, x, _all(0.0))
    ),
    "if_else_zero": lambda b, x, y: b.select(b.fcmp_ordered("!=", x, _all(0.0)), y, _all(0.0)),
    "exp": _exp,
    "constpow": _library_call("pow"),
    **{name: _vector_call(name) for name in ("sqrt", "fabs", "floor", "ceil", "copysign")},
    **{name: _library_call(name) for name in _LIBRARY.split()},
}


def body(program: str) -> Any:
    """A numba function of SIGNATURE that runs the program.

    A line is an operation and the lines that it takes, or "constant i", "shared i", "load row", "store line row".
    Division is slow, so each divisor is inverted once, and as a scalar if all lanes share it.
    """

    def generate(context: Any, b: ir.IRBuilder, signature: Any, pointers: Any) -> Any:
        def row(index: int) -> Any:
            return b.bitcast(b.gep(pointers[2], [_INDEX(index * LANES)]), _VECTOR.as_pointer())

        def broadcast(scalar: Any) -> Any:
            first = b.insert_element(_all(0.0), scalar, _INDEX(0))
            return b.shuffle_vector(
                first, first, ir.Constant(ir.VectorType(_INDEX, LANES), [0] * LANES)
            )

        @functools.cache
        def inverse(line: int) -> Any:
            if line in scalars:
                return broadcast(b.fdiv(_DOUBLE(1.0), scalars[line]))
            return b.fdiv(_all(1.0), values[line])

        values: list[Any] = []
        scalars: dict[int, Any] = {}
        for line, (name, *words) in enumerate(map(str.split, program.splitlines())):
            numbers = list(map(int, words))
            if name in ("constant", "shared"):
                scalars[line] = b.load(b.gep(pointers[name == "shared"], [_INDEX(numbers[0])]))
                values.append(broadcast(scalars[line]))
            elif name == "load":
                values.append(b.load(row(numbers[0]), align=8))
            elif name == "store":
                values.append(b.store(values[numbers[0]], row(numbers[1]), align=8))
            elif name == "div":
                values.append(b.fmul(values[numbers[0]], inverse(numbers[1]), flags=_FUSED))
            else:
                values.append(EMITTERS[name](b, *(values[number] for number in numbers)))
        return context.get_dummy_value()

    return intrinsic(lambda typing, constants, shared, rows: (SIGNATURE, generate))


@intrinsic
def invoke(typing: Any, address: Any, constants: Any, shared: Any, rows: Any) -> Any:
    """Call the kernel at an address on three arrays. Code that uses this is compiled once, for every model."""

    def generate(context: Any, b: ir.IRBuilder, signature: Any, values: Any) -> Any:
        arrays = zip(signature.args[1:], values[1:], strict=True)
        pointers = [context.make_array(kind)(context, b, array).data for kind, array in arrays]
        shape = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * 3)
        b.call(b.inttoptr(values[0], shape.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(address, constants, shared, rows), generate
