"""What a column holds and in which unit, from its heading."""

import functools
import re
import unicodedata
from dataclasses import dataclass

from optcharge.fitting.logs.units import UNITS

# How surely a heading names a quantity. Zero means that it doesn't.
BY_UNIT_ALONE = 0.5
QUALIFIED = 1.0  # It has the name among other words, as "Auxiliary voltage" does.
PLAIN = 2.0
PREFERRED = 3.0


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CHAMBERS = _words("chamber oven incubator climate climatic kammer klimakammer klimaschrank ofen")
_SURROUNDINGS = _words("ambient amb air room environment environmental env tf umgebung")
_NAMES = {
    "time": _words("time t zeit duration elapsed"),
    "date": _words("date datetime timestamp stamp dpt absolute realtime unix epoch datum"),
    "current": _words("current cur curr i strom amps mamps ibat ibatt icell"),
    "voltage": _words(
        "voltage volt volts vol v u ecell ewe potential spannung vbat vbatt vcell ucell mvolts",
    ),
    "temperature": _words("temperature temp temperatur t ts tsurf tcell"),
    "ambient": _CHAMBERS | _SURROUNDINGS,
    "charge": _words("capacity cap q charge discharge chg dchg coulomb coulombs ah mah"),
    "mode": _words("state md mode status type command"),
    "soc": _words("soc"),
}
_GAMRY_NAMES = {"current": ("im",), "voltage": ("vf",)}
_AMPERE_HOUR_NAMES = {("ahaccu",), ("ahstep",), ("ahset",)}
_WHOLE_TEST = _words("test total cumulative prog program run elapsed")
_NEUTRAL = _words("cell battery batt bat terminal measured meas actual log surface ntc in of deg")
_SENSORS = _words(
    "aux auxiliary sensor probe thermocouple thermistor tc ntc pt rtd ch channel surface skin cell "
    "battery can case body tab positive negative pos neg plus minus top bottom middle mid centre "
    "center side front back left right upper lower"
)
_NEVER = _words(
    "step max min vmax vmin tmax tmin set setpoint limit range end start oneset control ocv "
    "ceiling dv dq dt cycle chg dchg polarization anode circuit cpu mcu pcb board fet mosfet "
    "shunt dod rest"
)
_NEVER_TEMPERATURE = _words(
    "station heater heatsink coolant target rise delta diff difference rate gradient coefficient "
    "capacity capacitance resistance"
)
_NEVER_AMBIENT = _words("pressure humidity rh flow")
_SETTINGS = _words("set setpoint sp target soll")
_OF_A_READING = _words("thermal test lab pv value reading avg mean average ist c f k")
_NEVER_CHARGE = _words(
    "g kg cm spec specific energy time rate current voltage power temp temperature nominal rated "
    "design limit dq dqm dv efficiency eff cycle index soc"
)
# On their own, C and F are also coulombs, C-rates and farads.
_DEGREES = re.compile(r"[°º˚℃℉]|[\ufffd?]\s*[cf]\b|deg|celsius|kelvin|fahrenheit", re.I)
_JOINED_WORDS = re.compile(
    r"^(test|step|total|prog|run|log|surface|air|ambient|cell)"
    r"(time|temperature|temp|voltage|current)$"
)
_PLACES = "|".join(sorted(_NAMES["ambient"] - {"tf"}))
_JOINED_PLACE = re.compile(rf"^(t|temp)({_PLACES})$|^({_PLACES})s?(temp|temperature?)$")


@dataclass(frozen=True)
class Heading:
    """A column's heading.

    Attributes:
        text: As it was written.
        words: Those of its name, in lower case.
        label: Those in brackets or after a slash, where a unit would be.
    """

    text: str
    words: tuple[str, ...]
    label: tuple[str, ...]

    def unit(self, quantity: str) -> str | None:
        """Return the name of the unit of this quantity that the heading gives, if it gives one."""
        if quantity == "time" and ":" in self.text:
            return None  # As in "h:min:s", which the values themselves show.
        if self.label[:1] == ("0",):
            return None  # Such as "0.1 A".
        if not self.label and len("".join(self.words)) == 1:
            return None  # A lone letter is a name.
        if quantity == "charge" and self.words in _AMPERE_HOUR_NAMES:
            return "ah"
        known = UNITS.get(quantity, {})
        for word in (*self.label[:1], *self.label[-1:], *self.words[-1:]):
            if word in known:
                return known[word].name
        return None

    def rank(self, quantity: str) -> float:
        """Return how surely the column is this quantity: zero if not, more for a plainer name."""
        words = self._name(quantity)
        if quantity == "charge":
            return float(self._is_counter())
        if quantity == "energy":
            return float(bool(self.unit(quantity)) and "g" not in self.label)
        if quantity == "mode" and words == {"step", "name"}:
            return QUALIFIED
        if quantity in ("mode", "date"):
            return float(bool(words & _NAMES[quantity]))
        if quantity == "voltage" and words == {"ewe", "ece"}:
            return PREFERRED  # Of three electrodes, the cell's voltage is this difference.
        if self.words == _GAMRY_NAMES.get(quantity) and self.unit(quantity):
            return PLAIN
        if quantity == "ambient":
            return self._rank_as_ambient()
        if self._is_something_else(quantity, words):
            return 0.0
        if not words & _NAMES[quantity]:
            return BY_UNIT_ALONE if self._has_telling_unit(quantity, words) else 0.0
        return self._rank_of_name(quantity, words)

    def _name(self, quantity: str) -> set[str]:
        """Return the words, less numbers and a unit at their end."""
        words = {word for word in self.words if not word.isdigit()}
        if len(self.words) > 1 and self.words[-1] in UNITS.get(quantity, ()):
            words.discard(self.words[-1])
        return words

    def _names_surroundings(self) -> bool:
        """Whether it names a chamber or the air, other than as the place that the cell is in."""
        is_of_cell = "in" in self.words and self.words[0] in ("cell", "battery")
        return bool({*self.words, *self.label} & _NAMES["ambient"]) and not is_of_cell

    def _rank_as_ambient(self) -> float:
        """A chamber's reading comes before that of the room, and its setting comes last."""
        words = self._name("ambient")
        all_words = words | set(self.label)
        has_other_unit = not self.unit("ambient") and any(map(self.unit, UNITS))
        is_excluded = words & (_NEVER - _SETTINGS) or all_words & _NEVER_AMBIENT
        if not self._names_surroundings() or has_other_unit or is_excluded:
            return 0.0
        # A chamber also logs its number, its state and its fan.
        others = words - _NAMES["ambient"] - _SETTINGS - _OF_A_READING - _NEUTRAL - _SENSORS
        if others and not (words & _NAMES["temperature"] or self.unit("ambient")):
            return 0.0
        if all_words & _SETTINGS:
            return QUALIFIED
        return PREFERRED if all_words & _CHAMBERS else PLAIN

    def _is_counter(self) -> bool:
        all_words = {*self.words, *self.label}
        unit = self.unit("charge")
        if unit not in (None, "as"):
            return not all_words & (_NEVER_CHARGE - {"cycle"})
        has_other_unit = unit is None and bool(self.label)
        is_named = bool(all_words & _NAMES["charge"]) and not all_words & _NEVER_CHARGE
        return is_named and not has_other_unit

    def _is_something_else(self, quantity: str, words: set[str]) -> bool:
        # A cycler may have one current for charge and one for discharge.
        never = _NEVER - {"chg", "dchg"} if quantity == "current" else _NEVER
        if quantity == "time":
            never |= _NAMES["date"]
        if quantity == "temperature":
            never |= _NEVER_TEMPERATURE
            if self._names_surroundings():
                return True
        is_density = quantity == "current" and bool({"cm", "g", "kg"} & set(self.label))
        is_depth = quantity == "soc" and "dod" in self.label
        has_other_unit = not self.unit(quantity) and any(map(self.unit, UNITS))
        return bool(words & never) or is_density or is_depth or has_other_unit

    def _has_telling_unit(self, quantity: str, words: set[str]) -> bool:
        if not self.unit(quantity):
            return False
        if quantity != "temperature":
            return True
        is_sensor = bool(words) and words <= _SENSORS
        return is_sensor or bool(_DEGREES.search(self.text))

    def _rank_of_name(self, quantity: str, words: set[str]) -> float:
        names = _NAMES[quantity]
        is_numbered = any(word.isdigit() for word in self.words)
        if words & names == {"t"} and not self.unit(quantity):
            meant = "temperature" if is_numbered else "time"  # T1 is a sensor, and t is time.
            if quantity != meant:
                return 0.0
        others = words - names - _NEUTRAL
        if quantity == "temperature":
            places = {word for word in others if word in _SENSORS or len(word) == 1}
            return QUALIFIED if others - places else PLAIN
        if quantity == "time":
            others -= _WHOLE_TEST
        if others or is_numbered:
            return QUALIFIED
        return PREFERRED if words & _WHOLE_TEST else PLAIN

    @property
    def is_cell_sensor(self) -> bool:
        """Whether it is a temperature whose name says nothing but where on the cell it is."""
        rank = self.rank("temperature")
        is_named_by_place = rank == BY_UNIT_ALONE and self._name("temperature") <= _SENSORS
        return rank >= PLAIN or is_named_by_place


@functools.lru_cache(4096)
def heading(text: str) -> Heading:
    """Split a heading into the words of its name and those of its unit."""
    plain = unicodedata.normalize("NFKC", text).replace("μ", "u").replace("Â", "")
    plain = plain.strip("~#<> \t\"'")
    plain = re.sub(r"(?i)state[-_ ]?of[-_ ]?charge", "soc", plain)
    plain = re.sub(r"(?i)^ev[_ ]?temp", "chamber temp", plain)  # Maccor's name for it.
    plain = re.sub(r"(?i)(m?)(?:watt|w)[-.· ]?hr?\b", r"\1wh", plain)
    plain = re.sub(r"(?<=[a-z]{2})(?=m?Ah$)", " ", plain)  # chgAh
    plain = re.sub(r"(?i)(m?)(?:amp|ampere|a)[-.·_ ]?(?:hr?|hours?)\b", r"\1ah", plain)
    plain = re.sub(r"(?i)(?<![a-z])a[.·*]s\b", "as", plain)
    plain = re.sub(r"(?i)(?<![a-z])([mu])[ _]([avs]|ah|wh)(?![a-z])", r"\1\2", plain)  # m_A

    name, *label = re.split(r"[\[(/]", plain, maxsplit=1)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)  # TestTime, but not mAmps.
    name = re.sub(r"(?<=[a-z]{2})(m[AV]|[A-Z])$", r" \1", name)  # TempF and CurrentmA.
    spaced = " ".join(_JOINED_WORDS.sub(r"\1 \2", word) for word in _split(name))  # testtime
    words = tuple(part for word in _split(spaced) for part in _split_place(word))
    return Heading(text.strip(), words, _split("".join(label)))


def _split_place(word: str) -> tuple[str, ...]:
    """Split such words as "tchamber" and "oventemp"."""
    joined = _JOINED_PLACE.match(word)
    return tuple(filter(None, joined.groups())) if joined else (word,)


def _split(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[a-z]+|\d+", text.lower()))
