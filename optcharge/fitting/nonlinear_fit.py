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
from optcharge.fitting.circuit import R0_ENERGY, Circuit, Kinetics, NonlinearParameters
from optcharge.fitting.linear_fit import ROUGH_SAMPLES, SAMPLES, LinearFit
from optcharge.fitting.placing import Placement
from optcharge.fitting.trace import Trace
from optcharge.numerics.arrays import Array

DEFAULT_PAIRS = 2
MOST_PAIRS = 3
WORTH_A_PAIR = 0.96  # One more pair must cut the error to this share.
WORTH_KINETICS = 0.8  # Likewise for a Butler-Volmer term.
LEAST_TAU_RATIO = 2  # Time constants any closer are one pair's.

FIRST_TAU_RANGE_S = (10, 1000)
SHORTEST_TAU_RANGE_S = (0.01, 1000)  # Within this, the spacing of the rows sets the shortest.
LONGEST_TAU_S = 4000.0
LONGEST_TAU_SHARE = 0.5  # Of a whole charge at the highest rate, where charges alone are fitted.
HYSTERESIS_RANGE_SOC = (0.003, 0.15)
FIRST_EXCHANGE_C = 1.0
EXCHANGE_RANGE_C = (0.05, 20.0)
FIRST_KINETIC_ENERGY_RATIO = 2.5  # A reaction slows in the cold far more than conduction does.
MOST_SHIFT_SOC = 0.1  # Of a log's start, in one search.
TYPICAL_J_PER_MOL = 2e4
HIGHEST_J_PER_MOL = 90_000.0
SOC_SCALE = 20  # Makes a step in a start matter about as much as one in the other variables.


class _Variable(NamedTuple):
    """One scaled variable of the search: its first guess and its bounds."""

    first: float
    low: float
    high: float


def fit_circuit(traces: Sequence[Trace], placement: Placement, rc_pairs: int | None) -> Circuit:
    """Return the circuit that fits the logs best, with no part that they don't call for.

    Args:
        traces: The logs.
        placement: A first guess at where each starts, and how far that may move.
        rc_pairs: How many RC pairs to fit, or None for as many as the logs show, up to two.
    """
    pair_count = _pair_count(traces, rc_pairs)
    guess = _first_guess(traces, placement.soc_starts, pair_count)
    circuit = _with_kinetics_if_needed(traces, guess, placement)
    if circuit is None:
        circuit = _Search(traces, guess).best_near(guess, placement)

    # The starts have moved, and with them the range of the tables and the rows that are outliers.
    search = _Search(traces, circuit.nonlinear)
    circuit = search.best_near(circuit.nonlinear, placement)
    if rc_pairs is None and pair_count == DEFAULT_PAIRS:
        circuit = _with_one_pair_if_as_good(search, circuit)
    return circuit


def refit_circuit(traces: Sequence[Trace], guess: NonlinearParameters) -> Circuit:
    """Return the best circuit of the same form as a guess, with the logs left where they start."""
    if not coverage.spans_temperatures(traces):
        kinetics = guess.kinetics and replace(guess.kinetics, energy_j_per_mol=0.0)
        guess = replace(guess, energies_j_per_mol=np.zeros(2), kinetics=kinetics)
    return _Search(traces, guess, ROUGH_SAMPLES).best_near(guess)


def _first_guess(
    traces: Sequence[Trace], soc_starts: Array, pair_count: int
) -> NonlinearParameters:
    # Each pair starts in the middle of its own part of the range, on a log scale.
    edges_and_middles_s = np.geomspace(*FIRST_TAU_RANGE_S, 2 * pair_count + 1)
    energy_j_per_mol = TYPICAL_J_PER_MOL if coverage.spans_temperatures(traces) else 0.0
    return NonlinearParameters(soc_starts, edges_and_middles_s[1::2], np.full(2, energy_j_per_mol))


def _with_kinetics_if_needed(
    traces: Sequence[Trace], guess: NonlinearParameters, placement: Placement
) -> Circuit | None:
    """Return a first fit with a Butler-Volmer term, or None if one without does nearly as well."""
    if not coverage.may_show_kinetics(traces):
        return None
    exchange_a = FIRST_EXCHANGE_C * traces[0].capacity_ah
    energy_j_per_mol = FIRST_KINETIC_ENERGY_RATIO * guess.energies_j_per_mol[R0_ENERGY]
    guess = replace(guess, kinetics=Kinetics(exchange_a, energy_j_per_mol))
    search = _Search(traces, guess, ROUGH_SAMPLES)
    circuit = search.best_near(guess, placement)
    without = search.best_near(replace(circuit.nonlinear, kinetics=None))
    return circuit if circuit.cost < WORTH_KINETICS * without.cost else None


def _with_one_pair_if_as_good(search: "_Search", circuit: Circuit) -> Circuit:
    """Return a circuit with one pair between these two, if it does nearly as well."""
    log_taus = np.log(circuit.nonlinear.taus_s)
    merged = replace(circuit.nonlinear, taus_s=np.exp(log_taus.mean(keepdims=True)))
    with_one_pair = search.best_near(merged)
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


def _longest_tau_s(traces: Sequence[Trace]) -> float:
    """Return the longest time constant that the logs can tell from a slope in the OCV.

    Where the charges alone are fitted, it is a share of the time that the fastest takes.
    """
    if not coverage.has_two_charging_rates(traces):
        return LONGEST_TAU_S
    whole_charge_s = 3600 / max(coverage.charging_c_rates(traces))
    return min(LONGEST_TAU_SHARE * whole_charge_s, LONGEST_TAU_S)


class _Search:
    """A trust-region search with bounds, on a sample of the logs that suits a first guess."""

    def __init__(
        self, traces: Sequence[Trace], guess: NonlinearParameters, samples: int = SAMPLES
    ) -> None:
        self._linear_fit = LinearFit(traces, guess.soc_starts, samples, is_anchored=True)
        self._linear_fit.reweight(self._linear_fit.solve(guess))
        self._fits_energies = coverage.spans_temperatures(traces)
        shortest_tau_s = _shortest_tau_s(traces)
        longest_tau_s = max(_longest_tau_s(traces), LEAST_TAU_RATIO * shortest_tau_s)
        self._tau_range_s = (shortest_tau_s, longest_tau_s)
        self._exchange_range_a = traces[0].capacity_ah * np.array(EXCHANGE_RANGE_C)

    def best_near(self, guess: NonlinearParameters, placement: Placement | None = None) -> Circuit:
        """Return the best circuit near a guess. With no placement, the logs stay where they are."""
        if placement is None:
            placement = Placement(guess.soc_starts, guess.soc_starts, guess.soc_starts, notes=[])
        is_free = placement.is_free
        groups = self._variables(guess, placement)
        group_ends = np.cumsum([len(group) for group in groups.values()])

        def circuit_at(point: Array) -> Circuit:
            values = dict(zip(groups, np.split(point, group_ends[:-1]), strict=True))
            return self._linear_fit.solve(_with_values(guess, is_free, values))

        first, low, high = np.transpose([each for group in groups.values() for each in group])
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

    def _variables(
        self, guess: NonlinearParameters, placement: Placement
    ) -> dict[str, list[_Variable]]:
        """Return the variables that are searched, in the groups that `_with_values` reads."""
        groups = {
            "log_taus": [_logarithm(tau_s, *self._tau_range_s) for tau_s in guess.taus_s],
            "log_hysteresis": [_logarithm(guess.hysteresis_soc, *HYSTERESIS_RANGE_SOC)],
            "starts": _free_starts(guess.soc_starts, placement),
        }
        if self._fits_energies:
            groups["energies"] = [_energy(energy) for energy in guess.energies_j_per_mol]
        kinetics = guess.kinetics
        if kinetics:
            groups["log_exchange"] = [_logarithm(kinetics.exchange_a, *self._exchange_range_a)]
        if kinetics and self._fits_energies:
            groups["kinetic_energy"] = [_energy(kinetics.energy_j_per_mol)]
        return groups


def _logarithm(first: float, low: float, high: float) -> _Variable:
    return _Variable(*np.log([first, low, high]))


def _free_starts(soc_starts: Array, placement: Placement) -> list[_Variable]:
    lowest = np.maximum(soc_starts - MOST_SHIFT_SOC, placement.lowest_starts)
    highest = np.minimum(soc_starts + MOST_SHIFT_SOC, placement.highest_starts)
    scaled = SOC_SCALE * np.column_stack([soc_starts, lowest, highest])
    return [_Variable(*row) for row in scaled[placement.is_free]]


def _energy(energy_j_per_mol: float) -> _Variable:
    return _Variable(*np.array([energy_j_per_mol, 0, HIGHEST_J_PER_MOL]) / TYPICAL_J_PER_MOL)


def _with_values(
    guess: NonlinearParameters, is_free: np.ndarray, values: dict[str, Array]
) -> NonlinearParameters:
    """Return the guess with these values of the search's variables, which are unscaled here."""
    soc_starts = guess.soc_starts.copy()
    soc_starts[is_free] = values["starts"] / SOC_SCALE
    energies_j_per_mol = guess.energies_j_per_mol
    if "energies" in values:
        energies_j_per_mol = TYPICAL_J_PER_MOL * values["energies"]
    kinetics = None
    if "log_exchange" in values:
        (kinetic_energy,) = values.get("kinetic_energy", [0.0])
        exchange_a = np.exp(values["log_exchange"].item())
        kinetics = Kinetics(exchange_a, TYPICAL_J_PER_MOL * kinetic_energy)
    return NonlinearParameters(
        soc_starts,
        taus_s=np.exp(values["log_taus"]),
        energies_j_per_mol=energies_j_per_mol,
        hysteresis_soc=np.exp(values["log_hysteresis"].item()),
        kinetics=kinetics,
    )
