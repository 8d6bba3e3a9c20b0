"""Run a reader of a binary format in a process of its own, with capped memory and time.

The libraries are compiled code. A damaged file can make them abort, loop, or allocate whatever size
it claims, and fastnda replaces functions of zlib when it is imported. None of that may reach the
caller's process.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from optcharge.files.errors import InputError, NotInstalledError
from optcharge.fitting.logs import isolated_main, sizes

Found = TypeVar("Found")

_BASE_MEMORY_BYTES = 700_000_000
_MEMORY_PER_UNPACKED_BYTE = 3
_WALL_PER_CPU_SECOND = 10
_LONGEST_CAUSE = 200  # Characters of a library's own message.
# Each thread reserves memory, so a machine with many cores would reach the cap before any reading.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "MALLOC_ARENA_MAX"), "1"
)


class Format(NamedTuple):
    """A binary format.

    Attributes:
        name: What to call a file of it, such as "Parquet file".
        library: The module that reads it.
        requirement: What pip installs, to get that module.
        remedy: What to do about a damaged file.
    """

    name: str
    library: str
    requirement: str
    remedy: str

    def damaged(self, cause: str) -> InputError:
        """Return the error for a file that isn't sound."""
        return InputError(f"isn't a readable {self.name} ({cause}); {self.remedy}")

    def not_installed(self, cause: str = "isn't installed") -> NotInstalledError:
        """Return the error for a library that can't be imported."""
        reason = f"is a {self.name}, which needs {self.library}, and that {cause}"
        return NotInstalledError(f'{reason}: pip install "{self.requirement}"')


def read_isolated(kind: Format, reader: Callable[..., Found], path: Path, *arguments: Any) -> Found:
    """Return `reader(path, *arguments)`, from a process of its own.

    Args:
        kind: The file's format.
        reader: A function at the top level of a module.
        path: The file.
        *arguments: The reader's other arguments.

    Raises:
        InputError: If the reader raises one, fails in any other way, or passes a cap.
    """
    if find_spec(kind.library) is None:
        raise kind.not_installed()
    outcome = _run(reader, path, arguments)
    if outcome is None:
        most_mb = sizes.most_unpacked_bytes(path) / 1e6
        raise InputError(
            f"is a {kind.name} that is damaged, or takes more memory or time to unpack than a file "
            f"of its size may ({most_mb:.0f} MB of data, {sizes.most_reading_s(path)} s); "
            f"{kind.remedy}"
        )
    ending, value = outcome
    if ending == isolated_main.RETURNED:
        return value
    if ending == isolated_main.REFUSED:
        raise value
    cause = " ".join(value.split())[:_LONGEST_CAUSE]
    cause = "".join(filter(str.isprintable, cause)).rstrip(".")
    if ending == isolated_main.NO_LIBRARY:
        raise kind.not_installed(f"can't be loaded ({cause})")
    raise kind.damaged(cause)


def _run(reader: Callable[..., Any], path: Path, arguments: tuple) -> tuple[str, Any] | None:
    """Return how the reader ended and with what, or None if it crashed or passed a cap."""
    most_bytes = _BASE_MEMORY_BYTES + _MEMORY_PER_UNPACKED_BYTE * sizes.most_unpacked_bytes(path)
    most_cpu_s = sizes.most_reading_s(path)
    search_path = os.pathsep.join(filter(None, sys.path))
    with tempfile.TemporaryDirectory() as folder:
        outcome_file = Path(folder, "outcome")
        program_arguments = map(str, (outcome_file, most_bytes, most_cpu_s))
        try:
            process = subprocess.run(
                [sys.executable, "-P", isolated_main.__file__, *program_arguments],
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": search_path, "TMPDIR": folder},
                input=pickle.dumps((reader, (path, *arguments))),
                capture_output=True,
                timeout=_WALL_PER_CPU_SECOND * most_cpu_s,
            )
        except subprocess.TimeoutExpired:
            return None
        if process.returncode == 1:  # Python's own status for an error, which isn't the file's.
            raise RuntimeError(process.stderr.decode(errors="replace"))
        if process.returncode:
            return None
        with outcome_file.open("rb") as stream:
            return pickle.load(stream)  # Our own program wrote this. The log is never unpickled.
