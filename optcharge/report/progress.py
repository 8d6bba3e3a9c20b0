"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars

from optcharge.report.terminal import console, say
from optcharge.report.wording import printable
from optcharge.studies.sweep.job import Progress

SECONDS_BETWEEN_LINES = 2


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """Show a bar while the block runs, and give it a function to report its progress to."""
    stderr = console(stderr=True)
    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        console=stderr,
        transient=True,
        disable=not stderr.is_terminal,
    )
    last_activity = ""
    last_line_s = 0.0

    with bar:
        bar_id = bar.add_task("Solving", total=None)

        def show(done: int, total: int, doing: str) -> None:
            nonlocal last_activity, last_line_s
            text = f"{done + 1}/{total} {printable(doing)}"
            bar.update(bar_id, description=text, completed=done, total=total)
            if stderr.is_terminal:
                return
            if doing != last_activity or time.monotonic() > last_line_s + SECONDS_BETWEEN_LINES:
                say(text)
                last_activity = doing
                last_line_s = time.monotonic()

        yield show
