"""From a ocp to the best plan: a first plan for each number of stages, and its refinement."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.mesh import with_nodes
from optcharge.ocp.chargers import voltage_holder
from optcharge.ocp.ocp import AIM, Ocp
from optcharge.ocp.time_scales import flat_out_mesh, persistence
from optcharge.simulation.batch import compile_step
from optcharge.solvers.base import Proposal
from optcharge.solvers.nlp.ipopt import Ipopt
from optcharge.solvers.staged.database import lay_out, load_or_build
from optcharge.solvers.staged.plan import Plan
from optcharge.solvers.staged.refine import polished, refined
from optcharge.solvers.staged.rules import abstracted
from optcharge.solvers.staged.search import finalists
from optcharge.solvers.staged.settings import StagedSettings
from optcharge.solvers.staged.trials import Trials

WORTH_A_STAGE = 2e-4  # The share of the objective that one more stage must save. Less could be the mesh's error.
SPLITS = 2
MOST_BINS = 64


class Planner:
    def __init__(self, settings: StagedSettings, stages: int, ocp: Ocp) -> None:
        self._settings, self._stages = settings, stages
        self._kernel = compile_step(voltage_holder(ocp).step, "staged")
        self._mesh, top_a = flat_out_mesh(ocp, max(settings.intervals, settings.switch_points + 1))
        if settings.method == "abstract-rules":
            self._optimum = Ipopt().prepare(ocp)
            return
        sizes = (settings.switch_points, settings.currents, settings.states_per_point)
        self._database = load_or_build(
            ocp, self._kernel, lay_out(ocp, self._kernel, self._mesh, top_a, *sizes)
        )
        self._persistence = persistence(ocp, 4).clip(0.01, 1)

    def propose(self, ocp: Ocp) -> Proposal:
        """Every smaller number of stages is planned too, so more stages never do worse."""
        first_plans = (
            self._from_database if self._settings.method == "database" else self._from_optimum
        )
        first = best = None
        for plan in first_plans(ocp):
            first = self._better(ocp, first, plan)
            if self._settings.refine:
                # The nearest optimum to the first plan may not be the best, so the best so far gets a new stage too.
                starts = [plan, *(best.splits(ocp)[:SPLITS] if best else ())]
                found = [plan, *(refined(ocp, self._kernel, self._mesh, start) for start in starts)]
                if len(plan.switch_soc) and self._score(ocp, found[1]) >= self._score(ocp, plan):
                    found.append(polished(ocp, self._kernel, self._mesh, plan))
                best = self._better(ocp, best, min(found, key=lambda plan: self._score(ocp, plan)))
        if first is None:
            return Proposal(None, note="ipopt found no optimum to read the stages off.")
        unrefined = first.proposal(ocp, self._mesh)
        if best is None:
            return unrefined
        proposal = unrefined if best is first else best.proposal(ocp, self._mesh)
        return replace(proposal if proposal.profile else unrefined, unrefined=unrefined)

    def _from_database(self, ocp: Ocp) -> Iterator[Plan]:
        timed = ocp.charge.min_time_s or np.isfinite(ocp.max_time_s)
        bins = _bins(np.append(self._persistence, 3 if timed else 0), self._settings.cells)
        for set_a in finalists(ocp, self._database, bins, self._stages):
            best_a = set_a[:, Trials.of(ocp, self._kernel, self._mesh, set_a).best(ocp)]
            switches = np.flatnonzero(np.diff(best_a)) + 1
            yield Plan(best_a[np.append(0, switches)], self._mesh[switches])

    def _from_optimum(self, ocp: Ocp) -> Iterator[Plan]:
        """Steps overshoot a limit that the optimum follows, so they are scaled as little as will keep it."""
        optimum = self._optimum(ocp).profile
        factors = np.geomspace(0.25, 1.25, 1024)
        for plan in abstracted(ocp, optimum, self._stages) if optimum else ():
            mesh = with_nodes(self._mesh, plan.switch_soc)
            set_a = np.outer(plan.set_a(mesh), factors).clip(
                ocp.charge.lowest_a, ocp.charge.highest_a
            )
            excess = Trials.of(ocp, self._kernel, mesh, set_a).scores(ocp)[1]
            factor = factors[np.lexsort([abs(factors - 1), excess.clip(0)])[0]]
            yield Plan(
                (factor * plan.current_a).clip(ocp.charge.lowest_a, ocp.charge.highest_a),
                plan.switch_soc,
            )

    def _score(self, ocp: Ocp, plan: Plan) -> tuple[float, float]:
        mesh = with_nodes(self._mesh, plan.switch_soc)
        objective, excess = Trials.of(ocp, self._kernel, mesh, plan.set_a(mesh)[:, None]).scores(
            ocp
        )
        return max(excess[0] - AIM, 0), objective[0]

    def _better(self, ocp: Ocp, held: Plan | None, rival: Plan) -> Plan:
        if held is None:
            return rival
        miss, objective = self._score(ocp, rival)
        return (
            rival
            if (miss, objective + WORTH_A_STAGE * abs(objective)) < self._score(ocp, held)
            else held
        )


def _bins(importance: Array, cells: int) -> np.ndarray:
    """How many bins each axis gets, in proportion to its importance, for at most this many cells."""
    choices = (np.arange(1, 3 * MOST_BINS)[:, None] * importance).clip(1, MOST_BINS).astype(int)
    return choices[max(int((choices.prod(axis=1, dtype=float) <= cells).sum()) - 1, 0)]
