"""The prior's weights on no change and on each pattern and size of change, by empirical Bayes (Stephens, 2017).

They depend on covariates, neither of which depends on a null gene's effect: the ranks of its variance and its level.
Given that dependence, what is left is a plain mixture, whose shares `pi` and `omega` are the hyper-parameters.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gaga_bayes.numerics.quantiles import even_quantiles, rank_among
from gaga_bayes.numerics.quasi_newton import Correction, ascend
from gaga_bayes.numerics.shares import logistic_mixture, tiled
from gaga_bayes.numerics.simd import LANES

# The shares' prior counts as so many genes: unchanged ones, and changed ones of each size. The latter follow the last
# pattern, so that a change that stands alone is called at about the p-value at which Benjamini and Hochberg call it.
NULL_GENES, GENES_OF_A_SIZE = 10, 2
_SLOPE_SD = 0.25
_INDEPENDENT_GENES = 4000  # Genes are correlated: more than these say no more of the slopes.
_LIKELIEST, _OTHERS = 2000, 4000  # The genes that the search reads: those most likely to differ, and some of the rest.
_TOLERANCE = 1e-4


class Likelihoods(NamedTuple):
    """Of each gene's estimates, over ``exp(offset)``."""

    null: np.ndarray  # (genes, 2): under no change, and under one too small to count.
    changed: np.ndarray  # (genes, patterns, sizes)
    offset: np.ndarray


class Prior(NamedTuple):
    """A gene's weight on no change is ``pi[0] * factors[:2]``; on a change, ``pi[pattern] * omega * factors[2:]``."""

    pi: np.ndarray
    omega: np.ndarray
    factors: np.ndarray  # (genes, 2 + sizes)
    highest_odds: float = 4.0  # Of a change, in any gene's posterior: none is called on its prior alone.


def covariates_of(variance: np.ndarray, level: np.ndarray, expressed: np.ndarray) -> np.ndarray:
    """A quadratic in two ranks. They are among the expressed genes, so that a filter of the others leaves them be."""
    x, y = (rank_among(v, even_quantiles(v[expressed])) for v in (np.log(variance).round(9), level))
    found = np.array([x, y, x * y, x**2, y**2]).T
    return found - expressed @ found / expressed.sum()


def fit_priors(
    tables: Sequence[Likelihoods], covariates: np.ndarray, expressed: np.ndarray, of_a_size: float = GENES_OF_A_SIZE
) -> list[Prior]:
    """For each table a multinomial logistic regression, at the mode of the shares' logs and of the slopes.

    The tables are of the same genes, so each search starts from the end of the last, and with what that learned.
    """
    (_, n_patterns, n_sizes), total = tables[0].changed.shape, expressed.sum()
    stiffness = np.r_[0, np.full(covariates.shape[1], max(total / _INDEPENDENT_GENES, 1) / _SLOPE_SD**2)]
    own = np.r_[NULL_GENES, 1, np.full(n_sizes, of_a_size)]
    of_patterns = np.r_[np.ones(n_patterns - 1), own[2:].sum()]

    def unpack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x[n_patterns:].reshape(len(own), -1), x[:n_patterns] - np.logaddexp.reduce(x[:n_patterns])

    def log_posterior(arrays: Sequence[np.ndarray], x: np.ndarray) -> tuple[float, np.ndarray]:
        (slopes, log_patterns), out = unpack(x), np.zeros((1 + len(x), LANES))
        patterns, log_shares = np.exp(log_patterns), slopes[:, 0] - np.logaddexp.reduce(slopes[:, 0])
        logistic_mixture(slopes, patterns, *arrays, out)
        found, pull = out.sum(axis=1), stiffness * slopes
        value = found[0] - np.vdot(pull, slopes) / 2 + own @ log_shares + of_patterns @ log_patterns
        counts = of_patterns + patterns * found[1 : 1 + n_patterns]
        pull[:, 0] = own.sum() * np.exp(log_shares) - own
        return value, np.concatenate([counts - counts.sum() * patterns, found[1 + n_patterns :] - pull.ravel()])

    priors: list[Prior] = []
    for table in tables:
        genes, weight = _summary(table, np.flatnonzero(expressed))
        null, changed = table.null[genes], table.changed[genes]
        if not priors:
            counts = _rough_counts(np.hstack([null, changed.mean(axis=1)]), weight, own)
            best = np.r_[np.zeros(n_patterns), np.outer(np.log(counts / total), stiffness == 0).ravel()]
            of_slopes = counts[:, None] / 4 + stiffness
            steps = 1 / np.r_[np.full(n_patterns, counts[2:].sum() / n_patterns + 1), of_slopes.ravel()]
            learned = Correction(len(best))
        rows = np.column_stack([weight, np.ones(len(genes)), covariates[genes]])
        arrays = tiled(np.pad(rows, ((0, -len(genes) % LANES), (0, 0)))), tiled(null), tiled(changed)
        best = ascend(partial(log_posterior, arrays), best, steps.__mul__, _TOLERANCE, learned)
        priors.append(_prior_at(*unpack(best), covariates, expressed))
    return priors


def _rough_counts(likelihoods: np.ndarray, weight: np.ndarray, own: np.ndarray) -> np.ndarray:
    """A few EM steps tell how many genes each component has, and so how far to step in it."""
    counts = np.r_[0.8, 0.1, np.full(len(own) - 2, 0.1 / (len(own) - 2))]
    for _ in range(10):
        counts = counts * ((weight / (likelihoods @ counts)) @ likelihoods) + own
    return counts


def _prior_at(slopes: np.ndarray, log_patterns: np.ndarray, covariates: np.ndarray, expressed: np.ndarray) -> Prior:
    weights = np.exp(slopes[:, :1] + slopes[:, 1:] @ covariates.T)
    weights /= weights.sum(axis=0)
    shares = weights @ expressed / expressed.sum()
    unchanged = shares[:2].sum()
    pi = np.r_[unchanged, (1 - unchanged) * np.exp(log_patterns)]
    return Prior(pi, shares[2:] / (1 - unchanged), weights.T / np.r_[unchanged, unchanged, shares[2:]])


def _summary(table: Likelihoods, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some of these genes, and how many each stands for."""
    if len(genes) <= _LIKELIEST + _OTHERS:
        return genes, np.ones(len(genes))
    ranked = genes[np.argsort((table.null[:, 0] / np.einsum("gpk->g", table.changed))[genes])]
    each = (len(genes) - _LIKELIEST) / _OTHERS
    others = ranked[_LIKELIEST + ((np.arange(_OTHERS) + 0.5) * each).astype(int)]
    return np.r_[ranked[:_LIKELIEST], others], np.r_[np.ones(_LIKELIEST), np.full(_OTHERS, each)]
