"""Errors that a user can fix, and warnings of input that has no effect."""

import difflib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

# Unicode's own names for these are not the ones that people know.
_CHARACTER_NAMES = {
    "a non-breaking space": "\u00a0\u2007\u202f",
    "a smart quote": "\u2018\u2019\u201a\u201c\u201d\u201e",
    "a Unicode minus sign": "\u2212",
    "a dash that isn't the keyboard's minus": "\u2010\u2011\u2012\u2013\u2014",
    "an invisible zero-width character": "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff",
}
_LOOK_ALIKES = "".join(_CHARACTER_NAMES.values())
_LONGEST_COMPARED = 200  # Characters of a misspelt name. Comparing more would be slow.


class InputError(ValueError):
    """Bad input. Its message reads "file: key: what is wrong and how to fix it".

    Each argument is also an attribute, as text.

    Args:
        reason: What is wrong, and how to fix it.
        key: The key or the argument at fault, such as `rc[0].r_ohm`. Empty by default.
        file: The file that holds it. Empty by default.
    """

    def __init__(self, reason: str, key: str = "", file: str | Path = "") -> None:
        super().__init__(reason, key, file)
        self.reason = reason
        self.key = key
        self.file = str(file)

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.reason) if part)


class UnsupportedError(InputError):
    """This solver, with these settings, can't take this problem. Another may."""


class NotInstalledError(InputError):
    """An optional extra is missing. The message has the install command."""


class InputWarning(UserWarning):
    """Something that was given has no effect. The command prints it on standard error."""


def warn(reason: str, key: str = "", file: str | Path = "") -> None:
    """Issue an InputWarning that reads as an InputError does."""
    warnings.warn(str(InputError(reason, key, file)), InputWarning, stacklevel=3)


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
    """Raise KeyboardInterrupt for a Ctrl-C that compiled code has turned into a SystemError."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        raise cause or error from None


def character_name(character: str) -> str:
    """Say what a character is, for one that can't be seen or that looks like another."""
    code_point = f"U+{ord(character):04X}"
    for name, members in _CHARACTER_NAMES.items():
        if character in members:
            return f"{name} ({code_point})"
    unicode_name = unicodedata.name(character, "control").lower()
    return f"the character '{unicode_name}' ({code_point})"


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return advice on an unknown name: the nearest known one, or all of them if none is near."""
    names = list(known)
    text = str(word)[:_LONGEST_COMPARED].lower()
    completions = [name for name in names if name.startswith(text)]
    nearest = difflib.get_close_matches(text, completions, n=1, cutoff=0)
    if not nearest:
        nearest = difflib.get_close_matches(text, names, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"choose from: {', '.join(names)}"

    # Without this, the name that is offered may look just like the one that was refused.
    for character in text:
        if character in _LOOK_ALIKES:
            return f"it has {character_name(character)}; {advice}"
    return advice
