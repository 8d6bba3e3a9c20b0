"""The genetic algorithm itself.

It knows nothing of cells: genes lie in [0, 1], and a function scores them. Constraints are handled
by Deb's feasibility rule, which needs no penalty weight: the smaller violation wins, and only then
the smaller cost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np

from optcharge.files.spec import Fraction, Positive, Spec, whole
from optcharge.numerics.arrays import Array

TOURNAMENT_SIZE = 8  # A mate is the best of this many.
LEAST_FITNESS = 1e-300  # So that a roulette wheel is never empty.

# The ranges that random factors are drawn from.
EXTENDED_SHARES = (0, 1.2)  # Of the way from a parent to its mate.
ARITHMETIC_SHARES = (0.1, 0.9)  # Of one mate in a child.
DIFFERENTIAL_SCALES = (0.5, 1.5)  # On the difference of two parents.

# From a population, with a row for each individual, to each one's cost and constraint violation.
Score: TypeAlias = Callable[[Array], tuple[Array, Array]]


class Genetics(Spec):
    """The size and the operators of an evolution. `Ga` describes each field.

    The defaults were tuned on the reference problems.
    """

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
    """A population and its scores, with the best individual first.

    Attributes:
        genes: A row for each individual.
        cost: What each one is to minimise.
        violation: How far each one misses its constraints. It is zero if they are met.
    """

    genes: Array
    cost: Array
    violation: Array

    @classmethod
    def ranked(cls, genes: Array, cost: Array, violation: Array) -> Self:
        """Return the population in order of violation, and then of cost."""
        order = np.lexsort((cost, violation))
        return cls(genes[order], cost[order], violation[order])


def evolve(score: Score, genes: Array, genetics: Genetics, rng: np.random.Generator) -> Generation:
    """Return the last generation that is bred from some genes.

    Args:
        score: Gives each individual its cost and its violation.
        genes: The first population, with a row for each individual.
        genetics: The operators, and the number of generations.
        rng: The source of every random choice.

    Returns:
        The generation. If survival is by duel, its best is the best that was ever scored.
    """
    cost, violation = score(genes)
    parents = Generation.ranked(genes, cost, violation)
    for _ in range(genetics.generations):
        mates = _select_mates(parents, genetics, rng)
        children = _cross_over(parents.genes, mates, genetics, rng)
        children = _mutate(children, parents.genes, genetics, rng).clip(0, 1)
        cost, violation = score(children)
        parents = _survivors(parents, children, cost, violation, genetics)
    return parents


def _select_mates(parents: Generation, genetics: Genetics, rng: np.random.Generator) -> Array:
    """The genes of as many mates as there are parents. Better parents are picked more often."""
    count = len(parents.genes)
    if genetics.selection == "tournament":
        # Parents are ranked, so the entrant that is nearest the front wins.
        entrants = rng.random((count, TOURNAMENT_SIZE))
        winners = (entrants.min(axis=1) * count).astype(int)
    else:
        wheel = np.cumsum(_roulette_fitness(parents) + LEAST_FITNESS)
        winners = np.searchsorted(wheel, rng.random(count) * wheel[-1])
    return parents.genes[winners]


def _roulette_fitness(parents: Generation) -> Array:
    """Yan's scaled fitness. One that violates a constraint has no chance, unless all do."""
    is_feasible = parents.violation == 0
    if is_feasible.any():
        return np.where(is_feasible, 1 / (1 + parents.cost**2), 0)
    return 1 / parents.violation


def _cross_over(
    parents: Array, mates: Array, genetics: Genetics, rng: np.random.Generator
) -> Array:
    """The genes of as many children as there are parents."""
    count = len(parents)
    if genetics.crossover == "extended":
        # Every parent has a child, on the line to its mate and perhaps past it.
        shares = rng.uniform(*EXTENDED_SHARES, (count, 1))
        return parents + shares * (mates - parents)
    # The first mate pairs with the last, and so on. A pair's two children swap their shares.
    shares = rng.uniform(*ARITHMETIC_SHARES, (count, 1))
    is_first_of_pair = np.arange(count)[:, None] < count // 2
    shares = np.where(is_first_of_pair, shares, shares[::-1])
    return shares * mates + (1 - shares) * mates[::-1]


def _mutate(children: Array, parents: Array, genetics: Genetics, rng: np.random.Generator) -> Array:
    """The children's genes, after each child has had its chance of a random step."""
    count = len(children)
    if genetics.mutation == "gaussian":
        steps = rng.standard_normal(children.shape)
    else:
        # As in differential evolution. The difference of two parents shrinks as they converge,
        # and lines up with the limits that bind.
        one, other = (rng.random((2, count)) * count).astype(int)
        scales = rng.uniform(*DIFFERENTIAL_SCALES, (count, 1))
        steps = (parents[one] - parents[other]) * scales
    is_mutated = rng.random((count, 1)) < genetics.mutation_probability
    sizes = genetics.mutation_size * is_mutated
    return children + steps * sizes


def _survivors(
    parents: Generation, children: Array, cost: Array, violation: Array, genetics: Genetics
) -> Generation:
    """The next generation, in which each row is either a parent or the child in its place."""
    if genetics.survival == "duel":
        violates_less = parents.violation < violation
        wins_on_cost = (parents.violation == violation) & (parents.cost < cost)
        parent_stays = violates_less | wins_on_cost
    else:
        parent_stays = np.arange(len(children)) == 0  # The best one alone.
    return Generation.ranked(
        genes=np.where(parent_stays[:, None], parents.genes, children),
        cost=np.where(parent_stays, parents.cost, cost),
        violation=np.where(parent_stays, parents.violation, violation),
    )
