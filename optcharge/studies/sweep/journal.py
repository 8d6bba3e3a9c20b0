"""Keeps the outcomes of an unfinished sweep on disk, so that it can be resumed."""

import contextlib
import shutil

from optcharge.files.cache import cache_folder, digest
from optcharge.files.errors import InputError
from optcharge.files.writing import write_atomically
from optcharge.studies.sweep.job import Job


class Journal:
    """A folder in the cache, with a file for each finished job: a checksum, then the outcome.

    Args:
        sweep: A name that only the same sweep would have.
    """

    def __init__(self, sweep: str) -> None:
        self._folder = cache_folder() / "sweeps" / sweep

    @staticmethod
    def key(job: Job) -> str:
        """Return the name that a job's outcome is kept under."""
        return digest(job.function.__module__, job.function.__qualname__, job.arguments)

    def read(self, key: str) -> str | None:
        """Return the outcome, or None unless it is there and whole."""
        try:
            text = (self._folder / key).read_text("utf-8")
        except (OSError, ValueError):
            return None
        checksum, _, outcome = text.partition("\n")
        return outcome if checksum == digest(key, outcome) else None

    def write(self, key: str, outcome: str) -> None:
        """Keep an outcome. A journal that can't be written is done without."""
        checksum = digest(key, outcome)
        with contextlib.suppress(InputError):
            write_atomically(self._folder / key, f"{checksum}\n{outcome}")

    def discard(self) -> None:
        """Remove every outcome."""
        shutil.rmtree(self._folder, ignore_errors=True)
