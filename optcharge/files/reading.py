"""The one place where users' files are read."""

import codecs
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO, TypeVar

from optcharge.files.errors import InputError, blaming
from optcharge.files.parsing import check_size, parse_json, parse_toml
from optcharge.files.version import FORMAT

Saved = TypeVar("Saved")

BYTES_PER_MB = 1_000_000
MAX_INPUT_MB = 10
MAX_RESULT_MB = 1000  # A result holds every signal of a profile that may itself fill MAX_INPUT_MB.
SAMPLE_BYTES = 65_536  # How much of a log its encoding is told from.

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_REPLACEMENT = "\ufffd"  # What stands in for bytes that can't be decoded.
_STRING_OR_COMMENT = re.compile(r"""(?P<string>"(?:\\.|[^"\\])*"|'[^']*')|#.*""")


def is_file(path: Path) -> bool:
    """Return whether this is a file. A name that no file could have gives False, not an error."""
    return os.path.isfile(path)  # noqa: PTH113


def read_head(path: Path, max_mb: int, size: int = 4096) -> bytes:
    """Return the first `size` bytes of a file. One of over `max_mb` MB is refused at once."""
    max_bytes = max_mb * BYTES_PER_MB
    try:
        with path.open("rb") as stream:
            is_large = os.fstat(stream.fileno()).st_size > max_bytes
            raw = b"" if is_large else stream.read(size)
    except FileNotFoundError:
        raise InputError("no such file; check the path", file=path) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"can't be read ({cause}); give a readable file", file=path) from None
    if is_large or len(raw) > max_bytes:  # A pipe has no size until it is read.
        reason = f"is over {max_mb} MB; check that it is the right file, or thin it out"
        raise InputError(reason, file=path)
    return raw


def open_text(path: Path) -> TextIO:
    """Open a file whose numbers are what matters, such as a log.

    If it isn't Unicode, it is read as Windows' western code page.
    """
    with path.open("rb") as stream:
        sample = stream.read(SAMPLE_BYTES)
    encoding = _encoding(sample)
    if encoding == "utf-8":
        encoding = "utf-8-sig"  # Which drops a byte-order mark.
    # An incremental decoder allows the sample to end in the middle of a character.
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        decoder.decode(sample)
    except UnicodeError:
        encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")


def read_text(path: Path, max_mb: int = MAX_INPUT_MB) -> str:
    """Return a file's text with plain newlines, whichever Unicode encoding it was saved in."""
    raw = read_head(path, max_mb, size=max_mb * BYTES_PER_MB + 1)
    text = raw.decode(_encoding(raw), "replace").lstrip("\ufeff")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    has_undecoded_bytes = _REPLACEMENT in text and _REPLACEMENT.encode() not in raw
    if has_undecoded_bytes:
        _refuse_undecoded_outside_comments(text, path)
    return text


def _refuse_undecoded_outside_comments(text: str, path: Path) -> None:
    """Which code page a file is in can't be known, but in a comment that doesn't matter."""
    for number, line in enumerate(text.split("\n"), 1):
        without_comment = _STRING_OR_COMMENT.sub(r"\g<string>", line)
        if _REPLACEMENT in without_comment:
            raise InputError("isn't Unicode text; save the file as UTF-8", f"line {number}", path)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # Our files begin with ASCII, so a zero byte gives away unmarked UTF-16 and its byte order.
    if raw[:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def read_data(path: Path) -> dict[str, Any]:
    """Return the keys of an input file in TOML or JSON, less its checked `format`."""
    data = _read_keys(path, MAX_INPUT_MB)
    with blaming(path):
        # A saved result serves as an input too, and its profile may be as long as it likes.
        check_size(data["inputs"] if _is_saved_result(data) else data)
    return data


def read_input(path: Path, section: str) -> dict[str, Any]:
    """Return a file's keys or, from a saved result, one section of the inputs that made it."""
    data = read_data(path)
    if not _is_saved_result(data):
        return data
    inputs = data["inputs"]
    if not isinstance(inputs.get(section), dict):
        reason = f"this result has no {section}; give a {section} file"
        raise InputError(reason, f"inputs.{section}", path)
    return dict(inputs[section])


def read_saved(kind: Callable[..., Saved], path: str | Path, name: str) -> tuple[Saved, Path]:
    """Return something that optcharge saved, and the file that it was in.

    Args:
        kind: The class to build from the file's keys.
        path: The file, or the folder that holds it.
        name: The file's name in such a folder.
    """
    in_folder = Path(path, name)
    file = in_folder if is_file(in_folder) else Path(path)
    with blaming(file):
        keys = _read_keys(file, MAX_RESULT_MB)
        return kind(**keys), file


def _is_saved_result(data: dict[str, Any]) -> bool:
    return "status" in data and isinstance(data.get("inputs"), dict)


def _read_keys(path: Path, max_mb: int) -> dict[str, Any]:
    is_json = path.suffix.lower() == ".json"
    try:
        text = read_text(path, max_mb)
        with blaming(path):
            data = parse_json(text, path) if is_json else parse_toml(text)
    except MemoryError:
        reason = "is too large for the memory that is free; check that it is the right file"
        raise InputError(reason, file=path) from None
    if not isinstance(data, dict):
        raise InputError("must hold one object of keys and values", file=path)
    version = data.pop("format", 1)
    _check_format(version, path)
    return data


def _check_format(version: Any, path: Path) -> None:
    if isinstance(version, float) and version.is_integer():  # Some tools write 1 as 1.0.
        version = int(version)
    if type(version) is not int or version < 1:
        reason = f"must be a whole number, without quotes; write format = {FORMAT}"
        raise InputError(reason, "format", path)
    if version > FORMAT:
        reason = f"{version} is newer than this optcharge reads ({FORMAT}); upgrade optcharge"
        raise InputError(reason, "format", path)
