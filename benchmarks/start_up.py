"""Whole commands, against a Python that only imports CasADi and NumPy.

Run: python benchmarks/start_up.py
"""

import subprocess
import sys
import tempfile
from functools import partial

from common import REFERENCE, median_seconds, print_machine, print_table

if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as out:
        solve = ["-m", "optcharge", "solve", REFERENCE / "nmc-hot-limit.toml", "--out", out]
        commands = {
            "`import casadi, numpy`": ["-c", "import casadi, numpy"],
            "`optcharge --help`": ["-m", "optcharge", "--help"],
            "`optcharge solve --no-plot`": [*solve, "--no-plot"],
            "`optcharge solve`": solve,
        }
        runs = (
            partial(subprocess.run, [sys.executable, *c], check=True, capture_output=True)
            for c in commands.values()
        )
        times_s = median_seconds(*runs, rounds=9)
    rows = (
        [label, f"{s:.2f} s", f"{s / times_s[0]:.1f}×"]
        for label, s in zip(commands, times_s, strict=True)
    )
    print_table(["Command", "Time", "Ratio to the imports"], rows)
