"""A lookup table and its verification, in the terminal."""

from collections.abc import Sequence
from itertools import groupby

from optcharge.report.terminal import console, print_safety_margins, print_table
from optcharge.report.wording import table_subject
from optcharge.tables.table import Row, Table, WorstMargin


def print_lookup_table(table: Table) -> None:
    style = "bold green" if table.ok else "bold red"
    console().print(f"{table_subject(table)}: {table.status}", style=style, soft_wrap=True)
    if table.rows:
        bands = groupby(
            table.rows, lambda row: f"{row.temperature_low_degc:g} to {row.temperature_high_degc:g}"
        )
        title = (
            "Each stage's current, and the "
            + ("SOC" if table.switch_on == "soc" else "voltage")
            + " that ends it"
        )
        print_table(
            ["Band, °C", title],
            ([band, ", ".join(map(_stage, rows))] for band, rows in bands),
            (0, 1),
        )
    print_margins(table.margins)
    print_safety_margins(table.safety_margins)
    if not table.ok:
        return
    print_table(
        ["Ambient, °C", "Time, s", "Optimum, s", "Above it, %", "One stage, s"],
        (
            [
                f"{at.ambient_degc:.4g}",
                f"{at.time_s:.0f}",
                f"{at.optimum_time_s:.0f}",
                f"{100 * (at.time_s / at.optimum_time_s - 1):z.1f}",
                f"{at.one_stage_time_s:.0f}" if at.one_stage_time_s else "-",
            ]
            for at in table.times
        ),
        text_columns=(),
    )
    console().print(f"\n{table.message} {_standing(table)}", soft_wrap=True)


def print_margins(margins: Sequence[WorstMargin]) -> None:
    rows = [
        [
            m.limit,
            f"{m.bound:.5g}",
            f"{m.margin + 0:.3g}",
            "BROKEN: " * m.is_broken + f"{m.case}, at {m.time_s:.0f} s",
        ]
        for m in margins
    ]
    if rows:
        print_table(["Limit", "Bound", "Margin", "Where it is least"], rows, text_columns=(0, 3))


def _stage(row: Row) -> str:
    end = f"{row.soc_high:g}" if row.voltage_high_v is None else f"{row.voltage_high_v:.3f} V"
    return f"{row.current_a:.6g} A to {end}".replace(" ", "\N{NO-BREAK SPACE}")


def _standing(table: Table) -> str:
    def against(percent: float, other: str) -> str:
        if abs(percent) < 0.05:
            return f"as long as {other}"
        return f"{abs(percent):.1f}% {'longer' if percent >= 0 else 'shorter'} than {other}"

    words = "On average a charge is " + against(table.above_optimum_percent or 0, "the optimum")
    saving = table.below_one_stage_percent
    words += (
        "; no one-stage table keeps the limits."
        if saving is None
        else f", and {against(0 - saving, 'with one stage')}."
    )
    if all(at.objective == at.time_s for at in table.times):
        is_slow = max(at.time_s / at.optimum_time_s for at in table.times) > 1.25
        return (
            f"{words} Narrower bands or more stages may help where it is slow."
            if is_slow
            else words
        )
    ours, best = (
        sum(getattr(at, key) for at in table.times) / len(table.times)
        for key in ("objective", "optimum_objective")
    )
    return f"{words} The objective averages {ours:.5g}, against the optimum's {best:.5g}."
