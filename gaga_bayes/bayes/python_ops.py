"""PyTensor Ops for functions that are written in Python. Compiled code calls back into the interpreter for them."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key


class WithGradient(Op):
    """(vector, *constants) to a log density and its gradient by the vector."""

    def make_node(self, *inputs: Any) -> Apply:
        vector, *arrays = map(pt.as_tensor_variable, inputs)
        vector = pt.cast(vector, "float64")
        return Apply(self, [vector, *arrays], [pt.dscalar(), vector.type()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True]] + [[False, False]] * (len(node.inputs) - 1)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if isinstance(cotangents[1].type, DisconnectedType):
            by_vector = cotangents[0] * outputs[1]
        else:
            by_vector = grad_not_implemented(self, 0, inputs[0], "the likelihood has first derivatives only")
        return [by_vector] + [DisconnectedType()() for _ in inputs[1:]]


class Density(WithGradient):
    """Of a function that returns both."""

    def __init__(self, function: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> None:
        self.function = function

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        value, output_storage[1][0] = self.function(inputs[0])
        output_storage[0][0] = np.array(value)


class _Call(Op):
    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self.function = function

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.cast(inputs[0], "float64")], [pt.dvector()])

    def flat(self, vector: np.ndarray) -> np.ndarray:
        return np.array(self.function(vector), dtype=float).ravel()

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = self.flat(inputs[0])


def call(function: Callable[[np.ndarray], np.ndarray], vector: Any) -> Any:
    """Any function from a vector to an array, which comes out flat. It has no derivative."""
    return _Call(function)(vector)


def _from_compiled(function: Callable[[np.ndarray], np.ndarray]) -> Any:
    """As PyTensor does for an Op that it cannot compile, less its warning. Such code cannot be kept on disk."""

    def call_python(vector: np.ndarray) -> np.ndarray:
        with numba.objmode(found="float64[::1]"):
            found = function(vector)
        return found

    return numba_njit(call_python, fastmath=False)


@register_funcify_and_cache_key(_Call)
def _compile_function(op: _Call, node: Apply, **_: Any) -> tuple[Callable[..., Any], None]:
    return _from_compiled(lambda vector: op.flat(vector)), None


@register_funcify_and_cache_key(Density)
def _compile_density(op: Density, node: Apply, **_: Any) -> tuple[Callable[..., Any], None]:
    joined = _from_compiled(lambda vector: np.append(*op.function(vector)))

    def density(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = joined(vector)
        return np.array(found[0]), found[1:].copy()

    return numba_njit(density, fastmath=False), None
