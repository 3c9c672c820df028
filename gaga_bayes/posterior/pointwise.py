"""Each gene's log likelihood at the draws, and leave-one-gene-out cross-validation, in bounded memory."""

import math
from typing import Protocol, runtime_checkable

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.matrix import row_chunks
from gaga_bayes.data.scale import convert
from gaga_bayes.families.base import Family
from gaga_bayes.families.grouped import GroupedFamily

_CHUNK_VALUES = 4_000_000
_ADDED_VARIANCE = 0.01  # A gene that is nearly constant must not get a baseline that no model comes near.


@runtime_checkable
class Pointwise(Family, Protocol):
    """A model whose genes are independent given the hyper-parameters, so that each can be left out."""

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


def leave_one_out(family: GroupedFamily, vectors: np.ndarray) -> np.ndarray:
    """Each gene's expected log predictive density when it is left out.

    One gene among hundreds barely moves the hyper-parameters, so truncated importance sampling (Ionides) is enough.
    """
    draws, results = np.concatenate(vectors), []
    for genes in np.array_split(np.arange(family.n_genes), family.n_genes * len(draws) // _CHUNK_VALUES + 1):
        values = np.array(list(map(family.subset(genes).log_densities, draws)))
        lowest = values.min(axis=0)
        weights = np.exp(lowest - values)
        weights = np.minimum(weights, math.sqrt(len(values)) * weights.mean(axis=0))
        with np.errstate(divide="ignore"):
            results.append(np.logaddexp.reduce(np.log(weights / weights.sum(axis=0)) + values, axis=0))
    return np.concatenate(results)
