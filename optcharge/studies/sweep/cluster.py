"""Jobs on a Dask cluster, which gives a lost worker's jobs to the others."""

import threading
import time
from collections.abc import Generator
from concurrent.futures import CancelledError
from typing import Any

from optcharge.files.cache import source_digest
from optcharge.files.errors import InputError, NotInstalledError
from optcharge.studies.sweep.job import Job, Keep

CONNECT_S, FIRST_WORKER_S = 10, 60

_ONE_AT_A_TIME = threading.Lock()  # CasADi's symbols aren't safe across a worker's threads.


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise NotInstalledError('needs Dask: pip install "optcharge[dask]"', "scheduler") from None
    client = None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
        client.wait_for_workers(1, timeout=FIRST_WORKER_S)
    except (OSError, ValueError, TypeError) as error:
        if client:
            client.close()
        reason = f"no Dask cluster with a worker answers at {address} ({error}); give tcp://HOST:PORT of its scheduler"
        raise InputError(reason, "scheduler") from None
    return client


def run_on_cluster(jobs: dict[int, Job], keep: Keep, client: Any) -> Generator[None]:
    """Do the jobs, and yield after each."""
    import cloudpickle
    from distributed import KilledWorker

    futures: dict[Any, int] = {}
    try:
        for index, job in jobs.items():
            # Sent as bytes, since Dask would take a tuple in a job for a task of its own.
            sent = cloudpickle.dumps(job)
            futures[client.submit(_perform, sent, source_digest(), pure=False, priority=-index)] = (
                index
            )
        while futures:
            for future in _finished(client, list(futures)):
                keep(futures.pop(future), future.result())
                yield
    except (KilledWorker, CancelledError, OSError, ImportError) as error:
        advice = "check that its workers have this optcharge, then run this again to resume"
        raise InputError(
            f"the cluster failed ({type(error).__name__}: {error}); {advice}", "scheduler"
        ) from error
    finally:
        for future in futures:
            future.release()


def _finished(client: Any, futures: list[Any]) -> list[Any]:
    """Wait for some, but not for ever on a cluster that has no worker left."""
    seen_s = time.monotonic()
    while not (finished := [future for future in futures if future.done()]):
        if client.status != "running":
            raise OSError("the scheduler is gone")
        if time.monotonic() > seen_s + 1 and client.nthreads():
            seen_s = time.monotonic()
        if time.monotonic() > seen_s + FIRST_WORKER_S:
            raise OSError(f"it has had no worker for {FIRST_WORKER_S} s")
        time.sleep(0.02)
    return finished


def _perform(job: bytes, source: str) -> str:
    import cloudpickle

    if source != source_digest():
        raise InputError(
            "a worker has another version of optcharge; install the same one on all", "scheduler"
        )
    with _ONE_AT_A_TIME:
        return cloudpickle.loads(job).perform()
