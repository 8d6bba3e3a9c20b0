"""Runs jobs on a Dask cluster, which gives a lost worker's jobs to the others."""

import threading
import time
from collections.abc import Generator
from concurrent.futures import CancelledError
from typing import Any

from optcharge.files.cache import source_digest
from optcharge.files.errors import InputError, NotInstalledError
from optcharge.studies.sweep.job import Job, RecordOutcome

CONNECT_S = 10  # How long to wait for the scheduler to answer.
NO_WORKER_S = 60  # How long to wait on a cluster that has no worker.
WORKER_CHECK_S = 1  # Between asking whether it still has one.
POLL_S = 0.02  # Between looks at the jobs.

_ONE_AT_A_TIME = threading.Lock()  # CasADi's symbols aren't safe across a worker's threads.


def connect(address: str) -> Any:
    """Return a Dask client of the scheduler at an address, once that has a worker.

    Raises:
        NotInstalledError: Dask is missing.
        InputError: No cluster with a worker answers there.
    """
    try:
        from distributed import Client
    except ImportError:
        raise NotInstalledError('needs Dask: pip install "optcharge[dask]"', "scheduler") from None
    client = None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
        client.wait_for_workers(1, timeout=NO_WORKER_S)
    except (OSError, ValueError, TypeError) as error:
        if client:
            client.close()
        reason = f"no Dask cluster with a worker answers at {address} ({error})"
        raise InputError(f"{reason}; give tcp://HOST:PORT of its scheduler", "scheduler") from None
    return client


def run_on_cluster(jobs: dict[int, Job], record: RecordOutcome, client: Any) -> Generator[None]:
    """Do the jobs, and yield after each. Closing this drops those that haven't started.

    Args:
        jobs: The jobs, by index. The lowest goes first.
        record: Takes each outcome.
        client: From `connect`.

    Raises:
        InputError: The cluster failed.
    """
    import cloudpickle
    from distributed import KilledWorker

    index_of_future: dict[Any, int] = {}
    try:
        for index, job in jobs.items():
            # Sent as bytes, since Dask would take a tuple in a job for a task of its own.
            pickled = cloudpickle.dumps(job)
            future = client.submit(_perform, pickled, source_digest(), pure=False, priority=-index)
            index_of_future[future] = index
        while index_of_future:
            for future in _wait_for_some(client, list(index_of_future)):
                index = index_of_future.pop(future)
                record(index, future.result())
                yield
    except (KilledWorker, CancelledError, OSError, ImportError) as error:
        reason = f"the cluster failed ({type(error).__name__}: {error})"
        advice = "check that its workers have this optcharge, then run this again to resume"
        raise InputError(f"{reason}; {advice}", "scheduler") from error
    finally:
        for future in index_of_future:
            future.release()


def _wait_for_some(client: Any, futures: list[Any]) -> list[Any]:
    """The futures that are done, once any is. It gives up on a cluster with no worker left."""
    worker_seen_s = time.monotonic()
    while True:
        finished = [future for future in futures if future.done()]
        if finished:
            return finished
        if client.status != "running":
            raise OSError("the scheduler is gone")
        if time.monotonic() > worker_seen_s + WORKER_CHECK_S and client.nthreads():
            worker_seen_s = time.monotonic()
        if time.monotonic() > worker_seen_s + NO_WORKER_S:
            raise OSError(f"it has had no worker for {NO_WORKER_S} s")
        time.sleep(POLL_S)


def _perform(pickled_job: bytes, senders_source: str) -> str:
    """Do a job on a worker, if that has the same code as the sender."""
    import cloudpickle

    if senders_source != source_digest():
        reason = "a worker has another version of optcharge; install the same one on all"
        raise InputError(reason, "scheduler")
    with _ONE_AT_A_TIME:
        return cloudpickle.loads(pickled_job).perform()
