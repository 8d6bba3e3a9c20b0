"""The one place where files are written: whole or not at all."""

import csv
import io
import json
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from optcharge.files.errors import InputError
from optcharge.files.reading import is_file
from optcharge.files.version import FORMAT

# A list of numbers as tomli_w writes it, with one on each line.
_TALL_NUMBER_LIST = re.compile(r"\[\n((?: +-?\d[\d.e+-]*,\n)+) *\]")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that a crash or a full disk leaves the old file whole."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    with _explaining_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def remove_earlier(record: Path, names: Iterable[str]) -> None:
    """Delete the files of an earlier run, lest they pass for a new run's.

    Args:
        record: The file in which a run records itself. If there is none, no file here is ours.
        names: The files that a run may have written beside it.
    """
    if is_file(record):
        remove(record.with_name(name) for name in names)


def remove(paths: Iterable[Path]) -> None:
    """Delete those of these files that exist."""
    for path in paths:
        with _explaining_failure(path):
            path.unlink(missing_ok=True)


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = f"can't be written ({error.strerror}); choose another place"
        raise InputError(reason, file=path) from None


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Raise InputError if any output is one of the inputs, under whatever name."""
    sources = [path for path in inputs if is_file(path)]
    for output in outputs:
        if is_file(output) and any(output.samefile(source) for source in sources):
            reason = "is an input and would be overwritten; choose another --out"
            raise InputError(reason, file=output)


def json_text(data: dict[str, Any]) -> str:
    """Return `data` as a versioned JSON file: indented, with each list of numbers on one line."""
    return _json({"format": FORMAT, **data}, "") + "\n"


def write_settings(path: Path, data: dict[str, Any]) -> None:
    """Write `data` as JSON if the file's name ends in .json, and otherwise as TOML."""
    is_json = path.suffix.lower() == ".json"
    write_atomically(path, json_text(data) if is_json else toml_text(data))


def toml_text(data: dict[str, Any]) -> str:
    """Return `data` as a versioned TOML file, with each list of numbers on one line."""
    text = tomli_w.dumps({"format": FORMAT, **data})
    return _TALL_NUMBER_LIST.sub(_on_one_line, text)


def _on_one_line(tall_list: re.Match[str]) -> str:
    numbers = " ".join(tall_list[1].split()).removesuffix(",")
    return f"[{numbers}]"


def _json(value: Any, indent: str) -> str:
    """The JSON of a value whose first line is indented by `indent`."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_json(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and not isinstance(value[0], int | float):
        lines = [inner + _json(item, inner) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a CSV file in which text stays text: a spreadsheet won't run it as a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(f"'{cell}" if _looks_like_formula(cell) else cell for cell in row)
    return text.getvalue()


def _looks_like_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
