"""Runs laws on cases, and scores each charge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.casadi_calls import call
from optcharge.numerics.codegen.lanes import compile_lanes
from optcharge.problem.bounds import RELATIVE_TOLERANCE, SOC_TOLERANCE, TEMPERATURE_TOLERANCE_K
from optcharge.problem.system import System, ageing_factors
from optcharge.simulation import table_batch
from optcharge.simulation.fixed_step.over_time import pieces_of, time_step
from optcharge.tables.case import GIVING_UP
from optcharge.tables.design.brief import Brief
from optcharge.tables.design.envelope import (
    AMBIENT,
    CAPACITY,
    RESISTANCE,
    SENSOR_OFFSET,
    SOC_OFFSET,
    SOC_START,
)
from optcharge.tables.design.law import Law
from optcharge.tables.firmware import PER_SOC, floored

IN_TABLE, COMPLETES = "temperature_edges_degc", "soc_end"  # Checked beside the problem's limits.
AUTOMATIC = ("max_current_a", "max_voltage_v")  # Kept by the range of currents, and by the charger.
SLOW = "max_temperature_degc"
FAR_INSIDE, FAR_OUTSIDE = -1e4, 1e6  # In tolerances.
FINEST_STEPS = 600  # A charge has at least so many steps, unless a rougher pace is asked for.


@dataclass(frozen=True, eq=False)
class Scores:
    """A row for each charge. `excess` has a column for each of the bench's `limits`, in tolerances.

    For each band and stage, `by_stage` has the largest current, then the excess of each of the bench's `by_stage`.
    They are minus infinity where the charge never came.
    """

    objective: Array
    excess: Array
    by_stage: Array

    @property
    def flowed_a(self) -> Array:
        return self.by_stage[..., 0].clip(-1)


class Bench:
    def __init__(self, brief: Brief) -> None:
        self.brief = brief
        self.row_ceiling = brief.row_ceiling
        self._system = system = System(brief.problem, ageing_factors(brief.problem))
        # These follow the current closely, so each stage answers for its own excess.
        self.by_stage = [
            k for k, bound in enumerate(system.bounds) if bound.name not in (*AUTOMATIC, SLOW)
        ]
        times = [
            name for name in ("min_time_s", "max_time_s") if getattr(brief.problem.all_limits, name)
        ]
        self.limits = [*(bound.name for bound in system.bounds), *times, IN_TABLE, COMPLETES]
        self.designed = np.array([name not in AUTOMATIC for name in self.limits])
        address, constants, (_, set_a, piece, tally, readings, last) = compile_lanes(
            time_step(system, self.by_stage), 3, "table"
        )
        integrals = 1 + len(system.state_names)
        places = {"integrals": integrals, "highest": integrals + len(system.integrands)}
        self._cell = table_batch.Cell(
            address, constants, set_a, piece, tally, readings, last, pieces_of(system), **places
        )

    def run(
        self, laws: Sequence[Law], which: np.ndarray, cases: Array, most_periods: float = math.inf
    ) -> Scores:
        """Charge each case under the law that `which` names. With `most_periods`, periods may be lengthened."""
        return self._run(laws, which, cases, self._rules(most_periods))

    def probe(self, laws: Sequence[Law]) -> Array:
        """`by_stage` for each law, over the first period of its late starts. They move with its switches."""
        cases, rules = (
            np.array([law.late_starts(self.brief) for law in laws]),
            self._rules(math.inf),
        )
        which, rules = (
            np.arange(len(laws)).repeat(cases.shape[1]),
            rules._replace(most_steps=rules.steps_per_period),
        )
        by_stage = self._run(laws, which, np.concatenate(cases), rules).by_stage
        return by_stage.reshape(*cases.shape[:2], *by_stage.shape[1:]).max(axis=1)

    def _run(
        self, laws: Sequence[Law], which: np.ndarray, cases: Array, rules: table_batch.Rules
    ) -> Scores:
        current_a = np.array([law.current_a for law in laws])
        switch = np.pad(
            [law.switch for law in laws], [(0, 0), (0, 0), (0, 1)], constant_values=np.inf
        )
        own_data = np.ascontiguousarray(cases[:, [AMBIENT, AMBIENT, RESISTANCE, CAPACITY]])
        offsets = cases[:, SOC_OFFSET].copy(), cases[:, SENSOR_OFFSET].copy()
        starts = _starts(self._system, self._cell, cases[:, SOC_START], own_data)
        runs = table_batch.Runs(
            np.ascontiguousarray(which), current_a, switch, *starts, own_data, *offsets
        )
        tallies, by_stage = table_batch.run_batch(self._cell, rules, runs)
        return Scores(*self._scored(rules, cases, tallies), by_stage)

    def score(self, law: Law, cases: Array, most_periods: float = math.inf) -> Scores:
        return self.run([law], np.zeros(len(cases), int), cases, most_periods)

    def hottest_degc(self, scores: Scores) -> float:
        """The highest reading that chose a band, or the last edge where that isn't tracked."""
        excess = scores.excess[:, self.limits.index(IN_TABLE)].max()
        return self.brief.edges_degc[-1] + (
            0 if excess == FAR_INSIDE else (excess - 1.01) * TEMPERATURE_TOLERANCE_K
        )

    def _rules(self, most_periods: float) -> table_batch.Rules:
        brief, settings = self.brief, self.brief.settings
        period_s = max(settings.period_s, brief.typical_s / most_periods)
        steps = math.ceil(period_s / brief.typical_s * min(most_periods, FINEST_STEPS) - 1e-9)
        patience = GIVING_UP if most_periods == math.inf else GIVING_UP / 3
        return table_batch.Rules(
            edges_degc=np.array(brief.edges_degc),
            hysteresis_k=settings.hysteresis_k,
            follows_temperature=settings.index == "present",
            switches_on_voltage=settings.switch_on == "voltage",
            soc_end=floored(brief.envelope.soc_end, PER_SOC) / PER_SOC,
            step_s=np.array([period_s / steps]),
            steps_per_period=steps,
            most_steps=math.ceil(patience * brief.slowest_s / period_s) * steps,
        )

    def _scored(
        self, rules: table_batch.Rules, cases: Array, tallies: Array
    ) -> tuple[Array, Array]:
        brief, limits, system, cell = (
            self.brief,
            self.brief.problem.all_limits,
            self._system,
            self._cell,
        )
        terms = dict(
            zip([*system.integrands, *system.peaks], tallies[:, cell.integrals :].T, strict=False)
        )
        excess = list(tallies[:, cell.highest + len(system.peaks) : -2].T)
        if limits.min_time_s:
            is_whole = cases[:, SOC_START] <= brief.envelope.soc_start
            excess.append(
                np.where(
                    is_whole,
                    (1 - terms["time_s"] / limits.min_time_s) / RELATIVE_TOLERANCE,
                    FAR_INSIDE,
                )
            )
        if limits.max_time_s:
            excess.append(
                ((terms["time_s"] + brief.settings.period_s) / limits.max_time_s - 1)
                / RELATIVE_TOLERANCE
            )
        # These two have no tolerance, so each is past one as soon as it is broken.
        above_k = tallies[:, -2] + cases[:, SENSOR_OFFSET] - brief.edges_degc[-1]
        below_k = brief.edges_degc[0] + tallies[:, -1] - cases[:, SENSOR_OFFSET]
        outside = (
            np.maximum(above_k, np.where(below_k > table_batch.ROUND_OFF, below_k, -np.inf))
            / TEMPERATURE_TOLERANCE_K
        )
        warms = rules.follows_temperature and brief.problem.cell.thermal
        excess.append(outside + 1.01 if warms else np.full(len(cases), FAR_INSIDE))
        short_soc = rules.soc_end - cases[:, SOC_OFFSET] - tallies[:, 0]
        excess.append(
            np.where(short_soc > table_batch.ROUND_OFF, 2 + short_soc / SOC_TOLERANCE, FAR_INSIDE)
        )
        objective = sum(weight * terms[name] for name, weight in brief.problem.weights.items())
        sound = np.isfinite(tallies).all(axis=1, keepdims=True)
        excess_array = np.where(
            sound, np.column_stack(excess).clip(FAR_INSIDE, FAR_OUTSIDE), FAR_OUTSIDE
        )
        return np.nan_to_num(np.asarray(objective, float), nan=0, posinf=0, neginf=0), excess_array


def _starts(
    system: System, cell: table_batch.Cell, soc: Array, own_data: Array
) -> tuple[Array, Array]:
    """Each case's first tally, and its voltage at rest."""
    given = np.column_stack([soc, own_data])
    # As bytes, since NumPy is slow to sort rows.
    _, firsts, inverse = np.unique(
        given.view(f"V{given[0].nbytes}"), return_index=True, return_inverse=True
    )
    starts = given[firsts]
    states = np.array(
        [system.rested_state(*start) for start in starts[:, :2].tolist()], dtype=float
    )
    tally = np.zeros((len(starts), cell.set_a))
    tally[:, 0], tally[:, 1 : cell.integrals], tally[:, cell.highest :] = (
        starts[:, 0],
        states,
        -1e300,
    )
    data = system.values.at(starts[:, 0])
    data[:, : own_data.shape[1]] = starts[:, 1:]
    voltage = system.function(system.signals["voltage_v"]).map(len(starts))
    voltage_v = call(voltage, states, np.zeros(len(starts)), starts[:, 0], data)[0][:, 0]
    return tally[inverse.ravel()], voltage_v[inverse.ravel()]
