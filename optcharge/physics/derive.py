"""Derives a cell that every solver takes from the parameters of a physics model."""

from pathlib import Path

from optcharge.cells.electrodes import Electrodes
from optcharge.cells.evidence import Evidence, Physics
from optcharge.cells.limits import Limits
from optcharge.files.errors import InputError, blaming
from optcharge.files.reading import is_file, read_text
from optcharge.files.spec import Positive, Spec
from optcharge.fitting.fit import rounded
from optcharge.physics.charges import random_charges
from optcharge.physics.dfn import Dfn, Rows, dfn_of
from optcharge.physics.fit_quality import with_errors_heeded
from optcharge.physics.model_error import measured_errors, safety_margins_for
from optcharge.studies.sweep.job import Progress

FITTED_CHARGES = 120
FITTED_SEED = 0
HELD_OUT_CHARGES = 24
HELD_OUT_SEED = 1
DEFAULT_C_RATE = 2


class _Arguments(Spec):
    """The numbers that `derive` was given, checked as a file's would be."""

    cooling_w_per_m2k: Positive
    max_current_a: Positive | None


def derive(
    source: str | Path,
    *,
    cooling_w_per_m2k: float = 10.0,
    max_current_a: float | None = None,
    progress: Progress | None = None,
) -> Electrodes:
    """Derive a cell with an anode potential from PyBaMM's Doyle-Fuller-Newman model (DFN).

    A circuit for each electrode is fitted to random charges of the DFN. Its errors are then
    measured on other charges, and become the cell's safety margins.

    Args:
        source: The name of a PyBaMM parameter set, such as "Chen2020", or the path of a BPX file.
        cooling_w_per_m2k: The heat transfer coefficient from the cell to the ambient, in W/(m²·K).
        max_current_a: The highest current to fit for, in amperes, which is also the cell's limit.
            By default it is 2C of the nominal capacity.
        progress: Is called before each charge, with the number done, the number in all and a label.

    Returns:
        The cell, with its limits, its safety margins, and the `physics` that `verify` needs.

    Raises:
        InputError: If PyBaMM isn't installed, an argument or the BPX file is bad, or the DFN can't
            be run with these parameters or at this current.
    """
    given = _Arguments(cooling_w_per_m2k=cooling_w_per_m2k, max_current_a=max_current_a)
    if not isinstance(source, str | Path):
        raise InputError("must be the name of a PyBaMM parameter set, or a BPX file", "source")
    with blaming(source):
        physics = _physics(source, given.cooling_w_per_m2k)
        dfn = dfn_of(physics)
        max_a = given.max_current_a or float(f"{DEFAULT_C_RATE * dfn.nominal_ah:.4g}")
        charges = random_charges(dfn, max_a, FITTED_CHARGES, FITTED_SEED, progress)
        if len(charges) < FITTED_CHARGES / 2:
            reason = f"its DFN can't be solved for most charges at up to {max_a:g} A"
            raise InputError(f"{reason}; lower --max-current-a")
    cell = _fitted_cell(source, physics, dfn, charges, max_a)

    held_out = random_charges(dfn, max_a, HELD_OUT_CHARGES, HELD_OUT_SEED, progress)
    errors = rounded(measured_errors(cell, dfn, held_out))
    cell = cell.replace(physics=physics.replace(errors=errors))
    return with_errors_heeded(
        cell.replace(safety_margins=safety_margins_for(errors)),
    )


def _physics(source: str | Path, cooling_w_per_m2k: float) -> Physics:
    path = Path(source)
    is_bpx = isinstance(source, Path) or bool(path.suffix) or is_file(path)
    if is_bpx:
        return Physics(bpx=read_text(path), cooling_w_per_m2k=cooling_w_per_m2k)
    return Physics(parameter_set=str(source), cooling_w_per_m2k=cooling_w_per_m2k)


def _fitted_cell(
    source: str | Path, physics: Physics, dfn: Dfn, charges: list[Rows], max_a: float
) -> Electrodes:
    from optcharge.physics.reduction import reduced_fields  # Imports numba and SciPy.

    thermal = {
        "heat_capacity_j_per_k": dfn.heat_capacity_j_per_k,
        "resistance_k_per_w": dfn.resistance_k_per_w,
    }
    fields = {"capacity_ah": dfn.capacity_ah, "thermal": thermal, **reduced_fields(dfn, charges)}
    if physics.bpx is None:
        origin = f"its parameter set {source}"
    else:
        origin = "the BPX file under [physics]"
    limits = Limits(max_current_a=max_a, max_voltage_v=dfn.max_voltage_v, min_anode_potential_v=0.0)
    return Electrodes(
        name=Path(source).stem,
        source=f"Derived by optcharge from PyBaMM's DFN, with {origin}.",
        assumed=f"Cooling of {physics.cooling_w_per_m2k:g} W/m²K, and the current limit.",
        limits=limits,
        evidence=_evidence(charges, max_a),
        **rounded(fields),
    )


def _evidence(charges: list[Rows], max_a: float) -> Evidence:
    rows = Rows.joined(charges)
    ranges = {
        "soc": [rows.soc.min(), rows.soc.max()],
        "temperature_degc": [rows.temperature_degc.min(), rows.temperature_degc.max()],
    }
    return Evidence(**rounded(ranges), current_a=(0, max_a))
