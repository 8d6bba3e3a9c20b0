"""Reads a PyBaMM equivalent circuit, from the name of a parameter set or from JSON."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from optcharge.files.errors import InputError, suggestion, warn
from optcharge.files.parsing import check_size, parse_json
from optcharge.physics.bpx_file import listed
from optcharge.physics.circuit.trees import UNWRITTEN, symbol_of
from optcharge.physics.parameters import import_pybamm

MOST_RC_ELEMENTS = 10

# PyBaMM's names for its parameters.
OCV = "Open-circuit voltage [V]"
R0 = "R0 [Ohm]"
ENTROPIC = "Entropic change [V/K]"
CAPACITY = "Cell capacity [A.h]"
NOMINAL_CAPACITY = "Nominal cell capacity [A.h]"
MAX_VOLTAGE = "Upper voltage cut-off [V]"
CELL_MASS = "Cell thermal mass [J/K]"
CELL_TO_JIG = "Cell-jig heat transfer coefficient [W/K]"
JIG_MASS = "Jig thermal mass [J/K]"
JIG_TO_AIR = "Jig-air heat transfer coefficient [W/K]"
THERMAL_KEYS = (CELL_MASS, CELL_TO_JIG, JIG_MASS, JIG_TO_AIR)
DIFFUSION = "Diffusion time constant [s]"
EXAMPLE_SET = "ECM_Example"

# These describe one run and not the cell, or are constants that PyBaMM adds to every set.
_NOT_OF_THE_CELL = re.compile(
    r"chemistry|citations|Initial SoC|(Initial|Ambient) temperature \[K\]|Current function \[A\]"
    r"|Lower voltage cut-off \[V\]|RCR lookup limit \[A\]|Element-\d+ initial overpotential \[V\]"
    r"|(Ideal gas|Faraday|Boltzmann) constant .*|Electron charge \[C\]"
)
_RC_KEY = re.compile(r"R([1-9][0-9]{0,8}) \[Ohm\]|C([1-9][0-9]{0,8}) \[F\]")
_OCV_TABLE = 'write it as a table over SOC, {"x": [0, ..., 1], "y": [volts]}'


@dataclass(frozen=True)
class Circuit:
    """A checked equivalent circuit, in PyBaMM's terms. Its current is positive for discharge.

    Attributes:
        numbers: The capacities, the voltage limit and any thermal values, by PyBaMM's names.
        functions: What makes each other parameter's symbol. The OCV takes the SOC, and the entropic
            change takes the OCV and °C. Resistances and capacitances take °C, the current and SOC.
        pairs: The names of each RC element's resistance and capacitance.
        assumed: A sentence on each value that the source lacks.
    """

    numbers: dict[str, float]
    functions: dict[str, Callable[..., Any]]
    pairs: tuple[tuple[str, str], ...]
    assumed: tuple[str, ...]

    @property
    def nominal_ah(self) -> float:
        """The capacity that C-rates refer to."""
        return self.numbers.get(NOMINAL_CAPACITY, self.numbers[CAPACITY])

    @property
    def has_thermal(self) -> bool:
        """Whether the source gives thermal values."""
        return CELL_MASS in self.numbers


def circuit_named(name: str) -> Circuit | None:
    """Return the circuit in one of PyBaMM's parameter sets, or None if it names no circuit.

    Raises:
        InputError: If PyBaMM isn't installed, or the circuit can't be used.
    """
    pybamm = import_pybamm()
    if name not in pybamm.parameter_sets or R0 not in pybamm.parameter_sets[name]:
        return None
    return _circuit(_data_of_set(name))


def circuit_in_json(text: str) -> Circuit | None:
    """Return the circuit in a file's JSON, or None if the file is of another kind, or is no JSON.

    Raises:
        InputError: If PyBaMM isn't installed, or the circuit can't be used.
    """
    repeats: list[str] = []

    def as_section(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        counts = Counter(key for key, _ in pairs)
        repeats.extend(key for key, count in counts.items() if count > 1)
        return dict(pairs)

    try:
        # Not `parse_json`, which allows too few levels for a tree of twenty operations.
        data = json.loads(text, object_pairs_hook=as_section)
    except (RecursionError, ValueError):
        parse_json(text)  # Raises the error that explains it.
        return None
    if not isinstance(data, dict) or "Header" in data:
        return None
    if data.get("chemistry") != "ecm" and not {R0, OCV, CAPACITY} & set(data):
        return None
    check_size(data)
    if repeats:
        warn("is written more than once; the last value is used", listed(repeats))
    return _circuit(data)


def _data_of_set(name: str) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        return dict(import_pybamm().ParameterValues(name).to_json())


class _TrackedData(dict[str, Any]):
    """A file's parameters, which knows those that have been read."""

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data)
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self.read.add(key)
        return super().__getitem__(key)


def _circuit(given: dict[str, Any]) -> Circuit:
    data = _TrackedData(given)
    if DIFFUSION in data:
        reason = "is of a diffusion element, which a Thevenin cell doesn't have"
        raise InputError(f"{reason}; fit an RC element in its place, and remove it", DIFFUSION)
    assumed = _fill_in(data)
    pairs = _rc_pairs(data)
    number_keys = [CAPACITY, MAX_VOLTAGE]
    if NOMINAL_CAPACITY in data:
        number_keys.append(NOMINAL_CAPACITY)
    if any(key in data for key in THERMAL_KEYS):
        number_keys += THERMAL_KEYS
    input_counts = {OCV: 1, ENTROPIC: 2, R0: 3} | {key: 3 for pair in pairs for key in pair}
    _refuse_missing(data, [*number_keys, *input_counts])

    pybamm = import_pybamm()
    numbers = {key: _positive_number(pybamm, data, key) for key in number_keys}
    functions = {key: _function(pybamm, data, key, count) for key, count in input_counts.items()}
    unused = [key for key in data if key not in data.read and not _NOT_OF_THE_CELL.fullmatch(key)]
    if unused:
        warn(f"what is no parameter of PyBaMM's Thevenin model isn't used: {listed(unused)}")
        assumed.append(f"No effect of {listed(unused)}.")
    return Circuit(numbers, functions, pairs, tuple(assumed))


def _fill_in(data: dict[str, Any]) -> list[str]:
    """Add the values that a file may go without, and return a sentence on each."""
    assumed = []
    if data.get(OCV) == "default":  # As PyBOP reads it.
        data[OCV] = _data_of_set(EXAMPLE_SET)[OCV]
        reason = f"is 'default', the curve of PyBaMM's {EXAMPLE_SET}, which is of no real cell"
        warn(f"{reason}; for your own, {_OCV_TABLE}", OCV)
        assumed.append(f"The open-circuit voltage, which is that of PyBaMM's {EXAMPLE_SET}.")
    if data.get(OCV, UNWRITTEN) == UNWRITTEN:
        raise InputError(
            f"is missing, as it is from PyBOP's exports; {_OCV_TABLE}, or save the parameters "
            f"with PyBaMM's ParameterValues.to_json, or write \"default\" for {EXAMPLE_SET}'s",
            OCV,
        )
    if ENTROPIC not in data:
        data[ENTROPIC] = 0.0
        assumed.append("No entropic heat.")
    if not any(key in data for key in THERMAL_KEYS):
        warn(f"is missing, so the cell never warms; add {listed(list(THERMAL_KEYS))}", CELL_MASS)
        assumed.append("A constant temperature, since there are no thermal values.")
    return assumed


def _rc_pairs(data: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    """PyBaMM takes the number of RC elements as an option, so only the keys tell it."""
    matches = filter(None, map(_RC_KEY.fullmatch, data))
    count = max((int(match[1] or match[2]) for match in matches), default=0)
    if count > MOST_RC_ELEMENTS:
        raise InputError(f"has {count} RC elements; fit at most {MOST_RC_ELEMENTS}")
    return tuple((f"R{number} [Ohm]", f"C{number} [F]") for number in range(1, count + 1))


def _refuse_missing(data: dict[str, Any], needed: list[str]) -> None:
    for key in needed:
        if key in data:
            continue
        for name in data:
            if name.lower().split("[")[0].strip() == key.lower().split("[")[0].strip():
                raise InputError(f"unknown key; {suggestion(name, [key])}", name)
        raise InputError("is missing; add it", key)


def _positive_number(pybamm: Any, data: dict[str, Any], key: str) -> float:
    symbol = symbol_of(pybamm, data, key, [])
    try:
        with warnings.catch_warnings(action="ignore"):
            value = symbol.evaluate()
    except ArithmeticError:
        raise InputError("can't be evaluated; give a number", key) from None
    number = value.item() if hasattr(value, "item") else value
    if not (isinstance(number, int | float) and 0 < number < float("inf")):
        fix = ", such as 1e-6 for no cooling" if key in (CELL_TO_JIG, JIG_TO_AIR) else ""
        raise InputError(f"must be a number above zero{fix}, not {number}", key)
    return float(number)


def _function(pybamm: Any, data: dict[str, Any], key: str, count: int) -> Callable[..., Any]:
    def function(*inputs: Any) -> Any:
        return symbol_of(pybamm, data, key, inputs)

    # One call now finds any fault in it, and the other keys that it refers to.
    function(*(pybamm.StateVector(slice(index, index + 1)) for index in range(count)))
    return function
