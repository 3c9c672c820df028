"""Each gene's log likelihood at the draws, and leave-one-gene-out cross-validation, in bounded memory."""

import math
from collections.abc import Iterator
from typing import Protocol, Self, runtime_checkable

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.matrix import row_chunks
from gaga_bayes.data.scale import convert
from gaga_bayes.families.base import Family

_CHUNK_VALUES = 4_000_000
_ADDED_VARIANCE = 0.01  # A gene that is nearly constant must not get a baseline that no model comes near.


@runtime_checkable
class Pointwise(Family, Protocol):
    """A model whose genes are independent given the hyper-parameters, so that each can be left out."""

    def subset(self, genes: np.ndarray) -> Self: ...

    def log_densities(self, vector: np.ndarray) -> np.ndarray:
        """Each gene's term of the log likelihood, on a scale that does not depend on that of the fit."""


def lognormal_baseline(data: Prepared) -> np.ndarray:
    """The log density of each fitted gene's linear values, under a log-normal with their own mean and variance.

    ArviZ's stacking weights take the exponential of each gene's log likelihood, which underflows from about 70 samples.
    Less this, it is near zero. It knows neither the model nor the groups, so differences between fits are unchanged.
    """
    found = []
    for rows, block in row_chunks(data.values):
        logs = convert(block[data.usable[rows]], data.fit_scale, "ln")
        variance = np.nanvar(logs, axis=1, keepdims=True)
        spread = variance + _ADDED_VARIANCE
        found.append(-np.nansum(logs + (variance / spread + np.log(2 * np.pi * spread)) / 2, axis=1))
    return np.concatenate(found)


def pointwise(family: Pointwise, vectors: np.ndarray) -> Iterator[np.ndarray]:
    """(chains, draws, genes) on the linear scale, for one chunk of genes after another."""
    step = max(_CHUNK_VALUES // (vectors.shape[0] * vectors.shape[1]), 16)
    for start in range(0, family.n_genes, step):
        genes = np.arange(start, min(start + step, family.n_genes))
        part = family.subset(genes)
        yield np.array([[part.log_densities(vector) for vector in chain] for chain in vectors])


def leave_one_out(family: Pointwise, vectors: np.ndarray) -> np.ndarray:
    """Each gene's expected log predictive density when it is left out.

    One gene among hundreds barely moves the hyper-parameters, so truncated importance sampling (Ionides) is enough.
    """
    results = []
    for chunk in pointwise(family, vectors):
        values = chunk.reshape(-1, chunk.shape[-1])
        lowest = values.min(axis=0)
        weights = np.exp(lowest - values)
        weights = np.minimum(weights, math.sqrt(len(values)) * weights.mean(axis=0))
        with np.errstate(divide="ignore"):
            results.append(np.logaddexp.reduce(np.log(weights / weights.sum(axis=0)) + values, axis=0))
    return np.concatenate(results)
