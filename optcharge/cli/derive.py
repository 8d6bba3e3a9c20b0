"""`optcharge derive`, which makes a cell from a DFN's or a circuit's parameters."""

from pathlib import Path
from typing import Annotated

import typer

from optcharge.cli import options, outputs
from optcharge.files.writing import refuse_overwriting
from optcharge.physics.derive import derive as derive_cell
from optcharge.report.origin_report import print_circuit, print_origin
from optcharge.report.physics_report import print_derived
from optcharge.report.progress import showing_progress
from optcharge.report.terminal import say


def derive(
    source: Annotated[
        str,
        typer.Argument(
            metavar="PYBAMM_SET|JSON_FILE",
            help="Such as Chen2020 or ECM_Example, or the JSON of BPX or of a PyBaMM circuit.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="CELL", help="The cell file to write.")],
    cooling_w_per_m2k: Annotated[
        float | None,
        typer.Option(
            metavar="H",
            help="From a DFN's surface to the ambient. [default: the BPX file's, or 10]",
        ),
    ] = None,
    max_current_a: Annotated[
        float | None, typer.Option(help="The current limit. [default: 2C]")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Make a cell from a PyBaMM parameter set, a BPX file or a PyBaMM equivalent circuit."""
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
        if cell.physics:
            print_derived(cell)
        else:
            print_circuit(cell)
        print_origin(cell)
    say(f"Wrote {out}")
