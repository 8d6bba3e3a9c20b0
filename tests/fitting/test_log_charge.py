"""The charge, the sign, the time and the temperature of logs that are easy to misread.

The values are invented. A made-up test knows its own charge exactly, which is the reference.
"""

import datetime
from pathlib import Path

import numpy as np
import pytest

import optcharge as oc

LOGS = Path(__file__).parent / "logs"
FAULTS = {
    "counter-across-gaps.csv": ({"min_charge_ah": -1.03}, "-1 Ah moved there"),
    "coulombs.txt": ({"min_temperature_degc": None, "max_temperature_degc": None}, ""),
    "three-sensors.csv": ({"max_temperature_degc": 39}, "not Temperature 2 (C)"),
    "one-odd-step.csv": ({"min_charge_ah": 0, "max_charge_ah": 0.0875}, ""),
    "quoted-lines.csv": ({"rows": 20, "duration_s": 190, "max_current_a": 0.05}, ""),
    "past-midnight.xlsx": ({"rows": 20, "duration_s": 1140}, ""),
    "plain-matrix.mat": ({"rows": 30, "duration_s": 290, "max_current_a": 2}, ""),
    "discharges-only.csv": ({"min_current_a": -2, "max_current_a": 0, "min_charge_ah": -3}, "gaps"),
    "taper-logged-on-change.csv": ({"max_charge_ah": 0.159}, ""),
    "clocks-forward.csv": ({"duration_s": 1140, "max_charge_ah": 0.3}, "clocks go forward"),
    "clocks-back.csv": ({"duration_s": 1140, "max_charge_ah": 0.3}, "clocks go back"),
    "gamry-charge.dta": (
        {"rows": 12, "duration_s": 110, "max_current_a": 0.5, "max_voltage_v": 3.683},
        "",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_log_that_is_easy_to_misread_gives_its_right_values(run, name):
    values, note = FAULTS[name]
    options = ["--columns", "time=1,current=2,voltage=3"] if name.endswith(".mat") else []
    data = run("inspect", LOGS / name, *options, "--json", "--no-plot").data
    assert {key: data[key] for key in values} == pytest.approx(values, abs=1e-3)
    assert note in " ".join(data["notes"])


def write(path, columns):
    lines = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    path.write_text("\n".join([",".join(columns), *lines]) + "\n", encoding="utf-8")
    return path


def read(tmp_path, columns, /, **layout):
    (log,) = oc.read_logs(write(tmp_path / "log.csv", columns), **layout)
    return log


class Bench:
    """A 2 Ah cell of 30 mΩ, with an RC pair of 20 mΩ and 20 s, through steps of constant current.

    Each step is its length, its current, and the time between its rows, which is None if unlogged.
    """

    def __init__(self, steps, soc_start=0.95):
        rows = [(0, 0, 0, 0, 0, 0)]
        time_s = charged_ah = discharged_ah = pair_v = 0
        for length_s, amps, period_s in steps:
            step_ah = 0
            tick_s = period_s or length_s
            for _ in range(round(length_s / tick_s)):
                time_s += tick_s
                moved_ah = amps * tick_s / 3600
                step_ah += moved_ah
                charged_ah += max(moved_ah, 0)
                discharged_ah += max(-moved_ah, 0)
                pair_v += (0.02 * amps - pair_v) * (1 - np.exp(-tick_s / 20))
                if period_s:
                    rows.append((time_s, amps, pair_v, charged_ah, discharged_ah, step_ah))
        time_s, current_a, pair_v, self.charged, self.discharged, self.by_step = np.array(rows).T
        self.net = self.charged - self.discharged
        self.soc = soc_start + self.net / 2
        voltage_v = 3.3 + 0.8 * self.soc + 0.03 * current_a + pair_v
        self.columns = {
            "Time (s)": time_s,
            "Current (A)": current_a,
            "Voltage (V)": voltage_v.round(5),
        }


PULSES = ((20, 0, 1), (30, -4, 1), (100, 0, 1), (20, 3, 1), (100, 0, 1))
UNLOGGED = ((540, -2, None), (1800, 0, None))
HPPC = Bench((*PULSES, *UNLOGGED) * 5 + PULSES)
COUNTERS = {
    "signed": {"Ah": HPPC.net.round(5)},
    "coarse": {"Capacity (Ah)": HPPC.net.round(3)},
    "falling on charge": {"Discharge capacity [A.h]": -HPPC.net.round(5)},
    "from an offset": {"Remaining (mAh)": (1900 + 1000 * HPPC.net).round(2)},
    "coulombs": {"(Q-Qo)/C": (3600 * HPPC.net).round(2)},
    "ampere-seconds": {"Charge [As]": (3600 * HPPC.net).round(2)},
    "no unit": {"Capacity": (1000 * HPPC.net).round(2)},
    "throughput": {"Throughput (Ah)": (HPPC.charged + HPPC.discharged).round(5)},
    "a pair": {"Chg. Cap.(Ah)": HPPC.charged.round(5), "DChg. Cap.(Ah)": HPPC.discharged.round(5)},
    "a signed pair": {"chgAh": HPPC.charged.round(5), "disAh": -HPPC.discharged.round(5)},
    "beside one by step": {"AhStep": HPPC.by_step.round(5), "AhAccu": HPPC.net.round(5)},
    "an SOC": {"SOC (%)": (100 * HPPC.soc).round(3)},
    "an SOC in full": {"State of Charge [%]": (100 * HPPC.soc).round(2)},
    "an SOC and one by step": {"Ah": abs(HPPC.by_step).round(5), "SOC": HPPC.soc.round(5)},
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", COUNTERS)
def test_every_kind_of_counter_gives_the_charge_between_logged_parts(tmp_path, kind, sign):
    current = {"Current (A)": sign * HPPC.columns["Current (A)"]}
    log = read(tmp_path, HPPC.columns | current | COUNTERS[kind])
    assert log.charge_ah == pytest.approx(HPPC.net, abs=0.003)
    assert "5 gaps" in " ".join(log.notes)
    assert log.temperature_degc is None


CYCLES = Bench(((60, 0, 10), (1200, -2, 10), (600, 2, 10), (300, 1, 300), (600, 1.5, 600)) * 3, 0.6)


@pytest.mark.parametrize("count", [CYCLES.by_step, abs(CYCLES.by_step), CYCLES.net % 0.5])
def test_a_counter_that_starts_again_moves_no_charge_by_that(tmp_path, count):
    log = read(tmp_path, CYCLES.columns | {"Capacity (Ah)": count.round(5)})
    assert log.charge_ah == pytest.approx(CYCLES.net, abs=0.005)


def test_a_counter_in_another_unit_than_it_says_is_noted_and_not_used(tmp_path):
    log = read(tmp_path, CYCLES.columns | {"Capacity (Ah)": 1000 * CYCLES.net})
    assert log.charge_ah == pytest.approx(CYCLES.net, abs=0.005)
    assert "doesn't follow the current" in " ".join(log.notes)


def test_a_counter_that_differs_a_little_is_used_and_noted_unless_left_out(tmp_path):
    columns = CYCLES.columns | {"Capacity (Ah)": (1.05 * CYCLES.net).round(3)}
    log = read(tmp_path, columns)
    assert log.charge_ah == pytest.approx(1.05 * CYCLES.net, abs=0.002)
    assert "differs from Capacity (Ah)" in " ".join(log.notes)
    without = read(tmp_path, columns, columns="charge=none")
    assert without.charge_ah == pytest.approx(CYCLES.net, abs=0.005)


@pytest.mark.parametrize("is_paused", [False, True])
def test_the_counter_tells_a_pause_from_rows_that_were_lost(tmp_path, is_paused):
    middle = (1200, 0 if is_paused else 1, None)
    bench = Bench(((30, 0, 10), (600, 1, 10), middle, (600, 1, 10)), 0.1)
    for counter in ({}, {"Ah": bench.net.round(5)}):
        assert read(tmp_path, bench.columns | counter).charge_ah == pytest.approx(
            bench.net, abs=0.006
        )


def test_charges_whose_discharges_were_not_logged_keep_their_sign(tmp_path):
    bench = Bench(((1800, 2, 60), (3600, -1, None)) * 3, 0.2)
    log = read(tmp_path, {key: values[1:] for key, values in bench.columns.items()})
    assert (log.current_a.min(), log.charge_ah[-1]) == pytest.approx((2, 2.9))


def test_a_pulse_after_a_seldom_logged_rest_does_not_run_through_that_rest(tmp_path):
    bench = Bench(((600, 0, 1), (600, 0, None), (10, -4, 1), (10, 0, 1)) * 2)
    unseen_ah = 2 * 4 / 3600  # Each pulse starts up to a second before its first row.
    assert read(tmp_path, bench.columns).charge_ah[-1] == pytest.approx(
        bench.net[-1], abs=unseen_ah
    )


@pytest.mark.parametrize("pulse", [(), ((10, -3, 10), (60, 0, 10))])
def test_a_counter_is_believed_where_little_or_no_current_is_logged(tmp_path, pulse):
    bench = Bench(((60, 0, 10), *pulse, *UNLOGGED) * 3)
    log = read(tmp_path, bench.columns | {"Ah": bench.net.round(4)})
    assert log.charge_ah == pytest.approx(bench.net, abs=1e-3)


def test_a_sparse_taper_needs_no_counter():
    (log,) = oc.read_logs(LOGS / "taper-logged-on-change.csv", columns="charge=none")
    assert log.charge_ah[-1] == pytest.approx(0.159, abs=1e-3)


def test_a_pair_of_counters_gives_an_unsigned_current_its_sign(tmp_path):
    unsigned = {"Current (A)": abs(HPPC.columns["Current (A)"])}
    log = read(tmp_path, HPPC.columns | unsigned | COUNTERS["a pair"])
    assert log.current_a == pytest.approx(HPPC.columns["Current (A)"])


@pytest.mark.parametrize("unit_s", [60, 3600])
def test_a_counter_gives_the_time_its_unit(tmp_path, unit_s):
    columns = dict(CYCLES.columns)
    time_s = columns.pop("Time (s)")
    log = read(tmp_path, columns | {"Time": time_s / unit_s, "Ah": CYCLES.net.round(5)})
    assert log.time_s == pytest.approx(time_s)


LABELLED_SOC = {"SOC": (0.95 - 0.15 * ((HPPC.columns["Time (s)"] + 1000) // 2610)).round(2)}


@pytest.mark.parametrize("witness", [COUNTERS["signed"], COUNTERS["an SOC"], LABELLED_SOC])
def test_pulses_after_an_unlogged_discharge_are_fitted_at_their_own_soc(tmp_path, witness):
    log = read(tmp_path, HPPC.columns | witness)
    cell = oc.fit([log], 2, soc_start=0.95, rc_pairs=1)
    soc = np.linspace(0.2, 0.9, 8)
    ocv_v = np.interp(soc, cell.ocv_v.soc, cell.ocv_v.values)
    assert ocv_v == pytest.approx(3.3 + 0.8 * soc, abs=0.005)
    assert np.median(cell.r0_ohm.values) == pytest.approx(0.03, rel=0.1)

    pair = {"r_ohm": 0.02, "tau_s": 20}
    line = {"soc": [0, 1], "values": [3.3, 4.1]}
    found = oc.validate(oc.Thevenin(capacity_ah=2, ocv_v=line, r0_ohm=0.03, rc=[pair]), log)
    assert found.soc == pytest.approx(HPPC.soc, abs=0.003)
    assert found.errors.voltage_rmse_mv < 2


CHARGE = Bench(((60, 0, 30), (1200, 1, 30)), 0.2)


def dated(start, jump_s, form="%Y-%m-%d %H:%M:%S"):
    """The charge by a clock that jumps ten minutes in."""
    columns = dict(CHARGE.columns)
    shown_s = [t + jump_s * (t >= 600) for t in columns.pop("Time (s)")]
    first = datetime.datetime.fromisoformat(start)
    return columns | {"Date": [f"{first + datetime.timedelta(seconds=t):{form}}" for t in shown_s]}


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S"])
@pytest.mark.parametrize("jump_s", [3600, -3600])
def test_a_change_of_the_clocks_takes_no_time(tmp_path, form, jump_s):
    log = read(tmp_path, dated("2025-06-18 01:50", jump_s, form) | {"Ah": CHARGE.net.round(4)})
    assert log.time_s == pytest.approx(CHARGE.columns["Time (s)"])
    assert "clocks go" in " ".join(log.notes)


@pytest.mark.parametrize(
    ("start", "duration_s"), [("2025-03-09 01:50", 1260), ("2025-03-12 13:50", 4860)]
)
def test_with_no_counter_an_hour_is_skipped_only_on_a_night_when_clocks_change(
    tmp_path, start, duration_s
):
    assert read(tmp_path, dated(start, 3600)).time_s[-1] == duration_s


def test_an_hour_that_the_counter_confirms_is_kept_even_on_such_a_night(tmp_path):
    count_ah = CHARGE.net + (CHARGE.columns["Time (s)"] >= 600)
    log = read(tmp_path, dated("2025-03-09 01:50", 3600) | {"Ah": count_ah.round(4)})
    assert (log.time_s[-1], log.charge_ah[-1]) == pytest.approx((4860, count_ah[-1]), abs=1e-3)


RISE = np.linspace(0, 1, len(CHARGE.net))


@pytest.mark.parametrize(
    "name",
    [
        "Re(C)/nF",
        "Cs/F",
        "Capacitance (F)",
        "Rate (C)",
        "Q [C]",
        "Heat capacity (J/K)",
        "Temperature rise (K)",
    ],
)
def test_coulombs_farads_and_rates_are_no_temperature(tmp_path, name):
    assert read(tmp_path, CHARGE.columns | {name: 40 * RISE}).temperature_degc is None


@pytest.mark.parametrize(
    ("cooler", "hottest"),
    [
        (["T1", "T2", "T3", "T4"], "T5"),
        (["Surface temperature (°C)"], "Positive tab temperature (°C)"),
        (["Aux_Temperature_1(C)"], "Aux_Temperature_2(C)"),
        (["Cell temp (C)"], "Thermocouple 2 (C)"),
    ],
)
def test_the_hottest_of_the_cells_own_sensors_is_taken(tmp_path, cooler, hottest):
    others = {"Chamber temp (C)": 60 + RISE, "Heater temp (C)": 70 + RISE, "Temp 9": 85 + 0 * RISE}
    sensors = dict.fromkeys(cooler, 25 + 5 * RISE) | {hottest: 25 + 12 * RISE}
    log = read(tmp_path, CHARGE.columns | others | sensors)
    assert log.temperature_degc.max() == 37
    assert all(name in " ".join(log.notes) for name in cooler)
