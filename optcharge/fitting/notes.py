"""Gathers the notes on many logs, so that each is said once."""

import re
from collections.abc import Iterable
from typing import NamedTuple

MOST_NAMED = 3
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:[.,]\d+)*")


class LogNote(NamedTuple):
    """Something to say of one log, in sentences that don't name it."""

    log_name: str
    text: str


def said_once(notes: Iterable[LogNote], log_count: int) -> list[str]:
    """Return each distinct note, with the logs that it is about.

    Notes that differ only in their numbers are one note, which has the first log's.

    Args:
        notes: In any order.
        log_count: How many logs there are in all.
    """
    alike_by_wording: dict[str, list[LogNote]] = {}
    for note in dict.fromkeys(notes):
        alike_by_wording.setdefault(_NUMBER.sub("#", note.text), []).append(note)

    sentences = []
    for first, *others in alike_by_wording.values():
        if all(other.text == first.text for other in others):
            sentences.append(f"{_named([first, *others], log_count)}: {first.text}")
        else:
            likewise = f"Likewise, with other figures: {_named(others, log_count)}."
            sentences.append(f"{first.log_name}: {first.text} {likewise}")
    return sentences


def _named(notes: list[LogNote], log_count: int) -> str:
    names = list(dict.fromkeys(note.log_name for note in notes))
    if len(names) == log_count > 1:
        return f"All {log_count} logs"
    if len(names) > MOST_NAMED:
        return f"{', '.join(names[:MOST_NAMED])} and {len(names) - MOST_NAMED} more"
    return ", ".join(names)
