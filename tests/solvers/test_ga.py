import numpy as np
import pytest
from examples import REFERENCE, ROOT, case

import optcharge as oc
from optcharge.solvers.ga.engine import Genetics, evolve


def test_a_seed_repeats_and_another_differs(run):
    def solved(seed):
        return run(
            "solve",
            REFERENCE / "nmc-hot-limit.toml",
            "--solver",
            "ga",
            "--seed",
            seed,
            "--no-plot",
            "--json",
        ).data

    assert solved(7)["profile"] == solved(7)["profile"] != solved(8)["profile"]


def test_the_answer_is_the_evolutions_own():
    few, many = (
        oc.solve(case("nmc-hot-limit"), oc.Ga(population=8, generations=n)) for n in (1, 2000)
    )
    assert few.objective > 1.03 * many.objective


def test_yans_preset_is_the_same_in_python_and_in_its_file():
    assert oc.load_solver(ROOT / "solvers/ga-yan-2011.toml") == oc.Ga.yan_2011()


@pytest.mark.parametrize(
    ("genetics", "error"),
    [(Genetics(generations=300), 1e-4), (oc.Ga.yan_2011().replace(generations=1000), 0.05)],
)
def test_the_engine_solves_a_problem_that_has_nothing_to_do_with_cells(genetics, error):
    # The point nearest (1, 1, 1) whose coordinates sum to at most 1.5.
    seen = []

    def score(genes):
        cost, violation = (
            10 * ((genes - 1) ** 2).sum(axis=1),
            np.maximum(genes.sum(axis=1) - 1.5, 0),
        )
        seen.extend(cost[violation == 0])
        return cost, violation

    rng = np.random.default_rng(1)
    last = evolve(score, rng.random((genetics.population, 3)), genetics, rng)
    assert last.genes[0] == pytest.approx(0.5, abs=error)
    if genetics.survival == "duel":
        assert last.cost[0] == min(seen)
    assert last.violation[0] == 0
