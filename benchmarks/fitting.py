"""Fits on public data, and on long logs. Run: python benchmarks/fitting.py [DATA]

DATA is a folder with a123/, leaf/ and lg-m50/, which docs/fitting.md credits. Without it, only long
logs are timed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import print_machine, print_table
from scipy.signal import lfilter

import optcharge as oc


class Split(NamedTuple):
    """A data set's logs, as patterns of file names: those that are fitted, and one left out."""

    capacity_ah: float
    fitted: list[str]
    left_out: str
    columns: str = ""


SPLITS = {
    "A123, 3C charge": Split(2.5, ["a123/A002_[OPU]*.mat", "a123/*1C.mat"], "a123/*3C.mat"),
    "A123, without the C/30 curves": Split(
        2.5, ["a123/A002_[PU]*.mat", "a123/*1C.mat"], "a123/*3C.mat"
    ),
    "Leaf, 1C cycles": Split(31, ["leaf/*HPPC*"], "leaf/1C*", "time=2,current=9,voltage=10"),
    "LG M50, C/2 at 25 °C": Split(5, ["lg-m50/*0p1C*", "lg-m50/*_0degC*"], "lg-m50/*0p5C_25*"),
}
LONG_LOG_ROWS = (250_000, 500_000, 1_000_000, 2_000_000)
LONG_LOG_AH = 5


def read_matching(data: Path, patterns: list[str], columns: str) -> list:
    files = sorted(file for pattern in patterns for file in data.glob(pattern))
    return [log for file in files for log in oc.read_logs(file, columns=columns)]


def held_out_row(data: Path, label: str) -> list[str]:
    """Fit one split, and return its errors on the log that was left out."""
    split = SPLITS[label]
    cell = oc.fit(read_matching(data, split.fitted, split.columns), split.capacity_ah)
    left_out = read_matching(data, [split.left_out], split.columns)[0]
    validation = oc.validate(cell, left_out)
    errors = validation.errors
    heat = "-"
    if left_out.temperature_degc is not None:
        worst_k = abs(validation.temperature_degc - left_out.temperature_degc).max()
        heat = f"{errors.temperature_rmse_k:.2f} K, {worst_k:.2f} K"
    charging = f"{errors.charging_voltage_rmse_mv:.1f} mV"
    return [label, charging, f"{errors.voltage_rmse_mv:.0f} mV", heat]


def lag(values: np.ndarray, tau_s: float) -> np.ndarray:
    """Return values that are a second apart, after a first-order lag."""
    decay = np.exp(-1 / tau_s)
    return lfilter([1 - decay], [1, -decay], values)


def write_long_log(path: Path, rows: int) -> None:
    """Write cycles of an invented cell with two RC pairs, under a current that jumps every 10 s."""
    rng = np.random.default_rng(0)
    time_s = np.arange(rows)
    cycling_a = 3 * np.sign(np.sin(np.pi * (time_s + 0.5) / 5000))
    # Each jump is followed by its opposite, so that the SOC doesn't drift.
    jumps_a = rng.normal(0, 2, rows // 20).repeat(10).reshape(-1, 10)
    current_a = cycling_a + np.hstack([jumps_a, -jumps_a]).ravel()
    soc = 0.1 + current_a.cumsum() / (3600 * LONG_LOG_AH)

    drop_v = 0.02 * current_a + lag(0.01 * current_a, 20) + lag(0.015 * current_a, 300)
    voltage_v = 3.3 + 0.8 * soc + drop_v + rng.normal(0, 1e-3, rows)
    temperature_degc = 25 + lag(8 * drop_v * current_a, 600)
    table = np.transpose([time_s, current_a, voltage_v, temperature_degc])
    header = "time_s,current_a,voltage_v,temperature_degc"
    np.savetxt(path, table, "%.4f", ",", header=header, comments="")


def long_row(folder: Path, rows: int) -> list[str]:
    """Return the time and memory that the whole command takes on a log of this many rows."""
    log_file = folder / "log.csv"
    # It is written in a process of its own, which keeps this one small.
    subprocess.run([sys.executable, __file__, "--write", log_file, str(rows)], check=True)
    command = [sys.executable, "-m", "optcharge", "fit", log_file]
    command += ["--capacity-ah", str(LONG_LOG_AH), "--out", folder / "c.toml"]
    started_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    elapsed_s = time.perf_counter() - started_s
    assert status == 0
    return [f"{rows:,}", f"{elapsed_s:.0f} s", f"{usage.ru_maxrss / 1024:.0f} MB"]


def main(arguments: list[str]) -> None:
    if arguments[:1] == ["--write"]:
        _, path, rows = arguments
        write_long_log(Path(path), int(rows))
        return
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        timings = (long_row(Path(scratch), rows) for rows in LONG_LOG_ROWS)
        print_table(["Rows", "Time", "Memory"], timings)
    if arguments:
        data = Path(arguments[0])
        header = ["Left out", "While charging", "Whole log", "Temperature: RMSE, worst"]
        print_table(header, (held_out_row(data, label) for label in SPLITS))


if __name__ == "__main__":
    main(sys.argv[1:])
