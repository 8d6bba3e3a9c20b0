"""A table in C, CSV, JSON, PyBaMM and a cycler's protocol."""

import json
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from firmware_reference import closed_loop

import optcharge as oc
from optcharge.tables.firmware import Firmware
from optcharge.tables.record import fields_of

STORED = Path(__file__).parents[1] / "stored" / "format-1"
HOSTILE = '*/ #error "x" \\\n??/ %n """ \'\'\' ${P} =cmd() </a> \0 é\u2028 ' + "x" * 5000
DRIVER = """
#include <stdio.h>
#include "table.h"
#include "table.h"
int main(void) {
    const bms_state fresh = BMS_STATE_INIT;
    bms_state state = fresh;
    long reset, t, soc, v;
    fwrite(BMS_CELL_NAME, 1, sizeof BMS_CELL_NAME - 1, stderr);
    while (scanf("%ld %ld %ld %ld", &reset, &t, &soc, &v) == 4) {
        if (reset) state = fresh;
        printf("%ld\\n", (long)bms_current_UNIT(&state, (int32_t)t, (int32_t)soc, (int32_t)v));
    }
    return 0;
}
"""


def stored(name="table", cell_name=None):
    table = oc.load_table(STORED / f"{name}.json")
    table.inputs["problem"]["cell"]["name"] = cell_name or "a cell"
    return oc.Table.sealed(**dict(table))


def with_firmware(firmware):
    modes = {
        "index": "present" if firmware.follows_temperature else "start",
        "switch_on": "voltage" if firmware.switches_on_voltage else "soc",
        "hysteresis_k": firmware.hysteresis / 100,
    }
    return oc.Table.sealed(**dict(stored(cell_name=HOSTILE)) | fields_of(firmware) | modes)


def random_firmware(seed):
    rng, by_voltage = np.random.default_rng(seed), bool(seed & 1)
    bands = rng.integers(1, 8)
    counts = rng.integers(1, 6, bands) if seed < 7 else np.ones(bands, int)

    def rising(low, high, count):
        return tuple(np.sort(rng.choice(np.arange(low, high), count, replace=False)).tolist())

    return Firmware(
        edges=rising(-3000, 6000, bands + 1),
        currents=tuple(
            tuple((rng.integers(1, 50_000, n) * (1 if seed & 4 else 1000)).tolist()) for n in counts
        ),
        switches=tuple(
            rising(*((3300, 4200) if by_voltage else (1001, 8000)), n - 1) for n in counts
        ),
        soc_low=1000,
        soc_high=8000,
        max_voltage=4200,
        hysteresis=int(rng.integers(0, 300)),
        follows_temperature=bool(seed & 2),
        switches_on_voltage=by_voltage,
    )


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("seed", range(8))
def test_the_header_compiles_and_matches_python(tmp_path, seed):
    rng, series, parallel = np.random.default_rng(seed), *((96, 3) if seed % 3 == 1 else (1, 1))
    table, pack = (
        with_firmware(random_firmware(seed)).for_pack(series, parallel),
        random_firmware(seed).for_pack(series, parallel),
    )
    unit, per_ampere = ("ua", 1e6) if seed & 4 else ("ma", 1e3)
    (tmp_path / "table.h").write_text(oc.export_table(table, "c", prefix="bms"), encoding="ascii")
    (tmp_path / "main.c").write_text(DRIVER.replace("UNIT", unit))
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-O2"]
    subprocess.run(["gcc", *flags, "main.c", "-o", "lookup"], cwd=tmp_path, check=True)

    def readings(edges, low, high):
        special = [*np.add.outer([*edges, 0], [-1, 0, 1]).ravel(), -(2**31), 2**31 - 1]
        return np.where(
            rng.random(8000) < 0.5, rng.choice(special, 8000), rng.integers(low, high, 8000)
        ).tolist()

    switches = [switch for band in pack.switches for switch in band]
    inputs = list(
        zip(
            (rng.random(8000) < 0.2).astype(int).tolist(),
            readings([*pack.edges, *(edge - pack.hysteresis for edge in pack.edges)], -3500, 6500),
            readings([1000, 8000, *switches], 0, 10_000),
            readings(
                [pack.max_voltage, pack.highest_reading, *switches], 3000 * series, 4300 * series
            ),
            strict=True,
        )
    )
    text = "".join("{} {} {} {}\n".format(*row) for row in inputs)
    ran = subprocess.run(
        [tmp_path / "lookup"], input=text.encode(), capture_output=True, check=True
    )
    expected, charger = [], table.charger()
    for reset, temperature, soc, voltage in inputs:
        charger = table.charger() if reset else charger
        expected.append(round(per_ampere * charger(temperature / 100, soc / 1e4, voltage / 1e3)))
    assert list(map(int, ran.stdout.split())) == expected
    assert 500 < np.count_nonzero(expected) < 7000
    assert ran.stderr == HOSTILE.encode()[:200]


def test_the_lookup_is_the_contracts():
    table = stored()
    for row in table.rows:
        assert table.charger()(row.temperature_low_degc, row.soc_low) == row.current_a
        assert (
            table.charger()(row.temperature_high_degc - 1e-4, row.soc_high - 1e-6) == row.current_a
        )
    outside = [(-0.001, 0.5), (46, 0.5), (25, 0.0999), (25, 0.8), (np.nan, 0.5), (25, np.inf)]
    assert [table.charger()(*readings) for readings in outside] == [0] * 6


def test_hysteresis_and_voltage_stages_remember():
    fields = {
        "soc_low": 0,
        "soc_high": 9000,
        "max_voltage": 4200,
        "hysteresis": 100,
        "switches_on_voltage": True,
    }
    firmware = {
        "edges": (0, 3000, 5000),
        "currents": ((4e6, 3e6), (2e6, 1e6)),
        "switches": ((4000,), (4100,)),
        **fields,
    }
    firmware["currents"] = tuple(tuple(map(int, band)) for band in firmware["currents"])
    steps = [
        (29.9, 3.9),
        (30, 3.9),
        (29, 3.9),
        (28.99, 3.9),
        (25, 4.0),
        (25, 3.8),
        (31, 3.8),
        (25, 4.3),
        (25, 4.2),
    ]
    for follows, expected in (
        (True, [4, 2, 2, 4, 3, 3, 1, 0, 3]),
        (False, [4, 4, 4, 4, 3, 3, 3, 0, 3]),
    ):
        charger = with_firmware(Firmware(**firmware, follows_temperature=follows)).charger()
        assert [charger(degc, 0.5, volts) for degc, volts in steps] == expected


def test_a_pack_scales_and_loads_back(tmp_path):
    cell = stored("table-start-voltage")
    pack = cell.for_pack(series=14, parallel=3)
    pack.save(tmp_path)
    assert oc.load_table(tmp_path) == pack
    assert pack.for_pack() == cell
    assert pack.max_voltage_v == 58.8
    assert [(row.current_a / 3, row.voltage_high_v / 14) for row in pack.rows] == [
        pytest.approx((row.current_a, row.voltage_high_v)) for row in cell.rows
    ]


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: data["rows"][3].update(current_a=data["rows"][3]["current_a"] + 0.001),
        lambda data: data["rows"][0].update(soc_high=0.7777),
        lambda data: data["rows"].pop(),
        lambda data: data.update(rows=[]),
        lambda data: data.update(period_s=10),
        lambda data: data.update(index="start"),
        lambda data: data.update(parallel=0),
        lambda data: data["envelope"].update(ambient_degc=[-20, 44]),
        lambda data: data["inputs"]["problem"]["cell"].update(capacity_ah=6),
    ],
)
def test_an_edited_table_does_not_pass_for_verified(tmp_path, edit):
    edit(data := json.loads((STORED / "table.json").read_text()))
    (tmp_path / "table.json").write_text(json.dumps(data))
    with pytest.raises(oc.InputError, match="changed after it was verified"):
        oc.load_table(tmp_path)


def test_what_a_target_cannot_express_is_refused(run):
    with pytest.raises(oc.InputError, match="can't follow the temperature"):
        oc.export_table(stored(), "cycler")
    with pytest.raises(oc.InputError, match="32-bit"):
        oc.export_table(with_firmware(random_firmware(4)).for_pack(1, 99_999), "c")
    Path("p.toml").write_text(
        'cell = "nmc-5ah"\n[charge]\nsoc_start = 0.1\nsoc_end = 0.8\n[table]\nhysteresis_k = 1'
    )
    for options, key in (
        (("--export", "pybamm"), "table.hysteresis_k"),
        (("--prefix", "a b"), "prefix"),
    ):
        assert run("table", "p.toml", *options, "--json").data["key"] == key


def thevenin_in_pybamm(cell, ambient_degc, soc_start):
    """The same one-pair cell. PyBaMM counts a pair's heat as I·v, so that is replaced by v²/R."""
    import pybamm

    def table(parameter):
        def at(degc, _, soc):
            line = pybamm.Interpolant(np.array(parameter.soc), np.array(parameter.values), soc)
            return line * pybamm.exp(
                parameter.activation_energy_j_per_mol
                / 8.314462618
                * (1 / (degc + 273.15) - 1 / 298.15)
            )

        return at

    model, pair = pybamm.equivalent_circuit.Thevenin(), cell.rc[0]
    variables, capacity = model.variables, cell.thermal.heat_capacity_j_per_k
    pair_v, pair_ohm = variables["Element-1 overpotential [V]"], variables["R1 [Ohm]"]
    model.rhs[variables["Cell temperature [degC]"]] += (
        pair_v**2 / pair_ohm + variables["Current [A]"] * pair_v
    ) / capacity
    values = model.default_parameter_values
    values.update(
        {
            "Initial SoC": soc_start,
            "Cell capacity [A.h]": cell.capacity_ah,
            "Nominal cell capacity [A.h]": cell.capacity_ah,
            "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(
                np.array(cell.ocv_v.soc), np.array(cell.ocv_v.values), soc
            ),
            "R0 [Ohm]": table(cell.r0_ohm),
            "R1 [Ohm]": table(pair.r_ohm),
            "C1 [F]": lambda *state: pair.tau_s.values / table(pair.r_ohm)(*state),
            "Entropic change [V/K]": 0,
            "Initial temperature [K]": ambient_degc + 273.15,
            "Ambient temperature [K]": ambient_degc + 273.15,
            "Cell thermal mass [J/K]": capacity,
            "Cell-jig heat transfer coefficient [W/K]": 1 / cell.thermal.resistance_k_per_w,
            "Jig thermal mass [J/K]": 1e12,
            "Upper voltage cut-off [V]": 4.4,
        }
    )
    return model, values


# At 30 °C the firmware alternates between two bands. PyBaMM runs their mean current, which
# makes a little less heat.
@pytest.mark.parametrize(
    ("name", "ambient_degc", "apart"),
    [("table", 0, 2e-3), ("table-start-voltage", 25, 2e-3), ("table", 30, 0.012)],
)
def test_the_pybamm_export_agrees_with_the_replay(tmp_path, name, ambient_degc, apart):
    pybamm, table = pytest.importorskip("pybamm"), stored(name, HOSTILE)
    asked = oc.load_problem(STORED / f"{name}.json")
    (tmp_path / "export.py").write_text(oc.export_table(table, "pybamm"), encoding="ascii")
    module = runpy.run_path(str(tmp_path / "export.py"))
    model, values = thevenin_in_pybamm(asked.cell, ambient_degc, 0.1)
    solution = pybamm.Simulation(
        model, parameter_values=values, experiment=module["experiment"](ambient_degc)
    ).solve()
    assert module["CELL_NAME"] == HOSTILE
    assert solution["SoC"].entries[-1] == pytest.approx(0.8, abs=1e-3)
    assert solution.t[-1] == pytest.approx(
        next(at.time_s for at in table.times if at.ambient_degc == ambient_degc), rel=apart
    )
    assert solution["Voltage [V]"].entries.max() < 4.201
    peak_degc = closed_loop(asked, table, [ambient_degc], 0.1).degc[0]
    assert solution["Cell temperature [degC]"].entries.max() == pytest.approx(peak_degc, abs=0.1)


@pytest.mark.parametrize("name", ["table-start", "table-start-voltage"])
def test_the_cycler_protocol_charges_as_the_table_does(name):
    """The protocol goes through aurora-unicycler's own conversion to PyBaMM."""
    unicycler, pybamm = pytest.importorskip("aurora_unicycler"), pytest.importorskip("pybamm")
    table, asked = stored(name, HOSTILE), oc.load_problem(STORED / f"{name}.json")
    protocol = unicycler.CyclingProtocol.from_dict(
        json.loads(oc.export_table(table, "cycler", ambient_degc=20))
    )
    assert "<Step1" in protocol.to_neware_xml()
    model, values = thevenin_in_pybamm(asked.cell, 20, 0.1)
    experiment = pybamm.Experiment([tuple(protocol.to_pybamm_experiment())])
    solution = pybamm.Simulation(model, parameter_values=values, experiment=experiment).solve()
    assert solution["SoC"].entries[-1] == pytest.approx(0.8, abs=2e-3)
    assert solution.t[-1] == pytest.approx(
        next(at.time_s for at in table.times if at.ambient_degc == 20), rel=4e-3
    )
    assert solution["Cell temperature [degC]"].entries.max() < 45.05
