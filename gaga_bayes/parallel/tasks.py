"""What a task is, and how it is run wherever it lands."""

from collections.abc import Callable
from typing import Any

type Advance = Callable[[float], None]
type Work[Context, Task, Result] = Callable[[Context, Task, Advance], Result]


def run_task(work: Work[Any, Any, Any], context: Any, task: Any, advance: Advance) -> Any:
    """Advance by one in all, whatever share of that the work reports itself."""
    left = 1.0

    def partly(share: float) -> None:
        nonlocal left
        left -= share
        advance(share)

    result = work(context, task, partly)
    advance(left)
    return result


def one_thread() -> Any:
    """Hold BLAS to one thread. More would add up sums in another order, and crawl on a busy machine."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
