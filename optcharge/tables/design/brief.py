"""What a table is designed to: the problem, the settings with their defaults, and the optima to measure it by."""

import math
from collections.abc import Sequence

import numpy as np

from optcharge.files.errors import InputError
from optcharge.files.spec import Spec
from optcharge.problem.bounds import max_current_a
from optcharge.problem.one_cell import limits_beyond_one_cell
from optcharge.problem.problem import Problem
from optcharge.problem.system import System
from optcharge.problem.table_settings import TableSettings
from optcharge.simulation.result import Result
from optcharge.tables.design.bands import safe_bands
from optcharge.tables.design.ceiling import RowCeiling
from optcharge.tables.design.envelope import Envelope
from optcharge.tables.firmware import PER_AMPERE, PER_KELVIN, PER_VOLT, exactly, floored

DEFAULT_STAGES = 4
EDGES_BELOW_LIMIT_K = np.array([8, 4, 2, 1])
BAND_CHANGE, MOST_DERATING_EDGES = 0.3, 8  # The first is of the log of the ceiling.
MOST_PERIODS = 2_000_000  # In one charge.


class Brief(Spec):
    problem: Problem
    settings: TableSettings
    envelope: Envelope
    edges_degc: tuple[float, ...]  # Of the bands that may carry current.
    closed_edges_degc: tuple[
        float, ...
    ] = ()  # Of the bands below and above those, which must carry none.
    ambients_degc: tuple[float, ...]
    optima: tuple[float, ...]  # The least objective at each of those ambients.
    typical_s: float
    slowest_s: float
    highest_a: float
    empty_v: float  # No charge starts below about this.

    @property
    def row_ceiling(self) -> RowCeiling:
        return RowCeiling(self.problem, self.envelope)

    @property
    def step_ua(self) -> int:
        """The firmware's step in current: as given, or 1 mA, or 1 µA for a small cell."""
        return round(
            (self.settings.current_step_a or (1e-3 if self.highest_a >= 0.5 else 1e-6)) * PER_AMPERE
        )

    @property
    def lowest_a(self) -> float:
        lowest_a = self.problem.all_limits.min_current_a or self.highest_a / 500
        return min(
            math.ceil(lowest_a * PER_AMPERE / self.step_ua - 1e-9) * self.step_ua / PER_AMPERE,
            self.highest_a,
        )


def checked(problem: Problem) -> tuple[Problem, TableSettings]:
    """The problem with a voltage limit that firmware can hold, and its settings. Raises for any that it can't."""
    settings, limit_v = problem.table or TableSettings(), problem.working_limits.max_voltage_v
    for edge in settings.temperature_edges_degc or ():
        exactly(edge, PER_KELVIN, "table.temperature_edges_degc")
    exactly(settings.hysteresis_k, PER_KELVIN, "table.hysteresis_k")
    exactly(settings.period_s, 1000, "table.period_s")
    exactly(settings.current_step_a or 0, PER_AMPERE, "table.current_step_a")
    if settings.hysteresis_k > 100:
        raise InputError("must be at most 100", "table.hysteresis_k")
    step_a, lowest_a = settings.current_step_a or 0, problem.all_limits.min_current_a or 0
    if (
        step_a
        and step_a * max(math.ceil(lowest_a / step_a - 1e-9), 1)
        > (max_current_a(problem) or math.inf) + 1e-9
    ):
        raise InputError(
            "no multiple of it lies within the limits on current; use a finer step",
            "table.current_step_a",
        )
    if settings.switch_on == "voltage" and not limit_v:
        raise InputError("is needed to switch on voltage; set it", "limits.max_voltage_v")
    charge = problem.charge
    if charge.soc_end + settings.soc_error > 1 + 1e-9:
        reason = (
            f"with soc_error = {settings.soc_error:g} the cell could be charged past full; lower it"
        )
        raise InputError(f"{reason} to {1 - settings.soc_error:g}", "charge.soc_end")
    if charge.soc_end - charge.soc_start < settings.soc_error + 0.005:
        raise InputError(
            "must be above soc_start by soc_error and 0.005 more, for a table", "charge.soc_end"
        )
    _refuse_pack_limits(problem)
    if not limit_v:
        return problem, settings
    rounding_v = max(limit_v - floored(limit_v, PER_VOLT) / PER_VOLT, 0.0)
    stated_v = round((problem.all_limits.max_voltage_v or 0) - rounding_v, 12)
    return problem.replace(limits=problem.limits.replace(max_voltage_v=stated_v)), settings


def _refuse_pack_limits(problem: Problem) -> None:
    """Such a limit guards nothing, and `--series` or `--parallel` would multiply it again."""
    for limit, reason in limits_beyond_one_cell(problem, System(problem)).items():
        option = "--series" if limit == "max_voltage_v" else "--parallel"
        advice = f"Is it the pack's? Give one cell's limit, and scale the table with {option}"
        raise InputError(f"{reason}. {advice}", f"limits.{limit}")


def briefed(
    problem: Problem,
    settings: TableSettings,
    envelope: Envelope,
    optima: Sequence[Result],
    hardest: Sequence[Result],
) -> Brief:
    """`optima` are of the nominal cell, one at each ambient, and `hardest` are at the envelope's worst."""
    every = [*optima, *hardest]
    times_s, profiles = (
        [result.terms["time_s"] for result in every],
        [r.profile for r in every if r.profile],
    )
    if max(times_s) / settings.period_s > MOST_PERIODS or settings.period_s > min(times_s) / 4:
        reason = f"a charge takes {min(times_s):.0f} s or more, which must be from 4 to {MOST_PERIODS:,} periods"
        raise InputError(f"{reason}; change it", "table.period_s")
    # A target right on the voltage limit is never reached, so the table stops where the solver does.
    short_soc = max(r.inputs["problem"]["charge"]["soc_end"] - (r.soc_end or 0) for r in every)
    sensor_degc = np.concatenate([profile.surface_temperature_degc for profile in profiles])
    core_degc = max(profile.temperature_degc.max() for profile in profiles)
    brief = Brief(
        problem=problem,
        settings=settings.replace(stages=settings.stages or DEFAULT_STAGES),
        envelope=envelope.replace(soc_end=envelope.soc_end - short_soc * (short_soc > 1e-6)),
        edges_degc=settings.temperature_edges_degc
        or _default_edges(
            problem, settings, envelope, sensor_degc.min(), sensor_degc.max(), core_degc
        ),
        ambients_degc=tuple(
            result.inputs["problem"]["charge"]["ambient_degc"] for result in optima
        ),
        optima=tuple(problem.cost(result.terms) for result in optima),
        typical_s=float(np.median(times_s)),
        slowest_s=max(times_s),
        highest_a=min(
            max_current_a(problem) or math.inf,
            2 * max(profile.current_a.max() for profile in profiles),
        ),
        empty_v=min(profile.voltage_v.min() for profile in profiles),
    )
    edges, closed = safe_bands(brief.row_ceiling, brief.edges_degc, brief.lowest_a)
    return brief.replace(
        edges_degc=edges, closed_edges_degc=closed if settings.temperature_edges_degc else ()
    )


def _default_edges(
    problem: Problem,
    settings: TableSettings,
    envelope: Envelope,
    coldest: float,
    hottest: float,
    core_degc: float,
) -> tuple[float, ...]:
    """Bands over what the sensor reads in the optimal charges, which narrow toward a temperature limit that binds."""
    error_k, limit_degc, near_limit = (
        settings.sensor_error_k,
        problem.working_limits.max_temperature_degc,
        [],
    )
    if settings.index == "start" or not problem.cell.thermal:
        coldest, hottest = envelope.ambient_degc
        low, top, last = (
            math.floor(coldest - error_k),
            math.floor(hottest + error_k) + 1,
            hottest - 1,
        )
    else:
        low, last = (
            math.floor(coldest - error_k - 1 - 2 * (envelope.ambient_degc[0] - coldest)),
            hottest - 2,
        )
        top = math.ceil(
            min(hottest + 10, math.inf if limit_degc is None else limit_degc + 1) + error_k
        )
        if limit_degc is not None and core_degc > limit_degc - 0.5:
            near_limit = (np.round(2 * (hottest - error_k - EDGES_BELOW_LIMIT_K)) / 2).tolist()
            last = near_limit[0] - 2
    width_k = 5 if last - low <= 35 else 10
    inner = [*np.arange(width_k * math.ceil(low / width_k), last, width_k).tolist(), *near_limit]
    inner = [edge for edge in inner if edge > coldest + 0.4]
    return (low, *sorted(inner + _derating_edges(problem, coldest, hottest, inner)), top)


def _derating_edges(
    problem: Problem, coldest: float, hottest: float, others: list[float]
) -> list[float]:
    """A band's current is held to the lowest ceiling in it, so bands are narrow where the ceiling is steep."""
    ceiling = problem.all_limits.current_ceiling_a
    if not (ceiling and ceiling.temperature_degc):
        return []
    degc = np.arange(math.ceil(coldest), hottest + 1)
    ceiling_a = np.column_stack(
        [np.interp(degc, ceiling.temperature_degc, values) for values in ceiling.grid.T]
    )
    logs = np.log(ceiling_a.clip(ceiling_a.max() / 100 + 1e-300, max_current_a(problem)))
    changes = abs(np.diff(logs, axis=0)).max(axis=1)
    most, since, edges = max(BAND_CHANGE, changes.sum() / MOST_DERATING_EDGES), 0.0, list[float]()
    for edge, change in zip(degc.tolist(), changes, strict=False):
        if any(abs(edge - other) < 1 for other in others):
            since = 0.0
        elif since and since + change / 2 > most:
            since, edges = 0.0, [*edges, edge]
        since += change
    return edges[:MOST_DERATING_EDGES]


def trimmed(brief: Brief, hottest_degc: float) -> Brief:
    """Default bands end just above the hottest reading. The optimiser needed room there, but nothing verifies it."""
    if brief.settings.temperature_edges_degc or brief.settings.index == "start":
        return brief
    limit_degc, error_k = (
        brief.problem.working_limits.max_temperature_degc,
        brief.settings.sensor_error_k,
    )
    at_limit = (
        math.inf
        if limit_degc is None
        else math.ceil(10 * max(limit_degc + error_k, hottest_degc) + 1) / 10
    )
    top = min(brief.edges_degc[-1], math.ceil(hottest_degc + 1), at_limit)
    return brief.replace(edges_degc=(*(edge for edge in brief.edges_degc if edge < top), top))
