"""How this package compiles with Numba: the two decorators, and a cache on disk that cannot go stale."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

_PACKAGE = __name__.rpartition(".")[0]
# No fastmath: several formulas are ordered to avoid cancellation, and NaN must reach the caller.
_OPTIONS = {"error_model": "numpy", "nogil": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk.

    Numba keeps it beside the source or, for a read-only install, in the user's cache folder.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return compiled
    # Numba watches only the function's own file, and would keep code inlined from an older version of another.
    compiled._cache._cache_file._source_stamp = source_digest(function.__module__)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It may not allocate, and so counts no references."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(
        function
    )


@cache
def source_digest(module: str) -> str:
    """Hash the source of a module and of every module of this layer that it uses."""
    digest = hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes())
    used = {
        value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))
        for value in vars(sys.modules[module]).values()
    }
    for name in sorted(used - {module}):
        if name.startswith(_PACKAGE + "."):
            digest.update(source_digest(name).encode())
    return digest.hexdigest()
