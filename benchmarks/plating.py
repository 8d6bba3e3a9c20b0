"""The derived LG M50 on its DFN.

It is set against the DFN's own fastest plating-free charge, and its best CC-CV.
"""

import numpy as np
from common import REFERENCE, print_machine, print_table

import optcharge as oc
from optcharge.physics.dfn import Rows, dfn_of

CELL = oc.load_cell("lg-m50")
CASES = [
    (25, 0.1, 0.8),
    (10, 0.1, 0.8),
    (17, 0.1, 0.8),
    (25, 0.3, 0.8),
    (25, 0.55, 0.8),
    (20, 0.2, 0.6),
]
CASES += [(13, 0.1, 0.4), (10, 0.4, 0.7), (0, 0.1, 0.8), (35, 0.05, 0.9)]


def on_dfn(ambient_degc: float, start: float, end: float, current_a: float, **holds: float) -> Rows:
    charge = dfn_of(CELL.physics).start(start, ambient_degc, soc_end=end)
    return charge.advance(np.linspace(0, 2e4, 4000), current_a, max_v=4.2, **holds)


def best_cccv(ambient_degc: float) -> Rows:
    low_a, high_a = 1.0, 10.0
    while high_a - low_a > 0.002:
        middle_a = (low_a + high_a) / 2
        plates = on_dfn(ambient_degc, 0.1, 0.8, middle_a).anode_potential_v.min() < 0
        low_a, high_a = (low_a, middle_a) if plates else (middle_a, high_a)
    return on_dfn(ambient_degc, 0.1, 0.8, low_a)


def profile_row(ambient_degc: float, start: float, end: float) -> list[str]:
    problem = oc.Problem(
        cell=CELL, charge=oc.Charge(soc_start=start, soc_end=end, ambient_degc=ambient_degc)
    )
    fastest_s = on_dfn(ambient_degc, start, end, 10, min_anode_v=0).time_s[-1]
    row = [f"{ambient_degc} °C, {start} to {end}"]
    for feedback in (False, True):
        result = oc.solve(problem, baseline=False, feedback=feedback)
        anode, voltage = oc.verify(problem, result).margins
        row.append(f"{result.time_s / fastest_s - 1:+.2%}")
        row.append(f"{1e3 * anode.margin:+.1f}, {1e3 * voltage.margin:+.1f}")
    return row


def print_lookup_table() -> None:
    problem = oc.load_problem(REFERENCE.parent / "tables" / "plating-free.toml")
    table = oc.design_table(problem, feedback=True)
    print(
        f"\n{table.message}",
        *(f"{m.limit}: {m.margin:+.4f}" for m in oc.verify(problem, table).margins),
        sep="\n",
    )
    rows = (
        [
            f"{at.ambient_degc:g} °C",
            f"{at.time_s:.0f} s",
            f"{best_cccv(at.ambient_degc).time_s[-1]:.0f} s",
        ]
        for at in table.times
    )
    print_table(["Ambient", "Five-stage table", "Best plating-free CC-CV"], rows)


if __name__ == "__main__":
    print_machine()
    header = [
        "Charge",
        "`solve`: time above the fastest",
        "Margins, mV",
        "`--feedback`",
        "Margins, mV",
    ]
    print_table(header, (profile_row(*case) for case in CASES))
    print_lookup_table()
