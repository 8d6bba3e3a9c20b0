"""Fast numeric calls to CasADi functions."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from optcharge.cells.lookups import Array


def call(function: ca.Function, *arguments: ArrayLike) -> list[Array]:
    """Evaluate a function of dense matrices. Each of CasADi's columns is a row here.

    NumPy's memory is lent to CasADi: converting to and from its own matrices costs more than most calls.
    """
    inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
    outputs = [np.empty(function.size_out(index)[::-1]) for index in range(function.n_out())]
    buffer, run = function.buffer()
    for index, values in enumerate(inputs):
        if values.size != function.nnz_in(index):
            raise ValueError(f"{function.name()}: argument {index} has the wrong size")
        if values.size:
            buffer.set_arg(index, values.data)
    for index, values in enumerate(outputs):
        if values.size:
            buffer.set_res(index, values.data)
    run()
    return outputs


def column(expressions: list[ca.SX]) -> ca.SX:
    """A dense symbolic column, even of no entries or of plain numbers."""
    joined = ca.vcat([ca.SX(0, 1), *expressions])
    return joined if joined.is_dense() else ca.densify(joined)


def constants(values: Array) -> ca.SX:
    """A symbolic column of these numbers, even of none."""
    return ca.SX(values.tolist()) if len(values) else ca.SX(0, 1)
