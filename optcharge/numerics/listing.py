"""A CasADi function as a list of scalar operations, for translating it to something else."""

from collections.abc import Collection
from typing import Any, NamedTuple

import casadi as ca

from optcharge.files.errors import UnsupportedError

_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}


class Operation(NamedTuple):
    """`operands` are positions of earlier operations, except for these three:

    "const" has its value, "input" has (argument, entry), and "output" has (position, result, entry).
    """

    name: str
    operands: tuple[Any, ...]


def listing(function: ca.Function, known: Collection[str], solver: str) -> list[Operation]:
    """The operations in order. Raises UnsupportedError for one that isn't `known`."""
    operations: list[Operation] = []
    holder: dict[
        int, int
    ] = {}  # CasADi reuses its registers, and this says whose value each holds now.
    for position in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(position)]
        sources, targets = (
            function.instruction_input(position),
            function.instruction_output(position),
        )
        if name == "output":
            operations.append(Operation(name, (holder[sources[0]], *targets)))
            continue
        if name == "const":
            operands: tuple[Any, ...] = (function.instruction_constant(position),)
        elif name == "input":
            operands = tuple(sources)
        elif name in known:
            operands = tuple(holder[source] for source in sources)
        else:
            raise UnsupportedError(
                f"{solver} can't translate casadi's '{name}'; write it another way, or use ipopt"
            )
        operations.append(Operation(name, operands))
        holder[targets[0]] = position
    return operations
