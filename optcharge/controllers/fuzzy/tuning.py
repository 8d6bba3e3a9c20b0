"""The paper's genetic algorithm, and its loop of charging the plant and estimating the cell again."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from optcharge.cells.cell import Cell
from optcharge.cells.scaling import quantities, resistances
from optcharge.cells.shepherd import Shepherd
from optcharge.controllers.controller import feasible_task
from optcharge.controllers.fuzzy.controller import Fuzzy, Generation
from optcharge.controllers.fuzzy.inference import INPUT_POINTS, Frame, current_a
from optcharge.controllers.model import Model
from optcharge.controllers.trial import Sensors, closed_loop, on_plant
from optcharge.files.errors import InputError
from optcharge.fitting.estimation import Record, estimate
from optcharge.problem.problem import Problem, check_problem
from optcharge.problem.system import Array
from optcharge.solvers.stepper import Stepper
from optcharge.solvers.task import Task

F = TypeVar("F", bound=Fuzzy)

TIME_SCALE_S, RISE_SCALE_K = 1000.0, 2.0
MUTATION_SIZE = 0.15  # Assumed: a set shifts by a normal step, whose deviation is this share of its variable's range.
STEPS, PATIENCE = 300, 20  # For a charge at the top current; and how many times longer one may take.
REMEMBERED = 5  # The latest charges, which the estimates are fitted to.
RANGE = (0.5, 2.0)  # Of each estimate, against the model's first value.
PAPERS_TEN = (
    *("capacity_ah", "e0_v", "r0_ohm", "k1_ohm", "k2_v_per_ah"),
    *("capacity_ah_per_k", "entropic_v_per_k", "r0_activation_k", "k1_activation_k", "k2_activation_k"),
)


def fitness(gamma: float, time_s: Array, rise_k: Array) -> Array:
    """Equation 15. Lower is better."""
    return gamma * (time_s / TIME_SCALE_S) ** 2 + (1 - gamma) * (rise_k / RISE_SCALE_K) ** 2


def tuned(
    settings: F, problem: Problem, plant: Cell | str | Path | None, sensors: Sensors, keys: Sequence[str] | None
) -> F:
    check_problem(problem)
    task, rng, bred = feasible_task(problem), np.random.default_rng(settings.seed), set[tuple[int, int]]()
    pool, fixed = settings.ancestors(task)
    keys = keys or (PAPERS_TEN if isinstance(problem.cell, Shepherd) else ["capacity_ah", *resistances(problem.cell)])
    history, records = [], []
    for generation in range(settings.generations + 1):
        if generation:
            pool = np.concatenate([pool, _children(settings, task, pool, fixed, bred, generation, rng)])
        times_s, rises_k = _charges(task, pool, fixed)
        best = fitness(settings.gamma, times_s, rises_k).argmin()
        controller, time_s, rise_k, estimates = settings.holding(pool[best], fixed), times_s[best], rises_k[best], {}
        if plant is not None:
            noise = sensors.replace(seed=sensors.seed + generation)
            records.append(record := _charged(controller, task, on_plant(problem, plant), noise))
            cell, factors = estimate(problem.cell, records[-REMEMBERED:], dict.fromkeys(keys, RANGE))
            task, values = feasible_task(on_plant(problem, cell)), dict(quantities(cell))
            estimates = {key: value if isinstance(value := values[key], float) else factors[key] for key in keys}
            time_s, rise_k = record.duration_s.sum(), np.max(np.array(record.temperature_degc)) - record.ambient_degc
        score = float(fitness(settings.gamma, time_s, rise_k))
        history.append(Generation(time_s=time_s, rise_k=rise_k, fitness=score, estimates=estimates))
    return controller.replace(history=history)


def _children(
    settings: Fuzzy,
    task: Task,
    pool: Array,
    fixed: Frame,
    bred: set[tuple[int, int]],
    generation: int,
    rng: np.random.Generator,
) -> list[Array]:
    """Of the fittest pairs from every generation so far that haven't `bred`, scored on the model as it now is."""
    scores = fitness(settings.gamma, *_charges(task, pool, fixed))
    pairs = sorted(set(itertools.combinations(range(len(pool)), 2)) - bred)
    pairs = sorted(pairs, key=lambda pair: scores[list(pair)].sum())[: settings.population]
    bred.update(pairs)
    chance = 0.5 - 0.3 * generation / settings.generations  # Equation 17.
    return [_mutated(_crossed(pool[list(pair)], scores[list(pair)]), chance, fixed, task, rng) for pair in pairs]


def _crossed(parents: Array, scores: Array) -> Array:
    """Equation 16: on the line through the parents, past the better one."""
    (better, worse), (low, high) = parents[scores.argsort()], np.sort(scores)
    return better - (high - low) / (high + low) * (worse - better)


def _mutated(child: Array, chance: float, fixed: Frame, task: Task, rng: np.random.Generator) -> Array:
    """Three levels: whether to mutate, which of the two variables or both, and which set of each."""
    ranges = (abs(fixed.over_degc[1] - task.problem.charge.ambient_degc), fixed.top_a)
    if rng.random() < chance:
        for variable in ((0,), (1,), (0, 1))[rng.integers(3)]:
            child[variable, rng.integers(3)] += rng.normal(0, MUTATION_SIZE * ranges[variable])
    return np.sort(child) + np.array([-1e-9, 0, 1e-9])


def _charges(task: Task, pool: Array, fixed: Frame) -> tuple[Array, Array]:
    """The time and the sensor's rise above the ambient for each chromosome, on the model."""
    stepper = task.built.get(Stepper) or task.built.setdefault(Stepper, Stepper(task.system, holds_voltage=True))
    ambient_degc, start_degc = task.problem.charge.ambient_degc, task.system.start_degc
    grid_degc = np.linspace(min(ambient_degc, start_degc) - 1, max(fixed.over_degc[1], start_degc) + 1, INPUT_POINTS)
    maps_a = np.array([current_a(chromosome, fixed, grid_degc) for chromosome in pool]).clip(0, task.highest_a)
    tallies = np.tile(stepper.tally(task.soc_start, task.system.start_state), (len(pool), 1))
    step_s, rows = task.charge_as / fixed.top_a / STEPS, np.arange(len(pool))
    degc, time_s, peak_degc = np.full(len(pool), start_degc), np.zeros(len(pool)), np.full(len(pool), start_degc)
    for _ in range(STEPS * PATIENCE):
        place, soc = np.interp(degc, grid_degc, np.arange(INPUT_POINTS)).clip(0, INPUT_POINTS - 1.001), tallies[:, 0]
        set_a = maps_a[rows, place.astype(int)] * (1 - place % 1) + maps_a[rows, place.astype(int) + 1] * (place % 1)
        tallies, readings = stepper.step(tallies, set_a * (soc < task.soc_end), step_s, {})
        share, degc = ((task.soc_end - soc) / (tallies[:, 0] - soc).clip(1e-12)).clip(0, 1), readings[:, 1]
        time_s, peak_degc = time_s + share * step_s, np.where(share > 0, np.maximum(peak_degc, degc), peak_degc)
        if not share.any():
            break
    return time_s, peak_degc - ambient_degc


def _charged(controller: Fuzzy, task: Task, truth: Problem, sensors: Sensors) -> Record:
    plant = Model(truth)
    trial = closed_loop(controller.session(task), plant, sensors)
    if len(trial.readings) < 3:
        raise InputError(f"couldn't be charged. {trial.fault}", "plant")
    time_s, voltage_v, flowed_a, degc = trial.readings.T
    surroundings = (task.soc_start, truth.charge.ambient_degc, task.system.start_degc)
    return Record(*surroundings, np.diff(time_s, prepend=-1e-3), flowed_a, voltage_v, degc)
