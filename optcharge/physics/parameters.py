"""PyBaMM's parameters, from a set's name or from BPX."""

import json
import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

from optcharge.cells.evidence import Physics
from optcharge.files.errors import InputError, NotInstalledError, suggestion

INSTALL = 'pip install "optcharge[pybamm]"'
FUNCTIONS = {"x", "exp", "tanh", "cosh"}  # All that BPX allows.


def import_pybamm() -> Any:
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")  # Otherwise it may stop to ask.
    try:
        import pybamm
    except ImportError:
        raise NotInstalledError(f"this needs PyBaMM: {INSTALL}") from None
    return pybamm


def parameter_values(physics: Physics) -> Any:
    pybamm = import_pybamm()
    if physics.bpx is not None:
        return _from_bpx(pybamm, physics.bpx)
    if (name := physics.parameter_set) not in pybamm.parameter_sets:
        raise InputError(
            f"'{name}' is neither a BPX file nor a PyBaMM set; {suggestion(name, sorted(pybamm.parameter_sets))}"
        )
    return pybamm.ParameterValues(name)


def _from_bpx(pybamm: Any, text: str) -> Any:
    try:
        data = json.loads(text)
        model, parameters = data["Header"]["Model"], data["Parameterisation"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("isn't BPX: that is JSON with a Header, its Model, and a Parameterisation") from None
    if model not in ("DFN", "SPMe"):
        raise InputError(
            f"is {model!r:.20}, which has no electrolyte; use a BPX file for a DFN or an SPMe", "Header.Model"
        )
    _check_expressions(parameters, "Parameterisation")
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            (path := Path(folder, "cell.json")).write_text(text, encoding="utf-8")
            return pybamm.ParameterValues.create_from_bpx(path)
    except ImportError:
        raise NotInstalledError(f"this needs the bpx package: {INSTALL}") from None
    except Exception as error:  # Pydantic's, or whatever PyBaMM meets.
        first = error.errors()[0] if hasattr(error, "errors") else {"loc": (), "msg": f"{error!r:.200}"}
        raise InputError(f"{first['msg']}; correct the BPX file", ".".join(map(str, first["loc"]))) from None


def _check_expressions(value: Any, key: str) -> None:
    """The bpx package runs them as Python, so they may name nothing but its own few functions."""
    if isinstance(value, dict):
        for name, item in value.items():
            if name.lower() != "description":
                _check_expressions(item, f"{key}.{name}")
    elif isinstance(value, str):
        rest = re.sub(r"(?<![\w.])(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", " ", value)
        for word in set(re.findall(r"[^-+*/()\s]+", rest)) - FUNCTIONS:
            raise InputError(f"uses '{word:.30}'; an expression may use only {', '.join(sorted(FUNCTIONS))}", key)
