"""What every command does with bad input: one line for each error or warning, and no traceback."""

import functools
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer
from typer.core import TyperCommand

from optcharge.cli.outputs import EXIT_BAD_INPUT, print_json
from optcharge.files.errors import InputError, InputWarning
from optcharge.report.terminal import say


class Command(TyperCommand):
    """A command that warns of a repeated option, and under --json gives usage errors as JSON."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments as Typer does, with that warning and that JSON."""
        as_json = "--json" in args
        try:
            self._warn_of_repeats(ctx, args)
            return super().parse_args(ctx, args)
        except Exception as error:
            if as_json and hasattr(error, "format_message"):
                _print_json_error(error.format_message())
            raise

    def _warn_of_repeats(self, ctx: Any, args: list[str]) -> None:
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, count in Counter(given).items():
            if count == 1 or option.multiple or getattr(option, "is_flag", False):
                continue
            flag = option.opts[0]
            last = values[option.name or ""]
            shown = " ".join(last) if isinstance(last, tuple) else last
            say(f"Warning: {flag}: is given {count} times; only the last, {shown}, is used")


def reporting_bad_input(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command, to make an InputError one line and exit status 2, and a warning one line."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            with _saying_warnings():
                command(**options)
        except InputError as error:
            error.file = error.file or str(options.get("problem_file") or "")
            say(f"Error: {error}")
            if options["as_json"]:
                _print_json_error(str(error), error.file, error.key)
            raise typer.Exit(EXIT_BAD_INPUT) from None

    return run


def _print_json_error(message: str, file: str = "", key: str = "") -> None:
    print_json({"error": message, "file": file or None, "key": key or None})


@contextmanager
def _saying_warnings() -> Iterator[None]:
    """Say each InputWarning once, as it arises. Other warnings are shown as Python would."""
    said: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        if not isinstance(message, InputWarning):
            show_other(message, *details, **named)
        elif str(message) not in said:
            said.add(str(message))
            say(f"Warning: {message}")

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield
