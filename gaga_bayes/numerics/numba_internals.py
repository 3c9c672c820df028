"""Every use that the package makes of Numba's private parts. It uses none of PyMC's or PyTensor's.

| part | why |
|---|---|
| the option `_nrt` | an inlined function would count references to its arrays at every node |
| `Dispatcher._cache`, `Cache._cache_file`, `_load_index` | Numba's cache can go stale, and damage to it is fatal |
| `Cache._load_overload`, `rtsys`, the parts of a saved result | to load code without importing the compiler |
| a compile result's `library` and `fndesc`, `call_conv` | to call a kernel without compiling it again |

pyproject.toml puts a ceiling on Numba's version. Raise it when tests/numerics/test_jit.py passes with the new one.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite.binding import add_symbol
from numba.core import cgutils, serialize
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.extending import intrinsic

NO_REFERENCE_COUNTS: dict[str, Any] = {"_nrt": False}


class _CheckedFiles(IndexDataCacheFile):
    """A damaged file counts as a missing one, so the code is compiled and written again.

    Unpickling fails in many ways, and not at all where only machine code is damaged: hence the checksum.
    """

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}

    def save(self, key: Any, data: Any) -> None:
        # The last part lists the callees' modules, which only Python code needs. Loading it would import them.
        content = serialize.dumps((key, (*data[:-1], ())))
        with suppress(OSError):  # A full disk costs the next run time, and this one nothing.
            super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, content = super().load(key)
            if hashlib.sha256(content).digest() == checksum:
                saved_key, data = pickle.loads(content)
                return data if saved_key == key else None  # A new index may name the file of another signature.
        return None


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler, which takes longer than an EM fit. Kernels need its runtime."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def keep_on_disk(compiled: Any, stamp: str) -> None:
    """As `cache=True`, but the code is kept for as long as `stamp` stays the same."""
    with suppress(RuntimeError):  # No folder is writable, so each process compiles for itself.
        compiled._cache = _Cache(compiled.py_func, stamp)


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
