"""The one way that a study runs its jobs."""

from collections.abc import Generator, Sequence
from contextlib import closing
from types import TracebackType
from typing import Any, Self

from pydantic_core import from_json

from optcharge.files.cache import digest, source_digest
from optcharge.files.errors import InputError, warn
from optcharge.files.spec import check_whole
from optcharge.numerics.cores import usable_cores
from optcharge.problem.problem import Problem
from optcharge.problem.system import System
from optcharge.studies.sweep.cluster import connect, run_on_cluster
from optcharge.studies.sweep.job import Job, Progress
from optcharge.studies.sweep.journal import Journal
from optcharge.studies.sweep.local import run_locally, stop_helpers

MOST_WORKERS = 256


class Sweep:
    """A study's jobs. Until its `with` block ends well, each outcome is kept for the same study to resume from."""

    def __init__(
        self,
        study: str,
        problem: Problem,
        workers: int | None,
        scheduler: str | None,
        progress: Progress | None,
    ) -> None:
        if not isinstance(scheduler, str | None):
            raise InputError('must be an address, such as "tcp://127.0.0.1:8786"', "scheduler")
        if scheduler and workers is not None:
            warn("has no effect beside a scheduler, whose own workers do the jobs", "workers")
        self._workers = (
            usable_cores() if workers is None else check_whole(workers, 1, MOST_WORKERS, "workers")
        )
        self._journal = Journal(digest(study, source_digest(), problem, System(problem).digest()))
        self._client = connect(scheduler) if scheduler else None
        self._progress, self._done = progress, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._client:
            self._client.close()
        if error is None:
            self._journal.discard()
        else:
            stop_helpers()

    def each(self, jobs: Sequence[Job]) -> Generator[Any]:
        """The outcomes in order. Closing this early drops the jobs that haven't started."""
        keys = [Journal.key(job) for job in jobs]
        outcomes = [self._journal.read(key) for key in keys]
        left = {index: job for index, job in enumerate(jobs) if outcomes[index] is None}
        total = self._done + len(jobs)

        def keep(index: int, outcome: str) -> None:
            self._journal.write(keys[index], outcome)
            outcomes[index] = outcome

        work = (
            run_on_cluster(left, keep, self._client)
            if self._client
            else run_locally(left, keep, self._workers)
        )
        with closing(work):
            for index, job in enumerate(jobs):
                if self._progress:
                    self._progress(self._done, total, job.label)
                while (outcome := outcomes[index]) is None:
                    next(work)
                self._done += 1
                yield from_json(outcome)

    def all(self, jobs: Sequence[Job]) -> list[Any]:
        return list(self.each(jobs))
