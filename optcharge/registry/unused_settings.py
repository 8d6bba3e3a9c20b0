"""Warns of settings of a solver or a controller that its other settings leave with no effect."""

from typing import NamedTuple

from optcharge.controllers.fuzzy.controller import Fuzzy
from optcharge.controllers.yan.controller import GaMpc
from optcharge.files.errors import warn
from optcharge.solvers.base import Solver
from optcharge.solvers.dp.solver import Dp
from optcharge.solvers.ga.solver import Ga
from optcharge.solvers.staged.solver import Staged


class _Unused(NamedTuple):
    """Some settings, and the words that follow "has no effect" in the warning of each."""

    keys: tuple[str, ...]
    reason: str


def warn_of_unused_settings(settings: Solver) -> None:
    """Warn of each setting that has no effect, if it differs from its default.

    A saved file lists the defaults too, and those are no request.
    """
    unused = _unused(settings)
    for key in unused.keys:
        default = type(settings).model_fields[key].default
        if getattr(settings, key) != default:
            warn(f"has no effect {unused.reason}", key)


def _unused(settings: Solver) -> _Unused:
    match settings:
        case Dp(points=int()):
            return _Unused(("nodes",), "where points gives the grid's size")
        case Ga(mutation_probability=0):
            return _Unused(("mutation", "mutation_size"), "with mutation_probability = 0")
        case Staged(method="abstract-rules"):
            return _Unused(("currents", "states_per_point", "cells"), 'without method = "database"')
        case GaMpc(predictor="lumped"):
            return _Unused(("network",), 'without predictor = "neural"')
        case Fuzzy(history=()):
            reason = "until the controller is tuned; see optcharge tune"
            return _Unused(("gamma", "population", "generations"), reason)
    return _Unused((), "")
