"""Each promise of docs/own-cell.md, on the page's own cell."""

import re
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from examples import ROOT, problem

import optcharge as oc

SOC = (0.5, 0.7)
TABLE = {"ambient_degc": [24, 26], "stages": 1, "index": "start"}


@pytest.fixture(scope="module")
def cell():
    page = (ROOT / "docs/own-cell.md").read_text("utf-8")
    names = {"__name__": "__main__"}  # As in a user's script, which no worker can import.
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names["cell"]


@pytest.fixture(scope="module")
def best(cell):
    return oc.solve(problem(cell, SOC))


@pytest.fixture(scope="module")
def table(cell):
    ageing = {"resistance_scale": 1.2, "capacity_scale": 0.9}
    return oc.design_table(problem(cell, SOC).replace(table=TABLE | ageing), workers=1)


def bare_cell(ocv=lambda soc: 3.3 + 0.8 * soc):
    """A model with only the required outputs, and with no name, fields, states or thermal model."""

    class Bare(oc.Cell):
        def equations(self, s):
            over_v = 0.02 * s.current_a
            outputs = {"voltage_v": ocv(s.soc) + over_v, "loss_w": over_v * s.current_a}
            return oc.Equations(rates={}, outputs=outputs)

    return Bare(capacity_ah=3, limits=oc.Limits(max_c_rate=2, max_voltage_v=4.2))


@pytest.mark.parametrize("solver", ["ipopt", "pyomo", "dp", "ga", "staged", "cccv", "nmpc"])
def test_every_solver_takes_it(cell, best, solver):
    if solver == "pyomo":
        pytest.importorskip("cyipopt")
    result = oc.solve(problem(cell, SOC), solver, baseline=False)
    assert result.ok
    assert result.profile.anode_potential_v.min() == pytest.approx(0, abs=1e-3)
    assert result.time_s >= 0.995 * best.time_s


@pytest.mark.parametrize("name", ["nmpc", "ga-mpc", "linear-mpc", "fuzzy", "ctcv", "cccv"])
def test_every_controller_takes_it(cell, name):
    assert oc.simulate(problem(cell, SOC), controller=name).ok


def test_the_filter_learns_its_resistance(cell):
    scales = []

    class Steady(oc.Controller):
        name = "steady"

        def law(self, problem):
            def current_a(seen):
                scales.append(seen.resistance_scale)
                return 2.0 + len(scales) % 2 * 2

            return current_a

    oc.simulate(problem(cell, SOC), controller=Steady(period_s=5), plant=cell.aged(1.3))
    assert scales[-1] == pytest.approx(1.3, abs=0.05)


def test_workers_take_it(cell, best):
    comparison = oc.compare(problem(cell, SOC), ["ipopt", "cccv"], workers=2)
    assert [result.status for result in comparison.results] == ["optimal", "feasible"]
    assert comparison.results[0].time_s == pytest.approx(best.time_s)
    front = oc.pareto(problem(cell, SOC), points=3, workers=2)
    assert [result.ok for result in front.results] == [True] * 3


def test_it_is_simulated_and_validated(cell, best, tmp_path):
    oc.simulate(problem(cell, SOC), best.profile).save(tmp_path)
    log = oc.read_logs(tmp_path / "profile.csv")[0]
    assert oc.validate(cell, log).errors.voltage_rmse_mv < 0.1


def test_it_takes_a_fade_law(cell):
    fading = cell.replace(fade=oc.load_cell("a123-26650").fade)
    result = oc.solve(problem(fading, SOC, objective={"time_s": 1, "capacity_fade_percent": 1e5}))
    assert result.ok
    assert result.terms["capacity_fade_percent"] > 0


def test_its_table_keeps_the_anode_of_the_aged_cell(cell, table):
    current_a = table.charger()(temperature_degc=25, soc=0.6)
    aged = cell.aged(1.2, 0.9)
    time_s = 0.2 * 3600 * aged.capacity_ah / current_a
    assert oc.simulate(problem(aged, SOC), oc.Profile([0, time_s], [current_a] * 2)).ok


def test_its_table_exports_for_a_cycler(table):
    pytest.importorskip("aurora_unicycler")
    assert "constant_current" in oc.export_table(table, "cycler")


def test_ageing_scales_the_capacity_and_the_fields_in_ohms(cell):
    class Many(type(cell)):
        table_ohm: oc.Parameter
        pairs_ohm: tuple[float, ...] = (0.1, 0.2)

    aged = Many(**dict(cell), table_ohm=0.5).aged(2, 0.5)
    assert (aged.capacity_ah, aged.r0_ohm, aged.pairs_ohm) == (1.5, 0.04, (0.2, 0.4))
    assert aged.table_ohm.values == 1
    assert (aged.exchange_a, aged.diffusion_s) == (cell.exchange_a, cell.diffusion_s)


def test_its_files_open_where_the_class_is_defined(cell, best, tmp_path):
    cell.save(tmp_path / "cell.toml")
    best.save(tmp_path)
    assert oc.load_cell(tmp_path / "cell.toml").to_data() == cell.to_data()
    assert oc.solve(oc.load_problem(tmp_path / "result.json")).time_s == pytest.approx(best.time_s)
    bare_cell().save(tmp_path / "nameless.toml")
    with pytest.raises(oc.InputError, match="unknown model 'Bare'"):
        oc.load_cell(tmp_path / "nameless.toml")


ELSEWHERE = """
import optcharge as oc

assert oc.load_result("result").ok
table = oc.load_table("table")
assert all(oc.export_table(table, target) for target in ("csv", "c", "pybamm"))
print("exported")
oc.export_table(table, "cycler")
"""


def test_only_results_and_tables_open_where_the_class_is_not_defined(cell, best, table, tmp_path):
    pytest.importorskip("aurora_unicycler")
    cell.save(tmp_path / "cell.toml")
    best.save(tmp_path / "result")
    table.save(tmp_path / "table")

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    script = python("-c", ELSEWHERE)
    assert script.stdout == "exported\n"
    assert "unknown model 'kinetic'" in script.stderr
    command = python("-m", "optcharge", "solve", "--cell", "cell.toml", "--soc", "0.1", "0.8")
    assert command.returncode == 2
    assert "unknown model 'kinetic'" in command.stderr


@pytest.mark.parametrize(
    ("use", "missing"),
    [
        (lambda posed: oc.simulate(posed, controller="ga-mpc"), "thermal"),
        (lambda posed: oc.simulate(posed, controller="fuzzy"), "thermal"),
        (lambda posed: oc.simulate(posed, controller="ctcv"), "thermal"),
        (lambda posed: oc.simulate(posed, controller="linear-mpc"), "ocv_v"),
        (
            lambda posed: oc.solve(posed.replace(limits={"min_anode_potential_v": 0})),
            "no anode_pot",
        ),
        (
            lambda posed: oc.solve(posed.replace(limits={"max_polarization_v": 1})),
            "no polarization",
        ),
        (
            lambda posed: oc.solve(
                posed.replace(objective={"time_s": 1, "capacity_fade_percent": 1})
            ),
            "fade",
        ),
        (lambda posed: posed.cell.aged(1.2), "_ohm"),
        (lambda posed: oc.design_table(posed.replace(table={"resistance_scale": 1.2})), "_ohm"),
        (lambda posed: oc.solve(posed, feedback=True), "DFN"),
        (lambda posed: oc.verify(posed, oc.Profile([0, 10], [1, 1])), "DFN"),
    ],
)
def test_a_cell_that_lacks_a_part_is_told_which(use, missing):
    with pytest.raises(oc.InputError, match=missing):
        use(problem(bare_cell(), SOC))


def test_an_interpolant_is_for_ipopt_and_not_for_what_translates_the_equations():
    spline = ca.interpolant("ocv", "bspline", [np.linspace(0, 1, 6)], np.linspace(3.3, 4.1, 6))
    posed = problem(bare_cell(spline), SOC)
    assert oc.solve(posed).time_s == pytest.approx(360, rel=1e-3)
    for solver in ("dp", "ga", "staged"):
        with pytest.raises(oc.InputError, match="can't translate"):
            oc.solve(posed, solver)
    with pytest.raises(oc.InputError, match="can't translate"):
        oc.design_table(posed.replace(table=TABLE), workers=1)


@pytest.mark.parametrize("function", [ca.erf, ca.floor])
def test_pyomo_names_a_function_that_it_lacks(function):
    pytest.importorskip("cyipopt")
    with pytest.raises(oc.InputError, match=function.__name__):
        oc.solve(problem(bare_cell(lambda soc: 3.3 + function(soc)), SOC), "pyomo")


def test_ageing_scales_a_resistance_however_it_is_written():
    class Mixed(oc.Thevenin):
        lead_ohm: float = 1
        ladder_ohm: list[float] = [0.5, 0.25]  # noqa: RUF012
        count: int = 3

    aged = Mixed(capacity_ah=2, ocv_v=3.7, r0_ohm=0.1).aged(2)
    assert (aged.lead_ohm, aged.ladder_ohm, aged.count) == (2, [1, 0.5], 3)
