"""Printing in the terminal: titles, tables and messages, in which users' text stays text."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from optcharge.report.wording import printable


def console(*, stderr: bool = False) -> Console:
    """Return a console that prints users' text as it is, never as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(message: str) -> None:
    """Print a message on standard error, unwrapped."""
    console(stderr=True).print(printable(message), soft_wrap=True)


def print_text(text: str, style: str | None = None) -> None:
    """Print text on standard output, and leave its wrapping to the terminal."""
    console().print(text, style=style, soft_wrap=True)


def print_paragraph(text: str) -> None:
    """Print text after a blank line."""
    print_text(f"\n{text}")


def print_title(text: str) -> None:
    """Print a line in bold."""
    print_text(text, style="bold")


def print_verdict(text: str, is_ok: bool) -> None:
    """Print a title in green if all is well, and in red if not."""
    print_text(text, style="bold green" if is_ok else "bold red")


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    """Print a table after a blank line.

    Args:
        header: The title of each column.
        rows: The cells of each row.
        text_columns: The columns to align on the left. The others hold numbers.
    """
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        is_text = index in text_columns
        table.add_column(title, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console().print("", table)


def print_safety_margins(margins: dict[str, float]) -> None:
    """State the safety margins, if there are any."""
    stated = ", ".join(f"{key} = {margin:g}" for key, margin in margins.items() if margin)
    if stated:
        print_paragraph(
            f"Safety margins, by which charges are planned inside the limits: {stated}."
        )
