"""Real fast charges, each predicted by a cell that was fitted without it.

Run: python benchmarks/fast_charges.py FOLDER [PLOT]

FOLDER has the twelve VTC5A logs that docs/real-cell.md credits. Each is left out in turn, and the
whole fit is made on the others, margins included. It takes several minutes.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import print_machine, print_table
from matplotlib.figure import Figure

import optcharge as oc

CAPACITY_AH = 2.57
CHARGING_A = 1.0


class Prediction(NamedTuple):
    """A log's last charge with the rest after it, and what a cell that never saw it predicts."""

    name: str
    time_min: np.ndarray
    measured_degc: np.ndarray
    predicted_degc: np.ndarray
    margin_k: float
    charging_error_mv: float

    @property
    def peak_error_k(self) -> float:
        return self.measured_degc.max() - self.predicted_degc.max()


def predicted(log, others: list) -> Prediction:
    cell = oc.fit(others, CAPACITY_AH)
    validation = oc.validate(cell, log)
    is_charging = log.current_a > CHARGING_A
    first = np.flatnonzero(is_charging[1:] & ~is_charging[:-1])[-1]
    return Prediction(
        name=Path(log.name).stem.partition("_")[2],
        time_min=(log.time_s[first:] - log.time_s[first]) / 60,
        measured_degc=log.temperature_degc[first:],
        predicted_degc=validation.temperature_degc[first:],
        margin_k=cell.safety_margins.temperature_k,
        charging_error_mv=validation.errors.charging_voltage_rmse_mv,
    )


def draw(predictions: list[Prediction], path: str) -> None:
    figure = Figure(figsize=(10, 6.5), dpi=90, layout="constrained")
    panels = figure.subplots(3, 4)
    by_ambient = sorted(predictions, key=lambda each: (each.name[0], each.measured_degc[0]))
    for axes, each in zip(panels.flat, by_ambient, strict=True):
        with_margin_degc = each.predicted_degc + each.margin_k
        axes.fill_between(
            each.time_min, each.predicted_degc, with_margin_degc, alpha=0.2, label="safety margin"
        )
        axes.plot(each.time_min, each.measured_degc, color="black", label="measured")
        axes.plot(each.time_min, each.predicted_degc, color="#0072B2", label="predicted")
        axes.set_title(each.name.replace("_", " at ").replace("m", "−").replace("deg", " °C"))
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("Surface temperature, °C", fontsize=10)
    for axes in panels[-1]:
        axes.set_xlabel("Time, min")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path)


def main(folder: str, plot: str | None = None) -> None:
    print_machine()
    logs = [oc.read_logs(file, units="time=h")[0] for file in sorted(Path(folder).glob("*.mat"))]
    predictions = [predicted(log, [other for other in logs if other is not log]) for log in logs]
    rows = (
        [p.name, f"{p.charging_error_mv:.1f} mV", f"{p.peak_error_k:+.1f} K", f"{p.margin_k} K"]
        for p in predictions
    )
    print_table(["Left out", "While charging", "Real peak less predicted", "Margin"], rows)
    median_mv = np.median([each.charging_error_mv for each in predictions])
    past_margin = sum(each.peak_error_k > each.margin_k for each in predictions)
    print(f"The median is {median_mv:.1f} mV, and {past_margin} of the peaks pass the margin.")
    if plot:
        draw(predictions, plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
