"""The steps from a problem to a verified table, each as jobs of one sweep."""

import math
import re
import time
from itertools import chain
from typing import Any

import numpy as np

from optcharge.problem.problem import Problem, check_problem
from optcharge.simulation.evaluate import provenance
from optcharge.simulation.result import Result
from optcharge.studies.sweep.job import Job, Progress
from optcharge.studies.sweep.sweep import Sweep
from optcharge.tables.design import starts
from optcharge.tables.design.bands import ClosedBandError
from optcharge.tables.design.brief import Brief, briefed, checked, trimmed
from optcharge.tables.design.envelope import Envelope, as_case
from optcharge.tables.design.law import Law, firmware_of, with_closed_bands
from optcharge.tables.firmware import Firmware
from optcharge.tables.table import Table, Timing, fields_of

WIDEST_K, MOST_AMBIENTS = 5, 11  # Of the ambients at which the table is set beside the optimum.
UNVERIFIED_K = 3
ATTEMPTS = (
    3  # A table that verification narrowly fails is tuned again, and verified on other cases.
)
WIDER = "Extend table.temperature_edges_degc to cover that."
ADVICE = "More stages, narrower bands, a finer step in current, a shorter period or a smaller envelope may help."


def design_table(
    problem: Problem,
    *,
    progress: Progress | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Table:
    """Design the table that the problem's `table` settings ask for, and verify it in closed loop.

    The work shares `workers` processes (one for each core), or goes to the Dask `scheduler` at that address.
    """
    check_problem(problem)
    started, (held, settings) = time.perf_counter(), checked(problem)
    envelope = Envelope.of(held, settings)
    nominal = [
        as_case(envelope.nominal(ambient)) for ambient in envelope.ambients(WIDEST_K, MOST_AMBIENTS)
    ]
    hardest = [as_case(envelope.hardest(ambient)) for ambient in envelope.ambient_degc]
    hardest.append(as_case(envelope.lightest()))
    cases = list(dict.fromkeys([*nominal, *hardest]))
    found: dict[str, Any]
    with Sweep("table", problem, workers, scheduler, progress) as sweep:
        outcomes = sweep.all([Job("optimum", starts.optimum, (held, case)) for case in cases])
        optima = {case: Result(**data) for case, data in zip(cases, outcomes, strict=True)}
        if unsolved := [
            (result.status, f"{result.message} ({case})")
            for case, result in optima.items()
            if not result.ok
        ]:
            status, reason = max(unsolved, key=lambda pair: pair[0] == "infeasible")
            found = {
                "status": status,
                "message": f"No table can serve the whole envelope: {reason}",
                "envelope": envelope,
            }
        else:
            best = [optima[case] for case in nominal]
            try:
                brief = briefed(held, settings, envelope, best, [optima[case] for case in hardest])
            except ClosedBandError as error:
                found = {
                    "status": "failed",
                    "message": f"The table fails. {error}",
                    "envelope": envelope,
                }
            else:
                found = _designed(sweep, brief, best)
    modes = {
        key: getattr(settings, key) for key in ("index", "switch_on", "period_s", "hysteresis_k")
    }
    return Table.sealed(
        **found, **modes, design_time_s=time.perf_counter() - started, **provenance(problem)
    )


def _designed(sweep: Sweep, brief: Brief, optima: list[Result]) -> dict[str, Any]:
    from optcharge.tables.design import tuning, verification  # They import numba.

    one, best = _optimised(sweep, brief)
    backoffs: dict[str, float] = {}
    for attempt in range(ATTEMPTS):
        final = trimmed(brief, best["hottest_degc"])
        verdict = verification.verify(
            sweep, final, firmware := _firmware(final, best), best["cases"], attempt
        )
        if not (misses := verdict.near_misses) or attempt == ATTEMPTS - 1:
            break
        backoffs |= {limit: backoffs.get(limit, 0) + excess for limit, excess in misses.items()}
        (best,) = sweep.all([Job("tune", tuning.tuned, (brief, best["law"], backoffs))])
    found = {"envelope": brief.envelope, "margins": verdict.margins, **verdict.counts}
    if verdict.faults:
        goes_outside = any("outside the table" in fault for fault in verdict.faults)
        advice = WIDER if goes_outside and not _is_closed_above(brief) else ADVICE
        return found | {
            "status": "failed",
            "message": " ".join(["The table fails.", *verdict.faults, advice]),
        }
    single: list[Any] = verdict.nominal if best is one else [None] * len(optima)
    if best is not one and one["excess"] <= 1:
        jobs = verification.replays(brief, _firmware(brief, one), verification.nominal_cases(brief))
        single = [Result(**outcome["result"]) for outcome in sweep.all(jobs)]
    message = f"The table keeps every limit, to within its tolerance, in all {verdict.counts['cases_checked']:,} cases."
    warnings = {re.sub(r"[-\d.]+", "", text): text for text in verdict.warnings}.values()
    return {
        "status": "feasible",
        "message": message,
        "warnings": (*_warnings(final, firmware, best["hottest_degc"]), *warnings),
        **found,
        **fields_of(with_closed_bands(firmware, brief.closed_edges_degc)),
        **_timings(brief, verdict.nominal, optima, single),
    }


def _is_closed_above(brief: Brief) -> bool:
    """Whether a limit forbids any current just above the last band, so that more bands wouldn't help."""
    top_degc = brief.edges_degc[-1]
    return brief.row_ceiling.band_a(top_degc, top_degc + 0.02) < brief.lowest_a


def _optimised(sweep: Sweep, brief: Brief) -> tuple[dict[str, Any], dict[str, Any]]:
    """The tuned law of one stage, and the best of all."""
    from optcharge.tables.design.tuning import roughed_out, tuned

    ambients = sorted(set(starts.band_ambients(brief)))
    solutions = sweep.all(
        [Job("staged start", starts.staged, (brief, ambient)) for ambient in ambients]
    )
    one, others = starts.first_laws(
        brief, {a: Result(**data) for a, data in zip(ambients, solutions, strict=True)}
    )
    arguments = [
        (one.to_data(), others[-1].switch.tolist() if others else None),
        *((law.to_data(),) for law in others),
    ]
    rough_one, *rough = chain(
        *sweep.all([Job("design", roughed_out, (brief, *start)) for start in arguments])
    )
    finalists = [*sorted(rough, key=lambda outcome: outcome["merit"])[:1], rough_one]
    outcomes = sweep.all([Job("tune", tuned, (brief, outcome["law"], {})) for outcome in finalists])
    return outcomes[-1], min(
        reversed(outcomes), key=lambda found: (max(found["excess"], 0.5), found["objective"])
    )


def _firmware(brief: Brief, tuned: dict[str, Any]) -> Firmware:
    bands = len(brief.edges_degc) - 1
    return firmware_of(
        brief,
        Law.from_data([rows[:bands] for rows in tuned["law"]]),
        np.array(tuned["flowed_a"][:bands]),
    )


def _timings(
    brief: Brief, ours: list[Result], optima: list[Result], single: list[Result | None]
) -> dict[str, Any]:
    times = [
        Timing(
            ambient_degc=ambient,
            time_s=table.terms["time_s"],
            optimum_time_s=optimum.terms["time_s"],
            one_stage_time_s=one.time_s if one and one.ok else None,
            objective=brief.problem.cost(table.terms),
            optimum_objective=brief.problem.cost(optimum.terms),
        )
        for ambient, table, optimum, one in zip(
            brief.ambients_degc, ours, optima, single, strict=True
        )
    ]
    savings = [1 - at.time_s / at.one_stage_time_s for at in times if at.one_stage_time_s]
    return {
        "times": times,
        "above_optimum_percent": 100 * np.mean([at.time_s / at.optimum_time_s - 1 for at in times]),
        "below_one_stage_percent": 100 * np.mean(savings) if len(savings) == len(times) else None,
    }


def _warnings(brief: Brief, firmware: Firmware, hottest_degc: float) -> list[str]:
    edges, (low, high), given = brief.edges_degc, brief.envelope.ambient_degc, brief.problem
    warnings = []
    unreached = [band for band, currents in enumerate(firmware.currents) if not any(currents)]
    if unreached:
        spans = " or ".join(f"from {edges[band]:g} to {edges[band + 1]:g} °C" for band in unreached)
        warnings.append(
            f"No charge in the envelope reaches the band {spans}, so its current is zero. "
            "Widen table.ambient_degc to serve it."
        )
    served_degc = max(
        edge for edge, currents in zip(edges[1:], firmware.currents, strict=True) if any(currents)
    )
    if served_degc > hottest_degc + UNVERIFIED_K:
        warnings.append(
            f"No charge in the envelope reads above {hottest_degc:.1f} °C, so the current from there to "
            f"{served_degc:g} °C isn't verified. Put an edge at {math.ceil(hottest_degc + 1)} °C to cut it off."
        )
    if brief.settings.temperature_edges_degc:
        warnings += _changed_band_warnings(brief, brief.settings.temperature_edges_degc)
    if not brief.settings.ambient_degc:
        served = f"{low:g} °C alone" if low == high else f"{low:g} to {high:g} °C"
        warnings.append(
            f"The table is for an ambient of {served}. Set table.ambient_degc = [low, high] for others."
        )
    if brief.settings.hysteresis_k and brief.settings.index == "start":
        warnings.append('table.hysteresis_k has no effect with index = "start".')
    if given.charge.start_degc not in (None, given.charge.ambient_degc):
        warnings.append(
            "charge.start_degc is left aside: a table is for a cell that starts at the ambient."
        )
    if brief.envelope.soc_end < given.charge.soc_end:
        warnings.append(
            f"soc_end lies on a limit, so the table stops at {brief.envelope.soc_end:.4f}."
        )
    return warnings


def _changed_band_warnings(brief: Brief, given_degc: tuple[float, ...]) -> list[str]:
    warnings = []
    added = sorted({*brief.edges_degc, *brief.closed_edges_degc} - set(given_degc))
    if added:
        edges = ", ".join(f"{edge:g}" for edge in added)
        warnings.append(
            f"Bands were split at {edges} °C, so that no row passes a ceiling or the temperature limit."
        )
    if brief.edges_degc[0] > given_degc[0]:
        warnings.append(
            f"The limits allow no current where the sensor reads below {brief.edges_degc[0]:g} °C."
        )
    if brief.edges_degc[-1] < given_degc[-1]:
        warnings.append(
            f"The limits allow no current where the sensor reads {brief.edges_degc[-1]:g} °C or more."
        )
    return warnings
