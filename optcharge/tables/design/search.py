"""Looks across the envelope for the charges that come closest to each limit."""

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.tables.design.bench import Bench, Scores
from optcharge.tables.design.brief import Brief
from optcharge.tables.design.law import Law

FEWEST_CASES, MOST_CASES = 300, 4000
STEPS = 6e6  # Where charges have very many periods, fewer are run.
ZOOMS = (0.05, 0.01, 0.002)  # As shares of the envelope.
LEADS = 12


def first_grid(brief: Brief) -> Array:
    envelope = brief.envelope
    return envelope.grid(
        np.array(brief.edges_degc), np.linspace(envelope.soc_start, envelope.soc_end, 4)
    )


def search(bench: Bench, law: Law, seed: int, effort: float = 1) -> tuple[Array, Scores]:
    """Cases and their scores: a grid over edges and corners, random ones, then ever closer around the worst."""
    brief, envelope, rng = bench.brief, bench.brief.envelope, np.random.default_rng(seed)
    count = int(
        effort
        * np.clip(STEPS * brief.settings.period_s / brief.typical_s, FEWEST_CASES, MOST_CASES)
    )
    cases = np.vstack([first_grid(brief), law.late_starts(brief), envelope.scattered(rng, count)])
    cases = np.unique(cases, axis=0)
    scores = bench.score(law, cases)
    for size in ZOOMS:
        tightest = np.maximum(scores.excess[:, bench.designed].max(), 0) - 50
        near = bench.designed & (scores.excess.max(axis=0) >= tightest)
        if not near.any():
            break
        leads = cases[np.argsort(-scores.excess[:, near], axis=0)[:LEADS].ravel()]
        closer = np.unique(envelope.around(rng, leads, count // 6, size), axis=0)
        more = bench.score(law, closer)
        cases = np.vstack([cases, closer])
        scores = Scores(
            *(
                np.concatenate(pair)
                for pair in zip(vars(scores).values(), vars(more).values(), strict=True)
            )
        )
    return cases, scores
