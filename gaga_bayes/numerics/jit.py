"""How this package compiles with Numba: the decorators, and a cache on disk that cannot go stale."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from gaga_bayes.numerics.numba_internals import NO_REFERENCE_COUNTS, keep_on_disk

# No fastmath: several formulas are ordered to avoid cancellation, and NaN must reach the caller.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_INLINE: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk.

    Numba keeps it beside the source or, for a read-only install, in the user's cache folder.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    keep_on_disk(compiled, source_digest(Path(inspect.getfile(function)).parent))
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It may not allocate, and so counts no references."""
    return numba.njit(**_INLINE, **NO_REFERENCE_COUNTS, **_OPTIONS)(function)


def pasted(function: Callable[..., Any]) -> Any:
    """Paste a function into the kernels that call it. It may allocate, and is not first compiled by itself."""
    return numba.njit(inline="always")(function)


class _Notice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        # Functions with no cache are small, and are compiled in every run.
        if not _Notice.said and started.data["dispatcher"].stats.cache_path:
            _Notice.said = True
            print("Compiling for this machine. The code is kept, so later runs start at once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


def compile_notice(*, show: bool = True) -> AbstractContextManager[Any]:
    """Say so, once, if Numba has to compile: the first run is slow, and must not look stuck."""
    return event.install_listener("numba:compile", _Notice()) if show else nullcontext()


@cache
def source_digest(folder: Path) -> str:
    """Hash the source in a folder and in this one, which between them hold all that its compiled code may use.

    Numba watches only a function's own file, and would keep functions and constants from an older version of another.
    """
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
