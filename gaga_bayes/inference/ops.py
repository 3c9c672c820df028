"""PyTensor Ops for a compiled kernel and for a Python function, each with its Numba implementation."""

from collections.abc import Callable, Sequence
from hashlib import sha256
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from gaga_bayes.numerics.jit import source_digest
from gaga_bayes.numerics.numba_internals import by_reference


class KernelOp(Op):
    """From (x, *data) to a value for each row of x, and its gradient by that row.

    `evaluator(call)` is the Op's work, written once for Python and for Numba. It gives `call` the kernel's arguments.
    """

    __props__: tuple[str, ...] = ("kernel",)
    evaluator: Callable[..., Any]

    def __init__(self, kernel: Any) -> None:
        self.kernel = f"{kernel.__module__}:{kernel.__name__}"

    def make_node(self, *inputs: Any) -> Apply:
        x = pt.cast(inputs[0], "float64")
        return Apply(self, [x, *inputs[1:]], [x[..., 0].type(), x.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        evaluate = self.evaluator(lambda arguments: resolve_name(self.kernel)(*arguments))
        output_storage[0][0], output_storage[1][0] = evaluate(*inputs)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0][:-1], shapes[0]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        found = [grad_not_implemented(self, k, x, "there are first derivatives only") for k, x in enumerate(inputs)]
        if isinstance(cotangents[1].type, DisconnectedType):
            found[0] = cotangents[0][..., None] * outputs[1]
        return found


@register_funcify_and_cache_key(KernelOp)
def _compile_kernel(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    examples: list[Any] = []  # A dry run shows the types of the kernel's arguments.
    op.evaluator(examples.extend)(*(np.ones((1,) * v.type.ndim, v.type.dtype) for v in node.inputs))
    call, symbol = by_reference(resolve_name(op.kernel), *examples)
    key = sha256(f"{symbol} {op} {source_digest(Path(__file__).parent)}".encode()).hexdigest()
    return numba_njit(op.evaluator(call), fastmath=False), key


class PythonOp(Op):
    """Any function from a vector to an array, which comes out flat. Further inputs are ignored."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self.function = function

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.cast(inputs[0], "float64"), *inputs[1:]], [pt.dvector()])

    def flat(self, vector: np.ndarray) -> np.ndarray:
        return np.array(self.function(vector), dtype=float).ravel()

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = self.flat(inputs[0])


@register_funcify_and_cache_key(PythonOp)
def _compile_python(op: PythonOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], None]:
    """As PyTensor does for an Op that it cannot compile, less its warning. Such code cannot be kept on disk."""

    def function(vector: np.ndarray) -> np.ndarray:
        return op.flat(vector)

    def call_python(vector: np.ndarray, *ignored: np.ndarray) -> np.ndarray:
        with numba.objmode(found="float64[::1]"):
            found = function(vector)
        return found

    return numba_njit(call_python, fastmath=False), None
