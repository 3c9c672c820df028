"""The parts of one pass over the genes, on several cores. Compiled kernels release the interpreter's lock."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

_allowed = ContextVar("threads", default=1)


@contextmanager
def threads(most: int) -> Iterator[None]:
    """Let `in_threads` use this many. Outside such a block it uses one."""
    token = _allowed.set(most)
    try:
        yield
    finally:
        _allowed.reset(token)


def in_threads[Part, Result](work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """No thread outlives the call, so the process may fork afterwards."""
    if (n := min(_allowed.get(), len(parts))) < 2:
        return list(map(work, parts))
    with ThreadPoolExecutor(n) as pool:
        return list(pool.map(work, parts))
