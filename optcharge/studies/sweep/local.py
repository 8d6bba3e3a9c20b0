"""Runs jobs on this machine's cores.

This process is one of the workers, and the others are child processes in a pool. A child gets a
job only once it has started up, so a short sweep never waits for one. A job that a child can't
finish, or can't be sent, comes back to this process.
"""

import signal
import threading
import warnings
from collections import deque
from collections.abc import Generator
from queue import SimpleQueue
from typing import Any

from optcharge.files.cache import cache_folder
from optcharge.studies.sweep.job import Job, RecordOutcome

IDLE_S = 60  # Child processes stay this long for the next sweep.

_POOLS: set[Any] = set()  # Those that may still have children.


def run_locally(jobs: dict[int, Job], record: RecordOutcome, workers: int) -> Generator[None]:
    """Do the jobs, and yield after each. Closing this drops those that haven't started.

    Args:
        jobs: The jobs, by index.
        record: Takes each outcome. It may be called from another thread.
        workers: How many processes may share them, this one included.
    """
    queue = _JobQueue(jobs, record)
    children = min(workers, len(jobs)) - 1
    pool = _pool(workers - 1) if children > 0 else None
    if pool:
        for _ in range(children):
            threading.Thread(target=queue.feed_child, args=(pool,), daemon=True).start()
    try:
        for _ in jobs:
            queue.finish_one()
            yield
    finally:
        queue.drop_waiting()


class _JobQueue:
    """The jobs that are left, shared by the main thread and a thread for each child process."""

    def __init__(self, jobs: dict[int, Job], record: RecordOutcome) -> None:
        self._jobs = jobs
        self._record = record
        self._waiting = deque(jobs)
        # For each job that a child took: None once it is done, or its index if it comes back.
        self._reports = SimpleQueue[int | None]()

    def feed_child(self, pool: Any) -> None:
        """Send jobs to the pool one at a time, until none is left or anything goes wrong."""
        in_hand = None
        try:
            pool.submit(_start_up).result()
            while True:
                in_hand = self._waiting.popleft()  # Its IndexError ends the loop.
                outcome = pool.submit(Job.perform, self._jobs[in_hand]).result()
                self._record(in_hand, outcome)
                in_hand = None
                self._reports.put(None)
        except BaseException:
            # If the job itself is at fault, the main thread raises the error when it runs it.
            if in_hand is not None:
                self._reports.put(in_hand)

    def finish_one(self) -> None:
        """Return once one more job is done, by a child or else here."""
        index = self._next_for_this_process()
        if index is not None:
            self._record(index, self._jobs[index].perform())

    def drop_waiting(self) -> None:
        """Let no more jobs start."""
        self._waiting.clear()

    def _next_for_this_process(self) -> int | None:
        """The index of a job to do here, or None if a child has just done one."""
        if not self._reports.empty():
            return self._reports.get()
        try:
            return self._waiting.popleft()
        except IndexError:  # The children have all that are left, so wait for one.
            return self._reports.get()


def stop_children() -> None:
    """End whatever the child processes are doing, which would hold up this process's exit."""
    while _POOLS:
        _POOLS.pop().shutdown(wait=False, kill_workers=True)


def _pool(children: int) -> Any:
    """A pool of child processes, or None where there can't be one.

    Loky's processes, unlike the standard library's, take lambdas and need no `__main__` guard in a
    script.
    """
    import loky

    # Importing PyBaMM looks like a leak to loky, which then replaces the worker and loses nothing.
    warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some jobs")
    try:
        pool = loky.get_reusable_executor(
            children,
            timeout=IDLE_S,
            initializer=_ignore_interrupts,
            env={"OPTCHARGE_CACHE": str(cache_folder())},
        )
    except (OSError, NotImplementedError):  # Some sandboxes have no semaphores.
        return None
    _POOLS.add(pool)
    return pool


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _start_up() -> None:
    """Do nothing. A child that unpickles this function imports the package."""
