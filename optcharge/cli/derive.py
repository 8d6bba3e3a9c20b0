"""`optcharge derive`, which makes a cell from a physics parameter set."""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import options, outputs
from optcharge.files.writing import refuse_overwriting
from optcharge.physics.derive import derive as derive_cell
from optcharge.report.physics_report import print_derived
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import say


def derive(
    source: Annotated[
        str, typer.Argument(metavar="PYBAMM_SET|BPX_FILE", help="Such as Chen2020, or cell.json.")
    ],
    out: Annotated[Path, typer.Option(metavar="CELL", help="The cell file to write.")],
    cooling_w_per_m2k: Annotated[
        float, typer.Option(metavar="H", help="From the cell's surface to the ambient.")
    ] = 10.0,
    max_current_a: Annotated[
        float | None, typer.Option(help="The current limit. [default: 2C]")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Make a cell with an anode potential from a physics parameter set."""
    outputs.check_cell_file_name(out)
    refuse_overwriting([Path(source)], [out])
    with showing_progress() as progress:
        cell = derive_cell(
            source,
            cooling_w_per_m2k=cooling_w_per_m2k,
            max_current_a=max_current_a,
            progress=progress,
        )
    cell.save(out)
    if as_json:
        outputs.print_json(cell.to_data())
    else:
        print_derived(cell)
    say(f"Wrote {out}")
