"""The quantities that a log may hold, and how their units are spelt."""

from typing import NamedTuple

REQUIRED = ("time", "current", "voltage")
OPTIONAL = ("temperature", "ambient", "charge")

# Each unit's spellings, and its size in seconds, amperes, volts, ampere-hours or watt-hours.
_SPELLINGS: dict[str, dict[str, float]] = {
    "time": {
        "s sec secs second seconds ss": 1,
        "ms msec msecs millis millisecond milliseconds": 1e-3,
        "us usec micros microseconds": 1e-6,
        "ns nsec nanoseconds": 1e-9,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    },
    "current": {
        "a amp amps ampere amperes": 1,
        "ma mamp mamps milliamp milliamps milliampere": 1e-3,
        "ua": 1e-6,
        "ka": 1e3,
    },
    "voltage": {"v volt volts": 1, "mv mvolt mvolts millivolt millivolts": 1e-3},
    "temperature": {"c degc celsius": 1, "k kelvin": 1, "f degf fahrenheit": 1},
    "charge": {"ah ahr": 1, "mah mahr": 1e-3, "uah": 1e-6, "as c coulomb coulombs": 1 / 3600},
    "energy": {"wh whr": 1, "mwh mwhr": 1e-3},
}
_SYMBOLS = {
    "a": "A",
    "ma": "mA",
    "ua": "µA",
    "ka": "kA",
    "v": "V",
    "mv": "mV",
    "c": "°C",
    "k": "K",
    "f": "°F",
    "ah": "Ah",
    "mah": "mAh",
    "uah": "µAh",
    "as": "coulombs",
}


class Unit(NamedTuple):
    """A unit's first spelling, and its size in its quantity's base unit."""

    name: str
    size: float


def _by_spelling(sizes: dict[str, float]) -> dict[str, Unit]:
    units = {}
    for spellings, size in sizes.items():
        words = spellings.split()
        units.update(dict.fromkeys(words, Unit(words[0], size)))
    return units


UNITS = {quantity: _by_spelling(sizes) for quantity, sizes in _SPELLINGS.items()}
UNITS["ambient"] = UNITS["temperature"]


def symbol(unit: str) -> str:
    """Return a unit's name as people write it."""
    return _SYMBOLS.get(unit, unit)
