"""What a column holds and in which unit, from its heading."""

import functools
import re
import unicodedata
from dataclasses import dataclass

REQUIRED = ("time", "current", "voltage")
OPTIONAL = ("temperature", "ambient")

# For each quantity, its units' spellings and their size in the base unit.
_SPELLINGS: dict[str, dict[str, float]] = {
    "time": {"s sec secs second seconds ss": 1, "ms msec msecs millis millisecond milliseconds": 1e-3}
    | {"us usec micros microseconds": 1e-6, "ns nsec nanoseconds": 1e-9, "min mins minute minutes": 60}
    | {"h hr hrs hour hours": 3600, "d day days": 86400},
    "current": {"a amp amps ampere amperes": 1, "ma mamp mamps milliamp milliamps milliampere": 1e-3, "ua": 1e-6}
    | {"ka": 1e3},
    "voltage": {"v volt volts": 1, "mv mvolt mvolts millivolt millivolts": 1e-3},
    "temperature": {"c degc celsius": 1, "k kelvin": 1, "f degf fahrenheit": 1},
    "charge": {"ah ahr": 1, "mah mahr": 1e-3},
    "energy": {"wh whr": 1, "mwh mwhr": 1e-3},
}
UNITS = {
    kind: {word: (words.split()[0], size) for words, size in units.items() for word in words.split()}
    for kind, units in _SPELLINGS.items()
}
UNITS["ambient"] = UNITS["temperature"]

_NAMES = {
    "time": "time t zeit duration elapsed",
    "date": "date datetime timestamp stamp dpt absolute realtime unix epoch datum",
    "current": "current cur curr i strom amps mamps ibat ibatt icell",
    "voltage": "voltage volt volts vol v u ecell ewe potential spannung vbat vbatt vcell ucell mvolts",
    "temperature": "temperature temp temperatur t ts tsurf tcell",
    "ambient": "ambient amb air chamber room oven environment env tf tamb",
    "mode": "state md mode status type command",
    "soc": "soc",
    "whole test": "test total cumulative prog program run elapsed",
    "neutral": "cell battery batt bat terminal measured meas actual log surface ntc in of deg",
    "never": "step max min vmax vmin tmax tmin set setpoint limit range end start oneset control ocv ceiling dv dq dt "
    "cycle chg dchg polarization anode circuit cpu mcu pcb board fet mosfet shunt dod rest",
}
_WHOLE_TEST = frozenset(_NAMES.pop("whole test").split())
_NEUTRAL = frozenset(_NAMES.pop("neutral").split())
_NEVER = frozenset(_NAMES.pop("never").split())


@dataclass(frozen=True)
class Heading:
    text: str
    words: tuple[str, ...]  # Less any unit in brackets.
    label: tuple[str, ...]  # The words of that unit.

    def unit(self, quantity: str) -> str | None:
        """The first spelling of the unit that it gives, if it gives one."""
        known = UNITS.get(quantity, {})
        if quantity == "time" and ":" in self.text:
            return None  # As in "h:min:s", which the values themselves show.
        if self.label[:1] == ("0",):
            return None  # Such as "0.1 A".
        found = [known[word][0] for word in (*self.label[:1], *self.label[-1:], *self.words[-1:]) if word in known]
        bare_name = len(self.words) == 1 and not self.label and len(self.words[0]) == 1
        return found[0] if found and not bare_name else None

    def rank(self, quantity: str) -> float:
        """How surely it is this quantity: zero if not, and higher the plainer its name."""
        if quantity in ("charge", "energy"):
            return float(bool(self.unit(quantity)) and "g" not in self.label)
        names, unit = set(_NAMES[quantity].split()), self.unit(quantity)
        words = {word for word in self.words if not word.isdigit()}
        if unit and self.words[-1:] and self.words[-1] in UNITS[quantity] and len(self.words) > 1:
            words.discard(self.words[-1])
        if quantity in ("mode", "date"):
            return float(bool(words & names) or (quantity == "mode" and words == {"step", "name"}))
        if quantity == "voltage" and words == {"ewe", "ece"}:
            return 3.0  # Of three electrodes, the cell's is this difference.
        if quantity == "current":
            words = {{"chg": "charge", "dchg": "discharge"}.get(word, word) for word in words}
            if {"cm", "g", "kg"} & set(self.label):
                return 0.0  # A density.
        if quantity == "soc" and "dod" in self.label:
            return 0.0
        others = [kind for kind in _SPELLINGS if kind != quantity.replace("ambient", "temperature") and self.unit(kind)]
        is_dated = quantity == "time" and words & set(_NAMES["date"].split())
        is_ambient = quantity == "temperature" and words & set(_NAMES["ambient"].split())
        if words & _NEVER or is_dated or is_ambient or (others and not unit):
            return 0.0
        if quantity == "ambient":
            return float(bool(words & names) and not words & {"pressure", "humidity", "flow"})
        if not words & names:
            return 0.5 * bool(unit and quantity != "soc")
        if words & names == {"t"} and not unit and (quantity == "time") == any(word.isdigit() for word in self.words):
            return 0.0  # T1 is a temperature, and a bare t is time.
        is_numbered = quantity != "temperature" and any(word.isdigit() for word in self.words)
        if words - names - _NEUTRAL - (_WHOLE_TEST if quantity == "time" else set()) or is_numbered:
            return 1.0
        return 2.0 + bool(words & _WHOLE_TEST) + 0.5 * ("surface" in words)


@functools.lru_cache(4096)
def heading(text: str) -> Heading:
    plain = unicodedata.normalize("NFKC", text).replace("μ", "u").replace("Â", "").strip("~#<> \t\"'")
    plain = re.sub(r"(?i)(m?)(?:amp|a)[-.· ]?hr?\b", r"\1ah", re.sub(r"(?i)(m?)(?:watt|w)[-.· ]?hr?\b", r"\1wh", plain))
    plain = re.sub(r"(?i)(?<![a-z])([mu])[ _]([avs]|ah|wh)(?![a-z])", r"\1\2", plain)  # "mA", once split into words.
    name, _, label = re.sub(r"[\[(/]", "\0", plain, count=1).partition("\0")
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)  # TestTime, but not mAmps.
    name = re.sub(r"(?<=[a-z]{2})(m[AV]|[A-Z])$", r" \1", name)  # TempF and CurrentmA.
    split = (tuple(re.findall(r"[a-z]+|\d+", part.lower())) for part in (name, label))
    words, label_words = split
    # The same names once their capitals are gone.
    joined = r"(test|step|total|prog|run|log|surface|air|ambient|cell)(time|temperature|temp|voltage|current)"
    words = tuple(" ".join(re.sub(f"^{joined}$", r"\1 \2", word) for word in words).split())
    return Heading(text.strip(), words, label_words)
