"""The options of commands that read a log. Each may be repeated, and none is dropped."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from optcharge.files.errors import warn
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.reader import read_logs

# Every value that an option was given, or None if it wasn't.
Given = list[str] | None

ColumnsOption = Annotated[
    Given,
    typer.Option("--columns", metavar="time=2,current=9", help="Headings, or positions from 1."),
]
UnitsOption = Annotated[
    Given,
    typer.Option("--units", metavar="time=min,current=mA", help="In place of the log's."),
]
SignOption = Annotated[
    Given,
    typer.Option("--charge-sign", metavar="positive|negative", help="That of a charging current."),
]
DecimalOption = Annotated[
    Given,
    typer.Option("--decimal", metavar="point|comma", help="The decimal mark."),
]
PartOption = Annotated[
    Given,
    typer.Option("--part", metavar="NAME", help="A sheet or struct of the file. Repeat it."),
]


def layout_from_options(
    columns: Given, units: Given, charge_sign: Given, decimal: Given, part: Given
) -> Layout:
    """Return what the options say of a log's layout."""
    return Layout().replace(
        columns=",".join(columns or ()),
        units=",".join(units or ()),
        charge_sign=_last(charge_sign, "--charge-sign"),
        decimal=_last(decimal, "--decimal"),
        part=part,
    )


def warn_without_a_log(layout: Layout, log_option: str) -> None:
    """Warn of any of these options that was given, since there is no log to read."""
    for key, value in layout:
        if value:
            warn(f"has no effect without {log_option}", "--" + key.replace("_", "-"))


def read_all(files: list[Path], layout: Layout) -> list[list[Log]]:
    """Return each file's logs. Files of one name are told apart by their folders."""
    from optcharge.fitting.logs.sheets import has_parts  # It imports every format's reader.

    name_counts = Counter(file.name for file in files)
    with_parts = [file for file in files if has_parts(file)]
    logs_by_file = []
    for file in files:
        # Among files that have parts to choose from, one of text is read whole.
        is_read_whole = with_parts and file not in with_parts
        own_layout = layout.replace(part=None) if is_read_whole else layout
        logs = read_logs(file, **dict(own_layout))
        folder = f"{file.absolute().parent.name}/" if name_counts[file.name] > 1 else ""
        logs_by_file.append([replace(log, name=folder + log.name) for log in logs])
    return logs_by_file


def _last(values: Given, flag: str) -> str | None:
    """The last value of an option that serves every log, with a warning if another differs."""
    if not values:
        return None
    distinct = list(dict.fromkeys(values))
    if len(distinct) > 1:
        warn(
            f"is given as both {distinct[0]} and {distinct[1]}; the last holds for every log", flag
        )
    return values[-1]
