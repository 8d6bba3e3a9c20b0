"""The staged solver and the example tables. Run: python benchmarks/stages_and_tables.py

Everything starts from an empty cache. Numba's own compiling, which happens once an installation,
is left out.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import EXPECTED, REFERENCE, case, median_seconds, print_machine, print_table

import optcharge as oc
from optcharge.driver.prepared import Prepared
from optcharge.numerics.codegen.cache import compiled

# Table 3 of Zhang, Zhang, Xiong and Zhou, Energies 7 (2014) 6783, at β = 0.045: time in s and
# loss in kJ.
TABLE_3 = (
    ("DP", oc.Dp(), 1294, 21.65),
    ("Abstract rules", oc.Staged(stages=2, method="abstract-rules", refine=False), 1298, 21.82),
    ("Database, two stages", oc.Staged(stages=2, refine=False), 1298, 21.57),
    ("Database, three stages", oc.Staged(stages=3, refine=False), 1294, 21.67),
)


def empty_cache(folder: str) -> Path:
    os.environ["OPTCHARGE_CACHE"] = tempfile.mkdtemp(dir=folder)
    return Path(os.environ["OPTCHARGE_CACHE"])


def stages_row(name: str) -> list[str]:
    three, one = (
        oc.solve(case(name), oc.Staged(stages=stages), baseline=False) for stages in (3, 1)
    )
    pairs = ((three, "three_stages"), (three.unrefined, "three_stages"), (one, "best_cccv"))
    return [
        name,
        *(
            f"{100 * (r.objective / EXPECTED[name][key]['objective'] - 1):+.2f}%"
            for r, key in pairs
        ),
    ]


def weights_row(name: str, refine: bool, folder: str) -> list[str]:
    problem, solver = case(name), oc.Staged(refine=refine)
    other, prepared = (
        problem.replace(objective={"time_s": 0.9, "loss_j": 0.1}),
        Prepared(problem, solver),
    )

    def first(is_compiled: bool) -> None:
        empty_cache(folder)
        if not is_compiled:
            compiled.cache_clear()
        oc.solve(problem, solver, baseline=False)

    cold_s, warm_s, further_s = median_seconds(
        lambda: first(False), lambda: first(True), lambda: prepared.solve(other)
    )
    firsts = (
        f"{1e3 * seconds:.0f} ms ({seconds / further_s:.1f}×)" for seconds in (cold_s, warm_s)
    )
    return [name, "yes" if refine else "no", f"{1e3 * further_s:.0f} ms", *firsts]


def paper_row(label: str, solver: oc.Staged | oc.Dp, time_s: float, loss_kj: float) -> list[str]:
    ours = oc.solve(case("lmo-balanced"), solver)
    return [label, f"{time_s} s, {loss_kj} kJ", f"{ours.time_s:.0f} s, {ours.loss_j / 1e3:.2f} kJ"]


def table_row(name: str, workers: int, folder: str) -> list[str]:
    """The whole command. Its memory is that of its largest process so far, times their number."""
    out, started = empty_cache(folder) / "out", time.perf_counter()
    options = [
        REFERENCE.parent / "tables" / f"{name}.toml",
        "--out",
        out,
        "--workers",
        str(workers),
    ]
    subprocess.run(
        [sys.executable, "-m", "optcharge", "table", *options], check=True, capture_output=True
    )
    seconds, table = time.perf_counter() - started, oc.load_table(out)
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024 * workers
    figures = (
        f"{table.above_optimum_percent:.1f}%",
        f"{table.below_one_stage_percent:.1f}%",
        f"{table.cases_checked:,}",
    )
    return [name, str(workers), f"{seconds:.0f} s", f"{peak_mb:.0f} MB", *figures]


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        # First, while this process is small: a child's peak memory starts from its parent's.
        print_table(
            [
                "Table",
                "Cores",
                "Time",
                "Memory",
                "Above the optimum",
                "Below one stage",
                "Cases verified",
            ],
            (
                table_row(name, workers, scratch)
                for name in ("all-weather", "whole-life")
                for workers in (1, 2)
            ),
        )
        print_table(["Case", "Three stages", "Unrefined", "One stage"], map(stages_row, EXPECTED))
        print_table(
            [
                "Case",
                "Refined",
                "A further weight",
                "The first",
                "The first, with its kernel compiled",
            ],
            (
                weights_row(name, refine, scratch)
                for name in ("lmo-balanced", "nmc-hot-limit", "a123-core-limit")
                for refine in (False, True)
            ),
        )
        print_table(["Method", "Zhang et al.", "optcharge"], (paper_row(*row) for row in TABLE_3))
