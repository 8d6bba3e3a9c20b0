"""A cell that differs from the nominal one, and must keep the limits all the same."""

from optcharge.files.spec import Celsius, Positive, Spec


class Scenario(Spec):
    """One variation of a problem's cell and its surroundings. It starts at `soc_start`.

    Attributes:
        name: What a violation calls it.
        resistance_scale: The factor on every parameter in ohms.
        capacity_scale: The factor on the capacity.
        current_share: Its current, as a multiple of the nominal cell's.
        ambient_degc: Its ambient, by default the problem's.
        start_degc: Its first temperature, by default its ambient.
    """

    name: str = "scenario"
    resistance_scale: Positive = 1.0
    capacity_scale: Positive = 1.0
    current_share: Positive = 1.0
    ambient_degc: Celsius | None = None
    start_degc: Celsius | None = None
