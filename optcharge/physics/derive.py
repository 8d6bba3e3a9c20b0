"""Derives a cell that every solver takes from the parameters of a PyBaMM model."""

from pathlib import Path

from optcharge.cells.electrodes import Electrodes
from optcharge.cells.evidence import Evidence
from optcharge.cells.limits import Limits
from optcharge.cells.thevenin import Thevenin
from optcharge.files.errors import InputError, blaming, warn
from optcharge.files.reading import is_file, read_text
from optcharge.files.spec import Positive, Spec
from optcharge.fitting.rounding import rounded
from optcharge.physics.charges import random_charges
from optcharge.physics.dfn import Dfn, Rows, dfn_of
from optcharge.physics.fit_quality import with_errors_heeded
from optcharge.physics.model_error import measured_errors, safety_margins_for
from optcharge.physics.origin import Origin, origin_of_bpx, origin_of_set
from optcharge.studies.sweep.job import Progress

FITTED_CHARGES = 120
FITTED_SEED = 0
HELD_OUT_CHARGES = 24
HELD_OUT_SEED = 1
DEFAULT_C_RATE = 2


class _Arguments(Spec):
    """The numbers that `derive` was given, checked as a file's would be."""

    cooling_w_per_m2k: Positive | None
    max_current_a: Positive | None


def derive(
    source: str | Path,
    *,
    cooling_w_per_m2k: float | None = None,
    max_current_a: float | None = None,
    progress: Progress | None = None,
) -> Electrodes | Thevenin:
    """Derive a cell from PyBaMM's Doyle-Fuller-Newman model (DFN), or from its equivalent circuit.

    From a DFN comes a cell with an anode potential: a circuit for each electrode is fitted to
    random charges of the DFN. From an equivalent circuit comes a Thevenin cell, which has none.
    Either cell's errors are then measured on other charges, and become its safety margins.

    Args:
        source: The name of a PyBaMM parameter set, such as "Chen2020" or "ECM_Example", or the
            path of a BPX file or of an equivalent circuit's JSON.
        cooling_w_per_m2k: The DFN's heat transfer coefficient to the ambient, in W/(m²·K). By
            default it is the BPX file's, or else 10 is assumed. A circuit has its own cooling.
        max_current_a: The highest current to fit for, in amperes, which is also the cell's limit.
            By default it is 2C of the nominal capacity.
        progress: Is called before each charge, with the number done, the number in all and a label.

    Returns:
        The cell, with its limits, its safety margins and, from a DFN, the `physics` that
        `verify` needs.

    Raises:
        InputError: If PyBaMM isn't installed, an argument or the file is bad, or the model can't
            be run with these parameters or at this current.
    """
    # Imported here, so that other commands start sooner.
    from optcharge.physics.circuit.cell import circuit_cell
    from optcharge.physics.circuit.reading import circuit_in_json, circuit_named

    given = _Arguments(cooling_w_per_m2k=cooling_w_per_m2k, max_current_a=max_current_a)
    if not isinstance(source, str | Path):
        raise InputError("must be the name of a PyBaMM parameter set, or a JSON file", "source")
    with blaming(source):
        text = _text_of(source)
        circuit = circuit_named(str(source)) if text is None else circuit_in_json(text)
        if circuit:
            if given.cooling_w_per_m2k:
                reason = "has no effect on an equivalent circuit, which has its own thermal values"
                warn(reason, "--cooling-w-per-m2k")
            max_a = given.max_current_a or _default_current_a(circuit.nominal_ah)
            is_assumed = given.max_current_a is None
            return circuit_cell(circuit, Path(source).stem, max_a, is_assumed, progress)
        if text is None:
            origin = origin_of_set(str(source), given.cooling_w_per_m2k, given.max_current_a)
        else:
            origin = origin_of_bpx(text, given.cooling_w_per_m2k, given.max_current_a)
        physics = origin.physics
        dfn = dfn_of(physics)
        max_a = given.max_current_a or _default_current_a(dfn.nominal_ah)
        charges = random_charges(dfn, max_a, FITTED_CHARGES, FITTED_SEED, progress)
        if len(charges) < FITTED_CHARGES / 2:
            reason = f"its DFN can't be solved for most charges at up to {max_a:g} A"
            raise InputError(f"{reason}; lower --max-current-a")
    cell = _fitted_cell(source, origin, dfn, charges, max_a)

    held_out = random_charges(dfn, max_a, HELD_OUT_CHARGES, HELD_OUT_SEED, progress)
    errors = rounded(measured_errors(cell, dfn, held_out))
    cell = cell.replace(physics=physics.replace(errors=errors))
    return with_errors_heeded(
        cell.replace(safety_margins=safety_margins_for(errors)),
    )


def _default_current_a(nominal_ah: float) -> float:
    return float(f"{DEFAULT_C_RATE * nominal_ah:.4g}")


def _text_of(source: str | Path) -> str | None:
    """The text of the file that `source` names, or None if it names a parameter set."""
    path = Path(source)
    is_path = isinstance(source, Path) or bool(path.suffix) or is_file(path)
    return read_text(path) if is_path else None


def _fitted_cell(
    source: str | Path, origin: Origin, dfn: Dfn, charges: list[Rows], max_a: float
) -> Electrodes:
    from optcharge.physics.reduction import reduced_fields  # Imports numba and SciPy.

    thermal = {
        "heat_capacity_j_per_k": dfn.heat_capacity_j_per_k,
        "resistance_k_per_w": dfn.resistance_k_per_w,
    }
    fields = {"capacity_ah": dfn.capacity_ah, "thermal": thermal, **reduced_fields(dfn, charges)}
    limits = Limits(max_current_a=max_a, max_voltage_v=dfn.max_voltage_v, min_anode_potential_v=0.0)
    return Electrodes(
        name=Path(source).stem,
        source=origin.source,
        assumed=origin.assumed,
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
