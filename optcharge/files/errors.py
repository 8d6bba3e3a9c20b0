"""Errors that a user can fix."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Bad input. Reads as "file: key: what is wrong and how to fix it"."""

    def __init__(self, reason: str, key: str = "", file: str | Path = "") -> None:
        super().__init__(reason, key, file)
        self.reason, self.key, self.file = reason, key, str(file)

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.reason) if part)


class UnsupportedError(InputError):
    """This solver, with these settings, can't take this problem. Another may."""


class NotInstalledError(InputError):
    """An optional extra is missing. The message has the install command."""


@contextmanager
def blaming(file: str | Path) -> Iterator[None]:
    """Name `file` in any InputError that doesn't yet name one."""
    try:
        yield
    except InputError as error:
        error.file = error.file or str(file)
        raise


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C inside compiled code comes out as a SystemError, and is here made itself again."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        raise cause or error from None


def suggestion(word: object, known: Iterable[str]) -> str:
    """The nearest known name, or all of them when none is near."""
    names = list(known)
    text = str(word).lower()
    completions = [name for name in names if name.startswith(text)]
    nearest = difflib.get_close_matches(text, completions, 1, 0) or difflib.get_close_matches(text, names, 1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from: {', '.join(names)}"
