"""Checks the final firmware across the envelope, on cases of its own.

The compiled loop runs thousands, and finds the worst for each limit. Those are then run again by the integer lookup
in closed loop with CVODES, and judged by the replay. The table passes only if both find every limit kept.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from optcharge.simulation.result import Result
from optcharge.studies.sweep.job import Job
from optcharge.studies.sweep.sweep import Sweep
from optcharge.tables.case import Case, charge
from optcharge.tables.design.bench import AUTOMATIC, COMPLETES, IN_TABLE, Bench
from optcharge.tables.design.brief import Brief
from optcharge.tables.design.envelope import as_case
from optcharge.tables.design.law import Law
from optcharge.tables.design.search import first_grid, search
from optcharge.tables.firmware import Firmware
from optcharge.tables.table import WorstMargin

SEARCHES, EFFORT = 2, 1.5
NEAR = -20  # In tolerances. The worst case of a limit that is further off is replayed once, not once a search.
FAULTS = {IN_TABLE: "The sensor goes outside the table.", COMPLETES: "The charge stalls."}


@dataclass(frozen=True)
class Verdict:
    """`faults` has a sentence for each reason why the table fails."""

    margins: tuple[WorstMargin, ...]
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    counts: dict[str, int]
    nominal: list[Result]  # One at each of the brief's ambients.

    @property
    def near_misses(self) -> dict[str, float]:
        """The excess of each broken limit, if all are close enough for tuning to mend."""
        misses = {
            margin.limit: -margin.margin / margin.tolerance
            for margin in self.margins
            if margin.is_broken
        }
        return (
            {}
            if max(misses.values(), default=0) > -NEAR or set(misses) & set(AUTOMATIC)
            else misses
        )


def replays(brief: Brief, firmware: Firmware, cases: list[Case]) -> list[Job]:
    return [Job("replay", _replayed, (brief, asdict(firmware), case)) for case in cases]


def nominal_cases(brief: Brief) -> list[Case]:
    return [as_case(brief.envelope.nominal(ambient)) for ambient in brief.ambients_degc]


def verify(
    sweep: Sweep, brief: Brief, firmware: Firmware, designed_on: list[list[float]], attempt: int
) -> Verdict:
    seeds = range(attempt * SEARCHES, (attempt + 1) * SEARCHES)
    searches = sweep.all(
        [Job("verify", _searched, (brief, asdict(firmware), seed)) for seed in seeds]
    )
    suspects = {}
    for limit in searches[0]["worst"]:
        ranked = sorted((found["worst"][limit] for found in searches), reverse=True)
        suspects[limit] = [(excess, as_case(np.array(row))) for excess, row in ranked]
    chosen = [
        case
        for limit, ranked in suspects.items()
        for place, (excess, case) in enumerate(ranked)
        if (excess > NEAR and limit not in AUTOMATIC) or (place == 0 and limit not in FAULTS)
    ]
    nominal = nominal_cases(brief)
    cases = list(dict.fromkeys([*nominal, *chosen]))
    outcomes = dict(zip(cases, sweep.all(replays(brief, firmware, cases)), strict=True))
    results = {case: Result(**outcome["result"]) for case, outcome in outcomes.items()}

    margins = tuple(
        _worst(limit, ranked[0], results)
        for limit, ranked in suspects.items()
        if limit not in FAULTS
    )
    kept = tuple(margin for margin in margins if margin)
    faults = [
        f"{outcome['fault']} ({case})" for case, outcome in outcomes.items() if outcome["fault"]
    ][:1]
    faults = faults or [
        f"{FAULTS[key]} ({suspects[key][0][1]})" for key in FAULTS if suspects[key][0][0] > 1
    ]
    faults += [_broken(margin) for margin in kept if margin.is_broken]
    faults = (
        faults
        or [f"{result.message} ({case})" for case, result in results.items() if not result.ok][:1]
    )
    checked = {tuple(row) for found in searches for row in found["cases"]}
    # The optimiser's own searches begin with this same grid and these same late starts.
    known = np.vstack([designed_on, first_grid(brief), Law.of(firmware).late_starts(brief)])
    new = checked - set(map(tuple, known.tolist()))
    return Verdict(
        margins=kept,
        faults=tuple(faults),
        warnings=tuple(
            dict.fromkeys(warning for result in results.values() for warning in result.warnings)
        ),
        counts={"cases_checked": len(checked), "cases_new": len(new), "cases_replayed": len(cases)},
        nominal=[results[case] for case in nominal],
    )


def _worst(
    limit: str, searched: tuple[float, Case], results: dict[Case, Result]
) -> WorstMargin | None:
    """The closest that any replay came, or the compiled loop if it came closer."""
    found = []
    for case, result in results.items():
        for margin in (margin for margin in result.margins if margin.limit == limit):
            worse = max(searched[0] * margin.tolerance + margin.margin, 0) * (
                case == searched[1] and limit not in AUTOMATIC
            )
            outward = np.sign((margin.bound - margin.value) * margin.margin) or (
                1 if "max" in limit else -1
            )
            figures: dict[str, Any] = {
                "margin": margin.margin - worse,
                "value": margin.value + outward * worse,
                "case": case,
            }
            found.append(WorstMargin(**margin.model_dump(exclude={"binding_s"}) | figures))
    return min(found, key=lambda margin: margin.margin / margin.tolerance, default=None)


def _broken(margin: WorstMargin) -> str:
    return f"{margin.limit} is broken by {-margin.margin:.4g} at {margin.time_s:.6g} s ({margin.case})."


def _searched(brief: Brief, fields: dict[str, Any], seed: int) -> dict[str, Any]:
    bench = Bench(brief)
    cases, scores = search(bench, Law.of(Firmware(**fields)), seed, EFFORT)
    at = scores.excess.argmax(axis=0)
    return {
        "worst": {
            limit: [scores.excess[row, k], cases[row].tolist()]
            for k, (limit, row) in enumerate(zip(bench.limits, at, strict=True))
        },
        "cases": cases.tolist(),
    }


def _replayed(brief: Brief, fields: dict[str, Any], case: Case) -> dict[str, Any]:
    charged = charge(
        brief.problem,
        Firmware(**fields),
        brief.settings.period_s,
        case,
        brief.typical_s,
        brief.slowest_s,
    )
    return {"result": charged.result.replace(profile=None).to_data(), "fault": charged.fault}
