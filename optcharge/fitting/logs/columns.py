"""Which columns of a table are which."""

from collections.abc import Sequence

from optcharge.files.errors import InputError, suggestion
from optcharge.fitting.logs.headings import OPTIONAL, REQUIRED, Heading, heading
from optcharge.fitting.logs.options import Layout

HELPERS = ("date", "mode", "charge", "energy", "soc")  # They help to settle units and signs, or to place the SOC.


def given_position(choice: str, texts: Sequence[str]) -> int | None:
    """Of the column that a user named or numbered."""
    if choice.isascii() and choice.isdigit():
        return int(choice) - 1 if 0 < int(choice) <= len(texts) else None
    wanted = heading(choice)
    matches = [k for k, text in enumerate(texts) if text.strip().lower() == choice.lower()]
    return next(iter(matches or [k for k, text in enumerate(texts) if heading(text).words == wanted.words]), None)


def is_header(texts: Sequence[str], layout: Layout, needed: Sequence[str]) -> bool:
    def has(quantity: str) -> bool:
        if choice := layout.columns.get(quantity):
            return given_position(choice, texts) is not None
        return any(
            heading(text).rank(quantity) or (quantity == "time" and heading(text).rank("date")) for text in texts
        )

    return len(texts) >= len(needed) and all(map(has, needed))


def candidates(headings: Sequence[Heading], layout: Layout) -> dict[str, list[int]]:
    """For each quantity, the positions that might hold it, likeliest first."""
    found, texts = {}, [h.text for h in headings]
    for quantity, choice in layout.columns.items():
        if (position := given_position(choice, texts)) is None:
            fix = f"there are {len(texts)}" if choice.isdigit() else suggestion(choice, filter(None, texts))
            raise InputError(f"{quantity}={choice} is no column; {fix}", "--columns")
        found[quantity] = [position]
    taken = {positions[0] for positions in found.values()}
    if len(taken) < len(found):
        raise InputError("gives one column for two quantities; check it", "--columns")
    for quantity in (*REQUIRED, *OPTIONAL, *HELPERS):
        ranks = {k: h.rank(quantity) for k, h in enumerate(headings) if k not in taken and h.rank(quantity)}
        ranked = sorted(ranks, key=lambda k: -ranks[k])
        if quantity in found or not ranked:
            continue
        if quantity in ("current", "voltage"):
            ranked = [k for k in ranked if ranks[k] == ranks[ranked[0]]]
            taken.update(ranked)
        found[quantity] = ranked[:3]
    if "time" not in layout.columns:
        found["time"] = [*found.get("time", ()), *found.get("date", ())]
    return found
