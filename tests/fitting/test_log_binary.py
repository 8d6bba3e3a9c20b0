"""Parquet, Neware's files and MATLAB 7.3. Each reading starts a process, so many cases are slow."""

import decimal
import json
import os
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from binary_logs import (
    CHARGE_AH,
    CURRENT_A,
    DEGC,
    START,
    STEP,
    STEP_AH,
    STEP_S,
    TIME_S,
    VOLTAGE_V,
    nda_29,
    nda_130,
    save_matlab_73,
    save_ndax,
    with_class,
)
from scipy.io import savemat
from test_log_files import CAPPED, CELL, half_cycle

import optcharge as oc
from optcharge.fitting.logs import isolated, parquet, sizes

PLAIN = {"time_s": TIME_S, "current_a": CURRENT_A, "voltage_v": VOLTAGE_V, "temp_degc": DEGC}
READINGS = {name: PLAIN[name] for name in list(PLAIN)[1:]}
ELAPSED = pd.to_timedelta(TIME_S, "s")
MODES = np.array(["Rest", "CC_Chg", "Rest", "CC_DChg"])[STEP - 1]


def cases(names, quick=()):
    """Mark all of these as slow, but for a few."""
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


def assert_is_the_test(logs):
    (log,) = logs
    read = np.array([log.time_s, log.current_a, log.voltage_v, log.temperature_degc, log.charge_ah])
    expected = np.array([TIME_S, CURRENT_A, VOLTAGE_V, DEGC, CHARGE_AH])
    assert read == pytest.approx(expected, abs=1e-5)
    assert "doesn't follow" not in " ".join(log.notes)
    return log


def save_parquet(path, columns=PLAIN, **options):
    pq.write_table(pa.table(columns), path, **options)
    return path


BDF = {
    ("Step Time / s", "step_time_second"): STEP_S,
    ("Unix Time / s", "unix_time_second"): START.timestamp() + TIME_S,
    ("Test Time / s", "test_time_second"): TIME_S,
    ("Voltage / V", "voltage_volt"): VOLTAGE_V,
    ("Current / A", "current_ampere"): CURRENT_A,
    ("Step Count / 1", "step_count"): STEP,
    ("Step Type", "step_type"): MODES,
    ("Ambient Pressure / Pa", "ambient_pressure_pa"): 1e5 + 0 * STEP,
    ("Ambient Temperature / degC", "ambient_temperature_celsius"): 23 + 0 * STEP,
    ("Step Capacity / Ah", "step_capacity_ah"): STEP_AH,
    ("Net Capacity / Ah", "net_capacity_ah"): CHARGE_AH,
    ("Power / W", "power_watt"): CURRENT_A * VOLTAGE_V,
    ("Surface Temperature T1 / degC", "temperature_t1_celsius"): DEGC - 1,
    ("Surface Temperature T2 / degC", "temperature_t2_celsius"): DEGC,
}


@pytest.mark.parametrize("naming", [0, 1], ids=["labels", "machine-readable"])
def test_the_battery_data_format_is_read_by_either_of_its_names(tmp_path, naming):
    columns = {names[naming]: values for names, values in BDF.items()}
    log = assert_is_the_test(oc.read_logs(save_parquet(tmp_path / "log.bdf.parquet", columns)))
    assert log.ambient_degc == pytest.approx(23)


UNSIGNED = PLAIN | {"current_a": abs(CURRENT_A)}
NAIVE = pd.Timestamp("2024-05-01 23:50") + ELAPSED
# The clocks go back in the middle of this.
ZONED = (pd.Timestamp("2024-10-27 00:45Z") + ELAPSED).tz_convert("Europe/Berlin")
PARQUETS = {
    "a zoned index": lambda path: pd.DataFrame(READINGS, ZONED).to_parquet(path),
    "local time": lambda path: pd.DataFrame(READINGS, ZONED.tz_localize(None)).to_parquet(path),
    "an index of durations": lambda path: pd.DataFrame(READINGS, ELAPSED).to_parquet(path),
    "timestamps of any name": lambda path: save_parquet(path, {"ts": NAIVE} | READINGS),
    "old timestamps": lambda path: save_parquet(
        path, {"time": NAIVE} | READINGS, use_deprecated_int96_timestamps=True
    ),
    "a date and a time": lambda path: save_parquet(
        path, {"date": NAIVE.date, "time": NAIVE.time} | READINGS
    ),
    "hours beside timestamps": lambda path: save_parquet(
        path, {"time": TIME_S / 3600, "timestamp": NAIVE} | READINGS
    ),
    "pandas' categories": lambda path: pd.DataFrame(
        UNSIGNED | {"mode": pd.Categorical(MODES)}
    ).to_parquet(path, row_group_size=50),
    "polars": lambda path: (
        pl.DataFrame(UNSIGNED | {"mode": MODES, "time_s": (1e3 * TIME_S).astype(int)})
        .cast({"time_s": pl.Duration("ms"), "mode": pl.Categorical, "voltage_v": pl.Float32})
        .write_parquet(path)
    ),
    "numbers as text": lambda path: save_parquet(
        path, {name: values.astype(str) for name, values in PLAIN.items()}
    ),
    "decimals": lambda path: save_parquet(
        path, PLAIN | {"voltage_v": [decimal.Decimal(f"{v:.4f}") for v in VOLTAGE_V]}
    ),
    "odd other columns": lambda path: save_parquet(
        path,
        PLAIN
        | {
            "temperatures": [[1, 2]] * len(STEP),
            "status": STEP > 1,
            "state": [b"\xff"] * len(STEP),
            "ambient": [None] * len(STEP),
        },
    ),
}


@pytest.mark.parametrize("name", cases(PARQUETS, quick=("a zoned index", "polars")))
def test_parquet_reads_the_same_whatever_its_types(tmp_path, name):
    PARQUETS[name](tmp_path / "log")
    assert_is_the_test(oc.read_logs(tmp_path / "log"))


def test_nulls_are_blanks_and_a_range_may_be_the_time(tmp_path):
    index = pd.RangeIndex(0, 50, 10, name="time_s")
    voltage = pd.array([3600, None, 3610, 3620, 3630], "Int64")
    pd.DataFrame({"current_a": 1.0, "voltage_mv": voltage}, index).to_parquet(tmp_path / "log")
    (log,) = oc.read_logs(tmp_path / "log")
    assert log.time_s == pytest.approx([0, 20, 30, 40])
    assert "1 rows lack a value, from line 2" in " ".join(log.notes)


@pytest.mark.slow
def test_a_null_timestamp_is_a_blank(tmp_path):
    times = pa.array(NAIVE, mask=np.arange(len(STEP)) == 5)
    (log,) = oc.read_logs(save_parquet(tmp_path / "log", {"time": times} | READINGS))
    assert log.time_s == pytest.approx(np.delete(TIME_S, 5))


@pytest.mark.slow
def test_the_options_apply_to_parquet(tmp_path):
    columns = {"a": TIME_S / 60, "b": -1e3 * CURRENT_A, "c": VOLTAGE_V, "d": DEGC}
    file = save_parquet(tmp_path / "log", columns)
    with pytest.raises(oc.InputError, match=r"no column for time.*--columns.*from: a, b, c, d"):
        oc.read_logs(file)
    layout = {"columns": "time=a,current=2,voltage=c,temperature=d", "units": "time=min,current=mA"}
    with pytest.warns(UserWarning, match="--part: has no effect, since this is Parquet"):
        assert_is_the_test(oc.read_logs(file, part="x", **layout))


NEWARE = {
    "nda 29": lambda path: path.write_bytes(nda_29()),
    "nda 29 in a finer range": lambda path: path.write_bytes(
        nda_29(range_ma=-6000, counts_per_ma=100)
    ),
    "nda 29 whose steps share a number": lambda path: path.write_bytes(
        nda_29(step=STEP.clip(0, 2))
    ),
    "nda 130": lambda path: path.write_bytes(nda_130()),
    "ndax 11": lambda path: save_ndax(path, 11),
    "ndax 14": save_ndax,
}


@pytest.mark.parametrize("name", cases(NEWARE, ("nda 29 whose steps share a number", "ndax 14")))
def test_neware_is_read_whatever_it_is_called(tmp_path, name):
    NEWARE[name](tmp_path / "log.xlsx")
    log = assert_is_the_test(oc.read_logs(tmp_path / "log.xlsx"))
    assert not [note for note in log.notes if "hottest" not in note]


def test_newares_counter_bridges_lost_records_and_a_pause_is_noted(tmp_path):
    clock_s = TIME_S + 5000 * (STEP > 2)
    (tmp_path / "log.nda").write_bytes(nda_29(clock_s=clock_s, leave_out=range(70, 110)))
    (log,) = oc.read_logs(tmp_path / "log.nda")
    assert (log.time_s[-1], log.charge_ah[-1]) == pytest.approx((2400, 0.25))
    assert "40 records are missing or damaged, from number 71" in " ".join(log.notes)
    assert "runs 5000 s ahead" in " ".join(log.notes)
    (log,) = oc.read_logs(tmp_path / "log.nda", columns="time=unix_time_s")
    assert (log.time_s[-1], log.charge_ah[-1]) == pytest.approx((7400, 0.25))


@pytest.mark.slow
def test_the_doubts_of_newares_library_become_notes(tmp_path):
    (tmp_path / "log.nda").write_bytes(nda_130(record_version=77))
    assert "version 77 has not been seen" in " ".join(oc.read_logs(tmp_path / "log.nda")[0].notes)
    (log,) = oc.read_logs(save_ndax(tmp_path / "log.ndax", lists_auxiliary=False))
    assert log.temperature_degc is None
    assert "aux channels" in " ".join(log.notes)


@pytest.mark.slow
@pytest.mark.parametrize("top_byte", [18, 29], ids=["time", "current"])
def test_an_impossible_neware_record_is_refused(tmp_path, top_byte):
    content = bytearray(nda_29())
    content[1024 + 86 * 9 + top_byte] = 0x7F
    (tmp_path / "log.nda").write_bytes(content)
    with pytest.raises(oc.InputError, match="record 10 has an impossible time or current"):
        oc.read_logs(tmp_path / "log.nda")


def cycle(number):
    time_s, current_a, voltage_v = half_cycle(number)
    return {
        "time": time_s,
        "voltage": voltage_v,
        "current": current_a,
        "temp": 20 + number + time_s / 1e3,
    }


def cell_array(values, shape=(1, -1)):
    cells = np.empty(len(values), object)
    for place, value in enumerate(values):
        cells[place] = value
    return cells.reshape(shape)


def struct_array(structs, shape=(1, -1)):
    fields = [(key, object) for key in structs[0]]
    return np.array([tuple(each.values()) for each in structs], fields).reshape(shape)


CYCLES = [cycle(number) for number in range(6)]
VARIABLES = {
    "by_field": {key: cell_array([each[key] for each in CYCLES[:3]]) for key in CYCLES[0]},
    "cells": cell_array([CYCLES[0], "text", np.zeros((0, 0)), CYCLES[1]]),
    "grid": cell_array(CYCLES, (2, 3)),
    "lone": cell_array(CYCLES[:1]),
    "nested": {"z": CYCLES[0], "a": {"note": "text", "z": np.ones(52) * 1j} | CYCLES[1]},
    "structs": struct_array([{"kind": "cycle", "data": each} for each in CYCLES[:3]]),
    "structs_grid": struct_array(CYCLES, (3, 2)),
}
MATRIX = np.array(half_cycle(0))
MATLAB = {
    "structs and cells": (VARIABLES, {}, 23),
    "a part": (VARIABLES, {"part": "structs(2)"}, 1),
    "vectors": (CYCLES[0], {}, 1),
    "fields by position": ({"log": CYCLES[0]}, {"columns": "time=1,voltage=2,current=3"}, 1),
    "matrices": ({"a": MATRIX, "b": MATRIX.T}, {"columns": "time=1,current=2,voltage=3"}, 2),
}


@pytest.mark.parametrize("name", cases(MATLAB, ("structs and cells",)))
def test_matlab_73_reads_as_the_same_data_does_in_format_7(tmp_path, name):
    variables, layout, parts = MATLAB[name]
    savemat(tmp_path / "log.mat", variables)
    expected = oc.read_logs(tmp_path / "log.mat", **layout)
    logs = oc.read_logs(save_matlab_73(tmp_path / "log.mat", variables), **layout)
    assert len(logs) == parts
    for log, same in zip(logs, expected, strict=True):
        assert (log.name, log.columns, log.notes) == (same.name, same.columns, same.notes)
        for key in ("time_s", "current_a", "voltage_v", "temperature_degc"):
            assert np.array_equal(getattr(log, key), getattr(same, key))


def test_a_matlab_object_is_named_with_the_way_to_save_it(tmp_path):
    def add_table(file):
        with_class(file.create_dataset("results", data=np.ones((1, 6), "u4")), "table")

    words = r"results \(table\) can't be read; save table2struct"
    with pytest.raises(oc.InputError, match=words):
        oc.read_logs(save_matlab_73(tmp_path / "log.mat", {}, add_table))
    log = assert_is_the_test(oc.read_logs(save_matlab_73(tmp_path / "log.mat", PLAIN, add_table)))
    assert "results (table)" in " ".join(log.notes)


def external_link(file, other):
    file["x"] = h5py.ExternalLink(other, "/x")


def soft_link(file, other):
    file["#refs#/out"] = h5py.ExternalLink(other, "/")
    file["x"] = h5py.SoftLink("/#refs#/out/x")


def external_storage(file, other):
    file.create_dataset("x", (10,), "f8", external=[(other, 0, 80)])


def virtual_dataset(file, other):
    layout = h5py.VirtualLayout((10,), "f8")
    layout[:] = h5py.VirtualSource(other, "x", (10,))
    file.create_virtual_dataset("x", layout)


def cycle_of_cells(file, other):
    cell = with_class(file.create_dataset("x", (1, 1), h5py.ref_dtype), "cell")
    cell[0, 0] = cell.ref


def cycle_of_groups(file, other):
    group = file.create_group("x")
    group["inner"] = group


def deep_nesting(file, other):
    file.create_group("/".join("x" * 2000))


NEVER_FOLLOWED = {
    external_link: "link, which is never followed",
    soft_link: "link, which is never followed",
    external_storage: "another file, which is never opened",
    virtual_dataset: "another file, which is never opened",
    cycle_of_cells: "contains itself",
    cycle_of_groups: "contains itself",
    deep_nesting: "nested over 100 deep",
}


@pytest.mark.parametrize(
    "add", cases(NEVER_FOLLOWED, (external_link, external_storage, virtual_dataset, cycle_of_cells))
)
def test_hdf5_never_leads_outside_the_file_or_round_in_a_circle(tmp_path, add):
    other = tmp_path / "other.h5"
    if hasattr(os, "mkfifo"):
        os.mkfifo(other)  # A reader that opened this would wait, and so give another error.
    file = save_matlab_73(tmp_path / "log.mat", PLAIN, lambda file: add(file, str(other)))
    with pytest.raises(oc.InputError, match=NEVER_FOLLOWED[add]):
        oc.read_logs(file)


WRITERS = {
    "log.parquet": save_parquet,
    "log.nda": NEWARE["nda 29"],
    "bts9.nda": NEWARE["nda 130"],
    "log.ndax": save_ndax,
    "log.mat": lambda path: save_matlab_73(path, {"log": PLAIN}),
}


@pytest.mark.parametrize("name", cases(WRITERS, ("log.parquet", "log.nda")))
def test_a_file_that_is_cut_short_or_empty_is_refused(run, tmp_path, name):
    WRITERS[name](file := tmp_path / name)
    content = file.read_bytes()
    for length, words in ((len(content) - 30, "isn't a readable"), (0, "again")):
        file.write_bytes(content[:length])
        outcome = run("inspect", name, "--json")
        assert outcome.exit_code == 2
        assert outcome.data["error"].startswith(name)
        assert words in outcome.data["error"]


@pytest.mark.parametrize("name", ["log.parquet", "log.nda", "log.ndax"])
def test_text_is_read_whatever_it_is_called_or_starts_with(tmp_path, name):
    (tmp_path / name).write_text("NEWARE export\n" + pd.DataFrame(PLAIN).to_csv())
    assert_is_the_test(oc.read_logs(tmp_path / name))


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_every_command_takes_every_format(run, tmp_path, name):
    WRITERS[name](tmp_path / name)
    quiet = ("--json", "--no-plot")
    assert run("inspect", name, *quiet).data["max_current_a"] == pytest.approx(3)
    CELL.save("cell.toml")
    checked = run("validate", "cell.toml", name, "--soc-start", 0.2, *quiet).data
    assert checked["voltage_rmse_mv"] < 0.1
    replayed = run("simulate", "--cell", "nmc-5ah", "--soc", 0.3, 0.35, "--profile", name, *quiet)
    assert replayed.data["time_s"] == pytest.approx(2400)
    assert run("fit", name, "--capacity-ah", 2, "--out", "fitted.toml", *quiet).exit_code == 0


@pytest.mark.parametrize(
    ("name", "library", "extra"),
    [("log.parquet", "pyarrow", "parquet"), ("log.ndax", "fastnda", "neware")],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, name, library, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(oc.InputError, match=rf'pip install "optcharge\[{extra}\]"'):
        oc.read_logs(tmp_path / name)


def test_starting_up_imports_none_of_the_libraries():
    program = "import sys, optcharge.cli, optcharge.fitting.logs.reader; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"pyarrow", "polars", "fastnda", "h5py"} & set(modules)


@pytest.mark.slow
def test_a_reader_that_never_ends_is_stopped(tmp_path, monkeypatch):
    (tmp_path / "loop.py").write_text("def read(path):\n    while True:\n        pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sizes, "SPARE_READING_S", 1)
    with pytest.raises(oc.InputError, match="more memory or time"):
        isolated.read_isolated(parquet.PARQUET, __import__("loop").read, tmp_path / "loop.py")


def many_rows(path):
    table = pa.table(dict.fromkeys(PLAIN, np.zeros(10**6)))
    with pq.ParquetWriter(path, table.schema) as writer:
        for _ in range(5):
            writer.write_table(table)


def repeated_text(path):
    modes = pa.DictionaryArray.from_arrays(np.zeros(10**5, "i4"), ["x" * 10**5])
    columns = dict.fromkeys(PLAIN, np.zeros(10**5)) | {"mode": modes}
    save_parquet(path, columns, store_schema=False, write_statistics=False)


def large_member(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as out, out.open("data.ndc", "w") as data:
        data.writelines([bytes(10**6)] * 120)


def large_array(file):
    file.create_dataset("x", (1, 10**9), "f8", chunks=(1, 10**5), compression="gzip")


def large_chunk(file):
    file.create_dataset("x", (1, 9), "f8", maxshape=(1, None), chunks=(1, 4 * 10**8))


def shared_cells(file):
    inner = file["time_s"]
    for level in range(30):
        references = np.array([[inner.ref] * 10], h5py.ref_dtype)
        inner = with_class(file["#refs#"].create_dataset(f"cell{level}", data=references), "cell")
    file["x"] = inner


TOO_LARGE = {
    "rows": many_rows,
    "repeated text": repeated_text,
    "zip": large_member,
    "array": lambda path: save_matlab_73(path, PLAIN, large_array),
    "chunk": lambda path: save_matlab_73(path, PLAIN, large_chunk),
    "shared cells": lambda path: save_matlab_73(path, PLAIN, shared_cells),
}


def inspect_within_2_gb(file):
    command = [sys.executable, "-c", CAPPED, "inspect", file.name, "--json", "--no-plot"]
    outcome = subprocess.run(command, cwd=file.parent, capture_output=True, text=True)
    assert "Traceback" not in outcome.stderr
    return json.loads(outcome.stdout)


@pytest.mark.parametrize("kind", cases(TOO_LARGE, ("rows", "array")))
def test_a_small_file_that_unpacks_to_too_much_is_refused(tmp_path, kind):
    TOO_LARGE[kind](tmp_path / "log")
    with pytest.raises(oc.InputError, match="the limit for a file of its size"):
        oc.read_logs(tmp_path / "log")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="memory is capped as Linux does it")
@pytest.mark.parametrize("name", [*TOO_LARGE, *WRITERS])
def test_files_are_read_or_refused_within_2_gb(tmp_path, name):
    (TOO_LARGE | WRITERS)[name](tmp_path / name)
    data = inspect_within_2_gb(tmp_path / name)
    if name in WRITERS:
        assert data["rows"] == len(TIME_S)
    else:
        assert "the limit for a file of its size" in data["error"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_a_corrupt_file_is_read_or_refused_and_never_crashes(tmp_path, name):
    WRITERS[name](file := tmp_path / name)
    content = np.frombuffer(file.read_bytes(), np.uint8)
    random = np.random.default_rng(0)
    for damaged_bytes in (1, 3, 10, 30, 100, 1000):
        corrupt = content.copy()
        places = random.integers(len(content), size=damaged_bytes)
        corrupt[places] = random.integers(256, size=damaged_bytes)
        file.write_bytes(corrupt.tobytes())
        try:
            assert np.isfinite(oc.read_logs(file)[0].charge_ah).all()
        except oc.InputError as error:
            assert error.file == str(file)
