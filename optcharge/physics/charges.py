"""Random charges of the DFN, to fit a cell to and to test it on.

Many ride the plating limit, as an optimum will. The rest are of every kind.
"""

from typing import NamedTuple

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.physics.dfn import Dfn, Rows
from optcharge.physics.knee import has_knee
from optcharge.simulation.cvodes import ReplayError
from optcharge.studies.sweep.job import Progress

AMBIENTS_DEGC = (-5.0, 45.0)
HOTTEST_DEGC = 65.0  # A charge is cut short where it passes this.
STAGE_COUNTS = (1, 1, 4)  # The charges take these in turn.
RIDING_SHARE = 0.75  # Of the one-stage charges, those that ride the plating limit.
ROWS = 300  # Of a whole charge at the current limit.
FEWEST_ROWS = 6  # Of a charge that is kept.
LONGEST_STAGE = 12  # In whole charges at the current limit.
BEGINNING_SOC = 0.1  # How far a charge goes that is only a beginning.
# The share of the beginnings that start below each SOC. The potentials bend most at the two ends.
BEGINNING_PLACES = (0, 0.07, 0.2, 0.4, 0.85, 1)
BEGINNING_STARTS_SOC = (0, 0, 0.05, 0.2, 0.9, 0.99)


class _Coverage(NamedTuple):
    """Where the charges run, and how densely they are sampled."""

    start_span_soc: float
    fullest_soc: float
    thins_rows: bool  # Whether a long stage's rows grow further apart.
    most_whole: float  # Any charges past this many are only beginnings.


USUAL = _Coverage(start_span_soc=0.75, fullest_soc=0.98, thins_rows=False, most_whole=np.inf)
# A warm cell meets its knee only when nearly full, and a cold one spends hours on it.
WITH_KNEE = _Coverage(start_span_soc=0.92, fullest_soc=0.995, thins_rows=True, most_whole=60)


def random_charges(
    dfn: Dfn, max_a: float, count: int, seed: int, progress: Progress | None
) -> list[Rows]:
    """Return random charges of the DFN. Any that it can't be solved for are left out.

    Args:
        dfn: The model to charge.
        max_a: The highest current.
        count: How many charges to try.
        seed: The same seed gives the same charges.
        progress: Is told of each charge before it runs.
    """
    coverage = WITH_KNEE if has_knee(dfn) else USUAL
    charges = []
    for number, ambient_degc in enumerate(_ambients_degc(count, seed)):
        if progress:
            progress(number, count, "DFN")
        stages = STAGE_COUNTS[number % len(STAGE_COUNTS)]
        rng = np.random.default_rng([seed, number])
        try:
            if number < coverage.most_whole:
                rows = _random_charge(dfn, max_a, ambient_degc, stages, coverage, rng)
            else:
                place = (number - coverage.most_whole) / (count - coverage.most_whole)
                rows = _beginning(dfn, max_a, ambient_degc, place, coverage)
        except ReplayError:
            continue
        rows = _until_too_hot(rows)
        if len(rows.time_s) >= FEWEST_ROWS:
            charges.append(rows)
    return charges


def _ambients_degc(count: int, seed: int) -> Array:
    """A stratified sample, so that even a few charges cover the range."""
    rng = np.random.default_rng(seed)
    strata = rng.permutation(count)
    shares = (strata + rng.random(count)) / count
    return np.interp(shares, [0, 1], AMBIENTS_DEGC)


def _random_charge(
    dfn: Dfn,
    max_a: float,
    ambient_degc: float,
    stages: int,
    coverage: _Coverage,
    rng: np.random.Generator,
) -> Rows:
    """Stages of constant current, on a charger that holds the voltage and the anode's potential."""
    soc_start = (
        0.01 + coverage.start_span_soc * rng.random() ** 1.7
    )  # Low starts are the most common.
    charge = dfn.start(soc_start, ambient_degc, soc_end=coverage.fullest_soc)
    whole_charge_s = 3600 * dfn.capacity_ah / max_a
    is_riding = stages == 1 and rng.random() < RIDING_SHARE
    min_anode_v = rng.uniform(-0.006, 0.012) if is_riding else rng.uniform(-0.025, 0)

    parts = []
    for stage in range(stages):
        share_of_limit = min(rng.uniform(0.6, 1.4), 1) if is_riding else rng.uniform(0.05, 1)
        is_last = stage == stages - 1
        length = LONGEST_STAGE if is_last else rng.uniform(0.1, 0.5)
        times_s = _sample_times_s(whole_charge_s * length, step_s=whole_charge_s / ROWS)
        if coverage.thins_rows:
            times_s = _thinned(times_s)
        rows = charge.advance(
            times_s, max_a * share_of_limit, max_v=dfn.max_voltage_v, min_anode_v=min_anode_v
        )
        parts.append(rows)
        if charge.is_full:
            break
    return Rows.joined(parts)


def _beginning(
    dfn: Dfn, max_a: float, ambient_degc: float, place: float, coverage: _Coverage
) -> Rows:
    """The first of a fastest charge, which tells the instantaneous overpotential from the lags.

    `place` runs from 0, for an empty cell, to 1 for the latest start.
    """
    soc_start = float(np.interp(place, BEGINNING_PLACES, BEGINNING_STARTS_SOC))
    soc_end = min(soc_start + BEGINNING_SOC, coverage.fullest_soc)
    # The anode meets its limit in the cold, so these keep to the colder part of the range.
    coldest_degc = AMBIENTS_DEGC[0]
    charge = dfn.start(
        soc_start, coldest_degc + 0.7 * (ambient_degc - coldest_degc), soc_end=soc_end
    )
    whole_charge_s = 3600 * dfn.capacity_ah / max_a
    times_s = _sample_times_s(whole_charge_s / 2, step_s=whole_charge_s / ROWS)
    return charge.advance(times_s, max_a, max_v=dfn.max_voltage_v, min_anode_v=0.0)


def _sample_times_s(length_s: float, step_s: float) -> Array:
    """Times that are dense just after a change of current, and evenly spaced from then on."""
    early_s = step_s * np.geomspace(0.02, 4, 14)
    later_s = np.arange(5 * step_s, length_s, step_s)
    return np.concatenate([[0], early_s, later_s])


def _thinned(times_s: Array) -> Array:
    """The first ROWS times, and after them about ROWS more for each tripling of the time."""
    if len(times_s) <= ROWS:
        return times_s
    count = int(ROWS * np.log(times_s[-1] / times_s[ROWS - 1])) + 2
    return np.append(times_s[: ROWS - 1], np.geomspace(times_s[ROWS - 1], times_s[-1], count))


def _until_too_hot(rows: Rows) -> Rows:
    too_hot = np.flatnonzero(rows.temperature_degc > HOTTEST_DEGC)
    end = too_hot[0] if too_hot.size else len(rows.time_s)
    return rows.at(slice(end))
