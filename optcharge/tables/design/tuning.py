"""From a first law to a rounded one that no search of the envelope can fault."""

from dataclasses import replace
from typing import Any

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.tables.design.bench import Bench, Scores
from optcharge.tables.design.brief import Brief
from optcharge.tables.design.descent import Goal, descend, improved
from optcharge.tables.design.envelope import AMBIENT, RESISTANCE, SOC_START
from optcharge.tables.design.law import Law, rounded
from optcharge.tables.design.search import search
from optcharge.tables.firmware import PER_AMPERE

ROUGH_PERIODS, FINE_PERIODS = (
    250,
    1500,
)  # In a typical charge, while optimising. Searches use the true period.
OTHER_CASES = 0.15  # Their weight together, beside 1 for whole charges of the nominal cell.
MOST_GUARDS = 24
ROUGH_PRICE = 1e-3  # About what it costs to mend a tolerance of excess.
ROUNDS = 10
NEW_CASES = 8
AUDIT_SEED = 1000  # Verification's seeds are below this.


def roughed_out(
    brief: Brief, start: list[Any], switches: list[Any] | None = None
) -> list[dict[str, Any]]:
    """A job: the law that a rough pace leads to from this start, and then from that law cut at these switches."""
    bench, law = Bench(brief), Law.from_data(start)
    goal = _goal(bench, _guards(brief), np.zeros(len(bench.limits)), ROUGH_PERIODS)
    for move, iterations in ((0.2, 15), (0.1, 20), (0.05, 12)):
        law = improved(goal := _guarded(goal, law), law, move, iterations)
    found = {
        "law": law.to_data(),
        "merit": _guarded(goal, law).measure([law]).merits(ROUGH_PRICE)[0],
    }
    if not switches:
        return [found]
    return [
        found,
        *roughed_out(
            brief, [law.current_a.repeat(len(switches[0]) + 1, axis=1).tolist(), switches]
        ),
    ]


def tuned(brief: Brief, start: list[Any], backoffs: dict[str, float]) -> dict[str, Any]:
    """A job: the law optimised at the true period and rounded, and so many tolerances inside some limits.

    Cases that break a limit join the design, until a search finds none.
    """
    bench, law = Bench(brief), Law.from_data(start)
    asked = np.array([backoffs.get(limit, 0.0) for limit in bench.limits])
    goal = _guarded(_goal(bench, _guards(brief), asked, FINE_PERIODS), law)
    for round_ in range(ROUNDS):
        # The worst cases move with the switches, so in the end those stand still.
        law = improved(
            goal,
            law,
            0.04 / (1 + round_ / 2),
            10 if round_ else 16,
            "both" if round_ < 3 else "currents",
        )
        final = _stepped(goal, law)
        cases, scores = search(bench, final, AUDIT_SEED + round_)
        worst = np.where(bench.designed, scores.excess.max(axis=0) + asked, -np.inf)
        if worst.max() <= 0 or (round_ > 2 and goal.measure([law]).excess.max() > 20):
            break
        # What the cases don't show at the optimiser's pace, or new ones keep showing, is kept as a margin.
        backoff = goal.backoff + np.where(
            worst > 0, worst.clip(0, 1 + round_) * min(round_, 2) / 2 + 0.1, 0
        )
        goal = replace(_with_cases(goal, _offenders(bench, cases, scores)), backoff=backoff)
    nominal = goal.weights[: len(_nominal(brief))]
    return {
        "law": final.to_data(),
        "flowed_a": scores.flowed_a.max(axis=0).tolist(),
        "hottest_degc": bench.hottest_degc(scores),
        "excess": worst.max(),
        "objective": bench.score(final, _nominal(brief)).objective @ nominal,
        "cases": goal.cases.tolist(),
    }


def _nominal(brief: Brief) -> Array:
    return np.array(
        [brief.envelope.nominal(ambient) for ambient in brief.envelope.ambients(2.5, 15)]
    )


def _guards(brief: Brief) -> Array:
    """A few cases beside the nominal ones, so that no stage is left to chance."""
    envelope = brief.envelope
    grid = envelope.grid(
        np.array(brief.edges_degc), np.linspace(envelope.soc_start, envelope.soc_end, 4)[:-1]
    )
    return np.random.default_rng(0).permutation(grid)[:MOST_GUARDS]


def _goal(bench: Bench, others: Array, backoff: Array, most_periods: float) -> Goal:
    """Each charge counts in proportion to the optimum at its ambient."""
    brief, nominal = bench.brief, _nominal(bench.brief)
    cases, sizes = np.vstack([nominal, others]), abs(np.array(brief.optima))
    shares = np.append(
        np.full(len(nominal), 1 / len(nominal)), np.full(len(others), OTHER_CASES / len(others))
    )
    weights = shares / np.interp(
        cases[:, AMBIENT], brief.ambients_degc, sizes.clip(sizes.max() / 10 or 1)
    )
    return Goal(bench, cases, weights, backoff, most_periods)


def _with_cases(goal: Goal, cases: Array) -> Goal:
    """They must keep the limits, and weigh nothing."""
    new = cases[~(cases[:, None] == goal.cases).all(axis=2).any(axis=1)]
    return replace(
        goal, cases=np.vstack([goal.cases, new]), weights=np.pad(goal.weights, (0, len(new)))
    )


def _guarded(goal: Goal, law: Law) -> Goal:
    """With the cases of a finer grid that are closest to the limits."""
    bench, envelope = goal.bench, goal.bench.brief.envelope
    cases = envelope.grid(
        np.array(bench.brief.edges_degc), np.linspace(envelope.soc_start, envelope.soc_end, 13)
    )
    cases = np.vstack([cases, law.late_starts(bench.brief)])
    return _with_cases(goal, _offenders(bench, cases, bench.score(law, cases, ROUGH_PERIODS)))


def _offenders(bench: Bench, cases: Array, scores: Scores) -> Array:
    """The cases that are furthest past a limit, one to a stage or a region, since neighbours teach the same."""
    by_stage, excess = (
        scores.by_stage[..., 1:].reshape(len(cases), scores.by_stage[0, ..., 1:].size),
        scores.excess,
    )
    in_stages = by_stage.argmax(axis=0)[by_stage.max(axis=0) > -0.5]
    worst, envelope = excess[:, bench.designed].max(axis=1), bench.brief.envelope
    order = np.argsort(-worst, kind="stable")[: (worst > -0.5).sum()]
    region = np.column_stack(
        [
            np.searchsorted(
                bench.brief.edges_degc, cases[order, AMBIENT] + cases[order, -1], side="right"
            ),
            (cases[order, SOC_START] - envelope.soc_start)
            // ((envelope.soc_end - envelope.soc_start) / 6),
            np.log(cases[order, RESISTANCE]) // 0.2,
            excess[order][:, bench.designed].argmax(axis=1),
        ]
    )
    firsts = np.sort(np.unique(region, axis=0, return_index=True)[1])
    return cases[
        np.union1d(in_stages, order[firsts[: max(NEW_CASES, len(bench.brief.edges_degc))]])
    ]


def _stepped(goal: Goal, law: Law) -> Law:
    """The law rounded. Coarse steps in current are then tried one at a time, and the switches moved to suit."""
    brief = goal.bench.brief
    lower, step_a = rounded(brief, law), brief.step_ua / PER_AMPERE
    if step_a < 0.004 * law.current_a.mean():
        return lower
    # A deadline may need some stages rounded up, in every band at once.
    stage = np.arange(law.current_a.shape[1])
    raised = [step_a * (stage < count) for count in range(len(stage) + 1)]
    changes = step_a * np.eye(law.current_a.size).reshape(-1, *law.current_a.shape)
    law = lower
    for _ in range(law.current_a.size):
        trials = [law.current_a + change for change in (*raised, *changes, *-changes)]
        laws = [
            Law(a, law.switch)
            for a in trials
            if brief.lowest_a - 1e-9 <= a.min() <= a.max() <= brief.highest_a + 1e-9
        ]
        merits = goal.measure(laws).merits()
        if merits.min() > merits[0] - 1e-5:
            break
        law = laws[merits.argmin()]
    return rounded(brief, descend(goal, law, 0.04, 8, "switches"))
