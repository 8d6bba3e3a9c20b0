"""PyBaMM's parameters, from a set's name or from BPX."""

import os
import warnings
from typing import Any

from optcharge.cells.evidence import Physics
from optcharge.files.errors import InputError, NotInstalledError, suggestion, warn
from optcharge.physics.bpx_file import checked_bpx

INSTALL = 'pip install "optcharge[pybamm]"'


def import_pybamm() -> Any:
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")  # Otherwise it may stop to ask.
    try:
        import pybamm
    except ImportError:
        raise NotInstalledError(f"this needs PyBaMM: {INSTALL}") from None
    return pybamm


def parameter_values(physics: Physics) -> Any:
    if physics.bpx is not None:
        if physics.parameter_set is not None:
            warn("has no effect beside physics.bpx; remove one of the two", "physics.parameter_set")
        data = checked_bpx(physics.bpx, physics.cooling_w_per_m2k)
        return _from_bpx(import_pybamm(), data)
    pybamm = import_pybamm()
    if (name := physics.parameter_set) not in pybamm.parameter_sets:
        raise InputError(
            f"'{name}' is neither a BPX file nor a PyBaMM set; {suggestion(name, sorted(pybamm.parameter_sets))}"
        )
    return pybamm.ParameterValues(name)


def _from_bpx(pybamm: Any, data: dict[str, Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return pybamm.ParameterValues.create_from_bpx_obj(data)
    except ImportError:
        raise NotInstalledError(f"this needs the bpx package: {INSTALL}") from None
    except Exception as error:  # Pydantic's, or whatever PyBaMM meets.
        first = (
            error.errors()[0] if hasattr(error, "errors") else {"loc": (), "msg": f"{error!r:.200}"}
        )
        raise InputError(
            f"{first['msg']}; correct the BPX file", ".".join(map(str, first["loc"]))
        ) from None
