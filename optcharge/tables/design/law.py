"""A table as an optimiser moves it, and its rounding to what firmware holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.tables.design.brief import Brief
from optcharge.tables.design.ceiling import RowCeiling
from optcharge.tables.design.envelope import JUST_BELOW_K, JUST_BELOW_SOC
from optcharge.tables.firmware import PER_AMPERE, PER_KELVIN, PER_SOC, PER_VOLT, Firmware, floored

SWITCHES_PER_UNIT = 1000  # Switches are whole millivolts, or tenths of a percent.
WORTH_A_STAGE = 0.003  # Neighbours whose currents are closer than this both get the lower.
BELOW_LIMIT_V = 0.002  # A switch on the voltage limit itself might never be read.


@dataclass(frozen=True, eq=False)
class Law:
    """A row for each band: its stages' currents, and the readings at which the second and later ones begin."""

    current_a: Array
    switch: Array

    @classmethod
    def from_data(cls, data: list[list[list[float]]]) -> Self:
        return cls(np.array(data[0], dtype=float), np.array(data[1], dtype=float))

    def to_data(self) -> list[list[list[float]]]:
        return [self.current_a.tolist(), self.switch.tolist()]

    @classmethod
    def of(cls, firmware: Firmware) -> Self:
        stages = max(map(len, firmware.currents))
        currents = [[*band, *[band[-1]] * (stages - len(band))] for band in firmware.currents]
        switches = [[*band, *[np.inf] * (stages - 1 - len(band))] for band in firmware.switches]
        per_unit = PER_VOLT if firmware.switches_on_voltage else PER_SOC
        return cls(np.array(currents) / PER_AMPERE, np.array(switches) / per_unit)

    def under(self, ceiling: RowCeiling, edges_degc: Sequence[float]) -> Self:
        """The law with each current cut to what the ceiling allows throughout its row."""
        return type(self)(
            np.minimum(self.current_a, ceiling.stages_a(edges_degc, self.switch)), self.switch
        )

    def late_starts(self, brief: Brief) -> Array:
        """Charges that start at either end of a band, just before a stage ends, with no time to warm up."""
        envelope, edges_degc = brief.envelope, np.array(brief.edges_degc)
        ends_soc = np.minimum(
            np.pad(self.switch, [(0, 0), (0, 1)], constant_values=np.inf), envelope.soc_end
        )
        ends_soc = ends_soc if brief.settings.switch_on == "soc" else ends_soc[:, -1:]
        sensor_degc = np.column_stack([edges_degc[:-1], edges_degc[1:] - JUST_BELOW_K])
        readings = np.stack(
            np.broadcast_arrays(sensor_degc[:, :, None], ends_soc[:, None] - JUST_BELOW_SOC),
            axis=-1,
        )
        corners = envelope.corners()
        readings, corners = (
            readings.reshape(-1, 2).repeat(len(corners), axis=0),
            np.tile(corners, (readings.size // 2, 1)),
        )
        return envelope.clipped(np.hstack([readings - corners[:, :1:-1], corners]))


def switch_range(brief: Brief) -> tuple[float, float]:
    if brief.settings.switch_on == "voltage":
        highest_v = (brief.problem.working_limits.max_voltage_v or 0) - BELOW_LIMIT_V
        return min(brief.empty_v, highest_v) - 0.3, highest_v
    return brief.envelope.soc_start, brief.envelope.soc_end


def rounded(brief: Brief, law: Law) -> Law:
    """Currents are rounded down, and each switch in favour of the lower current beside it."""
    step_a, current_a = brief.step_ua / PER_AMPERE, law.current_a.copy()
    for band in current_a:
        for run in np.split(band, np.flatnonzero(abs(np.diff(np.log(band))) > WORTH_A_STAGE) + 1):
            run[:] = run.min()
    current_a = np.floor(current_a.clip(brief.lowest_a) / step_a + 1e-6) * step_a
    units = law.switch * SWITCHES_PER_UNIT
    switch = (
        np.where(np.diff(current_a) < 0, np.floor(units + 1e-6), np.ceil(units - 1e-6))
        / SWITCHES_PER_UNIT
    )
    allowed = Law(current_a, np.sort(switch)).under(brief.row_ceiling, brief.edges_degc)
    return Law(np.floor(allowed.current_a / step_a + 1e-6) * step_a, allowed.switch)


def firmware_of(brief: Brief, law: Law, flowed_a: Array) -> Firmware:
    """The rounded law in integers, with no current that no charge has tried.

    `flowed_a` has the most that flowed in each stage, or minus one. A stage that no charge reaches gives way to its
    neighbour, and a band that none reaches gets no current.
    """
    settings, envelope = brief.settings, brief.envelope
    by_voltage, follows = settings.switch_on == "voltage", settings.index == "present"
    # With an error, a reading that round-off takes below the lowest still has a row.
    soc_low = max(
        floored(envelope.soc_start - envelope.soc_error, PER_SOC) - bool(envelope.soc_error), 0
    )
    soc_high = floored(envelope.soc_end, PER_SOC)
    currents = np.round(law.current_a * PER_AMPERE).astype(int)
    switches = np.round(law.switch * (PER_VOLT if by_voltage else PER_SOC)).astype(int)
    tried = (
        np.ceil(1.01 * flowed_a.clip(brief.lowest_a) * PER_AMPERE / brief.step_ua).astype(int)
        * brief.step_ua
    )
    allowed_a = brief.row_ceiling.stages_a(brief.edges_degc, law.switch).clip(
        max=2 * brief.highest_a
    )
    allowed = np.floor(allowed_a * PER_AMPERE / brief.step_ua + 1e-6).astype(int) * brief.step_ua
    bands = [
        _band(*band, shares_stages=by_voltage and follows)
        for band in zip(currents, switches, np.where(flowed_a >= 0, tried, 0), allowed, strict=True)
    ]
    limit_v = brief.problem.working_limits.max_voltage_v
    return Firmware(
        edges=tuple(round(edge * PER_KELVIN) for edge in brief.edges_degc),
        currents=tuple(currents for currents, _ in bands),
        switches=tuple(switches for _, switches in bands),
        soc_low=soc_low,
        soc_high=soc_high,
        max_voltage=floored(limit_v, PER_VOLT) if limit_v else None,
        hysteresis=round(settings.hysteresis_k * PER_KELVIN),
        follows_temperature=follows,
        switches_on_voltage=by_voltage,
    )


def with_closed_bands(firmware: Firmware, closed_edges_degc: Sequence[float]) -> Firmware:
    """The firmware with further bands below and above its own, which carry no current."""
    closed = [round(edge * PER_KELVIN) for edge in closed_edges_degc]
    below = tuple(edge for edge in closed if edge < firmware.edges[0])
    above = tuple(edge for edge in closed if edge > firmware.edges[-1])
    return replace(
        firmware,
        edges=below + firmware.edges + above,
        currents=((0,),) * len(below) + firmware.currents + ((0,),) * len(above),
        switches=((),) * len(below) + firmware.switches + ((),) * len(above),
    )


def _band(
    currents: np.ndarray,
    switches: np.ndarray,
    tried: np.ndarray,
    allowed: np.ndarray,
    shares_stages: bool,
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Stages of one current are joined, unless the stage's number carries over from band to band."""
    stage, reached = np.arange(len(currents)), np.flatnonzero(tried)
    currents = (
        currents[reached[abs(stage[:, None] - reached).argmin(axis=1)]]
        if len(reached)
        else 0 * currents
    )
    firsts = np.flatnonzero(np.diff(currents, prepend=-1))
    currents = np.minimum(
        currents, np.maximum.reduceat(tried, firsts).repeat(np.diff(firsts, append=len(stage)))
    )
    currents = np.minimum(currents, allowed)  # A neighbour's current may be too much here.
    changes = (np.diff(currents) != 0) | shares_stages
    return tuple(currents[np.append(changes, True)].tolist()), tuple(switches[changes].tolist())
