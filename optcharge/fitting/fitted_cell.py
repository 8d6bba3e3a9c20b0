"""The steps of a fit: placing the logs, the circuit, the heat, the margins, and the evidence."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optcharge.cells.evidence import Evidence, Source
from optcharge.cells.limits import Limits
from optcharge.cells.thevenin import Thevenin
from optcharge.fitting import coverage
from optcharge.fitting.best_start import best_start
from optcharge.fitting.circuit import Circuit
from optcharge.fitting.cross_validation import (
    Underestimate,
    is_charge,
    left_out_errors,
    underestimate,
)
from optcharge.fitting.heat import fit_thermal
from optcharge.fitting.margins import margins_for
from optcharge.fitting.nonlinear_fit import fit_circuit
from optcharge.fitting.notes import LogNote, said_once
from optcharge.fitting.placing import MOST_FREE_STARTS, place
from optcharge.fitting.rounding import rounded
from optcharge.fitting.trace import Trace
from optcharge.fitting.validation import validate_from

SLIGHT_NOTE = "The log moves too little to be placed, and wasn't fitted. --soc-start places it."


def fitted_cell(
    all_traces: Sequence[Trace],
    known_starts: Sequence[float | None],
    rc_pairs: int | None,
    limits: Limits,
) -> Thevenin:
    """Return the cell that some logs give, with its safety margins and its evidence.

    Args:
        all_traces: The logs.
        known_starts: Where each starts, or None where that is to be found.
        rc_pairs: How many to fit, or None for as many as the logs show.
        limits: The cell's.
    """
    slight = coverage.slight_logs(all_traces, known_starts)
    fitted = [index for index in _canonical_order(all_traces) if index not in slight]
    traces = [all_traces[index] for index in fitted]

    placement = place(traces, [known_starts[index] for index in fitted])
    circuit = fit_circuit(traces, placement, rc_pairs)
    thermal = fit_thermal(traces, circuit)
    fields = rounded(circuit.cell_fields() | thermal.fields)
    cell = Thevenin(capacity_ah=traces[0].capacity_ah, limits=limits, **fields)
    soc_starts = circuit.nonlinear.soc_starts

    limit_v = _tested_voltage_v(traces, limits)
    left_out = left_out_errors(traces, circuit, limit_v)
    own_errors = [
        underestimate(cell, trace, start, limit_v)
        for trace, start in zip(traces, soc_starts, strict=True)
        if is_charge(trace)
    ]
    margins = margins_for(list(left_out.values()), own_errors)

    # A log that came with no start is placed as `validate` places it, so that the two agree.
    reported_starts = dict(zip(fitted, soc_starts, strict=True))
    unknown = [index for index, start in enumerate(known_starts) if start is None]
    # Of very many, only those that the fit left out are, since each takes a search.
    to_place = unknown if len(unknown) <= MOST_FREE_STARTS else slight
    for index in to_place:
        reported_starts[index] = best_start(cell, all_traces[index])
    left_out_by_log = {fitted[position]: error for position, error in left_out.items()}
    sources = [
        _source(cell, trace, reported_starts[index], left_out_by_log.get(index, Underestimate()))
        for index, trace in enumerate(all_traces)
    ]

    notes = [
        *placement.notes,
        *_notes_on_logs(all_traces, sources, slight),
        *coverage.missing_test_notes(traces, soc_starts),
        thermal.note,
        *margins.notes,
    ]
    evidence = Evidence(
        **rounded(_covered_ranges(circuit, traces)),
        notes=tuple(note for note in notes if note),
        sources=tuple(sources),
    )
    return cell.replace(
        source="Fitted by optcharge to the logs under [evidence].",
        safety_margins=margins.values,
        evidence=evidence,
    )


def _canonical_order(traces: Sequence[Trace]) -> list[int]:
    """Return the logs' indices in an order that depends only on what is in them.

    Rounding decides between fits that are nearly as good, so the order given mustn't matter.
    """
    keys = [(len(trace.log.time_s), trace.log.voltage_v.sum()) for trace in traces]
    return sorted(range(len(traces)), key=lambda index: keys[index])


def _tested_voltage_v(traces: Sequence[Trace], limits: Limits) -> float:
    """Return the voltage limit, or the highest voltage in the logs if that is lower or the only."""
    highest_v = max(trace.log.voltage_v.max() for trace in traces)
    return min(highest_v, limits.max_voltage_v or highest_v)


def _source(cell: Thevenin, trace: Trace, soc_start: float, left_out: Underestimate) -> Source:
    """Return a log's entry in the cell's evidence."""
    figures = validate_from(cell, trace, soc_start).errors.to_data() | {
        "soc_start": soc_start,
        "ambient_degc": trace.ambient.degc.mean().round(2),
        "left_out_peak_k": left_out.peak_k,
        "left_out_voltage_mv": left_out.voltage_mv,
    }
    held = coverage.held_charge(trace)
    if held and (trace.log.temperature_degc is not None or not cell.thermal):
        figures["held_current_a"], figures["held_degc"] = held
    measured = {key: value for key, value in figures.items() if value is not None}
    return Source(name=trace.log.name, rows=len(trace.log.time_s), **rounded(measured))


def _notes_on_logs(
    traces: Sequence[Trace], sources: Sequence[Source], slight: list[int]
) -> list[str]:
    """Return what there is to say of single logs, with each thing said once."""
    # A cell that is fitted to long charges alone isn't meant to explain the other logs.
    is_of_charges = coverage.has_two_charging_rates(traces)
    notes = []
    for index, (trace, source) in enumerate(zip(traces, sources, strict=True)):
        texts = []
        if index in slight:
            texts = [SLIGHT_NOTE]
        elif trace.long_charges or not is_of_charges:
            texts = coverage.misfit_notes(trace, source)
        notes += [LogNote(trace.log.name, text) for text in texts + trace.notes]
    return said_once(notes, len(traces))


def _covered_ranges(circuit: Circuit, traces: Sequence[Trace]) -> dict[str, Any]:
    """Return the ranges of SOC, charging current and temperature that the data covered."""
    highest_a = max(trace.log.current_a.max() for trace in traces)
    return {
        "soc": [circuit.resistance_soc[0], circuit.resistance_soc[-1]],
        "current_a": [0, max(0, highest_a)],
        "temperature_degc": np.round(coverage.loaded_range_degc(traces), 1),
    }
