"""The options of commands that read a log."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.reader import read_logs

ColumnsOption = Annotated[
    str | None, typer.Option("--columns", metavar="time=2,current=9", help="Headings, or positions from 1.")
]
UnitsOption = Annotated[
    str | None, typer.Option("--units", metavar="time=min,current=mA", help="In place of the log's.")
]
SignOption = Annotated[
    str | None, typer.Option("--charge-sign", metavar="positive|negative", help="The sign of a charging current.")
]
DecimalOption = Annotated[str | None, typer.Option("--decimal", metavar="point|comma", help="The decimal mark.")]
PartOption = Annotated[str | None, typer.Option("--part", metavar="NAME", help="One sheet or struct of the file.")]


def layout(
    columns: str | None, units: str | None, charge_sign: str | None, decimal: str | None, part: str | None
) -> Layout:
    given = {"columns": columns, "units": units, "charge_sign": charge_sign, "decimal": decimal, "part": part}
    return Layout().replace(**given)


def read_all(files: list[Path], how: Layout) -> list[list[Log]]:
    """Files of one name are told apart by their folders."""
    names = Counter(file.name for file in files)
    return [
        [
            replace(log, name=f"{file.parent.name}/" * (names[file.name] > 1) + log.name)
            for log in read_logs(file, **dict(how))
        ]
        for file in files
    ]
