"""Open-loop solutions, and the first laws that are made of them."""

from itertools import pairwise
from typing import Any

import numpy as np

from optcharge.driver.solve import solve
from optcharge.numerics.arrays import Array
from optcharge.problem.problem import Problem
from optcharge.simulation.result import Result
from optcharge.solvers.dp.solver import Dp
from optcharge.solvers.nlp.ipopt import Ipopt
from optcharge.solvers.staged.solver import Staged
from optcharge.tables.case import Case
from optcharge.tables.design.brief import Brief
from optcharge.tables.design.envelope import as_case
from optcharge.tables.design.law import Law

ROUGH_DATABASE = {"switch_points": 11, "currents": 48, "states_per_point": 16, "cells": 300}


def optimum(problem: Problem, case: Case) -> dict[str, Any]:
    """A job: the continuous optimum of one case."""
    result = solve(case.of(problem), Ipopt(), baseline=False)
    return (
        solve(case.of(problem), Dp(), baseline=False) if result.status == "failed" else result
    ).to_data()


def band_ambients(brief: Brief) -> list[float]:
    """For each band, the warmest ambient that starts in it, or the nearest that there is."""
    return np.clip(brief.edges_degc[1:], *brief.envelope.ambient_degc).tolist()


def staged(brief: Brief, ambient_degc: float) -> dict[str, Any]:
    """A job: the staged solution at one ambient, on the cell with the most resistance."""
    problem = as_case(brief.envelope.hardest(ambient_degc)).of(brief.problem)
    solver = Staged.model_validate({"stages": brief.settings.stages, **ROUGH_DATABASE})
    result = solve(problem, solver, baseline=False)
    return (result if result.ok else solve(problem, Ipopt(), baseline=False)).to_data()


def first_laws(brief: Brief, solutions: dict[float, Result]) -> tuple[Law, list[Law]]:
    """A law of one stage, and a few of all the stages."""
    count, envelope = brief.settings.stages or 1, brief.envelope
    even_soc = np.linspace(envelope.soc_start, envelope.soc_end, count + 1)
    bands = [solutions[ambient] for ambient in band_ambients(brief)]
    lowest_a = np.array(
        [
            [min(_currents(brief, result, np.linspace(even_soc[0], even_soc[-1], 20)))]
            for result in bands
        ]
    )
    one = Law(lowest_a, np.empty((len(bands), 0)))
    laws = []
    for edges_soc in (
        [_stage_edges(result, even_soc) for result in bands],
        [even_soc] * len(bands),
    ):
        current_a = np.array(
            [_currents(brief, *band) for band in zip(bands, edges_soc, strict=True)]
        )
        # A band that is only reached by warming up takes the current that the solution ends on.
        is_hot = (
            np.array(brief.edges_degc[:-1]) > envelope.ambient_degc[1] + envelope.sensor_error_k
        )
        current_a[is_hot] = lowest_a[is_hot]
        laws.append(
            Law(
                current_a,
                np.array([_switches(brief, *band) for band in zip(bands, edges_soc, strict=True)]),
            )
        )
    return one, laws if count > 1 else []


def _stage_edges(result: Result, even_soc: Array) -> Array:
    """The solution's own stages, with the longest halved until there are enough."""
    edges = [
        even_soc[0],
        *(min(stage.soc_end, even_soc[-1]) for stage in (result.stages or ())[:-1]),
        even_soc[-1],
    ]
    while len(edges) < len(even_soc):
        low, high = max(pairwise(edges), key=np.ptp)
        edges = sorted([*edges, (low + high) / 2])
    return np.array(edges)


def _currents(brief: Brief, result: Result, edges_soc: Array) -> Array:
    middles = (edges_soc[:-1] + edges_soc[1:]) / 2
    if result.stages:
        ends_soc, current_a = np.transpose(
            [(stage.soc_end, stage.current_a) for stage in result.stages]
        )
        return current_a[np.searchsorted(ends_soc[:-1], middles)]
    if result.profile:
        return np.interp(middles, result.profile.soc, result.profile.current_a).clip(brief.lowest_a)
    return np.full(len(middles), brief.highest_a / 4)


def _switches(brief: Brief, result: Result, edges_soc: Array) -> Array:
    if brief.settings.switch_on == "soc":
        return edges_soc[1:-1]
    if not result.profile:
        return np.linspace(
            brief.empty_v, brief.problem.working_limits.max_voltage_v or 0, len(edges_soc)
        )[1:-1]
    return np.interp(
        edges_soc[1:-1] - 1e-4, result.profile.soc, np.maximum.accumulate(result.profile.voltage_v)
    )
