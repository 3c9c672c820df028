"""Progress on standard error, for work long enough to need it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 30.0


@contextmanager
def progress(label: str, total: float | None, *, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a progress line by an amount.

    A terminal gets one line after a second, which is redrawn. A log or a notebook gets one after half a minute, and
    another each time the wait has tripled, so that an hour's work leaves five.
    """
    live = show and sys.stderr.isatty()
    start = time.monotonic()
    due = start + (_QUIET_SECONDS if live else _LOG_SECONDS)
    done = 0.0
    drawn = False

    def advance(amount: float) -> None:
        nonlocal done, due, drawn
        done += amount
        if not show or time.monotonic() < due:
            return
        due = time.monotonic() + (0.1 if live else 2 * (time.monotonic() - start))
        state = f"{min(done / total, 1):.0%}" if total else f"{done:,.0f}"
        print(f"\r{label}: {state}" if live else f"{label}: {state}\n", end="", file=sys.stderr, flush=True)
        drawn = True

    try:
        yield advance
    finally:
        if live and drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
