"""A profile by evolution. The genes are set currents at knots over SOC, linear between them."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Self

import numpy as np

from optcharge.files.errors import UnsupportedError
from optcharge.files.spec import whole
from optcharge.numerics.arrays import Array
from optcharge.ocp.chargers import limit_holder
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.repair import repaired_profile
from optcharge.ocp.time_scales import flat_out_mesh
from optcharge.simulation.fixed_step.over_charge import interval_values
from optcharge.solvers.base import OcpSolver, Proposal
from optcharge.solvers.ga.engine import Genetics, evolve

MOST_CURRENTS = 10_000_000  # In one generation, which is held in memory several times over.


class Ga(OcpSolver, Genetics):
    """A genetic algorithm that starts from random profiles. The same `seed` gives the same answer."""

    name: ClassVar[str] = "ga"

    seed: Annotated[int, whole(0)] = 0
    genes: Annotated[int, whole(2, 200)] = 12
    intervals: Annotated[int, whole(4, 2000)] = 40

    @classmethod
    def yan_2011(cls) -> Self:
        """The operators of Table 1 in Yan et al., Energies 4 (2011) 1178. Its σ is 1 A in a range of 42 A."""
        operators = {
            "selection": "roulette",
            "crossover": "arithmetic",
            "mutation": "gaussian",
            "survival": "elite",
        }
        return cls.model_validate(
            operators
            | {
                "population": 50,
                "generations": 30,
                "mutation_probability": 0.2,
                "mutation_size": 0.0238,
            }
        )

    def efforts(self) -> tuple[Self, ...]:
        return tuple(
            self.replace(generations=generations) for generations in (10, 30, 100, 300, 1000)
        )

    def prepare(self, ocp: Ocp) -> Callable[[Ocp], Proposal]:
        from optcharge.simulation.batch import batch_totals, compile_step

        if self.population * self.intervals > MOST_CURRENTS:
            reason = f"times intervals must be at most {MOST_CURRENTS:,}; lower one of the two"
            raise UnsupportedError(reason, "population")
        kernel = compile_step(limit_holder(ocp).step, self.name)
        mesh, top_a = flat_out_mesh(ocp, self.intervals)
        intervals, node = (
            interval_values(ocp.system, mesh, ocp.charge.lowest_a),
            np.arange(len(mesh)),
        )
        knots = np.linspace(0, node[-1], self.genes)
        spread = np.array([np.interp(node, knots, unit) for unit in np.eye(self.genes)])
        names = [*ocp.system.integrands, *ocp.system.peaks]

        def set_a(genes: Array) -> Array:
            return ocp.charge.lowest_a + (top_a - ocp.charge.lowest_a) * (genes @ spread)

        def propose(ocp: Ocp) -> Proposal:
            def timed_a(genes: Array) -> Array:
                """Few profiles fall in a narrow window of times by chance, so each is scaled into it."""
                if not ocp.charge.min_time_s:
                    return set_a(genes)
                time_s = batch_totals(kernel, intervals, ocp.charge.start_state, set_a(genes))[
                    :, :1
                ]
                scale = time_s / time_s.clip(
                    ocp.charge.min_time_s, ocp.max_time_s - ocp.rest.duration_s
                )
                return (set_a(genes) * np.nan_to_num(scale, nan=1.0)).clip(
                    ocp.charge.lowest_a, ocp.charge.highest_a
                )

            def score(genes: Array) -> tuple[Array, Array]:
                totals = batch_totals(kernel, intervals, ocp.charge.start_state, timed_a(genes))
                terms, sound = (
                    dict(zip(names, totals.T, strict=False)),
                    np.isfinite(totals.sum(axis=1)),
                )
                miss = np.maximum(
                    np.maximum(totals[:, -1], ocp.time_excess(terms["time_s"]) - 0.02), 0
                )
                return np.where(sound, ocp.objective(terms), np.inf), np.where(sound, miss, np.inf)

            rng = np.random.default_rng(self.seed)
            best_a = timed_a(evolve(score, self._first_genes(rng), self, rng).genes[:1])[0]

            def law(finer: Array) -> Array:
                node_a = np.sqrt(
                    np.interp(finer, mesh, best_a**2)
                )  # Linear in time, as it was scored.
                return np.column_stack([node_a[:-1], node_a[1:]])

            profile = repaired_profile(ocp, mesh, law)
            return Proposal(
                profile,
                note="" if profile else "No individual kept every limit; try more generations.",
            )

        batch_totals(
            kernel, intervals, ocp.charge.start_state, set_a(np.ones((1, self.genes)))
        )  # Compiles it.
        return propose

    def _first_genes(self, rng: np.random.Generator) -> Array:
        """Random shapes at random levels, so that some are gentle enough for any limit."""
        levels = 1.3 * rng.random((self.population, 1)) ** 1.5
        return (levels * rng.uniform(0.6, 1.4, (self.population, self.genes))).clip(0, 1)
