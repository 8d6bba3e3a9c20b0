"""pymoo on the peer charger, and the settings that were tried for it."""

import time

import numpy as np
from peer_search import Objective
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

import optcharge as oc

INTERVALS = 40  # As in our GA.


def _ga(first: np.ndarray, **settings) -> GA:
    return GA(pop_size=len(first), sampling=first, eliminate_duplicates=False, **settings)


def _wide_ga(first: np.ndarray) -> GA:
    return _ga(first, crossover=SBX(eta=3, prob=1.0), mutation=PM(eta=5, prob=1.0))


def _de(variant: str, rate: float):
    return lambda first: DE(pop_size=len(first), sampling=first, variant=variant, CR=rate, F=0.7)


def _pso(first: np.ndarray) -> PSO:
    return PSO(pop_size=len(first), sampling=first)


ALGORITHMS = {
    "GA": _ga,
    "GA, wide steps": _wide_ga,
    "DE/best/1/bin, CR 0.9": _de("DE/best/1/bin", 0.9),
    "DE/best/1/bin, CR 0.5": _de("DE/best/1/bin", 0.5),
    "DE/target-to-best/1/bin": _de("DE/target-to-best/1/bin", 0.9),
    "PSO": _pso,
}
POPULATIONS = (8, 16, 32, 64, 128, 256)


class Charging(Problem):
    def __init__(self, objective: Objective) -> None:
        # The bounds are wider than the genes, so that a gene can come to rest on its own bound.
        super().__init__(n_var=objective.size, n_obj=1, n_ieq_constr=1, xl=-0.1, xu=1.2)
        self.objective = objective

    def _evaluate(self, genes, out, *_, **__):
        out["F"], out["G"] = self.objective(genes.clip(0, 1))


def pymoo_seconds(
    problem: oc.Problem, target: float, settings: tuple[str, int], seed: int, patience_s: float
) -> float:
    """The CPU time to set up and reach the target on the peer's own model, or else infinity."""
    started_s = time.process_time()
    name, population = settings
    objective = Objective(problem, INTERVALS)
    algorithm = ALGORITHMS[name](objective.first_genes(population, seed))
    algorithm.setup(Charging(objective), termination=("n_gen", 10**6), seed=seed)
    while time.process_time() - started_s < patience_s:
        algorithm.next()
        best = algorithm.opt[0]
        if best.CV[0] <= 0 and best.F[0] <= target:
            return time.process_time() - started_s
    return float("inf")
