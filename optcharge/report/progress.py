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
    errors, latest = console(stderr=True), ("", 0.0)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(
        *columns, console=errors, transient=True, disable=not errors.is_terminal
    ) as bar:
        task = bar.add_task("Solving", total=None)

        def show(done: int, total: int, doing: str) -> None:
            nonlocal latest
            text = f"{done + 1}/{total} {printable(doing)}"
            bar.update(task, description=text, completed=done, total=total)
            if not errors.is_terminal and (
                doing != latest[0] or time.monotonic() > latest[1] + SECONDS_BETWEEN_LINES
            ):
                say(text)
                latest = doing, time.monotonic()

        yield show
