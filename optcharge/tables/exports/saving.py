"""Which files a table makes."""

from collections.abc import Iterable
from pathlib import Path

from optcharge.files.errors import InputError, suggestion, warn
from optcharge.files.writing import csv_text, json_text, remove, remove_earlier, write_atomically
from optcharge.problem.problem import Problem
from optcharge.problem.table_settings import TableSettings
from optcharge.tables.design.envelope import Envelope
from optcharge.tables.exports import cycler, experiment
from optcharge.tables.exports.header import header_text
from optcharge.tables.exports.notes import UNSAFE_ROWS, has_unsafe_rows
from optcharge.tables.table import TABLE_JSON, Table

FILES = {
    "csv": "table.csv",
    "c": "table.h",
    "pybamm": "table_pybamm.py",
    "cycler": "table.unicycler.json",
}
DEFAULT_PREFIX = "optcharge"
ALWAYS, PLOT_FILE = ("csv", "c"), "table.png"


def export_table(
    table: Table, target: str, *, prefix: str = DEFAULT_PREFIX, ambient_degc: float | None = None
) -> str:
    """The text of a table for a target: "csv", "c", "pybamm" or "cycler".

    `prefix` starts every name in the C header. A cycler's protocol is for one `ambient_degc`, by default the problem's.
    """
    if not isinstance(table, Table):
        raise InputError("must be a Table; read a file with load_table", "table")
    _check_known(target)
    if not table.ok:
        raise InputError(f"has no currents to export. {table.message}", "table")
    if has_unsafe_rows(table):
        warn(UNSAFE_ROWS)
    if prefix != DEFAULT_PREFIX and target != "c":
        warn('has no effect unless the target is "c"', "prefix")
    if ambient_degc is not None and target != "cycler":
        warn('has no effect unless the target is "cycler"', "ambient_degc")
    if target == "csv":
        rows = [row.to_data() for row in table.rows]
        return csv_text(list(rows[0]), (list(row.values()) for row in rows))
    if target == "c":
        return header_text(table, prefix)
    return (
        experiment.module_text(table)
        if target == "pybamm"
        else cycler.protocol_text(table, ambient_degc)
    )


def check_targets(problem: Problem, targets: Iterable[str]) -> None:
    """Raise for what a target can't express, so that nobody waits for a design first."""
    for target in targets:
        _check_known(target)
        if check := {"pybamm": experiment.check, "cycler": cycler.check}.get(target):
            check(problem.to_data())
        if target == "cycler":
            envelope = Envelope.of(problem, problem.table or TableSettings())
            cycler.check_ambient(envelope, problem.charge.ambient_degc)


def _check_known(target: str) -> None:
    if not isinstance(target, str) or target not in FILES:
        raise InputError(f"'{target}' is no target; {suggestion(target, FILES)}", "export")


def save_table(
    table: Table, folder: Path, extras: Iterable[str] = (), prefix: str = DEFAULT_PREFIX
) -> None:
    """An earlier table's currents never sit beside this one's verdict. A target's refusal loses no other file."""
    remove(folder / name for name in FILES.values())
    remove_earlier(folder / TABLE_JSON, [PLOT_FILE])
    write_atomically(folder / TABLE_JSON, json_text(table.to_data()))
    for target in (*ALWAYS, *extras) if table.ok else ():
        write_atomically(
            folder / FILES[target],
            export_table(table, target, prefix=prefix if target == "c" else DEFAULT_PREFIX),
        )
