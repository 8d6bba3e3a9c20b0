"""The log reader. Every made-up layout holds the same short test, so each must read the same."""

import datetime
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import optcharge as oc
from optcharge.fitting.logs import sheets

TIME_S = np.arange(12) * 36.0
CURRENT_A = np.array([0, 0, 1.5, 1.5, 1.5, 0, 0, -2.25, -2.25, -2.25, 0, 0])
VOLTAGE_V = 3.6 + 0.04 * CURRENT_A + 0.001 * np.cumsum(CURRENT_A)
DEGC = 25 + np.arange(12) / 8
START = datetime.datetime(2024, 1, 2, 23, 57)


def clock(t):
    return f"{t // 3600:02.0f}:{t % 3600 // 60:02.0f}:{t % 60:06.3f}"


def rows(form):
    return "".join(
        form.format(
            n=n,
            t=t,
            h=t / 3600,
            m=t / 60,
            i=i,
            ma=1e3 * i,
            out=-i,
            size=abs(i),
            v=v,
            mv=1e3 * v,
            c=c,
            k=c + 273.15,
        )
        .replace("CLOCK", clock(t))
        .replace("MODE", "RCD"[int(np.sign(i))])
        .replace("STEP", clock(t % 108))
        .replace("ISO", str(at := START + datetime.timedelta(seconds=t)))
        .replace("DMY", f"{at:%d/%m/%Y %H:%M:%S}")
        .replace("US", f"{at:%m/%d/%Y %I:%M:%S %p}")
        .replace("DAY", f"{at:%H:%M:%S}")
        + "\n"
        for n, (t, i, v, c) in enumerate(zip(TIME_S, CURRENT_A, VOLTAGE_V, DEGC, strict=True), 1)
    )


PLAIN = "time_s,current_a,voltage_v,temperature_degc\n" + rows("{t},{i},{v},{c}")
LAYOUTS = {
    "plain": PLAIN,
    "arbin": "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Current(A),Voltage(V),"
    "dV/dt(V/s),Aux_Temperature_1(C)\n" + rows("{n},{t},US,0,{i},{v},0,{c}"),
    "maccor": "Today's Date\t1/2/2024\n\n"
    "Rec#\tTestTime\tStepTime\tAmps\tVolts\tState\tDPt Time\tTemp 1\n"
    + rows("{n}\t{m}\t0\t{size}\t{v}\tMODE\tUS\t{c}"),
    "biologic": "EC-Lab ASCII FILE\nNb header lines : 4\n\n"
    "mode\ttime/s\tcontrol/mA\tEwe/V\t<I>/mA\tTemperature/°C\n"
    + rows("1\t{t:E}\t0\t{v:.8E}\t{ma:E}\t{c}").replace(".", ","),
    "neware": "DataPoint,Time,Total Time,Cur(mA),Voltage(mV),T1(℃)\n"
    + rows("{n},STEP,CLOCK,{ma},{mv},{c}"),
    "digatron": 'Battery Name,"cell\n\nStep Time;Prog Time;Voltage;Current;LogTemp001\n'
    "[s];[h];[V];[A];[T1]\n" + rows("0;{h};{v};{i};{c}"),
    "basytec": "~Resultfile from Basytec\n~\n~Time[h] DataSet t-Set[h] U[V] I[A] Ah[Ah] T1[°C]\n"
    + rows("{h} {n} 0 {v} {i} 0 {c}"),
    "novonix": "[Summary]\nCell: 1\n[Data]\n"
    "Date and Time,Run Time (h),Step Time (h),Current (A),Potential (V),"
    "Temperature (°C),Circuit Temperature (°C)\n" + rows("US,{h},0,{i},{v},{c},40"),
    "bdf": "Test Time / s,Voltage / V,Current / A,Ambient Temperature / degC,"
    "Surface Temperature T1 / degC\n" + rows("{t},{v},{i},20,{c}"),
    "pybamm": "Time [s],Current [A],Terminal voltage [V],Cell temperature [K]\n"
    + rows("{t},{out},{v},{k}"),
    "unseen": "DATUM|STROM [mA]|SPANNUNG [V]|FUEHLER [°C]\n\n"
    + rows("DMY|{ma}|{v}|{c}\n|||")
    + "End of test\n",
    "past midnight": "Time,I,U,Temp\n" + rows("DAY,{i},{v},{c}"),
    "newest first": "timestamp,amps,volts,temp\n"
    + "".join(reversed(rows("ISO,{i},{v},{c}").splitlines(True))),
    "split units": "Time (S),Current (M A),voltage_m_v,Temp\n"
    + rows("{t},{ma},{mv},{c}")
    + "Total,1,2,3\n",
    "camel case": "TimeMsec,CurrentmA,VoltageV,MCU Temp (C),Room Temp (C),TempC\n"
    + rows("{t:.0f}000,{ma},{v},45,20,{c}"),
    "date beside time": "Date,Time,I,U,Temp\n" + rows("ISO,{i},{v},{c}").replace(" ", ","),
    "uptime": "timestamp,I,U,Temp\n" + rows("30{t:03.0f},{i},{v},{c}"),
    "minutes and seconds": "Time (mm:ss),I,U,Temp\n"
    + rows("CLOCK,{i},{v},{c}").replace("00:0", "0").replace(".000,", ","),
    "three electrodes": "time/s,Ewe/V,Ece/V,I/A,Ewe-Ece/V,Temp\n" + rows("{t},4,0.1,{i},{v},{c}"),
    "two currents": "t,I_charge (A),I_dchg (A),U,Temp\n"
    + rows("{t},{size},{i},{v},{c}").replace("2.25,-", "0,").replace("1.5,1.5", "1.5,0"),
    "step names": "t,Step Name,I,U,Temp\n"
    + rows("{t},MODE,{size},{v},{c}").replace("C,", "CHA,").replace("D,", "DIS,"),
    "lost readings": PLAIN.replace("\n216.0", "\n200,0,-9999,25\n201,9.9e37,3.6,25\n216.0")
    + "400,0,3.6,2",
    "repeated header": PLAIN.replace(
        "\n216.0", "\ntime_s,current_a,voltage_v,temperature_degc\n216.0"
    ),
}


def assert_is_the_test(logs):
    (log,) = logs
    read = np.array([log.time_s, log.current_a, log.voltage_v, log.temperature_degc])
    assert read == pytest.approx(np.array([TIME_S, CURRENT_A, VOLTAGE_V, DEGC]), abs=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_reads_the_same(tmp_path, name, encoding):
    (tmp_path / "log.txt").write_text(
        LAYOUTS[name], encoding=encoding, errors="replace", newline="\r\n"
    )
    assert_is_the_test(oc.read_logs(tmp_path / "log.txt"))


def workbook():
    book, header = (
        openpyxl.Workbook(),
        ["Date_Time", "Test_Time(s)", "Current(A)", "Voltage(V)", "Temperature"],
    )
    data = [
        [START + datetime.timedelta(seconds=row[0]), *row]
        for row in np.column_stack([TIME_S, CURRENT_A, VOLTAGE_V, DEGC]).tolist()
    ]
    for name, part in {
        "Channel_1": [header, *data[:8]],
        "Channel_2": [header, *data[8:]],
        "Statistics": [[*header, "Vmax"], data[0], data[-1]],
    }.items():
        sheet = book.create_sheet(name)
        for row in part:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def matlab():
    savemat(
        content := io.BytesIO(),
        {"Data": {"time": TIME_S, "current": -CURRENT_A, "voltage": VOLTAGE_V, "Ts": DEGC, "n": 3}},
    )
    return content.getvalue()


@pytest.mark.parametrize("content", [workbook, matlab])
def test_workbooks_and_structs_read_the_same_under_any_name(tmp_path, content):
    (tmp_path / "log.dat").write_bytes(content())
    assert_is_the_test(oc.read_logs(tmp_path / "log.dat"))


@pytest.mark.parametrize(
    ("text", "flag", "option"),
    [
        (
            rows("x,{t},{i},{v},{c}"),
            "--columns",
            {"columns": "time=2,current=3,voltage=4,temperature=5"},
        ),
        (
            "t,I,Voltage,Voltage,Temp\n" + rows("{t},{i},{v},1,{c}"),
            "--columns voltage",
            {"columns": {"voltage": 3}},
        ),
        (
            "time,current,voltage,temp\n" + rows("{h},{i},{v},{c}"),
            "--units time",
            {"units": "time=h"},
        ),
        (
            "time,current,voltage,temp\n" + rows("{t},{ma},{v},{c}"),
            "--units current",
            {"units": "current=mA"},
        ),
        (
            "time,current,Voltage [V],temp\n" + rows("{t},{i},{mv},{c}"),
            "--units voltage",
            {"units": "voltage=mV"},
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path, text, flag, option):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(oc.InputError, match=flag):
        oc.read_logs(tmp_path / "log.csv")
    assert_is_the_test(oc.read_logs(tmp_path / "log.csv", **option))


@pytest.mark.parametrize("sign", [None, "positive"])
def test_a_current_with_no_sign_needs_a_mode(tmp_path, sign):
    (tmp_path / "log.csv").write_text("time_s,current_a,voltage_v\n" + rows("{t},{size},{v}"))
    with pytest.raises(oc.InputError, match="has no sign"):
        oc.read_logs(tmp_path / "log.csv", charge_sign=sign)
    (tmp_path / "log.csv").write_text(LAYOUTS["maccor"])
    assert_is_the_test(oc.read_logs(tmp_path / "log.csv", charge_sign=sign))


def test_an_soc_that_does_not_follow_the_charge_is_left_out(tmp_path):
    (tmp_path / "log.csv").write_text("time_s,current_a,voltage_v,SOC\n" + rows("{t},{i},{v},0"))
    assert oc.read_logs(tmp_path / "log.csv")[0].soc is None


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "log.csv").open("wb") as stream:
        stream.truncate(sheets.MAX_LOG_MB * 10**6 + 1)
    with pytest.raises(oc.InputError, match="over 1000 MB"):
        oc.read_logs(tmp_path / "log.csv")


WHOLE = [*(text.encode() for text in LAYOUTS.values()), workbook(), matlab()]
JUNK = st.sampled_from(
    [b"", b"\n", b",", b'"', b"\0", b"nan", b"-", b":", b"1e999", b"\xff", b"\t\t", b"99:99"]
) | st.binary(max_size=6)


@settings(max_examples=600)
@given(
    st.sampled_from(WHOLE),
    st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 30, 9999]), JUNK),
        min_size=1,
        max_size=4,
    ),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_file_reads_soundly_or_gives_an_input_error(tmp_path_factory, content, damages):
    for place, length, junk in damages:
        at = int(place * len(content))
        content = content[:at] + junk + content[at + length :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content)
    try:
        logs = oc.read_logs(path)
    except oc.InputError as error:
        assert str(error).startswith(str(path))
        return
    assert all(
        np.isfinite([log.time_s, log.current_a, log.voltage_v]).all()
        and (np.diff(log.time_s) >= 0).all()
        for log in logs
    )


# Rows, duration, the lowest current and the highest voltage.
REAL = {
    "a123/A002_CCCV_3C.mat": (3844, 3866.9, 0, 3.6009),
    "a123/A002_OCV_P25.mat": (253465, 301903.8, -0.2474, 3.6118),
    "a123/A002_UDDS_P25.mat": (8326, 8439.1, -30.75, 3.5804),
    "exports/arbin.xlsx": (4526, 1204814.8, -5e-5, 2.6409),
    "exports/arbin_fastcharge.csv": (287, 1022.9, 2e-4, 3.6),
    "exports/biologic_btlab.txt": (1397, 139.5, -0.9001, 3.5181),
    "exports/biologic_timestamped.txt": (8, 12.5, 0, 4.1546),
    "exports/maccor.csv": (15, 13.1, 0, 3.716),
    "exports/maccor_decimal_comma.txt": (213, 12720, 0, 0.1514),
    "exports/maccor_mA_mV_days.txt": (4009, 326843.4, -0.8974, 3.8019),
    "exports/neware_flat.csv": (1499, 78300, -2.5e-4, 2.957),
    "exports/neware_nested.csv": (1974, 22520, -0.5, 4.7),
    "exports/neware_rate_time_bug.bdf.csv": (13086, 125628.2, -59.4593, 4.3501),
    "leaf/NissanLeaf-cell-Low-Current-HPPC-25C-2.csv": (13248, 58967.2, -30, 4.203),
    "lg-m50/Cell786_0p5C_0degC.csv": (1630, 72390.4, -2.5, 4.2),
}


@pytest.mark.parametrize("name", REAL)
def test_real_exports(run, shared, name):
    data, (count, duration_s, *ends) = (
        run("inspect", shared / "data" / name, "--json", "--no-plot").data,
        REAL[name],
    )
    assert (data["rows"], data["duration_s"]) == (count, pytest.approx(duration_s, abs=0.06))
    assert [data["min_current_a"], data["max_voltage_v"]] == pytest.approx(ends, abs=1e-4)


def test_a_real_counter_gives_the_times_unit_and_mends_the_charge(shared):
    (log,) = oc.read_logs(shared / "data/vtc5a/US18650VTC5A_3C_5deg.mat")
    assert log.time_s[-1] == pytest.approx(4.59131915 * 3600)
    (log,) = oc.read_logs(shared / "data/exports/biologic_timestamped.txt")
    assert (log.charge_ah[-1], log.temperature_degc[0]) == pytest.approx((0.7501639e-3, 19.379732))


def test_inspect_shows_what_it_assumed_and_simulate_takes_a_log(run, tmp_path):
    (tmp_path / "log.txt").write_text(LAYOUTS["maccor"])
    outcome = run("inspect", "log.txt", "--out", "seen")
    assert "it is in min" in outcome.stdout
    assert "mode column" in outcome.stdout
    assert (tmp_path / "seen/log.png").exists()
    result = run(
        "simulate",
        "--cell",
        "nmc-5ah",
        "--soc",
        0.5,
        0.6,
        "--profile",
        "log.txt",
        "--json",
        "--no-plot",
    ).data
    assert (result["time_s"], min(result["profile"]["current_a"])) == pytest.approx((396, -2.25))


def test_cells_may_repeat_their_headings_unit_but_no_other(tmp_path):
    text = "Time (s),Current (A),Voltage (V),Temperature (°C)\n"
    text += "0 s,0 A,3.6 V,25 °C\n1.5 s,2 A,3.7V,26 °C\n"
    (path := tmp_path / "log.csv").write_text(text, encoding="utf-8")
    (log,) = oc.read_logs(path)
    assert [log.time_s[1], log.current_a[1], log.voltage_v[1], log.temperature_degc[1]] == [
        1.5,
        2,
        3.7,
        26,
    ]
    path.write_text(text.replace("2 A", "2 mA"), encoding="utf-8")
    with pytest.raises(oc.InputError, match="not '2 mA'"):
        oc.read_logs(path)
    path.write_text("time_s,current_a\n0 s,1 A\n9 s,2 A\n")
    assert oc.load_profile(path) == oc.Profile([0, 9], [1, 2])
