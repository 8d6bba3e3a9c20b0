"""A profile by evolution. The genes are set currents at knots over SOC, linear between them."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Self

import numpy as np

from optcharge.files.errors import UnsupportedError
from optcharge.files.spec import whole
from optcharge.problem.system import Array
from optcharge.solvers.ga.engine import Genetics, evolve
from optcharge.solvers.setpoints import flat_out_mesh, limit_holder, realised
from optcharge.solvers.solver import Proposal, Solver
from optcharge.solvers.task import Task

MOST_CURRENTS = 10_000_000  # In one generation, which is held in memory several times over.


class Ga(Solver, Genetics):
    """A genetic algorithm that starts from random profiles. The same `seed` gives the same answer."""

    name: ClassVar[str] = "ga"

    seed: Annotated[int, whole(0)] = 0
    genes: Annotated[int, whole(2, 200)] = 12
    intervals: Annotated[int, whole(4, 2000)] = 40

    @classmethod
    def yan_2011(cls) -> Self:
        """The operators of Table 1 in Yan et al., Energies 4 (2011) 1178. Its σ is 1 A in a range of 42 A."""
        operators = {"selection": "roulette", "crossover": "arithmetic", "mutation": "gaussian", "survival": "elite"}
        return cls.model_validate(
            operators | {"population": 50, "generations": 30, "mutation_probability": 0.2, "mutation_size": 0.0238}
        )

    def efforts(self) -> tuple[Self, ...]:
        return tuple(self.replace(generations=generations) for generations in (10, 30, 100, 300, 1000))

    def prepare(self, task: Task) -> Callable[[Task], Proposal]:
        from optcharge.solvers.compiled.kernel import compile_step, interval_values, run_population

        if self.population * self.intervals > MOST_CURRENTS:
            reason = f"times intervals must be at most {MOST_CURRENTS:,}; lower one of the two"
            raise UnsupportedError(reason, "population")
        kernel = compile_step(limit_holder(task).step, self.name)
        mesh, top_a = flat_out_mesh(task, self.intervals)
        intervals, node = interval_values(task, mesh), np.arange(len(mesh))
        knots = np.linspace(0, node[-1], self.genes)
        spread = np.array([np.interp(node, knots, unit) for unit in np.eye(self.genes)])
        names = [*task.system.integrands, *task.system.peaks]

        def set_a(genes: Array) -> Array:
            return task.lowest_a + (top_a - task.lowest_a) * (genes @ spread)

        def propose(task: Task) -> Proposal:
            def timed_a(genes: Array) -> Array:
                """Few profiles fall in a narrow window of times by chance, so each is scaled into it."""
                if not task.min_time_s:
                    return set_a(genes)
                time_s = run_population(kernel, intervals, task.start_state, set_a(genes))[:, :1]
                scale = time_s / time_s.clip(task.min_time_s, task.max_time_s - task.rest_s)
                return (set_a(genes) * np.nan_to_num(scale, nan=1.0)).clip(task.lowest_a, task.highest_a)

            def score(genes: Array) -> tuple[Array, Array]:
                totals = run_population(kernel, intervals, task.start_state, timed_a(genes))
                terms, sound = dict(zip(names, totals.T, strict=False)), np.isfinite(totals.sum(axis=1))
                miss = np.maximum(np.maximum(totals[:, -1], task.time_excess(terms["time_s"]) - 0.02), 0)
                return np.where(sound, task.objective(terms), np.inf), np.where(sound, miss, np.inf)

            rng = np.random.default_rng(self.seed)
            best_a = timed_a(evolve(score, self._first_genes(rng), self, rng).genes[:1])[0]

            def law(finer: Array) -> Array:
                node_a = np.sqrt(np.interp(finer, mesh, best_a**2))  # Linear in time, as it was scored.
                return np.column_stack([node_a[:-1], node_a[1:]])

            return realised(task, mesh, law, "No individual kept every limit; try more generations.")

        run_population(kernel, intervals, task.start_state, set_a(np.ones((1, self.genes))))  # Compiles it.
        return propose

    def _first_genes(self, rng: np.random.Generator) -> Array:
        """Random shapes at random levels, so that some are gentle enough for any limit."""
        levels = 1.3 * rng.random((self.population, 1)) ** 1.5
        return (levels * rng.uniform(0.6, 1.4, (self.population, self.genes))).clip(0, 1)
