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

T = TypeVar("T")

MAX_INPUT_MB = 10
MAX_RESULT_MB = 1000  # A result holds every signal of a profile that may itself fill MAX_INPUT_MB.

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_file(path: Path) -> bool:
    """False, rather than an error, for a name that no file could have."""
    return os.path.isfile(path)  # noqa: PTH113


def read_head(path: Path, max_mb: int, size: int = 4096) -> bytes:
    """The start of a file. One that is too large is refused at once."""
    try:
        with path.open("rb") as stream:
            raw = (
                b""
                if (is_large := os.fstat(stream.fileno()).st_size > max_mb * 1_000_000)
                else stream.read(size)
            )
    except FileNotFoundError:
        raise InputError("no such file; check the path", file=path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"can't be read ({reason}); give a readable file", file=path) from None
    if is_large or len(raw) > max_mb * 1_000_000:
        raise InputError(
            f"is over {max_mb} MB; check that it is the right file, or thin it out", file=path
        )
    return raw


def open_text(path: Path) -> TextIO:
    """For a file whose numbers are what matters. If it isn't Unicode, it is read as Windows' western code page."""
    with path.open("rb") as stream:
        raw = stream.read(1 << 16)
    encoding = _encoding(raw).replace("utf-8", "utf-8-sig")
    try:
        codecs.getincrementaldecoder(encoding)().decode(raw)
    except UnicodeError:
        encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")


def read_text(path: Path, max_mb: int = MAX_INPUT_MB) -> str:
    """The file's text with plain newlines, whichever Unicode encoding it was saved in."""
    raw = read_head(path, max_mb, max_mb * 1_000_000 + 1)
    text = (
        raw.decode(_encoding(raw), "replace")
        .lstrip("\ufeff")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    # Which code page a file is in can't be known, but in a comment that doesn't matter.
    for number, line in enumerate(text.split("\n") if "\ufffd" in text else (), 1):
        code = re.sub(r"""("(?:\\.|[^"\\])*"|'[^']*')|#.*""", r"\1", line)
        if "\ufffd" in code and "\ufffd".encode() not in raw:
            raise InputError("isn't Unicode text; save the file as UTF-8", f"line {number}", path)
    return text


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Our files begin with ASCII, so a zero byte gives away unmarked UTF-16 and its byte order.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(b"\0"), "utf-8")


def read_data(path: Path) -> dict[str, Any]:
    """The keys of an input file in TOML or JSON, less its checked `format`."""
    data = _read_keys(path, MAX_INPUT_MB)
    with blaming(path):
        # A saved result serves as an input too, and its profile may be as long as it likes.
        check_size(data["inputs"] if _is_saved(data) else data)
    return data


def _is_saved(data: dict[str, Any]) -> bool:
    return "status" in data and isinstance(data.get("inputs"), dict)


def _read_keys(path: Path, max_mb: int) -> dict[str, Any]:
    try:
        text = read_text(path, max_mb)
        with blaming(path):
            data = parse_json(text, path) if path.suffix.lower() == ".json" else parse_toml(text)
    except MemoryError:
        reason = "is too large for the memory that is free; check that it is the right file"
        raise InputError(reason, file=path) from None
    if not isinstance(data, dict):
        raise InputError("must hold one object of keys and values", file=path)
    version = data.pop("format", 1)
    if isinstance(version, float) and version.is_integer():  # Some tools write 1 as 1.0.
        version = int(version)
    if type(version) is not int or version < 1:
        raise InputError(
            f"must be a whole number, without quotes; write format = {FORMAT}", "format", path
        )
    if version > FORMAT:
        reason = f"{version} is newer than this optcharge reads ({FORMAT}); upgrade optcharge"
        raise InputError(reason, "format", path)
    return data


def read_saved(kind: Callable[..., T], path: str | Path, name: str) -> tuple[T, Path]:
    """What optcharge saved, and its file. `path` is that file, or the folder that holds it under `name`."""
    file = Path(path, name) if is_file(Path(path, name)) else Path(path)
    with blaming(file):
        return kind(**_read_keys(file, MAX_RESULT_MB)), file


def read_input(path: Path, section: str) -> dict[str, Any]:
    """A file's keys or, from a saved result, the named section of the inputs that made it."""
    data = read_data(path)
    if not _is_saved(data):
        return data
    inputs = data["inputs"]
    if not isinstance(inputs.get(section), dict):
        raise InputError(
            f"this result has no {section}; give a {section} file", f"inputs.{section}", path
        )
    return dict(inputs[section])
