"""Tasks on a Dask cluster."""

import pickle
import pkgutil
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from typing import Any

from gaga_bayes.errors import InputError
from gaga_bayes.findings import announce
from gaga_bayes.parallel.processes import Advance, Job
from gaga_bayes.parallel.threads import one_thread
from gaga_bayes.version import __version__

_CONNECT_SECONDS = 5

# The work holds the interpreter's lock, and PyTensor's compiler is not safe in threads: one task a process at a time.
_turn = threading.Lock()


def check(scheduler: Any) -> None:
    """Refuse a cluster that cannot be reached, or that would not give the results that this process gives."""
    with _connected(scheduler) as client:
        found = client.run(pkgutil.resolve_name, "gaga_bayes:__version__", on_error="return")
    if not found:  # Not an error: a queueing system may take long to start them.
        announce(["The Dask scheduler has no workers yet. The work waits for one: `dask worker ADDRESS`."])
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
    with closing(client):
        yield client


def run_all(job: Job, tasks: Sequence[Any], scheduler: Any, advance: Advance) -> list[Any]:
    with _connected(scheduler) as client:
        import cloudpickle
        from distributed import KilledWorker

        with warnings.catch_warnings():
            # Dask's advice is to scatter, but scattered data die with their worker. The scheduler keeps a task's.
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(bytes, cloudpickle.dumps(job), pure=False)
        futures = [client.submit(_run_on_worker, sent, cloudpickle.dumps(task), pure=False) for task in tasks]
        try:
            results = []
            for future in futures:
                results.append(pickle.loads(future.result()))
                advance(1)
            return results
        except KilledWorker as error:
            raise InputError("The same task killed several Dask workers. Give each worker more memory.") from error
        except (CancelledError, ConnectionError) as error:
            raise InputError("The Dask scheduler was lost, or cancelled the work. Start it and run again.") from error
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel([sent, *futures])


def _run_on_worker(job: bytes, task: bytes) -> bytes:
    import cloudpickle

    with _turn:
        work = pickle.loads(job)  # First, so that the libraries that it loads are held to one thread too.
        with one_thread():
            return cloudpickle.dumps(work(pickle.loads(task), lambda _: None))
