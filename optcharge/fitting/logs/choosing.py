"""Which of a file's sheets or structs a user means."""

from collections.abc import Sequence

from optcharge.files.errors import InputError

MOST_LISTED = 30


def chosen_parts(names: Sequence[str], choices: Sequence[str]) -> list[str]:
    """Return the names that were chosen, in the order of the choices.

    A choice is a whole name, or a stretch of one between dots. So "Cell1" is every struct under it.

    Raises:
        InputError: If a choice matches no name.
    """
    chosen = []
    for choice in choices:
        matches = [choice] if choice in names else [n for n in names if f".{choice}." in f".{n}."]
        if not matches:
            raise InputError(f"there is no '{choice}'; choose from: {listed(names)}", "--part")
        chosen += matches
    return list(dict.fromkeys(chosen))


def listed(names: Sequence[str]) -> str:
    """Return the names as text, cut short if there are many."""
    text = ", ".join(names[:MOST_LISTED])
    return text if len(names) <= MOST_LISTED else f"{text} and {len(names) - MOST_LISTED} more"
