"""Jobs on this machine's cores."""

import contextlib
import signal
import threading
import warnings
from collections import deque
from collections.abc import Generator
from queue import SimpleQueue
from typing import Any

from optcharge.files.cache import cache_folder
from optcharge.studies.sweep.job import Job, Keep

IDLE_S = 60  # Helpers stay this long for the next sweep.


def run_locally(jobs: dict[int, Job], keep: Keep, workers: int) -> Generator[None]:
    """Do the jobs, and yield after each.

    This process is one of the workers, and a helper gets a job only once it has started up. So a short sweep never
    waits for one. A job that a helper can't finish, or can't be sent, comes back here.
    """
    waiting, finished = deque(jobs), SimpleQueue[int | None]()
    helpers = min(workers, len(jobs)) - 1
    pool = _pool(workers - 1) if helpers > 0 else None

    def feed(pool: Any) -> None:
        index = None
        try:
            pool.submit(_start_up).result()
            while True:
                index = waiting.popleft()
                keep(index, pool.submit(Job.perform, jobs[index]).result())
                index = None
                finished.put(None)
        except BaseException:
            if index is not None:
                finished.put(index)

    for _ in range(helpers if pool else 0):
        threading.Thread(target=feed, args=(pool,), daemon=True).start()
    try:
        for _ in jobs:
            try:
                index = waiting.popleft() if finished.empty() else finished.get()
            except IndexError:
                index = finished.get()
            if index is not None:
                keep(index, jobs[index].perform())
            yield
    finally:
        waiting.clear()


def stop_helpers() -> None:
    """End whatever they are doing, which would otherwise hold up this process's exit."""
    while _POOLS:
        _POOLS.pop().shutdown(wait=False, kill_workers=True)


_POOLS: set[Any] = set()


def _pool(helpers: int) -> Any:
    """Loky's processes, unlike the standard library's, take lambdas and need no `__main__` guard in a script."""
    import loky

    # Importing PyBaMM looks like a leak to loky, which then replaces the worker and loses nothing.
    warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some jobs")
    with contextlib.suppress(OSError, NotImplementedError):  # Some sandboxes have no semaphores.
        settings = {
            "initializer": _ignore_interrupts,
            "env": {"OPTCHARGE_CACHE": str(cache_folder())},
        }
        _POOLS.add(pool := loky.get_reusable_executor(helpers, timeout=IDLE_S, **settings))
        return pool
    return None


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _start_up() -> None:
    """Unpickling this imports the package."""
