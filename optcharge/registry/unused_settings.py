"""The settings of a solver or a controller that its other settings leave with nothing to do."""

from optcharge.controllers.fuzzy.controller import Fuzzy
from optcharge.controllers.yan.controller import GaMpc
from optcharge.files.errors import warn
from optcharge.solvers.base import Solver
from optcharge.solvers.dp.solver import Dp
from optcharge.solvers.ga.solver import Ga
from optcharge.solvers.staged.solver import Staged


def warn_of_unused_settings(settings: Solver) -> None:
    """Warn of each one that differs from its default. A saved file lists the defaults too, and they are no request."""
    keys, reason = _unused(settings)
    for key in keys:
        if getattr(settings, key) != type(settings).model_fields[key].default:
            warn(f"has no effect {reason}", key)


def _unused(settings: Solver) -> tuple[tuple[str, ...], str]:
    match settings:
        case Dp(points=int()):
            return ("nodes",), "where points gives the grid's size"
        case Ga(mutation_probability=0):
            return ("mutation", "mutation_size"), "with mutation_probability = 0"
        case Staged(method="abstract-rules"):
            return ("currents", "states_per_point", "cells"), 'without method = "database"'
        case GaMpc(predictor="lumped"):
            return ("network",), 'without predictor = "neural"'
        case Fuzzy(history=()):
            return (
                "gamma",
                "population",
                "generations",
            ), "until the controller is tuned; see optcharge tune"
    return (), ""
