"""A table's firmware in closed loop with the DFN, and the cases to try it in."""

import numpy as np

from optcharge.physics.dfn import Dfn, Rows
from optcharge.physics.plant import DfnPlant
from optcharge.tables.case import GIVING_UP, Case, run_firmware
from optcharge.tables.design.envelope import JUST_BELOW_K, JUST_BELOW_SOC, as_case
from optcharge.tables.firmware import PER_KELVIN, PER_SOC
from optcharge.tables.table import Table, firmware_in

STARTS = 5


def cases_of(table: Table) -> list[Case]:
    """Both ends of every band, from several SOCs and from halfway through each stage, at each corner of the errors."""
    envelope = table.envelope.replace(resistance_scale=(1, 1), capacity_scale=(1, 1))
    firmware, rows = firmware_in(table), []
    even_soc = np.linspace(envelope.soc_start, envelope.soc_end, STARTS)[:-1]
    for band, switches in enumerate(firmware.switches):
        ends_soc = (
            np.array([*(() if firmware.switches_on_voltage else switches), firmware.soc_high])
            / PER_SOC
        )
        low_degc, high_degc = np.array(firmware.edges[band : band + 2]) / PER_KELVIN
        for corner in envelope.corners():
            late_soc = (
                ends_soc
                - corner[-2]
                - np.maximum(np.diff(ends_soc, prepend=envelope.soc_start) / 2, JUST_BELOW_SOC)
            )
            rows += [(low_degc - corner[-1], soc, *corner) for soc in (*even_soc, *late_soc)]
            rows += [(high_degc - corner[-1] - JUST_BELOW_K, soc, *corner) for soc in even_soc[::2]]
    worst = [list(dict(margin.case).values()) for margin in table.margins]
    return list(map(as_case, np.unique(envelope.clipped(np.array(rows + worst)), axis=0)))


def charge_on_dfn(dfn: Dfn, table: Table, case: Case) -> tuple[Rows | None, str]:
    """Run the firmware on the DFN. Return what happened, and why the charge ended early, if it did."""
    max_voltage_v = table.max_voltage_v and table.max_voltage_v / table.series
    plant = DfnPlant(dfn, case.soc_start, case.ambient_degc, max_voltage_v)
    longest_s = GIVING_UP * max(at.time_s for at in table.times)
    fault = run_firmware(plant, firmware_in(table), table.period_s, case, longest_s)
    return plant.rows(), fault
