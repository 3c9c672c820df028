"""A family's likelihood in a PyTensor graph: a term for each gene, and their sum by the family's kernel."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize

from gaga_bayes.families.base import Family
from gaga_bayes.inference.ops import KernelOp, PythonOp
from gaga_bayes.numerics.simd import LANES


def log_likelihoods(family: Family, vector: Any) -> Any:
    """Of each gene. A kernel's data are inputs and not constants, so one compiled function serves any data set."""
    arrays = enumerate(getattr(family, "arrays", ()))
    return _Terms(family)(vector, *(pytensor.shared(array, f"statistics_{k}", borrow=True) for k, array in arrays))


class _Terms(PythonOp):
    def __init__(self, family: Any) -> None:
        self.family, self.function = family, self._by_gene

    def _by_gene(self, vector: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = self.family.per_gene(vector)[:, 0]
        return found if np.isfinite(found).all() else np.full(len(found), -np.inf)

    def _pulled_back(self, vector_and_weights: np.ndarray) -> np.ndarray:
        vector, weights = np.split(vector_and_weights, [self.family.parameters.size])
        with np.errstate(all="ignore"):
            return weights @ self.family.per_gene(vector)[:, 1 : 1 + len(vector)]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[k == 0] for k in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        by_vector = PythonOp(self._pulled_back)(pt.concatenate([inputs[0], cotangents[0]]))
        return [by_vector, *(DisconnectedType()() for _ in inputs[1:])]


class _Total(KernelOp):
    """Where the kernel gives up, the likelihood is zero."""

    __props__ = ("kernel", "record", "n_extras")

    def __init__(self, family: Any) -> None:
        super().__init__(family.kernel)
        self.record, self.n_extras = type(family.arrays), family.n_extras

    def evaluator(self, call: Any) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        record, n_extras = self.record, self.n_extras

        def collapsed_likelihood(vector: np.ndarray, *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            out, totals = np.zeros((1, 1 + len(vector) + n_extras, LANES)), np.zeros(1 + len(vector))
            call((vector.copy(), out, record(*arrays)))
            for k, lane in np.ndindex(len(totals), LANES):
                totals[k] += out[0, k, lane]
            if not np.isfinite(totals[0]):
                return np.array(-np.inf), np.zeros(len(vector))
            return np.array(totals[0]), totals[1:]

        return collapsed_likelihood


@register_canonicalize
@node_rewriter([Sum])
def _sum_in_the_kernel(graph: Any, node: Any) -> list[Any] | None:
    """A sampler needs only the sum, which a kernel gives with its gradient and with no call into Python."""
    terms = node.inputs[0].owner
    if terms and isinstance(terms.op, _Terms) and terms.inputs[1:]:
        return _Total(terms.op.family).make_node(*terms.inputs).outputs[:1]
    return None
