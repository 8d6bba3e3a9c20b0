"""A self-contained C99 header."""

import re
from collections.abc import Iterable
from pathlib import Path
from string import Template

from optcharge.files.errors import InputError
from optcharge.tables.exports.notes import cautions, cell_name, conditions
from optcharge.tables.table import Table, firmware_in

INT32_MAX = 2**31 - 1
LONGEST_NAME = 200  # In bytes. C99 promises no more than 4095 in a string.


def check_prefix(prefix: str) -> None:
    if not (isinstance(prefix, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,29}", prefix)):
        raise InputError(
            "must be a letter, then up to 29 letters, digits and underscores", "prefix"
        )


def header_text(table: Table, prefix: str) -> str:
    check_prefix(prefix)
    pack = firmware_in(table).for_pack(table.series, table.parallel)
    unit, size = (
        ("ma", 1000) if all(c % 1000 == 0 for band in pack.currents for c in band) else ("ua", 1)
    )
    currents = [[current // size for current in band] for band in pack.currents]
    period_ms, stages = round(table.period_s * 1000), max(map(len, currents))
    if max(*map(max, currents), pack.highest_reading, period_ms) >= INT32_MAX:
        raise InputError(
            "the header's 32-bit integers can't hold this table; use a step of whole mA, or fewer cells"
        )
    return Template(Path(__file__).with_name("table.h.in").read_text("ascii")).substitute(
        p=prefix,
        P=prefix.upper(),
        unit=unit,
        conditions="\n".join(f" *   - {line}" for line in conditions(table)),
        cautions="\n".join(f" * {line}" for line in cautions(table)),
        name=_string(cell_name(table)),
        series=table.series,
        parallel=table.parallel,
        period_ms=period_ms,
        max_voltage=pack.max_voltage or 0,
        highest_reading=pack.highest_reading,
        follows=int(pack.follows_temperature),
        by_voltage=int(pack.switches_on_voltage),
        hysteresis=pack.hysteresis,
        soc_low=pack.soc_low,
        soc_high=pack.soc_high,
        bands=len(currents),
        stages=stages,
        edges=", ".join(map(str, pack.edges)),
        currents=_rows([*band, *[band[-1]] * (stages - len(band))] for band in currents),
        ends=_rows([*band, *["INT32_MAX"] * (stages - len(band))] for band in pack.switches),
        switch_unit="mv" if pack.switches_on_voltage else "centi_percent",
    )


def _rows(rows: Iterable[Iterable[object]]) -> str:
    return "\n".join(f"    {{{', '.join(map(str, row))}}}," for row in rows)


def _string(text: str) -> str:
    """A C string of any text. All but the plainest characters are octal, so nothing can end it or form a trigraph."""
    content = text.encode(errors="replace")[:LONGEST_NAME].decode(errors="ignore").encode()
    return (
        '"'
        + re.sub(rb"[^\w .,()+-]", lambda found: b"\\%03o" % found[0][0], content).decode()
        + '"'
    )
