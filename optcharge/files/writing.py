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
    """Delete the files beside an earlier run's record, lest they pass for a new run's. With no record, none is ours."""
    remove(record.with_name(name) for name in names if is_file(record))


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with _explaining_failure(path):
            path.unlink(missing_ok=True)


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"can't be written ({error.strerror}); choose another place", file=path
        ) from None


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Raise if any output is one of the inputs, under whatever name."""
    sources = list(filter(is_file, inputs))
    for output in filter(is_file, outputs):
        if any(map(output.samefile, sources)):
            raise InputError(
                "is an input and would be overwritten; choose another --out", file=output
            )


def json_text(data: dict[str, Any]) -> str:
    """`data` as a versioned JSON file: indented, but with each list of numbers on one line."""
    return _json({"format": FORMAT, **data}, "") + "\n"


def write_settings(path: Path, data: dict[str, Any]) -> None:
    write_atomically(path, json_text(data) if path.suffix.lower() == ".json" else toml_text(data))


def toml_text(data: dict[str, Any]) -> str:
    """`data` as a versioned TOML file, with each list of numbers on one line."""
    text = tomli_w.dumps({"format": FORMAT, **data})
    return re.sub(
        r"\[\n((?: +-?\d[\d.e+-]*,\n)+) *\]",
        lambda found: f"[{' '.join(found[1].split())[:-1]}]",
        text,
    )


def _json(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(key)}: {_json(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and not isinstance(value[0], int | float):
        return "[\n" + ",\n".join(inner + _json(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A CSV file in which text stays text: a spreadsheet won't run it as a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(f"'{cell}" if _looks_like_formula(cell) else cell for cell in row)
    return text.getvalue()


def _looks_like_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
