"""The genetic algorithm itself. It knows nothing of cells: genes lie in [0, 1], and a function scores them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np

from optcharge.files.spec import Fraction, Positive, Spec, whole
from optcharge.numerics.arrays import Array

TOURNAMENT = 8  # A mate is the best of this many.

# From a population, one individual to a row, to each one's cost and how far it misses its constraints.
Score: TypeAlias = Callable[[Array], tuple[Array, Array]]


class Genetics(Spec):
    """The operators. The defaults were tuned on the reference problems."""

    population: Annotated[int, whole(4, 100_000)] = 64
    generations: Annotated[int, whole(1, 1_000_000)] = 600
    selection: Literal["tournament", "roulette"] = "tournament"
    crossover: Literal["extended", "arithmetic"] = "extended"
    mutation: Literal["differential", "gaussian"] = "differential"
    mutation_probability: Fraction = 1.0
    mutation_size: Positive = 0.75
    survival: Literal["duel", "elite"] = "duel"


@dataclass(frozen=True, eq=False)
class Generation:
    """A population and its scores, best first: those that miss nothing by cost, then the rest by their miss."""

    genes: Array
    cost: Array
    miss: Array

    @classmethod
    def ranked(cls, genes: Array, cost: Array, miss: Array) -> "Generation":
        order = np.lexsort((cost, miss))
        return cls(genes[order], cost[order], miss[order])


def evolve(score: Score, genes: Array, genetics: Genetics, rng: np.random.Generator) -> Generation:
    """The last generation bred from these genes. Its best is the best that was ever scored."""
    parents = Generation.ranked(genes, *score(genes))
    for _ in range(genetics.generations):
        children = _mutated(_crossed(parents, genetics, rng), parents, genetics, rng).clip(0, 1)
        parents = _survivors(parents, children, *score(children), genetics)
    return parents


def _selected(parents: Generation, genetics: Genetics, rng: np.random.Generator) -> Array:
    count = len(parents.genes)
    if genetics.selection == "tournament":
        return parents.genes[(rng.random((count, TOURNAMENT)).min(axis=1) * count).astype(int)]
    # Yan's scaled fitness. One that misses a constraint has no chance, unless all do.
    fitness = (
        np.where(parents.miss == 0, 1 / (1 + parents.cost**2), 0)
        if parents.miss[0] == 0
        else 1 / parents.miss
    )
    wheel = np.cumsum(fitness + 1e-300)
    return parents.genes[np.searchsorted(wheel, rng.random(count) * wheel[-1])]


def _crossed(parents: Generation, genetics: Genetics, rng: np.random.Generator) -> Array:
    count, mates = len(parents.genes), _selected(parents, genetics, rng)
    if genetics.crossover == "extended":
        # Every individual has a child, on the line to its mate and perhaps past it.
        return parents.genes + rng.uniform(0, 1.2, (count, 1)) * (mates - parents.genes)
    # Each pair has two children, with its shares swapped.
    shares = rng.uniform(0.1, 0.9, (count, 1))
    shares = np.where(np.arange(count)[:, None] < count // 2, shares, shares[::-1])
    return shares * mates + (1 - shares) * mates[::-1]


def _mutated(
    children: Array, parents: Generation, genetics: Genetics, rng: np.random.Generator
) -> Array:
    count = len(children)
    if genetics.mutation == "gaussian":
        steps = rng.standard_normal(children.shape)
    else:
        # The difference of two parents shrinks as they converge, and lines up with the limits that bind.
        one, other = (rng.random((2, count)) * count).astype(int)
        steps = (parents.genes[one] - parents.genes[other]) * rng.uniform(0.5, 1.5, (count, 1))
    return children + steps * (
        genetics.mutation_size * (rng.random((count, 1)) < genetics.mutation_probability)
    )


def _survivors(
    parents: Generation, children: Array, cost: Array, miss: Array, genetics: Genetics
) -> Generation:
    if genetics.survival == "duel":
        stays = (parents.miss < miss) | ((parents.miss == miss) & (parents.cost < cost))
    else:
        stays = np.arange(len(children)) == 0
    return Generation.ranked(
        np.where(stays[:, None], parents.genes, children),
        np.where(stays, parents.cost, cost),
        np.where(stays, parents.miss, miss),
    )
