"""Turns a listing into LLVM vector instructions inside a numba function.

The vectors are written out, not left to the optimiser: it gives up on a loop this long, and numba
takes seconds to infer the types of the same code in Python. The disk cache is keyed on this file's
text, so all that shapes a kernel's code belongs here.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import njit, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

# States or individuals in one call: enough vectors to hide each operation's latency, and few enough
# for the registers. Numba's cached callers don't see a change in it, so delete every __pycache__
# after one.
LANES = 32

# Compiles a function without numba's runtime, so that no array is reference-counted. Counting takes
# half the time, and threads queue for it.
uncounted = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False)

# A kernel takes its constants, the values that all lanes share, and the lanes' own rows.
_POINTER = types.CPointer(types.float64)
SIGNATURE = types.void(_POINTER, _POINTER, _POINTER)

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_FUSED = ("contract",)  # Lets LLVM fuse a multiplication with an addition.

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_EXP_SERIES_TERMS = 12

# Takes the builder and an operation's operands, adds its instructions, and returns its value.
Emitter: TypeAlias = Callable[..., ir.Value]


def _in_every_lane(value: float) -> ir.Constant:
    return ir.Constant(_VECTOR, [value] * LANES)


_ZEROS = _in_every_lane(0.0)
_ONES = _in_every_lane(1.0)


def _vector_call(name: str) -> Emitter:
    """The emitter of one of LLVM's own functions of vectors."""

    def emit(builder: ir.IRBuilder, *operands: ir.Value) -> ir.Value:
        shape = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
        function = get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, operands)

    return emit


def _library_call(name: str) -> Emitter:
    """The emitter of the C library's function, which takes a lane at a time."""

    def emit(builder: ir.IRBuilder, *operands: ir.Value) -> ir.Value:
        shape = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(operands))
        function = get_or_insert_function(builder.module, shape, name)
        result = _ZEROS
        for lane in map(_INDEX, range(LANES)):
            scalars = [builder.extract_element(operand, lane) for operand in operands]
            result = builder.insert_element(result, builder.call(function, scalars), lane)
        return result

    return emit


def _comparison(symbol: str) -> Emitter:
    """The emitter of a comparison, which is one where it holds and zero elsewhere."""
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(symbol, x, y), _ONES, _ZEROS)


_equals = _comparison("==")
_differs = _comparison("!=")
_below = _comparison("<")
_above = _comparison(">")


def _and(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    return builder.fmul(_differs(builder, x, _ZEROS), _differs(builder, y, _ZEROS))


def _or(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    neither = builder.fmul(_equals(builder, x, _ZEROS), _equals(builder, y, _ZEROS))
    return builder.fsub(_ONES, neither)


def _sign(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return builder.fsub(_above(builder, x, _ZEROS), _below(builder, x, _ZEROS))


def _if_else_zero(builder: ir.IRBuilder, condition: ir.Value, value: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("!=", condition, _ZEROS), value, _ZEROS)


def _exp(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """exp(x) as 2ⁿ · exp(r), with a Taylor series for the small r. It is good to 1e-12."""
    # Beyond these, 2ⁿ is no normal float.
    lowest = _in_every_lane(-708.0)
    highest = _in_every_lane(709.0)
    x = builder.select(builder.fcmp_ordered("<", x, lowest), lowest, x)
    x = builder.select(builder.fcmp_ordered(">", x, highest), highest, x)

    # Adding 1.5 · 2⁵² rounds to a whole number and leaves it in the lowest bits, ready to be
    # shifted into a float's exponent.
    rounder = _in_every_lane(1.5 * 2**_MANTISSA_BITS + _EXPONENT_BIAS)
    rounded = builder.fadd(builder.fmul(x, _in_every_lane(1 / math.log(2))), rounder)
    doublings = builder.fsub(rounded, rounder)
    remainder = builder.fsub(x, builder.fmul(doublings, _in_every_lane(math.log(2))))

    integers = ir.VectorType(ir.IntType(64), LANES)
    shift = ir.Constant(integers, [_MANTISSA_BITS] * LANES)
    exponent_bits = builder.shl(builder.bitcast(rounded, integers), shift)
    power_of_two = builder.bitcast(exponent_bits, _VECTOR)

    coefficients = [1 / math.factorial(order) for order in range(_EXP_SERIES_TERMS)]
    return builder.fmul(_polynomial(builder, coefficients, remainder), power_of_two)


def _polynomial(builder: ir.IRBuilder, coefficients: list[float], x: ir.Value) -> ir.Value:
    """Estrin's scheme: terms are joined in pairs, so that few operations wait on each other."""
    terms = [_in_every_lane(coefficient) for coefficient in coefficients]
    power = x
    while len(terms) > 1:
        joined = []
        for low, high in zip(terms[::2], terms[1::2], strict=False):
            product = builder.fmul(high, power, flags=_FUSED)
            joined.append(builder.fadd(low, product, flags=_FUSED))
        unpaired = terms[2 * len(joined) :]
        terms = joined + unpaired
        power = builder.fmul(power, power)
    return terms[0]


_VECTOR_FUNCTIONS = "sqrt fabs floor ceil copysign"
_LIBRARY_FUNCTIONS = (
    "log log1p expm1 pow sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh "
    "erf hypot fmod"
)
# By CasADi's name for the operation.
EMITTERS: dict[str, Emitter] = {
    "assign": lambda builder, x: x,
    "add": lambda builder, x, y: builder.fadd(x, y, flags=_FUSED),
    "sub": lambda builder, x, y: builder.fsub(x, y, flags=_FUSED),
    "mul": lambda builder, x, y: builder.fmul(x, y, flags=_FUSED),
    "div": lambda builder, x, y: builder.fdiv(x, y),
    "neg": lambda builder, x: builder.fneg(x),
    "sq": lambda builder, x: builder.fmul(x, x, flags=_FUSED),
    "twice": lambda builder, x: builder.fadd(x, x),
    "inv": lambda builder, x: builder.fdiv(_ONES, x),
    "fmin": lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y),
    "fmax": lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y),
    "lt": _below,
    "le": _comparison("<="),
    "eq": _equals,
    "ne": _differs,
    "not": lambda builder, x: _equals(builder, x, _ZEROS),
    "and": _and,
    "or": _or,
    "sign": _sign,
    "if_else_zero": _if_else_zero,
    "exp": _exp,
    "constpow": _library_call("pow"),
    **{name: _vector_call(name) for name in _VECTOR_FUNCTIONS.split()},
    **{name: _library_call(name) for name in _LIBRARY_FUNCTIONS.split()},
}


def body(program: str) -> Any:
    """Return a numba function of SIGNATURE that runs a program.

    Args:
        program: Each line is an operation and the numbers of the lines that it takes, or one of
            "constant index", "shared index", "load row" and "store line row".
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, pointers: Any) -> Any:
        _emit_program(builder, program, *pointers)
        return context.get_dummy_value()

    return intrinsic(lambda typing, constants, shared, rows: (SIGNATURE, generate))


def _emit_program(
    builder: ir.IRBuilder, program: str, constants: ir.Value, shared: ir.Value, rows: ir.Value
) -> None:
    """Add a program's instructions, given the pointers to the kernel's three arrays."""
    values: list[ir.Value] = []  # Of each line so far.
    scalars: dict[int, ir.Value] = {}  # Of those lines that are the same in every lane.

    def row_pointer(row: int) -> ir.Value:
        first_lane = builder.gep(rows, [_INDEX(row * LANES)])
        return builder.bitcast(first_lane, _VECTOR.as_pointer())

    @functools.cache
    def inverse(line: int) -> ir.Value:
        """Division is slow, so each divisor is inverted once, and as a scalar if it is one."""
        if line in scalars:
            return _broadcast(builder, builder.fdiv(_DOUBLE(1.0), scalars[line]))
        return builder.fdiv(_ONES, values[line])

    for line, text in enumerate(program.splitlines()):
        name, *words = text.split()
        operands = [int(word) for word in words]
        if name in ("constant", "shared"):
            array = constants if name == "constant" else shared
            scalars[line] = builder.load(builder.gep(array, [_INDEX(operands[0])]))
            value = _broadcast(builder, scalars[line])
        elif name == "load":
            value = builder.load(row_pointer(operands[0]), align=8)
        elif name == "store":
            source, row = operands
            value = builder.store(values[source], row_pointer(row), align=8)
        elif name == "div":
            dividend, divisor = operands
            value = builder.fmul(values[dividend], inverse(divisor), flags=_FUSED)
        else:
            value = EMITTERS[name](builder, *(values[operand] for operand in operands))
        values.append(value)


def _broadcast(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    """A vector with the scalar in every lane."""
    in_first_lane = builder.insert_element(_ZEROS, scalar, _INDEX(0))
    sources = ir.Constant(ir.VectorType(_INDEX, LANES), [0] * LANES)
    return builder.shuffle_vector(in_first_lane, in_first_lane, sources)


@intrinsic
def invoke(typing: Any, address: Any, constants: Any, shared: Any, rows: Any) -> Any:
    """Call the kernel at an address: `invoke(address, constants, shared, rows)`, in numba code.

    The kernel is then only data, so code that uses this is compiled once, for every model.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        kernel_address, *arrays = arguments
        pointers = [
            context.make_array(array_type)(context, builder, array).data
            for array_type, array in zip(signature.args[1:], arrays, strict=True)
        ]
        shape = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * len(pointers))
        builder.call(builder.inttoptr(kernel_address, shape.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(address, constants, shared, rows), generate
