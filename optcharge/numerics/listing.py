"""A CasADi function as a list of scalar operations, for translating it to something else."""

from collections.abc import Collection
from typing import Any, NamedTuple

import casadi as ca

from optcharge.files.errors import UnsupportedError

_NAMES_BY_CODE = {
    getattr(ca, name): name.removeprefix("OP_").lower()
    for name in dir(ca)
    if name.startswith("OP_")
}


class Operation(NamedTuple):
    """One scalar operation of a function.

    Attributes:
        name: CasADi's name for it, such as "add" or "exp".
        operands: The positions of the earlier operations that it takes. Three kinds differ:
            "const" has its value, "input" has (argument, entry), and "output" has (position,
            result, entry).
    """

    name: str
    operands: tuple[Any, ...]


def listing(function: ca.Function, known: Collection[str], solver: str) -> list[Operation]:
    """Return a function's operations, in order.

    Args:
        function: An SX function.
        known: The names of the operations that the caller can translate.
        solver: Who to name if there is another.

    Raises:
        UnsupportedError: The function has an operation that isn't known.
    """
    operations: list[Operation] = []
    # CasADi reuses its registers. This has the position of the operation that last wrote to each.
    last_writer: dict[int, int] = {}
    for position in range(function.n_instructions()):
        name = _NAMES_BY_CODE[function.instruction_id(position)]
        sources = function.instruction_input(position)
        targets = function.instruction_output(position)
        if name == "output":
            operations.append(Operation(name, (last_writer[sources[0]], *targets)))
            continue
        if name == "const":
            operands: tuple[Any, ...] = (function.instruction_constant(position),)
        elif name == "input":
            operands = tuple(sources)
        elif name in known:
            operands = tuple(last_writer[source] for source in sources)
        else:
            raise UnsupportedError(
                f"{solver} can't translate casadi's '{name}'; write it another way, or use ipopt"
            )
        operations.append(Operation(name, operands))
        last_writer[targets[0]] = position
    return operations
