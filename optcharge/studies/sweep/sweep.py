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
from optcharge.studies.sweep.local import run_locally, stop_children

MOST_WORKERS = 256


class Sweep:
    """Runs a study's jobs, inside a `with` block.

    Until the block ends without an error, each outcome is kept on disk for the same study of the
    same problem to resume from.

    Args:
        study: The study's name.
        problem: What it studies.
        workers: How many processes share the jobs. With None, there is one for each core.
        scheduler: The address of a Dask scheduler, to run the jobs there instead.
        progress: Called with the jobs done, the jobs so far in all, and the next one's label.

    Raises:
        InputError: `workers` or `scheduler` is bad, or no cluster answers.
    """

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
        if workers is None:
            self._workers = usable_cores()
        else:
            self._workers = check_whole(workers, 1, MOST_WORKERS, "workers")
        self._journal = Journal(digest(study, source_digest(), problem, System(problem).digest()))
        self._client = connect(scheduler) if scheduler else None
        self._progress = progress
        self._jobs_done = 0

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
            stop_children()

    def each(self, jobs: Sequence[Job]) -> Generator[Any]:
        """Yield the outcomes in order. Closing this early drops the jobs that haven't started."""
        keys = [Journal.key(job) for job in jobs]
        outcomes = [self._journal.read(key) for key in keys]
        unfinished = {index: job for index, job in enumerate(jobs) if outcomes[index] is None}
        jobs_in_all = self._jobs_done + len(jobs)

        def record(index: int, outcome: str) -> None:
            self._journal.write(keys[index], outcome)
            outcomes[index] = outcome

        if self._client:
            work = run_on_cluster(unfinished, record, self._client)
        else:
            work = run_locally(unfinished, record, self._workers)
        with closing(work):
            for index, job in enumerate(jobs):
                if self._progress:
                    self._progress(self._jobs_done, jobs_in_all, job.label)
                while (outcome := outcomes[index]) is None:
                    next(work)  # One more job finishes, though not always this one.
                self._jobs_done += 1
                yield from_json(outcome)

    def all(self, jobs: Sequence[Job]) -> list[Any]:
        """Return the outcomes in order, once every job is done."""
        return list(self.each(jobs))
