"""Imports PyBaMM, and loads its parameter values from a set's name or from BPX."""

import os
import warnings
from typing import Any

from optcharge.cells.evidence import Physics
from optcharge.files.errors import InputError, NotInstalledError, suggestion, warn
from optcharge.physics.bpx_file import checked_bpx

INSTALL = 'pip install "optcharge[pybamm]"'


def import_pybamm() -> Any:
    """Return the PyBaMM module, or raise NotInstalledError."""
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")  # Otherwise it may stop to ask.
    try:
        import pybamm
    except ImportError:
        raise NotInstalledError(f"this needs PyBaMM: {INSTALL}") from None
    return pybamm


def parameter_values(physics: Physics) -> Any:
    """Return PyBaMM's `ParameterValues` for a cell's DFN.

    Raises:
        InputError: If there is no such set, the BPX is bad, or a package isn't installed.
    """
    if physics.bpx is not None:
        if physics.parameter_set is not None:
            warn("has no effect beside physics.bpx; remove one of the two", "physics.parameter_set")
        data = checked_bpx(physics.bpx, physics.cooling_w_per_m2k)
        return _from_bpx(import_pybamm(), data)
    pybamm = import_pybamm()
    name = physics.parameter_set
    if name not in pybamm.parameter_sets:
        advice = suggestion(name, sorted(pybamm.parameter_sets))
        raise InputError(f"'{name}' is neither a BPX file nor a PyBaMM set; {advice}")
    return pybamm.ParameterValues(name)


def _from_bpx(pybamm: Any, data: dict[str, Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return pybamm.ParameterValues.create_from_bpx_obj(data)
    except ImportError:
        raise NotInstalledError(f"this needs the bpx package: {INSTALL}") from None
    except Exception as error:  # Pydantic's, or whatever PyBaMM meets.
        raise _bpx_error(error) from None


def _bpx_error(error: Exception) -> InputError:
    fix = "correct the BPX file"
    if not hasattr(error, "errors"):
        return InputError(f"{error!r:.200}; {fix}")
    first = error.errors()[0]  # Pydantic lists every fault, with its place.
    key = ".".join(str(part) for part in first["loc"])
    return InputError(f"{first['msg']}; {fix}", key)
