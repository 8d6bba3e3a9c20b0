"""Imports PyBaMM, and loads its parameter values from a set's name or from BPX."""

import os
import warnings
from typing import Any

from optcharge.cells.evidence import Physics
from optcharge.files.errors import InputError, NotInstalledError, suggestion, warn
from optcharge.physics.bpx_file import USER_COOLING_KEY, Bpx, checked_bpx
from optcharge.physics.degradation import KEY as DEGRADATION_KEY
from optcharge.physics.degradation import aged_values, read_degradation

INSTALL = 'pip install "optcharge[pybamm]"'
# What is read of a BPX file's User-defined section besides the parameters of PyBaMM's DFN.
ALSO_READ = (
    USER_COOLING_KEY,
    "Open-circuit voltage at 0% SOC [V]",
    "Open-circuit voltage at 100% SOC [V]",
)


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
        return _bpx_values(physics.bpx, physics.degradation)
    if physics.degradation:
        warn("has no effect without physics.bpx; remove it", "physics.degradation")
    pybamm = import_pybamm()
    name = physics.parameter_set
    if name not in pybamm.parameter_sets:
        advice = suggestion(name, sorted(pybamm.parameter_sets))
        raise InputError(f"'{name}' is neither a BPX file nor a PyBaMM set; {advice}")
    return pybamm.ParameterValues(name)


def unused_names(bpx: Bpx) -> list[str]:
    """Return the names in a BPX file's User-defined section that the DFN has no parameter for."""
    if not bpx.user_defined:
        return []
    model = import_pybamm().lithium_ion.DFN({"thermal": "lumped", "heat of mixing": "false"})
    used = {*model.get_parameter_info(), *ALSO_READ}
    return [name for name in bpx.user_defined if name not in used]


def _bpx_values(text: str, is_aged: bool) -> Any:
    bpx = checked_bpx(text)
    lost = read_degradation(bpx.degradation) if is_aged else None
    for note in bpx.notes:
        warn(*note)
    if bpx.degradation and not is_aged:
        reason = "isn't used: the DFN is of the new cell; derive the cell again for the aged one"
        warn(reason, DEGRADATION_KEY)
    pybamm = import_pybamm()
    values = _from_bpx(pybamm, bpx.data)
    return aged_values(pybamm, values, lost) if lost else values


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
