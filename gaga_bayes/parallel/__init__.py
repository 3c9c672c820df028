"""One way to run independent tasks: here, in local processes, or on a Dask cluster. Results never depend on which."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from gaga_bayes.errors import whole_number
from gaga_bayes.parallel import cluster, processes
from gaga_bayes.parallel.processes import Advance as Advance
from gaga_bayes.parallel.threads import one_thread as one_thread
from gaga_bayes.progress import progress


@dataclass(frozen=True)
class Executor:
    """`workers` is the most local processes to use: by default, one a core.

    With `scheduler`, a Dask scheduler's address or a client, the work goes to that cluster instead. It is tried when
    the executor is made, so that a slip costs no waiting.
    """

    workers: int | None = None
    scheduler: Any = None
    show_progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number("--workers", self.workers)
        if self.scheduler is not None:
            cluster.check(self.scheduler)

    def __reduce__(self) -> tuple[Any, ...]:
        """Work may hold its executor. A Dask client cannot be sent, and a worker runs any tasks itself."""
        return Executor, (1, None, False)

    @property
    def cores(self) -> int:
        """How many this process may keep busy. A worker has one."""
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return (self.workers or usable) if processes.can_start() else 1

    def map[T](self, work: Callable[..., T], tasks: Sequence[Any], *, label: str, reports: bool = False) -> list[T]:
        """`work(task)` for each task, in order. A task carries its own seed, and is run again if its worker is lost.

        `work` may be a closure, and is sent to each worker once. If it `reports` its own progress, it is also given a
        function to call with each share of its task that it has done.
        """

        def job(task: Any, advance: Advance) -> T:
            result = work(task, advance) if reports else work(task)
            advance(0 if reports else 1)
            return result

        workers = min(self.cores, len(tasks))
        with progress(label, len(tasks), show=self.show_progress) as advance:
            if self.scheduler is not None:
                return cluster.run_all(job, tasks, self.scheduler, advance)
            if workers > 1:
                return processes.run_all(job, tasks, workers, advance)
            with one_thread():
                return [job(task, advance) for task in tasks]
