"""Acts on a derived cell's measured errors: it gives a knee its margin, and notes a poor fit."""

from typing import NamedTuple

from optcharge.cells.electrodes import Electrodes


class _Threshold(NamedTuple):
    """An error above which a cell is a poor match to its DFN."""

    keys: tuple[str, ...]  # The first of these that was measured counts.
    most: float
    words: str


_THRESHOLDS = (
    _Threshold(("anode_near_zero_rmse_mv",), 4, "{:.1f} mV in the anode's potential near zero"),
    _Threshold(("voltage_off_knee_rmse_mv", "voltage_rmse_mv"), 20, "{:.0f} mV in the voltage"),
    _Threshold(("voltage_unsafe_rms_mv",), 5, "{:.1f} mV too low in the voltage near its limit"),
    _Threshold(("lead_rmse_percent",), 3, "{:.1f}% in the surface's lead at the knee"),
    _Threshold(("temperature_rmse_k",), 1, "{:.1f} K in the temperature"),
)


def poor_fit_notes(errors: dict[str, float]) -> tuple[str, ...]:
    """Return a note if these errors make a cell a poor match to its DFN, and otherwise none."""
    faults = []
    for threshold in _THRESHOLDS:
        measured = [errors[key] for key in threshold.keys if key in errors]
        if measured and measured[0] > threshold.most:
            faults.append(threshold.words.format(measured[0]))
    if not faults:
        return ()
    return (
        f"This cell is a poor match to its DFN: its RMS error is {', and '.join(faults)}. "
        "A charge may break a limit on the DFN, or be slower than it need be. "
        "Check it with verify, or solve with --feedback.",
    )


def with_errors_heeded(cell: Electrodes) -> Electrodes:
    """Return a cell that has its `physics.errors`, with its knee's margin and any note added."""
    assert cell.physics and cell.evidence
    errors = cell.physics.errors
    evidence = cell.evidence.replace(notes=(*cell.evidence.notes, *poor_fit_notes(errors)))
    if cell.knee:
        lead_margin = round(errors.get("lead_unsafe_percent", 0.0) / 100, 6)
        cell = cell.replace(knee=cell.knee.replace(lead_margin=lead_margin))
    return cell.replace(evidence=evidence)
