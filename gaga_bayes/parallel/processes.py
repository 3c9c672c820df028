"""Tasks in processes on this machine, by the standard library's pool.

Joblib's and Dask's pools start each worker afresh, to import PyMC and load compiled code for 2 s: longer than the
chains of a default fit take. A forked worker inherits both.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

from gaga_bayes.errors import InputError
from gaga_bayes.parallel.threads import one_thread, threads

type Advance = Callable[[float], None]
type Job = Callable[[Any, Advance], Any]

_worker: dict[str, Any] = {}  # Set in a worker process only.


def can_start() -> bool:
    """A worker starts no workers of its own."""
    return not (_worker or multiprocessing.current_process().daemon)


def run_all(job: Job, tasks: Sequence[Any], workers: int, advance: Advance) -> list[Any]:
    """If a process is killed, as it is when memory runs out, what is left gets a second try with half as many."""
    results: dict[int, Any] = {}
    for size in (workers, max(workers // 2, 1)):
        with suppress(BrokenProcessPool):
            left = {k: task for k, task in enumerate(tasks) if k not in results}
            _run_pool(job, left, size, advance, results)
            return [results[k] for k in range(len(tasks))]
    raise InputError(
        "A worker process died twice. If memory is short, use --workers 1. On macOS and Windows, a script must "
        "start its work under `if __name__ == '__main__':`."
    )


def _run_pool(job: Any, tasks: dict[int, Any], workers: int, advance: Advance, results: dict[int, Any]) -> None:
    import cloudpickle

    # A start method that the user set is kept.
    method = multiprocessing.get_start_method(allow_none=True) or ("fork" if sys.platform == "linux" else "spawn")
    system: Any = multiprocessing.get_context(method)
    # The count has no lock, which a killed worker could take with it. A lost update only delays the progress line.
    done, reported = system.RawValue("d", 0.0), 0.0
    job = job if method == "fork" else cloudpickle.dumps(job)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, system, initializer=_start_worker, initargs=(job, done)) as pool:
        try:
            with warnings.catch_warnings():
                # The other threads are the idle pools of BLAS and Arrow, which make themselves safe to fork.
                warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
                pending = {pool.submit(_run_in_worker, task): k for k, task in tasks.items()}
            while pending:
                for future in wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION).done:
                    results[pending.pop(future)] = pickle.loads(future.result())
                now = done.value
                advance(now - reported)
                reported = now
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def _start_worker(job: Any, done: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what an interrupt means.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _worker.update(job=pickle.loads(job) if isinstance(job, bytes) else job, done=done)
    one_thread()
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_in_worker(task: Any) -> bytes:
    import cloudpickle

    def advance(share: float) -> None:
        _worker["done"].value += share

    with threads(1):
        return cloudpickle.dumps(_worker["job"](task, advance))
