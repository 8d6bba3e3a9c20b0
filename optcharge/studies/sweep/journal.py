"""The outcomes of an unfinished sweep, on disk. It is done without if it can't be written."""

import contextlib
import shutil

from optcharge.files.cache import cache_folder, digest
from optcharge.files.errors import InputError
from optcharge.files.writing import write_atomically
from optcharge.studies.sweep.job import Job


class Journal:
    def __init__(self, sweep: str) -> None:
        self._folder = cache_folder() / "sweeps" / sweep

    @staticmethod
    def key(job: Job) -> str:
        return digest(job.function.__module__, job.function.__qualname__, job.arguments)

    def read(self, key: str) -> str | None:
        """The outcome, if it is there and whole."""
        with contextlib.suppress(OSError, ValueError):
            checksum, _, outcome = (self._folder / key).read_text("utf-8").partition("\n")
            return outcome if checksum == digest(key, outcome) else None
        return None

    def write(self, key: str, outcome: str) -> None:
        with contextlib.suppress(InputError):
            write_atomically(self._folder / key, f"{digest(key, outcome)}\n{outcome}")

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
