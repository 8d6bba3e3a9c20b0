"""Turns the text of a BPX file into data that is safe to hand to the bpx package and PyBaMM.

No string value of the file is passed on. Prose and measurements are left out, and the rest is
printed afresh.
"""

import math
import re
from typing import Any, NamedTuple

from optcharge.files.errors import InputError, suggestion
from optcharge.files.parsing import check_size, parse_json
from optcharge.files.spec import as_number
from optcharge.physics.expressions import LONGEST_EXPRESSION, is_formula, reprinted, value_at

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
ENTROPIC_KEY = "Entropic change coefficient [V.K-1]"
CONCENTRATION_KEY = "Initial electrolyte concentration [mol.m-3]"
COOLING_KEY = "Heat transfer coefficient [W.m-2.K-1]"
# BPX 0.x has no key for the cooling, so a file may give it under PyBaMM's name.
USER_COOLING_KEY = "Total heat transfer coefficient [W.m-2.K-1]"
USER_DEFINED = "Parameterisation.User-defined"
MOST_NAMED_KEYS = 5

# BPX lets a file leave these out of its Cell, but a DFN with a temperature needs them.
NEEDED_CELL_KEYS = {
    "External surface area [m2]": "the area through which the cell is cooled",
    "Volume [m3]": "the whole cell's, for its heat capacity",
    "Density [kg.m-3]": "the cell's mass over its volume, for its heat capacity",
    "Specific heat capacity [J.K-1.kg-1]": "the whole cell's, which is usually near 1000",
    "Reference temperature [K]": "that at which the file's rates hold, which is usually 298.15",
}
# PyBaMM also takes two of them layer by layer, from User-defined.
LAYER_KEYS = {
    "Density [kg.m-3]": "Separator density [kg.m-3]",
    "Specific heat capacity [J.K-1.kg-1]": "Separator specific heat capacity [J.kg-1.K-1]",
}


class Note(NamedTuple):
    """A way in which the DFN differs from what the file says at one key."""

    reason: str
    key: str


class StatedCooling(NamedTuple):
    """The heat transfer coefficient that a file gives, and its key."""

    w_per_m2k: float
    key: str


class Bpx(NamedTuple):
    """A checked BPX file.

    Attributes:
        data: Its header, parameters and state, which alone may be handed to a library.
        cooling: Its heat transfer coefficient, if it has one.
        degradation: Its Degradation section as written, if it has one. PyBaMM doesn't read it.
        notes: What was left out or assumed.
    """

    data: dict[str, Any]
    cooling: StatedCooling | None
    degradation: Any
    notes: tuple[Note, ...]

    @property
    def user_defined(self) -> dict[str, Any]:
        """The numbers, tables and expressions that the file adds under names of its own."""
        return _section(self.data["Parameterisation"], "User-defined")


def checked_bpx(text: str) -> Bpx:
    """Check the JSON of a BPX file, of version 0.x or 1.x.

    Raises:
        InputError: If it isn't BPX, is too large, has a bad expression, or describes a cell that we
            can't run.
    """
    data = parse_json(text)
    header = _section(data, "Header")
    if "Model" not in header or not _section(data, "Parameterisation"):
        raise InputError(
            "isn't BPX, which is JSON with a Header, its Model, and a Parameterisation; nor is it "
            "a PyBaMM equivalent circuit, which has 'R0 [Ohm]'"
        )
    _refuse_unknown_keys(data, SECTIONS, "")
    _refuse_unknown_keys(header, HEADER_KEYS, "Header.")
    _check_model(header["Model"])
    checked_header = {"BPX": _version(header.get("BPX")), "Model": header["Model"]}

    used = {name: data[name] for name in ("Parameterisation", "State") if name in data}
    check_size(used)
    for electrode in ELECTRODES:
        _lift_only_material(_section(used["Parameterisation"], electrode), electrode)
    printer = _Printer()
    checked = printer.printed(used, "")
    parameters = checked["Parameterisation"]
    state = _section(checked, "State")
    for electrode in ELECTRODES:
        _check_potential(_section(parameters, electrode), electrode)
    _check_cell(parameters)

    notes = [*printer.notes(), *_drop_hysteresis(parameters, state), *_add_entropic(parameters)]
    if not _has_concentration(parameters, state):
        notes.append(
            Note(
                "isn't given, so it is taken as 1000",
                f"State.Initial conditions.{CONCENTRATION_KEY}",
            )
        )
    degradation = state.pop("Degradation", None)
    cooling = _stated_cooling(parameters, state)
    return Bpx({"Header": checked_header, **checked}, cooling, degradation, tuple(notes))


def listed(names: list[str]) -> str:
    """Return the first few of a file's keys, for a message."""
    shown = ", ".join(f"'{name:.80}'" for name in names[:MOST_NAMED_KEYS])
    hidden = len(names) - MOST_NAMED_KEYS
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def _check_model(model: Any) -> None:
    if model == "SPM":
        reason = "is 'SPM', which has no electrolyte; use a BPX file for a DFN or an SPMe"
        raise InputError(reason, "Header.Model")
    if model == "Partial":
        reason = "is 'Partial', but a DFN needs every section; complete the file, and write 'DFN'"
        raise InputError(reason, "Header.Model")
    if model not in MODELS:
        raise InputError(f"must be exactly 'DFN' or 'SPMe', not {model!r:.20}", "Header.Model")


def _lift_only_material(given: dict[str, Any], electrode: str) -> None:
    """Make a blend of one material a plain electrode, and refuse any other blend."""
    if "Particle" not in given:
        return
    key = f"Parameterisation.{electrode}.Particle"
    materials = _section(given, "Particle")
    if len(materials) > 1:
        raise InputError(
            f"makes this a blended electrode, of {listed(list(materials))}, and the DFN here has "
            "one material in each; keep one, with values that stand for the whole blend",
            key,
        )
    material = _section(materials, next(iter(materials), ""))
    if not material:
        raise InputError("must hold a material's keys, under its name; add them", key)
    for name in material:
        if name in given:
            raise InputError(f"has '{name}', and so has its electrode; keep one of the two", key)
    del given["Particle"]
    given.update(material)


class _Printer:
    """Copies a part of the file, and keeps count of its expressions."""

    def __init__(self) -> None:
        self._expressions = 0
        self._characters = 0
        self._text_keys: list[str] = []

    def notes(self) -> list[Note]:
        """Return a note of the user-defined text that was left out, if there was any."""
        if not self._text_keys:
            return []
        reason = f"what is no number, table or expression isn't used: {listed(self._text_keys)}"
        return [Note(reason, USER_DEFINED)]

    def printed(self, value: Any, key: str) -> Any:
        """Return a checked copy of the value at this key, with each expression printed afresh."""
        if isinstance(value, dict):
            return self._printed_section(value, key)
        try:
            if isinstance(value, list):
                return [_table_entry(item) for item in value]
            if isinstance(value, str):
                return self._expression(value)
            if value is not None:
                as_number(value)
        except InputError as error:
            is_user_text = isinstance(value, str) and key.startswith(USER_DEFINED)
            advice = "; or, if it is text, name it 'description'" if is_user_text else ""
            raise InputError(error.reason + advice, key) from None
        return value

    def _printed_section(self, section: dict[str, Any], key: str) -> dict[str, Any]:
        is_table = all(isinstance(section.get(column), list) for column in ("x", "y"))
        may_hold_text = key.startswith(USER_DEFINED)
        copy = {}
        for name, item in section.items():
            item_key = f"{key}.{name}" if key else name
            if item is None:  # As a program writes a key that it has no value for.
                continue
            if may_hold_text and name.lower() == "description" and isinstance(item, str):
                continue
            is_column = is_table and name in ("x", "y")
            if may_hold_text and not is_column and _is_text(item):
                self._text_keys.append(item_key.removeprefix(f"{USER_DEFINED}."))
                continue
            printed = self.printed(item, item_key)
            if not (may_hold_text and printed == {}):  # bpx takes an empty group for a bad table.
                copy[name] = printed
        return copy

    def _expression(self, text: str) -> str:
        expression = reprinted(text)
        self._expressions += 1
        self._characters += len(text)
        if self._expressions > MOST_EXPRESSIONS or self._characters > MOST_CHARACTERS:
            limit = f"{MOST_EXPRESSIONS} expressions, of {MOST_CHARACTERS:,} characters in all"
            raise InputError(f"is past what a BPX file may hold, which is {limit}; remove some")
        return expression


def _is_text(value: Any) -> bool:
    """Whether a user-defined value is prose, a flag or a list, none of which is a parameter."""
    if isinstance(value, str):
        return not is_formula(value)
    return isinstance(value, bool | list)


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
            return digits[0] if "." in digits[0] else f"{digits[0]}.0"
    if isinstance(value, int | float) and 0 <= value < 1000:
        return float(value)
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
    key = f"Parameterisation.{electrode}.OCP [V]"
    expression = given.get("OCP [V]")
    if expression == 0:  # As files have it that keep two branches of hysteresis elsewhere.
        fix = "give the curve that a charge follows, since the DFN has no hysteresis"
        raise InputError(f"is 0, which is no potential; {fix}", key)
    low = given.get("Minimum stoichiometry")
    high = given.get("Maximum stoichiometry")
    if not (
        isinstance(expression, str)
        and isinstance(low, int | float)
        and isinstance(high, int | float)
    ):
        return
    inset = 0.01 * (high - low)  # A fitted curve may have a pole at the very end.
    empty_v = value_at(expression, low + inset)
    full_v = value_at(expression, high - inset)
    if empty_v is None or full_v is None:
        reason = f"isn't a finite, real number for every x from {low:g} to {high:g}; correct it"
        raise InputError(reason, key)
    if full_v > empty_v:
        reason = f"rises from {empty_v:.4g} to {full_v:.4g} V as the electrode fills"
        raise InputError(f"{reason}; write it over the stoichiometry x, with which it falls", key)


def _check_cell(parameters: dict[str, Any]) -> None:
    cell = _section(parameters, "Cell")
    if not cell:
        return
    user_defined = _section(parameters, "User-defined")
    missing = [
        name
        for name in NEEDED_CELL_KEYS
        if name not in cell and LAYER_KEYS.get(name) not in user_defined
    ]
    if missing:
        first, *others = missing
        reason = "is missing, and a DFN with a temperature needs it"
        fix = f"add it: it is {NEEDED_CELL_KEYS[first]}"
        if others:
            fix += f". Add {listed(others)} too"
        raise InputError(f"{reason}; {fix}", f"Parameterisation.Cell.{first}")
    for name, meaning in NEEDED_CELL_KEYS.items():
        if name in cell and not _number(cell[name]) > 0:
            reason = f"must be a number above zero; it is {meaning}"
            raise InputError(reason, f"Parameterisation.Cell.{name}")


def _drop_hysteresis(parameters: dict[str, Any], state: dict[str, Any]) -> list[Note]:
    """Remove the first states of hysteresis, and return a note for each key about it."""
    conditions = _section(state, "Initial conditions")
    keys = []
    for electrode in ELECTRODES:
        given = _section(parameters, electrode)
        keys += [f"Parameterisation.{electrode}.{key}" for key in HYSTERESIS_KEYS if key in given]
        name = f"Initial hysteresis state: {electrode}"
        if conditions.pop(name, None):
            keys.append(f"State.Initial conditions.{name}")
    return [Note("isn't used: the DFN has no hysteresis", key) for key in keys]


def _add_entropic(parameters: dict[str, Any]) -> list[Note]:
    """Give zero to an electrode that has no entropic coefficient, and return a note for each."""
    notes = []
    for electrode in ELECTRODES:
        given = _section(parameters, electrode)
        if given and ENTROPIC_KEY not in given:
            given[ENTROPIC_KEY] = 0.0
            key = f"Parameterisation.{electrode}.{ENTROPIC_KEY}"
            notes.append(Note("isn't given, so it is taken as zero", key))
    return notes


def _has_concentration(parameters: dict[str, Any], state: dict[str, Any]) -> bool:
    """Whether the electrolyte's is given, where BPX 0.x or 1.x has it."""
    is_in_old_place = "Initial concentration [mol.m-3]" in _section(parameters, "Electrolyte")
    return is_in_old_place or CONCENTRATION_KEY in _section(state, "Initial conditions")


def _stated_cooling(parameters: dict[str, Any], state: dict[str, Any]) -> StatedCooling | None:
    places = (
        (_section(state, "Thermal environment"), "State.Thermal environment", COOLING_KEY),
        (_section(parameters, "User-defined"), USER_DEFINED, USER_COOLING_KEY),
    )
    for section, section_key, name in places:
        if name in section:
            return StatedCooling(_number(section[name]), f"{section_key}.{name}")
    return None


def _number(value: Any) -> float:
    """NaN for what is no number. The bpx package takes one in quotes too."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
