"""Tasks on a Dask cluster."""

import pickle
import pkgutil
import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from gaga_bayes.errors import FitWarning, InputError
from gaga_bayes.parallel.tasks import Advance, Work, one_thread, run_task
from gaga_bayes.version import __version__

_CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 10

# The work holds the interpreter's lock, and PyTensor's compiler is not safe in threads: one task a process at a time.
_turn = threading.Lock()


def check(scheduler: Any) -> None:
    """Refuse a cluster that cannot be reached, or that would not give the results that this process gives."""
    with _connected(scheduler) as client:
        found = client.run(pkgutil.resolve_name, "gaga_bayes:__version__", on_error="return")
    for worker, version in found.items():
        if isinstance(version, ImportError) or (isinstance(version, str) and version != __version__):
            has = f"gaga_bayes {version}" if isinstance(version, str) else "no gaga_bayes"
            raise InputError(f"The Dask worker {worker} has {has}. Install version {__version__} on every machine.")


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """The user's own client, which stays open, or a new one for an address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'gaga-bayes[dask]'") from error

    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError(f"The Dask client is {scheduler.status}. Give one that is connected.")
        yield scheduler
        return
    advice = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786"
    # Given no address, Dask would quietly start a cluster of its own.
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"{scheduler!r} is not a scheduler. {advice}, or in Python a distributed.Client.")
    try:
        client = Client(scheduler.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Each transport, and each kind of malformed address, fails in its own way.
        raise InputError(f"No Dask scheduler answers at {scheduler!r}. {advice}.") from error
    try:
        yield client
    finally:
        client.close()


def run_all(work: Work[Any, Any, Any], context: Any, tasks: Sequence[Any], scheduler: Any, advance: Advance) -> Any:
    import cloudpickle

    with _connected(scheduler) as client:
        from distributed import KilledWorker

        name = f"gaga-bayes-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            # Dask's advice is to scatter, but scattered data die with their worker. The scheduler keeps a task's.
            warnings.filterwarnings("ignore", "Sending large graph")
            job = client.submit(bytes, cloudpickle.dumps((work, context)), key=f"job-{name}")
        futures = [
            client.submit(_run_on_worker, job, cloudpickle.dumps(task), key=f"{name}-{k}")
            for k, task in enumerate(tasks)
        ]
        try:
            return _gathered(client, futures, advance)
        except KilledWorker as error:
            raise InputError("The same task killed several Dask workers. Give each worker more memory.") from error
        except (CancelledError, ConnectionError) as error:
            raise InputError("The Dask scheduler was lost, or cancelled the work. Start it and run again.") from error
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel([job, *futures])


def _gathered(client: Any, futures: list[Any], advance: Advance) -> list[Any]:
    results: dict[int, Any] = {}
    due = time.monotonic() + _PATIENCE_SECONDS
    while len(results) < len(futures):
        ready = [k for k, future in enumerate(futures) if k not in results and future.done()]
        if client.status != "running":
            raise ConnectionError
        if ready:
            results.update(zip(ready, map(pickle.loads, client.gather([futures[k] for k in ready])), strict=True))
            advance(len(ready))
            continue
        time.sleep(0.05)
        if time.monotonic() > due:
            due = time.monotonic() + _PATIENCE_SECONDS
            if not client.nthreads():  # Not an error: a queueing system may take long to start them.
                message = "The Dask scheduler has no workers. Waiting for one: start it with `dask worker ADDRESS`."
                warnings.warn(message, FitWarning, stacklevel=2)
                due = float("inf")
    return [results[k] for k in range(len(futures))]


def _run_on_worker(job: bytes, task: bytes) -> bytes:
    import cloudpickle

    with _turn:
        work, context = pickle.loads(job)
        with one_thread():
            return cloudpickle.dumps(run_task(work, context, pickle.loads(task), lambda _: None))
