"""Fits on public data, and on long logs. Run: python benchmarks/fitting.py [DATA]

DATA is a folder with a123/, leaf/ and lg-m50/, which docs/fitting.md credits. Without it, only long logs are timed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_machine, print_table
from scipy.signal import lfilter

import optcharge as oc

LEAF = {"columns": "time=2,current=9,voltage=10"}
# The capacity in Ah, the logs that are fitted, the one that is left out, and how to read them.
TRIALS = {
    "A123, 3C charge": (2.5, "a123/A002_[OPU]*.mat a123/*1C.mat", "a123/*3C.mat", {}),
    "A123, without the C/30 curves": (2.5, "a123/A002_[PU]*.mat a123/*1C.mat", "a123/*3C.mat", {}),
    "Leaf, 1C cycles": (31, "leaf/*HPPC*", "leaf/1C*", LEAF),
    "LG M50, C/2 at 25 °C": (5, "lg-m50/*0p1C* lg-m50/*_0degC*", "lg-m50/*0p5C_25*", {}),
}


def held_out_row(data: Path, label: str) -> list[str]:
    capacity_ah, fitted, left_out, layout = TRIALS[label]

    def read(patterns: str) -> list:
        files = sorted(file for pattern in patterns.split() for file in data.glob(pattern))
        return [log for file in files for log in oc.read_logs(file, **layout)]

    found = oc.validate(oc.fit(read(fitted), capacity_ah), read(left_out)[0])
    errors, degc = found.errors, found.log.temperature_degc
    heat = (
        "-"
        if degc is None
        else f"{errors.temperature_rmse_k:.2f} K, {abs(found.temperature_degc - degc).max():.2f} K"
    )
    return [
        label,
        f"{errors.charging_voltage_rmse_mv:.1f} mV",
        f"{errors.voltage_rmse_mv:.0f} mV",
        heat,
    ]


def write_long_log(path: Path, rows: int) -> None:
    """Cycles of a 5 Ah cell with two RC pairs, under a current that jumps every few seconds."""
    rng, time_s = np.random.default_rng(0), np.arange(rows)
    jumps_a = rng.normal(0, 2, rows // 20).repeat(10).reshape(-1, 10)
    current_a = (
        3 * np.sign(np.sin(np.pi * (time_s + 0.5) / 5000)) + np.hstack([jumps_a, -jumps_a]).ravel()
    )
    soc = 0.1 + current_a.cumsum() / 18_000

    def lag(values: np.ndarray, tau_s: float) -> np.ndarray:
        return lfilter([1 - np.exp(-1 / tau_s)], [1, -np.exp(-1 / tau_s)], values)

    drop_v = 0.02 * current_a + lag(0.01 * current_a, 20) + lag(0.015 * current_a, 300)
    columns = [
        time_s,
        current_a,
        3.3 + 0.8 * soc + drop_v + rng.normal(0, 1e-3, rows),
        25 + lag(8 * drop_v * current_a, 600),
    ]
    np.savetxt(
        path,
        np.transpose(columns),
        "%.4f",
        ",",
        header="time_s,current_a,voltage_v,temperature_degc",
        comments="",
    )


def long_row(folder: Path, rows: int) -> list[str]:
    subprocess.run([sys.executable, __file__, "--write", folder / "log.csv", str(rows)], check=True)
    command = [
        sys.executable,
        "-m",
        "optcharge",
        "fit",
        folder / "log.csv",
        "--capacity-ah",
        "5",
        "--out",
        folder / "c.toml",
    ]
    started, process = (
        time.perf_counter(),
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return [
        f"{rows:,}",
        f"{time.perf_counter() - started:.0f} s",
        f"{usage.ru_maxrss / 1024:.0f} MB",
    ]


if __name__ == "__main__" and sys.argv[1:2] == ["--write"]:
    write_long_log(
        Path(sys.argv[2]), int(sys.argv[3])
    )  # In a process of its own, which keeps this one small.
elif __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["Rows", "Time", "Memory"],
            (long_row(Path(scratch), rows) for rows in (250_000, 500_000, 1_000_000, 2_000_000)),
        )
    if sys.argv[1:]:
        header = ["Left out", "While charging", "Whole log", "Temperature: RMSE, worst"]
        print_table(header, (held_out_row(Path(sys.argv[1]), label) for label in TRIALS))
