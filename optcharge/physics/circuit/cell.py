"""Makes a Thevenin cell of a PyBaMM equivalent circuit, with margins for how the two differ.

They differ in two ways. Our tables have no axis for the current. And PyBaMM counts an RC element's
heat as I·v, when the energy enters it, where we count v²/R, when its resistor gives it off.
"""

import math

from optcharge.cells.evidence import Evidence
from optcharge.cells.limits import Limits
from optcharge.cells.thermal import Thermal
from optcharge.cells.thevenin import RcPair, Thevenin
from optcharge.files.errors import InputError, warn
from optcharge.physics.circuit import reading
from optcharge.physics.circuit.reading import Circuit
from optcharge.physics.circuit.reference import Errors, measured_errors
from optcharge.physics.circuit.sampling import Samples, sampled
from optcharge.physics.circuit.tables import physical_part, table_of
from optcharge.problem.bounds import VOLTAGE_TOLERANCE_V
from optcharge.studies.sweep.job import Progress

# Each margin is rounded up to a multiple of its step.
VOLTAGE_STEP_V = 1e-4
TEMPERATURE_STEP_K = 0.01
# A cell with a larger error than these stands for its circuit poorly.
POOR_VOLTAGE_V = 0.02
POOR_TEMPERATURE_K = 2.0


def circuit_cell(
    circuit: Circuit, name: str, max_a: float, is_limit_assumed: bool, progress: Progress | None
) -> Thevenin:
    """Return the Thevenin cell that stands for a circuit while it charges.

    Args:
        circuit: PyBaMM's parameters.
        name: The cell's name.
        max_a: Its current limit.
        is_limit_assumed: Whether that limit is a default.
        progress: Is told of each charge of PyBaMM's model before it runs.

    Raises:
        InputError: If a parameter makes no sense, or PyBaMM's model of the circuit can't be run.
    """
    samples = physical_part(sampled(circuit, max_a))
    max_voltage_v = circuit.numbers[reading.MAX_VOLTAGE]
    lowest_v = samples.values[reading.OCV].min()
    if max_voltage_v <= lowest_v:
        reason = f"must be above the open-circuit voltage, which starts at {lowest_v:.4g} V"
        raise InputError(f"{reason}; correct one of the two", reading.MAX_VOLTAGE)
    assumed = ["The current limit."] if is_limit_assumed else []
    assumed += circuit.assumed
    evidence = Evidence(
        soc=samples.known_soc, current_a=(0, max_a), temperature_degc=samples.known_degc
    )
    cell = Thevenin(
        name=name,
        source=f"Derived by optcharge from the PyBaMM equivalent circuit {name}.",
        assumed=" ".join(assumed) or None,
        capacity_ah=circuit.numbers[reading.CAPACITY],
        ocv_v=table_of(samples, reading.OCV),
        r0_ohm=table_of(samples, reading.R0),
        rc=tuple(
            RcPair(r_ohm=table_of(samples, r), c_f=table_of(samples, c)) for r, c in circuit.pairs
        ),
        entropic_v_per_k=table_of(samples, reading.ENTROPIC),
        thermal=_thermal(circuit) if circuit.has_thermal else None,
        limits=Limits(max_current_a=max_a, max_voltage_v=max_voltage_v),
        evidence=evidence,
    )

    errors = measured_errors(cell, circuit, samples, max_a, progress)
    if errors.voltage_v > POOR_VOLTAGE_V or errors.temperature_k > POOR_TEMPERATURE_K:
        advice = "derive it with --max-current-a at the current that you will use"
        fix = f"; {advice}" if samples.varies_with_current else ""
        warn(f"the cell follows this circuit poorly, and is up to {_worst(errors)} off{fix}")
    margins = {
        "voltage_v": _rounded_up(errors.unsafe_voltage_v, VOLTAGE_STEP_V),
        "temperature_k": _rounded_up(errors.unsafe_temperature_k, TEMPERATURE_STEP_K),
    }
    notes = _notes(circuit, samples, errors, max_a)
    return cell.replace(safety_margins=margins, evidence=evidence.replace(notes=notes))


def _thermal(circuit: Circuit) -> Thermal:
    """PyBaMM's cell is our core, and its jig is our surface."""
    return Thermal(
        heat_capacity_j_per_k=circuit.numbers[reading.CELL_MASS],
        core_resistance_k_per_w=1 / circuit.numbers[reading.CELL_TO_JIG],
        surface_heat_capacity_j_per_k=circuit.numbers[reading.JIG_MASS],
        resistance_k_per_w=1 / circuit.numbers[reading.JIG_TO_AIR],
    )


def _rounded_up(error: float, step: float) -> float:
    steps = math.ceil(round(error / step, 2))  # The integrators' own error needs no margin.
    return round(steps * step, 6)


def _worst(errors: Errors) -> str:
    return f"{1e3 * errors.voltage_v:.1f} mV and {errors.temperature_k:.2f} K"


def _notes(circuit: Circuit, samples: Samples, errors: Errors, max_a: float) -> list[str]:
    notes = [
        f"On {errors.charges} random charges, the cell follows PyBaMM's Thevenin model "
        f"to within {_worst(errors)}. The safety margins are the worst errors on the unsafe side, "
        "and for the voltage near its limit."
    ]
    if errors.unsafe_anywhere_v > errors.unsafe_voltage_v + VOLTAGE_TOLERANCE_V:
        margin_v = _rounded_up(errors.unsafe_anywhere_v, VOLTAGE_STEP_V)
        notes.append(f"Under a lower voltage limit, set safety_margins.voltage_v to {margin_v:g}.")
    if samples.varies_with_current:
        notes.append(
            "The circuit varies with the current. Its values were taken on the charging side, at "
            f"{max_a:g} A, or at the lower current that holds the voltage limit."
        )
    if circuit.pairs:
        notes.append(
            f"RC elements: {len(circuit.pairs)}. PyBaMM counts the heat of each as I·v and the "
            "cell as v²/R, which comes a little later."
        )
    if circuit.has_thermal:
        notes.append(
            "PyBaMM's cell is the core, and its jig is the surface, which a charger's sensor "
            "reads. The circuit has no temperature limit, so give the problem one."
        )
    notes.append(
        "A problem sets the first SOC and the temperatures, and the cell starts relaxed. A circuit "
        "can't see plating, and has no DFN for verify or --feedback."
    )
    return notes
