"""Charges of the DFN to learn from: many that ride the plating limit, as an optimum will, and some of every kind."""

import contextlib

import numpy as np

from optcharge.physics.dfn import Dfn, Rows
from optcharge.simulation.cvodes import ReplayError
from optcharge.studies.sweep.job import Progress

AMBIENTS_DEGC = (-5.0, 45.0)
HOTTEST_DEGC, FULLEST_SOC = 65.0, 0.98
ROWS, PATIENCE = (
    300,
    12,
)  # For a whole charge at the current limit, and how many times longer one may take.


def random_charges(
    dfn: Dfn, max_a: float, count: int, seed: int, progress: Progress | None
) -> list[Rows]:
    """Any that the DFN can't be solved for are left out."""
    rng, charges = np.random.default_rng(seed), []
    ambients_degc = np.interp(
        (rng.permutation(count) + rng.random(count)) / count, [0, 1], AMBIENTS_DEGC
    )
    for number, ambient_degc in enumerate(ambients_degc):
        if progress:
            progress(number, count, "DFN")
        with contextlib.suppress(ReplayError):
            rows = _charge(
                dfn,
                max_a,
                ambient_degc,
                (1, 1, 4)[number % 3],
                np.random.default_rng([seed, number]),
            )
            charges.append(
                Rows(
                    *np.array(rows)[
                        :, : np.argmax(np.append(rows.temperature_degc, np.inf) > HOTTEST_DEGC)
                    ]
                )
            )
    return [rows for rows in charges if len(rows.time_s) > 5]


def _charge(
    dfn: Dfn, max_a: float, ambient_degc: float, stages: int, rng: np.random.Generator
) -> Rows:
    charge, parts = (
        dfn.start(0.01 + 0.75 * rng.random() ** 1.7, ambient_degc, soc_end=FULLEST_SOC),
        [],
    )
    flat_out_s = 3600 * dfn.capacity_ah / max_a
    is_riding = stages == 1 and rng.random() < 0.75
    min_anode_v = rng.uniform(-0.006, 0.012) if is_riding else rng.uniform(-0.025, 0)
    for stage in range(stages):
        set_a = max_a * (min(rng.uniform(0.6, 1.4), 1) if is_riding else rng.uniform(0.05, 1))
        length_s = flat_out_s * (PATIENCE if stage == stages - 1 else rng.uniform(0.1, 0.5))
        step_s = flat_out_s / ROWS
        times_s = np.concatenate(
            [[0], step_s * np.geomspace(0.02, 4, 14), np.arange(5 * step_s, length_s, step_s)]
        )
        parts.append(
            charge.advance(times_s, set_a, max_v=dfn.max_voltage_v, min_anode_v=min_anode_v)
        )
        if charge.is_full:
            break
    return Rows.joined(parts)
