"""From a physics parameter set to a cell that every solver takes."""

from pathlib import Path
from typing import Any

from optcharge.cells.electrodes import Electrodes
from optcharge.cells.evidence import Evidence, Physics
from optcharge.files.errors import InputError, blaming
from optcharge.files.reading import is_file, read_text
from optcharge.files.spec import Positive, Spec
from optcharge.fitting.fit import rounded
from optcharge.physics.charges import random_charges
from optcharge.physics.dfn import Rows, dfn_of
from optcharge.physics.model_error import measured_errors, safety_margins_for
from optcharge.studies.sweep.job import Progress

FITTED_CHARGES, HELD_OUT_CHARGES = 120, 24
DEFAULT_C = 2


class _Request(Spec):
    cooling_w_per_m2k: Positive
    max_current_a: Positive | None


def derive(
    source: str | Path,
    *,
    cooling_w_per_m2k: float = 10.0,
    max_current_a: float | None = None,
    progress: Progress | None = None,
) -> Electrodes:
    """A cell from the DFN of a PyBaMM parameter set or a BPX file, for currents up to a limit, by default 2C."""
    from optcharge.physics.reduction import reduced_fields  # Imports numba and SciPy.

    request = _Request(cooling_w_per_m2k=cooling_w_per_m2k, max_current_a=max_current_a)
    if not isinstance(source, str | Path):
        raise InputError("must be the name of a PyBaMM parameter set, or a BPX file", "source")
    is_bpx = isinstance(source, Path) or bool(Path(source).suffix) or is_file(Path(source))
    with blaming(source):
        origin: dict[str, Any] = (
            {"bpx": read_text(Path(source))} if is_bpx else {"parameter_set": str(source)}
        )
        dfn = dfn_of(physics := Physics(**origin, cooling_w_per_m2k=request.cooling_w_per_m2k))
        max_a = request.max_current_a or float(f"{DEFAULT_C * dfn.nominal_ah:.4g}")
        if (
            len(charges := random_charges(dfn, max_a, FITTED_CHARGES, 0, progress))
            < FITTED_CHARGES / 2
        ):
            raise InputError(
                f"its DFN can't be solved for most charges at up to {max_a:g} A; lower --max-current-a"
            )
    thermal = {key: getattr(dfn, key) for key in ("heat_capacity_j_per_k", "resistance_k_per_w")}
    every = Rows.joined(charges)
    ranges = {
        key: [getattr(every, key).min(), getattr(every, key).max()]
        for key in ("soc", "temperature_degc")
    }
    parameters = "the BPX file under [physics]" if is_bpx else f"its parameter set {source}"
    cell = Electrodes(
        name=Path(source).stem,
        source=f"Derived by optcharge from PyBaMM's DFN, with {parameters}.",
        assumed=f"Cooling of {request.cooling_w_per_m2k:g} W/m²K, and the current limit.",
        limits={
            "max_current_a": max_a,
            "max_voltage_v": dfn.max_voltage_v,
            "min_anode_potential_v": 0.0,
        },  # type: ignore[arg-type]
        evidence=Evidence(**rounded(ranges), current_a=(0, max_a)),
        **rounded(
            {"capacity_ah": dfn.capacity_ah, "thermal": thermal, **reduced_fields(dfn, charges)}
        ),
    )
    held_out = random_charges(dfn, max_a, HELD_OUT_CHARGES, 1, progress)
    errors = rounded(measured_errors(cell, dfn, held_out))
    return cell.replace(
        safety_margins=safety_margins_for(errors), physics=physics.replace(errors=errors)
    )
