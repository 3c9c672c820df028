"""One way to run independent tasks: here, or in local processes. Results never depend on which."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from gaga_bayes.errors import InputError
from gaga_bayes.progress import progress

type Advance = Callable[[float], None]
type Work[Context, Task, Result] = Callable[[Context, Task, Advance], Result]

_worker: dict[str, Any] = {}  # Set in a worker process only.


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Executor:
    """`workers` is the most processes to use: by default, one a core."""

    workers: int | None = None
    scheduler: Any = None
    show_progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers must be at least 1, not {self.workers}.")

    def map[Context, Task, Result](
        self, work: Work[Context, Task, Result], context: Context, tasks: Sequence[Task], *, label: str
    ) -> list[Result]:
        """`work(context, task, advance)` for each task, in order.

        `context` is sent to each worker once. A task carries its own seed, and may call `advance` with the share of
        itself that it has just done.
        """
        workers = min(self.workers or usable_cores(), len(tasks))
        with progress(label, len(tasks), show=self.show_progress) as advance:
            if workers <= 1 or _worker or multiprocessing.current_process().daemon:
                return [_run(work, context, task, advance) for task in tasks]
            return _in_processes(work, context, tasks, workers, advance)


def _run(work: Work[Any, Any, Any], context: Any, task: Any, advance: Advance) -> Any:
    left = 1.0

    def partly(share: float) -> None:
        nonlocal left
        left -= share
        advance(share)

    result = work(context, task, partly)
    advance(left)
    return result


def _in_processes(work: Work[Any, Any, Any], context: Any, tasks: Sequence[Any], workers: int, advance: Advance) -> Any:
    # A forked worker inherits the compiled code, which saves it seconds. A start method that the user set is kept.
    method = multiprocessing.get_start_method(allow_none=True) or ("fork" if sys.platform == "linux" else "spawn")
    system: Any = multiprocessing.get_context(method)
    job: Any = work, context
    if method != "fork":
        import cloudpickle

        job = _Rebuilt(cloudpickle.loads, cloudpickle.dumps(job))
    done, reported = system.Value("d", 0.0), 0.0
    with ProcessPoolExecutor(workers, system, initializer=_start_worker, initargs=(job, done)) as pool:
        try:
            with warnings.catch_warnings():
                # The other threads are the idle pools of BLAS and Arrow, which make themselves safe to fork.
                warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
                futures = [pool.submit(_run_in_worker, task) for task in tasks]
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                now = done.get_obj().value
                advance(now - reported)
                reported = now
            return [future.result() for future in futures]
        except BaseException:
            for process in list(pool._processes.values()):
                process.terminate()
            raise


@dataclass
class _Rebuilt:
    """Arrives in the worker as `function(argument)`."""

    function: Callable[[Any], Any]
    argument: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, (self.argument,)


def _start_worker(job: Any, done: Any) -> None:
    import threading

    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what an interrupt means.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threadpool_limits(1)
    _worker.update(job=job, done=done)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


def _run_in_worker(task: Any) -> Any:
    def advance(share: float) -> None:
        with _worker["done"].get_lock():
            _worker["done"].value += share

    work, context = _worker["job"]
    return _run(work, context, task, advance)
