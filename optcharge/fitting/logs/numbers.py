"""Cells as numbers. One that can't be read becomes NaN."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from optcharge.files.errors import InputError
from optcharge.numerics.arrays import Array

# A column: text, or else a binary file's numbers, dates or durations.
Cells: TypeAlias = list[str] | np.ndarray

# A number whose thousands are grouped by this mark.
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_DIGITS_AND_MARKS = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_ACCOUNTANTS_NEGATIVE = re.compile(r"\(([\d.,eE+-]+)\)|([\d.,]+)-")
_PLAIN_CHARACTERS = str.maketrans("\u2212\u2013", "--", "\xa0\u202f '\u2019")
_LARGEST = 1e30  # A meter writes 9.9e37 for an overload.


def uses_decimal_comma(columns: Iterable[Cells], lines: np.ndarray) -> bool:
    """Return whether the first cell that shows its decimal mark has a comma.

    Raises:
        InputError: If the only commas are in numbers such as "1,234", which could be either.
    """
    ambiguity = None
    for cells in columns:
        if not isinstance(cells, list):
            continue
        for cell, line in zip(cells, lines, strict=True):
            if "," not in cell and "." not in cell:
                continue
            text = cell.translate(_PLAIN_CHARACTERS)
            if not _DIGITS_AND_MARKS.fullmatch(text):
                continue
            if mark := _decimal_mark(text):
                return mark == ","
            if "," in text and ambiguity is None:
                reason = f"'{text}' could be thousands or decimals"
                fix = "say which mark is the decimal one with --decimal"
                ambiguity = InputError(f"{reason}; {fix}", f"line {line}")
    if ambiguity:
        raise ambiguity
    return False


def _decimal_mark(text: str) -> str | None:
    """Return the decimal mark that a number with a point or a comma implies, if it implies one."""
    if "," in text and "." in text:
        return max(",.", key=text.rfind)
    mark, other = ",." if "," in text else ".,"
    if text.count(mark) > 1:
        return other
    return None if _GROUPED[mark].fullmatch(text) else mark


def without_unit(cells: Cells, label: Sequence[str]) -> Cells:
    """Strip the heading's own unit from cells such as "3.6 V". Any other stays, to be refused."""
    if not label or not isinstance(cells, list):
        return cells
    unit = re.escape("".join(label))
    suffix = re.compile(rf"(?<=\d)\s*°?{unit}\s*$", re.I)
    if not any(map(suffix.search, cells[:20])):
        return cells
    return [suffix.sub("", text) for text in cells]


def numbers(cells: Cells, decimal_comma: bool) -> Array:
    """Return a column's numbers, with NaN for each cell that holds none."""
    values = _parse_all(cells, decimal_comma) if isinstance(cells, list) else cells
    return np.where(abs(values) < _LARGEST, values, np.nan)


def _parse_all(cells: list[str], decimal_comma: bool) -> Array:
    if not decimal_comma:
        try:
            return np.array(list(map(float, cells)))
        except ValueError:
            pass  # Some cell needs the slow way.
    return np.array([_parse(text, decimal_comma) for text in cells])


def _parse(text: str, decimal_comma: bool) -> float:
    if not text:
        return math.nan
    if not text.isascii() or " " in text or "'" in text:
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_CHARACTERS)
    group_mark = "." if decimal_comma else ","
    if group_mark in text and _GROUPED[group_mark].fullmatch(text):
        text = text.replace(group_mark, "")
    try:
        return float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        negative = _ACCOUNTANTS_NEGATIVE.fullmatch(text)
        return -_parse(negative[1] or negative[2], decimal_comma) if negative else math.nan
