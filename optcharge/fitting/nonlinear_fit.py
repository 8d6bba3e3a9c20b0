"""Fits a Thevenin circuit by separable least squares, also called variable projection.

Only the few nonlinear parameters are searched. For each guess at them, `LinearFit` solves for the
many values in the tables, which therefore need no first guess.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from optcharge.files.spec import check_whole
from optcharge.fitting import coverage
from optcharge.fitting.circuit import Circuit, NonlinearParameters
from optcharge.fitting.linear_fit import LinearFit
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

DEFAULT_PAIRS = 2
MOST_PAIRS = 3
WORTH_A_PAIR = 0.96  # One more pair must cut the error to this share.
LEAST_TAU_RATIO = 2  # Time constants any closer are one pair's.
ROUNDS = 2  # The starts move at first, and with them the range of the tables.

FIRST_TAU_RANGE_S = (10, 1000)
SHORTEST_TAU_RANGE_S = (0.01, 1000)  # Within this, the spacing of the rows sets the shortest.
LONGEST_TAU_S = 4000.0
HYSTERESIS_RANGE_SOC = (0.003, 0.15)
MOST_SHIFT_SOC = 0.1  # Of a log's start, in one search.
TYPICAL_J_PER_MOL = 2e4
HIGHEST_J_PER_MOL = 90_000.0
SOC_SCALE = 20  # Makes a step in a start matter about as much as one in the other variables.


class _Variable(NamedTuple):
    """One scaled variable of the search: its first guess and its bounds."""

    first: float
    low: float
    high: float


def fit_circuit(
    traces: Sequence[Trace], soc_starts: Array, is_free: np.ndarray, rc_pairs: int | None
) -> Circuit:
    """Return the circuit that fits the logs best.

    Args:
        traces: The logs.
        soc_starts: A first guess at where each starts.
        is_free: Whether each start may be moved.
        rc_pairs: How many RC pairs to fit, or None for as many as the logs show, up to two.
    """
    pair_count = _pair_count(traces, rc_pairs)
    fits_energies = coverage.spans_temperatures(traces)
    shortest_tau_s = _shortest_tau_s(traces)

    # Each pair starts in the middle of its own part of the range, on a log scale.
    edges_and_middles_s = np.geomspace(*FIRST_TAU_RANGE_S, 2 * pair_count + 1)
    first_energy_j_per_mol = TYPICAL_J_PER_MOL if fits_energies else 0.0
    nonlinear = NonlinearParameters(
        soc_starts, edges_and_middles_s[1::2], np.full(2, first_energy_j_per_mol)
    )
    for _ in range(ROUNDS):
        linear_fit = LinearFit(traces, nonlinear.soc_starts, is_anchored=True)
        linear_fit.reweight(linear_fit.solve(nonlinear))
        circuit = _search(linear_fit, nonlinear, is_free, fits_energies, shortest_tau_s)
        nonlinear = circuit.nonlinear
    if rc_pairs is not None or pair_count != DEFAULT_PAIRS:
        return circuit

    # See whether one pair, between the two, does nearly as well.
    log_taus = np.log(nonlinear.taus_s)
    merged = replace(nonlinear, taus_s=np.exp(log_taus.mean(keepdims=True)))
    none_free = np.zeros_like(is_free)
    with_one_pair = _search(linear_fit, merged, none_free, fits_energies, shortest_tau_s)
    are_alike = np.ptp(log_taus) < np.log(LEAST_TAU_RATIO)
    if are_alike or WORTH_A_PAIR * with_one_pair.cost < circuit.cost:
        return with_one_pair
    return circuit


def _pair_count(traces: Sequence[Trace], rc_pairs: int | None) -> int:
    if rc_pairs is not None:
        return check_whole(rc_pairs, 0, MOST_PAIRS, "rc_pairs")
    return DEFAULT_PAIRS if coverage.has_dynamics(traces) else 0


def _shortest_tau_s(traces: Sequence[Trace]) -> float:
    """Return the closest usual spacing of rows. A pair that settles sooner looks like r0."""
    spacings_s = []
    for trace in traces:
        duration_s = trace.log.duration_s
        spacings_s.append(np.percentile(duration_s[duration_s > 0], 10))
    return float(np.clip(min(spacings_s), *SHORTEST_TAU_RANGE_S))


def _search(
    linear_fit: LinearFit,
    guess: NonlinearParameters,
    is_free: np.ndarray,
    fits_energies: bool,
    shortest_tau_s: float,
) -> Circuit:
    """Return the best circuit near a guess, by a trust-region method with bounds.

    The variables are the logarithms of the time constants and of the hysteresis's SOC, the starts
    that are free, and the activation energies if they are fitted.
    """
    variables = [
        _Variable(np.log(tau_s), np.log(shortest_tau_s), np.log(LONGEST_TAU_S))
        for tau_s in guess.taus_s
    ]
    hysteresis_at = len(variables)
    variables.append(_Variable(*np.log([guess.hysteresis_soc, *HYSTERESIS_RANGE_SOC])))
    starts_at = len(variables)
    for start in guess.soc_starts[is_free]:
        unscaled = np.array([start, start - MOST_SHIFT_SOC, start + MOST_SHIFT_SOC])
        variables.append(_Variable(*SOC_SCALE * unscaled))
    energies_at = len(variables)
    if fits_energies:
        highest = HIGHEST_J_PER_MOL / TYPICAL_J_PER_MOL
        for energy in guess.energies_j_per_mol:
            variables.append(_Variable(energy / TYPICAL_J_PER_MOL, 0, highest))

    def circuit_at(point: Array) -> Circuit:
        soc_starts = guess.soc_starts.copy()
        soc_starts[is_free] = point[starts_at:energies_at] / SOC_SCALE
        energies_j_per_mol = guess.energies_j_per_mol
        if fits_energies:
            energies_j_per_mol = TYPICAL_J_PER_MOL * point[energies_at:]
        nonlinear = NonlinearParameters(
            soc_starts,
            taus_s=np.exp(point[:hysteresis_at]),
            energies_j_per_mol=energies_j_per_mol,
            hysteresis_soc=np.exp(point[hysteresis_at]),
        )
        return linear_fit.solve(nonlinear)

    first, low, high = np.transpose(variables)
    solution = least_squares(
        lambda point: circuit_at(point).residuals,
        first.clip(low, high),
        bounds=(low, high),
        ftol=1e-3,
        xtol=1e-4,
        gtol=None,
        max_nfev=15,
    )
    return circuit_at(solution.x)
