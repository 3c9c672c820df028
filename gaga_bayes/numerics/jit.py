"""How this package compiles with Numba: the two decorators, and a cache on disk that cannot go stale."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from llvmlite.binding import add_symbol
from numba.core import cgutils, event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic

_PACKAGE = __name__.rpartition(".")[0]
# No fastmath: several formulas are ordered to avoid cancellation, and NaN must reach the caller.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_INLINE: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches only the function's own file, and would keep code inlined from an older version of another.
        self._cache_file._source_stamp = source_digest(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler, which takes longer than an EM fit. Kernels need its runtime."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk.

    Numba keeps it beside the source or, for a read-only install, in the user's cache folder.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder is writable, so each process compiles for itself.
        compiled._cache = _Cache(function)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It may not allocate, and so counts no references."""
    return numba.njit(**_INLINE, **_OPTIONS)(function)


def by_reference(compiled: Any, *examples: Any) -> tuple[Any, str]:
    """A way for other compiled code to call a kernel with a tuple of C-ordered arrays like these, and its symbol.

    A plain call makes Numba copy the kernel into each caller and optimise it again, for seconds each time. This one
    jumps to the copy that is already loaded.
    """
    kinds = tuple(map(numba.typeof, examples))
    compiled.compile(kinds)
    target = compiled.overloads[kinds]
    symbol = "gaga_bayes_" + hashlib.sha256(f"{compiled.__module__}.{compiled.__name__}{kinds}".encode()).hexdigest()
    add_symbol(symbol, target.library.get_pointer_to_function(target.fndesc.mangled_name))

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            prototype = context.call_conv.get_function_type(numba.types.none, kinds)
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            # Arrays of every layout have the same representation.
            arrays = cgutils.unpack_tuple(builder, values[0])
            status, _ = context.call_conv.call_function(builder, function, numba.types.none, kinds, arrays)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return context.get_dummy_value()

        return numba.types.none(arguments), lower

    return call, symbol


class _Notice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        # Functions with no cache are small, and are compiled in every run.
        if not _Notice.said and started.data["dispatcher"].stats.cache_path:
            _Notice.said = True
            print("Compiling for this machine. The code is kept, so later runs start at once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def compile_notice(*, show: bool = True) -> Iterator[None]:
    """Say so, once, if Numba has to compile: the first run is slow, and must not look stuck."""
    with event.install_listener("numba:compile", _Notice()) if show else nullcontext():
        yield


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
