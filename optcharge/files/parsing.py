"""Parses TOML and JSON text, within limits on size that keep any file quick to refuse."""

import json
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from optcharge.files.errors import InputError, character_name, warn

MOST_LEVELS = 32  # Of lists and sections inside each other. Our own files have about ten.
MOST_KEYS = 50_000
MOST_ENTRIES = 50_000  # Of one list.
MOST_VALUES = 1_000_000
LONGEST_WORD = 200  # The characters of a key or a number.
MOST_NAMED_REPEATS = 10

_TOO_DEEP = f"nests more than {MOST_LEVELS} levels deep; check that it is the right file"
_TOO_LONG = f"has a key or a number of over {LONGEST_WORD} characters; shorten it"
_TOO_MANY_VALUES = f"holds over {MOST_VALUES:,} values; thin out its tables"

# A string that is never closed runs to the end of its line or of the file, so that no text is
# searched twice.
_STRING_OR_COMMENT = re.compile(
    r"""
    "{3} (?: [^"\\]++ | \\.? | "(?!"") )*+ "{0,5}
    | '{3} (?: [^']++ | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n]++ | \\[^\n]? )*+ "?
    | ' [^'\n]*+ '?
    | \# [^\n]*+
    """,
    re.VERBOSE | re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]++){{{MOST_LEVELS}}}")
_LONG_WORD = re.compile(rf"(?<![\w.])[\w.]{{{LONGEST_WORD + 1}}}")
# The name of a section, or the key before an equals sign.
_KEY = re.compile(r"^[ \t]*+\[\[?[\w \t.-]++\]|(?<![\w \t.-])[\w \t.-]++=", re.MULTILINE)
_FENCE = re.compile(r"^[ \t]*+(```|~~~)", re.MULTILINE)

# Common slips and their fixes. Each pattern is of a line whose strings and comments are masked.
_TOML_SLIPS = {
    r"=\s*[-+]?\d+,\d+\s*$": "write a decimal point, not a comma",
    r"[=\[,]\s*[-+]?\.\d": "write a zero before the decimal point",
    r"=\s*[-+]?[\d.]+\s*%": "write a plain number, such as 0.8 for 80%",
    r"=\s*(True|TRUE|False|FALSE)\b": "write true and false in lower case",
    r"^\s*(//|;)": "start a comment with #",
}
_JSON_SLIPS = {
    r"^\s*(//|/\*)": "JSON has no comments, so remove it",
    r"^\s*[\]}]": "look for a spare comma just before it",
}


def parse_toml(text: str) -> dict[str, Any]:
    """Return the data of a TOML text.

    Raises:
        InputError: If the text isn't TOML, or is past a limit on size.
    """
    _check_toml_size(text)
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = int(place[1]) if place else text.count("\n") + 1
        raise _syntax_error("TOML", error, text, line, _TOML_SLIPS) from None
    _check_depth(data)
    return data


def parse_json(text: str, file: str | Path = "") -> Any:
    """Return the data of a JSON text. A repeated key keeps its last value, with a warning.

    Args:
        text: The JSON.
        file: Where it came from, for warnings.

    Raises:
        InputError: If the text isn't JSON, or is past a limit on size.
    """
    repeats: dict[str, Any] = {}

    def as_section(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        section = dict(pairs)
        if len(section) < len(pairs):
            counts = Counter(key for key, _ in pairs)
            repeats.update({key: value for key, value in section.items() if counts[key] > 1})
        return section

    try:
        data = json.loads(text, object_pairs_hook=as_section, parse_int=_short_integer)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        raise _syntax_error("JSON", error, text, error.lineno, _JSON_SLIPS) from None
    _check_depth(data)
    for key, value in list(repeats.items())[:MOST_NAMED_REPEATS]:
        reason = f"is written more than once; the last value, {value!r:.60}, is used"
        warn(reason, key[:LONGEST_WORD], file)
    return data


def check_size(data: Any) -> None:
    """Refuse an input far larger than any real one, before the cost of checking each value.

    Raises:
        InputError: If a list or a key is too long, or there are too many values in all.
    """
    waiting = [("", data)]
    count = 0
    while waiting:
        key, value = waiting.pop()
        if len(value) > MOST_ENTRIES:
            reason = f"has {len(value):,} entries; thin it out to at most {MOST_ENTRIES:,}"
            raise InputError(reason, key)
        count += len(value)
        if count > MOST_VALUES:
            raise InputError(_TOO_MANY_VALUES)
        if isinstance(value, dict) and any(len(name) > LONGEST_WORD for name in value):
            raise InputError(_TOO_LONG, key)
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        for name, item in entries:
            if isinstance(item, dict | list):
                inner_key = f"{key}[{name}]" if isinstance(name, int) else f"{key}.{name}"
                waiting.append((inner_key.lstrip("."), item))


def _short_integer(digits: str) -> int:
    if len(digits) > LONGEST_WORD:
        raise InputError(_TOO_LONG)
    return int(digits)


def _check_depth(data: Any) -> None:
    """Go down a level at a time, since deep data would overflow the stack of a recursion."""
    containers = [data] if isinstance(data, dict | list) else []
    for _ in range(MOST_LEVELS):
        inner_containers = []
        for container in containers:
            items = container.values() if isinstance(container, dict) else container
            inner_containers += [item for item in items if isinstance(item, dict | list)]
        containers = inner_containers
    if containers:
        raise InputError(_TOO_DEEP)


def _check_toml_size(text: str) -> None:
    """Refuse a text that is too large, before tomllib sees it.

    Its memory grows with the square of a key's depth, and by 1 kB for each section.
    """
    code = _masked(text)
    for pattern, reason in ((_DEEP_KEY, _TOO_DEEP), (_LONG_WORD, _TOO_LONG)):
        found = pattern.search(code)
        if found:
            raise InputError(reason, f"line {_line_of(found)}")
    values = code.count(",") + code.count("[") + code.count("{")
    if values > MOST_VALUES:
        raise InputError(_TOO_MANY_VALUES)
    keys = 0
    for key in _KEY.finditer(code):
        keys += 1 + key[0].count(".")
        if keys > MOST_KEYS:
            raise InputError(f"holds over {MOST_KEYS:,} keys; check that it is the right file")


def _masked(text: str) -> str:
    """The text on the same lines, with no comments and with an underscore for each string."""

    def mask(found: re.Match[str]) -> str:
        if found[0].startswith("#"):
            return ""
        return "_" + "\n" * found[0].count("\n")

    return _STRING_OR_COMMENT.sub(mask, text)


def _line_of(found: re.Match[str]) -> int:
    """The number, from 1, of the line on which a match begins."""
    return found.string.count("\n", 0, found.start()) + 1


def _syntax_error(
    language: str, error: ValueError, text: str, line: int, slips: dict[str, str]
) -> InputError:
    """The parser's complaint, or a cause that is easier to act on where one can be seen."""
    if not text.strip():
        return InputError("is empty; check that it is the right file")
    invalid = f"isn't valid {language}"
    code = _masked(text)
    fence = _FENCE.search(code)
    if fence:
        cause = f"line {_line_of(fence)} is a Markdown fence ({fence[1]})"
        return InputError(f"{invalid}: {cause}; keep only what is between the fences")

    written_line = text.split("\n", line)[line - 1]
    masked_line = code.split("\n", line)[line - 1]
    stray = _stray_character(written_line, masked_line)
    if stray:
        fix = "delete it, or type the plain character in its place"
        return InputError(f"{invalid}: line {line} has {character_name(stray)}; {fix}")

    complaint = f"{invalid}: {error!s:.200}"
    if written_line.strip():
        complaint += f", in {written_line.strip()[:60]!r}"
    for pattern, fix in slips.items():
        if re.search(pattern, masked_line[:LONGEST_WORD]):
            return InputError(f"{complaint}; {fix}")
    if re.search("escape|hex value", str(error)):
        return InputError(f"{complaint}; write a path with / in place of \\")
    return InputError(complaint)


def _stray_character(written_line: str, masked_line: str) -> str | None:
    """The first character of a line that can't be where it is, if there is one."""
    # Outside strings and comments, both languages are plain ASCII.
    stray = re.search(r"[^\t -~]", masked_line)
    has_open_string = written_line.count('"') % 2 == 1
    if not stray and has_open_string:
        stray = re.search("[\u201c\u201d]", written_line)  # A smart quote has failed to close it.
    return stray[0] if stray else None
