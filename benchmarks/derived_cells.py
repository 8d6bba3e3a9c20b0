"""Cells derived from other parameter sets, each on its own DFN, against that DFN's fastest charge.

Run: python benchmarks/derived_cells.py [SET or BPX file ...]. Each cell has `derive`'s defaults.
A cell with a knee is also charged to nearly full, where the knee sets the current.
"""

import sys
from collections.abc import Iterator

import numpy as np
from common import print_machine, print_table

import optcharge as oc
from optcharge.physics.dfn import dfn_of

SETS = ["Ai2020", "Ecker2015", "Marquis2019", "Mohtat2020", "NCA_Kim2011", "OKane2022"]
# Each is an ambient in °C, a first SOC and a last SOC.
CHARGES = [(10, 0.1, 0.8), (25, 0.1, 0.8)]
KNEE_CHARGES = [(5, 0.1, 0.97), (10, 0.1, 0.95), (15, 0.5, 0.97), (25, 0.1, 0.97), (35, 0.8, 0.97)]


def fastest_on_dfn_s(cell: oc.Electrodes, wanted: oc.Charge) -> float:
    """Full current, then the anode held at 0 V, then constant voltage."""
    charge = dfn_of(cell.physics).start(
        wanted.soc_start, wanted.ambient_degc, soc_end=wanted.soc_end
    )
    limits = cell.limits
    times_s = np.linspace(0, 2e4, 4000)
    rows = charge.advance(times_s, limits.max_current_a, max_v=limits.max_voltage_v, min_anode_v=0)
    return rows.time_s[-1]


def rows_of(source: str) -> Iterator[list[str]]:
    cell = oc.derive(source)
    for ambient_degc, soc_start, soc_end in CHARGES + (KNEE_CHARGES if cell.knee else []):
        charge = oc.Charge(soc_start=soc_start, soc_end=soc_end, ambient_degc=ambient_degc)
        problem = oc.Problem(cell=cell, charge=charge)
        result = oc.solve(problem, baseline=False)
        margins_v = {margin.limit: margin.margin for margin in oc.verify(problem, result).margins}
        yield [
            cell.name,
            f"{ambient_degc} °C, {soc_start} to {soc_end}",
            f"{result.time_s / fastest_on_dfn_s(cell, charge) - 1:+.1%}",
            f"{1e3 * margins_v['min_anode_potential_v']:+.1f}",
            f"{1e3 * margins_v['max_voltage_v']:+.1f}",
        ]


if __name__ == "__main__":
    print_machine()
    header = ["Cell", "Charge", "Time above the fastest", "Anode margin, mV", "Voltage margin, mV"]
    print_table(header, (row for source in sys.argv[1:] or SETS for row in rows_of(source)))
