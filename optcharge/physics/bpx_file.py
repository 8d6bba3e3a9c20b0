"""Turns the text of a BPX file into data that is safe to hand to the bpx package and PyBaMM.

No string of the file is passed on. Prose and measurements are left out, and the rest is printed
afresh.
"""

import re
from typing import Any

from optcharge.files.errors import InputError, suggestion, warn
from optcharge.files.parsing import check_size, parse_json
from optcharge.files.spec import as_number
from optcharge.physics.expressions import LONGEST_EXPRESSION, reprinted, value_at

# The bpx package parses each expression slowly, and writes a file for it. A real BPX file has
# about six.
MOST_EXPRESSIONS = 200
MOST_CHARACTERS = 5 * LONGEST_EXPRESSION

MODELS = ("DFN", "SPMe")
SECTIONS = ("Header", "Parameterisation", "State", "Validation")
HEADER_KEYS = ("BPX", "Title", "Description", "References", "Model")
ELECTRODES = ("Negative electrode", "Positive electrode")
HYSTERESIS_KEYS = (
    "OCP (lithiation) [V]",
    "OCP (delithiation) [V]",
    "OCP hysteresis decay constant",
)
COOLING_KEY = "Heat transfer coefficient [W.m-2.K-1]"


def checked_bpx(text: str, cooling_w_per_m2k: float) -> dict[str, Any]:
    """Return a BPX file's header, parameters and state, and warn of any that the DFN won't use.

    Args:
        text: The file's JSON.
        cooling_w_per_m2k: The cooling that the DFN is given, whatever the file says.

    Raises:
        InputError: If it isn't BPX, is too large, has a bad expression, or describes a cell that we
            can't run.
    """
    data = parse_json(text)
    header = _section(data, "Header")
    parameters = _section(data, "Parameterisation")
    if "Model" not in header or not parameters:
        raise InputError("isn't BPX: that is JSON with a Header, its Model, and a Parameterisation")
    _refuse_unknown_keys(data, SECTIONS, "")
    _refuse_unknown_keys(header, HEADER_KEYS, "Header.")
    _check_model(header["Model"])
    _refuse_blended_electrodes(parameters)

    used = {name: data[name] for name in ("Parameterisation", "State") if name in data}
    check_size(used)
    printer = _Printer()
    checked = {name: printer.printed(section, name) for name, section in used.items()}
    for electrode in ELECTRODES:
        _check_potential(_section(checked["Parameterisation"], electrode), electrode)
    _warn_of_unused(checked, cooling_w_per_m2k)
    checked_header = {"BPX": _version(header.get("BPX")), "Model": header["Model"]}
    return {"Header": checked_header, **checked}


def _check_model(model: Any) -> None:
    if model == "SPM":
        reason = "is 'SPM', which has no electrolyte; use a BPX file for a DFN or an SPMe"
        raise InputError(reason, "Header.Model")
    if model not in MODELS:
        raise InputError(f"must be exactly 'DFN' or 'SPMe', not {model!r:.20}", "Header.Model")


def _refuse_blended_electrodes(parameters: dict[str, Any]) -> None:
    for electrode in ELECTRODES:
        if "Particle" in _section(parameters, electrode):
            reason = "makes this a blended electrode, which can't be run"
            fix = "give one material for each electrode"
            raise InputError(f"{reason}; {fix}", f"Parameterisation.{electrode}.Particle")


class _Printer:
    """Copies a part of the file, and keeps count of its expressions."""

    def __init__(self) -> None:
        self._expressions = 0
        self._characters = 0

    def printed(self, value: Any, key: str) -> Any:
        """Return a checked copy of the value at this key, with each expression printed afresh."""
        if isinstance(value, dict):
            kept = {name: item for name, item in value.items() if not _is_prose(key, name, item)}
            return {name: self.printed(item, f"{key}.{name}") for name, item in kept.items()}
        try:
            if isinstance(value, list):
                return [_table_entry(item) for item in value]
            if isinstance(value, str):
                return self._expression(value)
            if value is not None:
                as_number(value)
        except InputError as error:
            raise InputError(error.reason, key) from None
        return value

    def _expression(self, text: str) -> str:
        expression = reprinted(text)
        self._expressions += 1
        self._characters += len(text)
        if self._expressions > MOST_EXPRESSIONS or self._characters > MOST_CHARACTERS:
            limit = f"{MOST_EXPRESSIONS} expressions, of {MOST_CHARACTERS:,} characters in all"
            raise InputError(f"is past what a BPX file may hold, which is {limit}; remove some")
        return expression


def _is_prose(section: str, name: str, value: Any) -> bool:
    is_user_defined = section.startswith("Parameterisation.User-defined")
    return is_user_defined and name.lower() == "description" and isinstance(value, str)


def _table_entry(value: Any) -> float:
    """The bpx package takes a table's numbers in quotes too."""
    try:
        number = float(value) if isinstance(value, str) else value
    except ValueError:
        number = value
    return as_number(number)


def _version(value: Any) -> str | float:
    """Early files give the version as a number."""
    if isinstance(value, str):
        digits = re.search(r"[0-9]{1,9}(\.[0-9]{1,9}){0,2}", value)
        if digits:
            return digits[0]
    if isinstance(value, int | float) and 0 <= value < 1000:
        return value
    raise InputError('must be the version of BPX, such as "1.0.0"', "Header.BPX")


def _section(data: Any, name: str) -> dict[str, Any]:
    """Empty if it is absent or is no section, which is for the bpx package to explain."""
    section = data.get(name) if isinstance(data, dict) else None
    return section if isinstance(section, dict) else {}


def _refuse_unknown_keys(section: dict[str, Any], known: tuple[str, ...], prefix: str) -> None:
    for name in section:
        if name not in known:
            raise InputError(f"unknown key; {suggestion(name[:60], known)}", prefix + name[:60])


def _check_potential(given: dict[str, Any], electrode: str) -> None:
    """A potential falls as its electrode fills. Over any other, the DFN labours for minutes."""
    expression = given.get("OCP [V]")
    low = given.get("Minimum stoichiometry")
    high = given.get("Maximum stoichiometry")
    if not (
        isinstance(expression, str)
        and isinstance(low, int | float)
        and isinstance(high, int | float)
    ):
        return
    key = f"Parameterisation.{electrode}.OCP [V]"
    inset = 0.01 * (high - low)  # A fitted curve may have a pole at the very end.
    empty_v = value_at(expression, low + inset)
    full_v = value_at(expression, high - inset)
    if empty_v is None or full_v is None:
        reason = f"isn't a finite, real number for every x from {low:g} to {high:g}; correct it"
        raise InputError(reason, key)
    if full_v > empty_v:
        reason = f"rises from {empty_v:.4g} to {full_v:.4g} V as the electrode fills"
        raise InputError(f"{reason}; write it over the stoichiometry x, with which it falls", key)


def _warn_of_unused(data: dict[str, Any], cooling_w_per_m2k: float) -> None:
    for electrode in ELECTRODES:
        given = _section(data["Parameterisation"], electrode)
        for name in HYSTERESIS_KEYS:
            if given.get(name) is not None:
                key = f"Parameterisation.{electrode}.{name}"
                warn("isn't used: the DFN has no hysteresis", key)
    state = _section(data, "State")
    if state.get("Degradation"):
        reason = "isn't used: the DFN is of the new cell, and an aged one plates sooner"
        warn(reason, "State.Degradation")
    stated_cooling = _section(state, "Thermal environment").get(COOLING_KEY)
    if stated_cooling not in (None, cooling_w_per_m2k):
        reason = f"isn't used: the cooling is {cooling_w_per_m2k:g}, which --cooling-w-per-m2k sets"
        warn(reason, f"State.Thermal environment.{COOLING_KEY}")
