"""The paper's genetic algorithm, and its loop of charging the plant and estimating the cell again."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.cells.scaling import quantities, resistances
from optcharge.cells.shepherd import Shepherd
from optcharge.controllers.base import feasible_ocp
from optcharge.controllers.fuzzy.inference import INPUT_POINTS, Frame, current_a
from optcharge.controllers.fuzzy.untuned import Generation, UntunedFuzzy
from optcharge.controllers.trial import Sensors, on_plant, run_session
from optcharge.files.errors import InputError
from optcharge.fitting.estimation import Record, estimate
from optcharge.numerics.arrays import Array
from optcharge.ocp.ocp import Ocp
from optcharge.problem.problem import Problem, check_problem
from optcharge.problem.system import System
from optcharge.simulation.time_rollout import TimeRollout

F = TypeVar("F", bound=UntunedFuzzy)

TIME_SCALE_S, RISE_SCALE_K = 1000.0, 2.0
MUTATION_SIZE = 0.15  # Assumed: a set shifts by a normal step, whose deviation is this share of its variable's range.
STEPS, PATIENCE = (
    300,
    20,
)  # For a charge at the top current; and how many times longer one may take.
REMEMBERED = 5  # The latest charges, which the estimates are fitted to.
RANGE = (0.5, 2.0)  # Of each estimate, against the model's first value.
PAPERS_TEN = (
    *("capacity_ah", "e0_v", "r0_ohm", "k1_ohm", "k2_v_per_ah"),
    *(
        "capacity_ah_per_k",
        "entropic_v_per_k",
        "r0_activation_k",
        "k1_activation_k",
        "k2_activation_k",
    ),
)


def fitness(gamma: float, time_s: Array, rise_k: Array) -> Array:
    """Equation 15. Lower is better."""
    return gamma * (time_s / TIME_SCALE_S) ** 2 + (1 - gamma) * (rise_k / RISE_SCALE_K) ** 2


def tuned(
    settings: F,
    problem: Problem,
    plant: Cell | str | Path | None,
    sensors: Sensors,
    keys: Sequence[str] | None,
) -> F:
    check_problem(problem)
    ocp, rng, bred = (
        feasible_ocp(problem),
        np.random.default_rng(settings.seed),
        set[tuple[int, int]](),
    )
    pool, fixed = settings.ancestors(problem, ocp)
    keys = keys or (
        PAPERS_TEN
        if isinstance(problem.cell, Shepherd)
        else ["capacity_ah", *resistances(problem.cell)]
    )
    history, records, believed = [], [], problem
    for generation in range(settings.generations + 1):
        if generation:
            pool = np.concatenate(
                [pool, _children(settings, ocp, pool, fixed, bred, generation, rng)]
            )
        times_s, rises_k = _charges(ocp, pool, fixed)
        best = fitness(settings.gamma, times_s, rises_k).argmin()
        controller, time_s, rise_k, estimates = (
            settings.holding(pool[best], fixed),
            times_s[best],
            rises_k[best],
            {},
        )
        if plant is not None:
            noise = sensors.replace(seed=sensors.seed + generation)
            records.append(
                record := _charged(controller, believed, ocp, on_plant(problem, plant), noise)
            )
            cell, factors = estimate(
                problem.cell, records[-REMEMBERED:], dict.fromkeys(keys, RANGE)
            )
            believed = on_plant(problem, cell)
            ocp, values = feasible_ocp(believed), dict(quantities(cell))
            estimates = {
                key: value if isinstance(value := values[key], float) else factors[key]
                for key in keys
            }
            time_s, rise_k = (
                record.duration_s.sum(),
                np.max(np.array(record.temperature_degc)) - record.ambient_degc,
            )
        score = float(fitness(settings.gamma, time_s, rise_k))
        history.append(Generation(time_s=time_s, rise_k=rise_k, fitness=score, estimates=estimates))
    return controller.replace(history=history)


def _children(
    settings: UntunedFuzzy,
    ocp: Ocp,
    pool: Array,
    fixed: Frame,
    bred: set[tuple[int, int]],
    generation: int,
    rng: np.random.Generator,
) -> list[Array]:
    """Of the fittest pairs from every generation so far that haven't `bred`, scored on the model as it now is."""
    scores = fitness(settings.gamma, *_charges(ocp, pool, fixed))
    pairs = sorted(set(itertools.combinations(range(len(pool)), 2)) - bred)
    pairs = sorted(pairs, key=lambda pair: scores[list(pair)].sum())[: settings.population]
    bred.update(pairs)
    chance = 0.5 - 0.3 * generation / settings.generations  # Equation 17.
    return [
        _mutated(_crossed(pool[list(pair)], scores[list(pair)]), chance, fixed, ocp, rng)
        for pair in pairs
    ]


def _crossed(parents: Array, scores: Array) -> Array:
    """Equation 16: on the line through the parents, past the better one."""
    (better, worse), (low, high) = parents[scores.argsort()], np.sort(scores)
    return better - (high - low) / (high + low) * (worse - better)


def _mutated(
    child: Array, chance: float, fixed: Frame, ocp: Ocp, rng: np.random.Generator
) -> Array:
    """Three levels: whether to mutate, which of the two variables or both, and which set of each."""
    ranges = (abs(fixed.over_degc[1] - ocp.system.ambient_degc), fixed.top_a)
    if rng.random() < chance:
        for variable in ((0,), (1,), (0, 1))[rng.integers(3)]:
            child[variable, rng.integers(3)] += rng.normal(0, MUTATION_SIZE * ranges[variable])
    return np.sort(child) + np.array([-1e-9, 0, 1e-9])


def _charges(ocp: Ocp, pool: Array, fixed: Frame) -> tuple[Array, Array]:
    """The time and the sensor's rise above the ambient for each chromosome, on the model."""
    stepper = TimeRollout(ocp.system, holds_voltage=True)
    ambient_degc, start_degc = ocp.system.ambient_degc, ocp.system.start_degc
    grid_degc = np.linspace(
        min(ambient_degc, start_degc) - 1, max(fixed.over_degc[1], start_degc) + 1, INPUT_POINTS
    )
    maps_a = np.array([current_a(chromosome, fixed, grid_degc) for chromosome in pool]).clip(
        0, ocp.charge.highest_a
    )
    step_s, rows = ocp.charge_as / fixed.top_a / STEPS, np.arange(len(pool))

    def law(degc: Array) -> Array:
        place = np.interp(degc, grid_degc, np.arange(INPUT_POINTS)).clip(0, INPUT_POINTS - 1.001)
        return maps_a[rows, place.astype(int)] * (1 - place % 1) + maps_a[
            rows, place.astype(int) + 1
        ] * (place % 1)

    time_s, peak_degc = np.zeros(len(pool)), np.full(len(pool), start_degc)
    before_soc = np.full(len(pool), ocp.charge.soc_start)
    steps = stepper.closed_loop(law, len(pool), step_s, ocp.charge.soc_end)
    for soc, degc in itertools.islice(steps, STEPS * PATIENCE):
        share = ((ocp.charge.soc_end - before_soc) / (soc - before_soc).clip(1e-12)).clip(0, 1)
        before_soc = soc
        time_s, peak_degc = (
            time_s + share * step_s,
            np.where(share > 0, np.maximum(peak_degc, degc), peak_degc),
        )
        if not share.any():
            break
    return time_s, peak_degc - ambient_degc


def _charged(
    controller: UntunedFuzzy, believed: Problem, ocp: Ocp, truth: Problem, sensors: Sensors
) -> Record:
    trial = run_session(controller.session(believed, ocp), System(truth), sensors)
    if len(trial.readings) < 3:
        raise InputError(f"couldn't be charged. {trial.fault}", "plant")
    time_s, voltage_v, flowed_a, degc = trial.readings.T
    surroundings = (ocp.charge.soc_start, truth.charge.ambient_degc, ocp.system.start_degc)
    return Record(*surroundings, np.diff(time_s, prepend=-1e-3), flowed_a, voltage_v, degc)
