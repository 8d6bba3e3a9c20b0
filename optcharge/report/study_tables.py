"""A comparison and a front as terminal tables."""

from collections.abc import Sequence

import numpy as np

from optcharge.report.terminal import console, print_table
from optcharge.report.wording import NO_GAIN_PERCENT, printable, subject, term_label
from optcharge.studies.compare import Comparison, Row
from optcharge.studies.pareto import Front, Point


def _number(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)


def print_comparison(comparison: Comparison) -> None:
    """Two tables, since one wouldn't fit 80 columns."""
    if not comparison.rows:
        return
    console().print(subject(comparison.results[0]), style="bold", soft_wrap=True)
    figures = {
        "objective": ".6g",
        "gap_percent": ".3f",
        "time_s": ".1f",
        "loss_j": ".5g",
        "max_temperature_degc": ".2f",
    }
    print_table(
        ["Solver", "Status", "Objective", "Gap, %", "Time, s", "Loss, J", "Peak, °C"],
        (
            [row.label, row.status, *(_number(getattr(row, k), s) for k, s in figures.items())]
            for row in comparison.rows
        ),
        text_columns=(0, 1),
    )
    print_table(
        ["Solver", "Worst limit", "Margin", "Set-up, s", "Solve, s"],
        (
            [
                row.label,
                row.worst_limit or "-",
                _number(row.worst_margin, ".2g"),
                f"{row.setup_time_s:.2f}",
                f"{row.solve_time_s:.2f}",
            ]
            for row in comparison.rows
        ),
        text_columns=(0, 1),
    )
    for row in comparison.rows:
        if row.runs > 1:
            console().print(f"\n{_spread(row)}", soft_wrap=True)
    if comparison.efforts:
        efforts = [
            (r.label, _number(r.gap_percent, ".3f"), f"{r.setup_time_s + r.solve_time_s:.2f}")
            for r in comparison.efforts
        ]
        print_table(["With more and more effort", "Gap, %", "Run time, s"], efforts)


def _spread(row: Row) -> str:
    gaps = (
        f", with gaps from {row.lowest_gap_percent:.3f} to {row.highest_gap_percent:.3f}%"
        if row.lowest_gap_percent is not None
        else ""
    )
    return (
        f"{row.label} shows the median of {row.runs} seeds. {row.runs_kept} kept the limits{gaps}."
    )


def print_front(front: Front) -> None:
    console().print(subject(front.results[0]), style="bold", soft_wrap=True)
    rows, savings = [], []
    for index, point in enumerate(front.points):
        cccv = _value_at(front.cccv, point.time_s)
        if cccv and point.value is not None:
            savings.append(100 * (1 - point.value / cccv))
        note = (
            "knee"
            if index == front.knee
            else ""
            if point.on_front
            else "beaten"
            if point.time_s
            else point.status
        )
        rows.append(
            [
                _number(point.setting, ".5g"),
                _number(point.time_s, ".1f"),
                _number(point.value, ".5g"),
                _number(cccv, ".5g"),
                note,
            ]
        )
    setting = "β" if front.sweep == "beta" else "Deadline, s"
    print_table(
        [setting, "Time, s", term_label(front.against), "CC-CV in that time", ""],
        rows,
        text_columns=(4,),
    )
    for label, points in front.others.items():
        pairs = dict.fromkeys(
            (f"{point.time_s:.1f}", f"{point.value:.5g}") for point in points if point.on_front
        )
        print_table(
            [f"{printable(label)}: time, s", term_label(front.against)],
            pairs or [("-", "-")],
            text_columns=(),
        )
    if savings:
        gain = (
            f"at most {max(savings):.1f}% below"
            if max(savings) > NO_GAIN_PERCENT
            else "no better than"
        )
        console().print(f"\nIn the same time, this front is {gain} that of CC-CV.", soft_wrap=True)


def _value_at(points: Sequence[Point], time_s: float | None) -> float | None:
    """A front's value at a time within its range. It is a curve much like a power law, so logs interpolate it."""
    pairs = sorted({(point.time_s or 0, point.value or 0) for point in points if point.on_front})
    if not pairs or time_s is None or not 0.999 * pairs[0][0] <= time_s <= 1.001 * pairs[-1][0]:
        return None
    times_s, values = np.array(pairs).T
    if values.min() <= 0:
        return float(np.interp(time_s, times_s, values))
    return float(np.exp(np.interp(np.log(time_s), np.log(times_s), np.log(values))))
