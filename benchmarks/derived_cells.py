"""Cells derived from other parameter sets, each on its own DFN, against that DFN's fastest charge.

Run: python benchmarks/derived_cells.py [SET or BPX file ...]. Each cell has `derive`'s defaults.
"""

import sys
from collections.abc import Iterator

import numpy as np
from common import print_machine, print_table

import optcharge as oc
from optcharge.physics.dfn import dfn_of

SETS = ["Ai2020", "Ecker2015", "Marquis2019", "Mohtat2020", "NCA_Kim2011", "OKane2022"]
SOC_START = 0.1
SOC_END = 0.8


def fastest_on_dfn_s(cell: oc.Electrodes, ambient_degc: float) -> float:
    """Full current, then the anode held at 0 V, then constant voltage."""
    charge = dfn_of(cell.physics).start(SOC_START, ambient_degc, soc_end=SOC_END)
    limits = cell.limits
    times_s = np.linspace(0, 2e4, 4000)
    rows = charge.advance(times_s, limits.max_current_a, max_v=limits.max_voltage_v, min_anode_v=0)
    return rows.time_s[-1]


def rows_of(source: str) -> Iterator[list[str]]:
    cell = oc.derive(source)
    for ambient_degc in (10, 25):
        charge = oc.Charge(soc_start=SOC_START, soc_end=SOC_END, ambient_degc=ambient_degc)
        problem = oc.Problem(cell=cell, charge=charge)
        result = oc.solve(problem, baseline=False)
        margins_v = {margin.limit: margin.margin for margin in oc.verify(problem, result).margins}
        yield [
            cell.name,
            f"{ambient_degc} °C",
            f"{result.time_s / fastest_on_dfn_s(cell, ambient_degc) - 1:+.1%}",
            f"{1e3 * margins_v['min_anode_potential_v']:+.1f}",
            f"{1e3 * margins_v['max_voltage_v']:+.1f}",
        ]


if __name__ == "__main__":
    print_machine()
    header = ["Cell", "Ambient", "Time above the fastest", "Anode margin, mV", "Voltage margin, mV"]
    print_table(header, (row for source in sys.argv[1:] or SETS for row in rows_of(source)))
