"""Fast numeric calls to CasADi functions."""

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from optcharge.numerics.arrays import Array


class Caller:
    """Evaluates a function of dense matrices. Each of CasADi's columns is a row here.

    NumPy's memory is lent to CasADi, since converting to and from its own matrices costs more than
    most calls.
    """

    def __init__(self, function: ca.Function) -> None:
        self._name = function.name()
        self._buffer, self._run = function.buffer()
        self._input_sizes = [function.nnz_in(index) for index in range(function.n_in())]
        self._output_shapes = [function.size_out(index)[::-1] for index in range(function.n_out())]

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """Return the results, as new arrays. Raises ValueError for an argument of a wrong size."""
        inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        outputs = [np.empty(shape) for shape in self._output_shapes]
        for index, (values, size) in enumerate(zip(inputs, self._input_sizes, strict=True)):
            if values.size != size:
                raise ValueError(f"{self._name}: argument {index} has the wrong size")
            if size:
                self._buffer.set_arg(index, values.data)
        for index, values in enumerate(outputs):
            if values.size:
                self._buffer.set_res(index, values.data)
        self._run()
        return outputs

    def stats(self) -> dict[str, Any]:
        """Return CasADi's statistics of the latest call, such as a solver's status."""
        return self._buffer.stats()


def call(function: ca.Function, *arguments: ArrayLike) -> list[Array]:
    """Evaluate a function once, as `Caller` does."""
    return Caller(function)(*arguments)


def column(expressions: list[ca.SX]) -> ca.SX:
    """Return a dense symbolic column, even of no entries or of plain numbers."""
    joined = ca.vcat([ca.SX(0, 1), *expressions])
    return joined if joined.is_dense() else ca.densify(joined)


def constants(values: Array) -> ca.SX:
    """Return a symbolic column of these numbers, even of none."""
    return ca.SX(values.tolist()) if len(values) else ca.SX(0, 1)
