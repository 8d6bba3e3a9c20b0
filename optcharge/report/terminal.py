"""Results as terminal tables."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from rich import box
from rich.console import Console
from rich.table import Table as Columns

from optcharge.physics.verify import Verification
from optcharge.report.wording import gain_sentence, headline, printable
from optcharge.simulation.result import Margin, Result
from optcharge.tables.table import Table

FIGURES = {
    "Objective": ("objective", ".6g"),
    "Time, s": ("time_s", ".1f"),
    "  of which a rest first": ("rest_s", ".1f"),
    "Loss, J": ("loss_j", ".5g"),
    "Final SOC": ("soc_end", ".4f"),
    "Peak current, A": ("max_current_a", ".4g"),
    "Peak voltage, V": ("max_voltage_v", ".4f"),
    "Peak temperature, °C": ("max_temperature_degc", ".2f"),
}
MOST_PERIODS = 4

Verdict: TypeAlias = Result | Table | Verification


def console(*, stderr: bool = False) -> Console:
    """A console that prints users' text as it is, never as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(message: str) -> None:
    """Print a message on standard error, unwrapped."""
    console(stderr=True).print(printable(message), soft_wrap=True)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    table = Columns(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(
            title, justify="left" if index in text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(printable, row))
    console().print("", table)


def print_result(result: Result) -> None:
    """The verdict, the figures and the limits."""
    console().print(
        headline(result), style="bold green" if result.ok else "bold red", soft_wrap=True
    )
    if result.profile:
        baseline = (
            result.baseline if result.baseline and result.baseline.solver != result.solver else None
        )
        others = {"unrefined": result.unrefined, "best CC-CV": baseline}
        compared = {result.solver: result} | {
            title: other for title, other in others.items() if other and other.ok
        }
        rows = [
            [label, *(format(getattr(r, key), spec) for r in compared.values())]
            for label, (key, spec) in FIGURES.items()
            if key != "rest_s" or any(r.rest_s for r in compared.values())
        ]
        print_table(["", *compared], rows)
    if result.stages:
        stages = [
            (str(n), f"{stage.current_a:.5g}", f"{stage.soc_end:.4f}")
            for n, stage in enumerate(result.stages, 1)
        ]
        print_table(["Stage", "Current, A", "Up to SOC"], stages)
    if result.margins:
        print_table(
            ["Limit", "Bound", "Closest", "Binds"],
            (_limit_row(m, result) for m in result.margins),
            text_columns=(0, 3),
        )
        print_safety_margins(result.safety_margins)
    if result.dfn:
        print_table(
            ["On the DFN", "Closest"],
            ([limit, f"{value:.5g}"] for limit, value in result.dfn.items()),
        )
    if control := result.control:
        steps = f"{1e3 * control.median_step_s:.2g} ms at the median and {1e3 * control.worst_step_s:.3g} ms at worst"
        console().print(
            f"\nEach of {control.steps} periods took the controller {steps}.", soft_wrap=True
        )
    if result.ok:
        console().print(f"\n{result.message} {gain_sentence(result)}".rstrip(), soft_wrap=True)


def print_safety_margins(margins: dict[str, float]) -> None:
    """State the safety margins, if there are any."""
    stated = [f"{key} = {margin:g}" for key, margin in margins.items() if margin]
    if stated:
        console().print(
            f"\nSafety margins, by which charges are planned inside the limits: {', '.join(stated)}.",
            soft_wrap=True,
        )


def say_concerns(results: Sequence[Verdict]) -> None:
    """Each warning and each reason for a failure, once. Many results that differ only in figures say it once too."""
    concerns = [f"Warning: {warning}" for result in results for warning in result.warnings]
    concerns += [result.message for result in results if not result.ok]
    for concern in {re.sub(r"[-\d.]+", "", concern): concern for concern in concerns}.values():
        say(concern)


def _limit_row(margin: Margin, result: Result) -> list[str]:
    periods = [
        f"at {end:.0f} s" if end - start < 1 else f"{start:.0f} to {end:.0f} s"
        for start, end in margin.binding_s
    ]
    binds = ", ".join(periods[:MOST_PERIODS]) + (", ..." if len(periods) > MOST_PERIODS else "")
    broken = [
        f"BROKEN from {v.first_time_s:.0f} s" for v in result.violations if v.limit == margin.limit
    ]
    return [
        margin.limit,
        f"{margin.bound:.5g}",
        f"{margin.value:.5g}",
        "".join(broken) or binds or "never",
    ]
