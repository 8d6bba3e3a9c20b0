"""A table's firmware in closed loop with the DFN, and the cases to try it in."""

import copy

import numpy as np

from optcharge.physics.dfn import Charge, Dfn, Rows
from optcharge.tables.case import GIVING_UP, Case
from optcharge.tables.design.envelope import JUST_BELOW_K, JUST_BELOW_SOC, as_case
from optcharge.tables.firmware import PER_KELVIN, PER_SOC, Charger
from optcharge.tables.table import Table, firmware_in

BLOCK_PERIODS = 300
STARTS = 5


def cases_of(table: Table) -> list[Case]:
    """Both ends of every band, from several SOCs and from halfway through each stage, at each corner of the errors."""
    envelope = table.envelope.replace(resistance_scale=(1, 1), capacity_scale=(1, 1))
    firmware, rows = firmware_in(table), []
    even_soc = np.linspace(envelope.soc_start, envelope.soc_end, STARTS)[:-1]
    for band, switches in enumerate(firmware.switches):
        ends_soc = np.array([*(() if firmware.switches_on_voltage else switches), firmware.soc_high]) / PER_SOC
        low_degc, high_degc = np.array(firmware.edges[band : band + 2]) / PER_KELVIN
        for corner in envelope.corners():
            late_soc = (
                ends_soc - corner[-2] - np.maximum(np.diff(ends_soc, prepend=envelope.soc_start) / 2, JUST_BELOW_SOC)
            )
            rows += [(low_degc - corner[-1], soc, *corner) for soc in (*even_soc, *late_soc)]
            rows += [(high_degc - corner[-1] - JUST_BELOW_K, soc, *corner) for soc in even_soc[::2]]
    worst = [list(dict(margin.case).values()) for margin in table.margins]
    return list(map(as_case, np.unique(envelope.clipped(np.array(rows + worst)), axis=0)))


def closed_loop(dfn: Dfn, table: Table, case: Case) -> tuple[Rows | None, str]:
    """Many periods are run at once. If the firmware would have changed its current, they are run again up to there."""
    firmware, longest_s = firmware_in(table), GIVING_UP * max(at.time_s for at in table.times)
    charge, charger, parts = dfn.start(case.soc_start, case.ambient_degc), Charger(firmware), list[Rows]()
    max_v = table.max_voltage_v and table.max_voltage_v / table.series

    set_a = case.set_a(charger, case.ambient_degc, case.soc_start, dfn.rested_v(np.array([case.soc_start]))[0][0])
    while set_a is not None and charger.band is not None and charge.time_s < longest_s:
        trial: Charge = copy.copy(charge)
        times_s, held_a = np.linspace(0, table.period_s * BLOCK_PERIODS, BLOCK_PERIODS + 1), set_a
        rows = trial.advance(times_s, held_a, max_v=max_v)
        for row in range(1, len(rows.time_s)):
            set_a = case.set_a(charger, rows.temperature_degc[row], rows.soc[row], rows.voltage_v[row])
            if set_a != held_a:
                break
        parts.append(Rows(*np.array(rows)[:, : row + 1]))
        if set_a is not None and row < BLOCK_PERIODS:
            charge.advance(times_s[[0, row]], held_a, max_v=max_v)
        else:
            charge = trial
    fault = (
        "" if set_a is None else "The sensor goes outside the table." if charger.band is None else "The charge stalls."
    )
    return Rows.joined(parts) if parts else None, fault
