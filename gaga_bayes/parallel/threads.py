"""Threads, for the parts of one pass over the genes. Compiled kernels release the interpreter's lock."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_allowed = ContextVar("threads", default=1)


@lru_cache(1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import loads another."""
    return ThreadpoolController()


def one_thread() -> Any:
    """Hold BLAS to one thread. More would add up sums in another order, and crawl on a busy machine."""
    return _libraries(len(sys.modules)).limit(limits=1)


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
