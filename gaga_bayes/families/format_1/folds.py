"""The posterior of a log fold change, as a mixture of normal laws for each gene."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from gaga_bayes.families.format_1.effects import NODES, Effects, Summaries, contrast_basis
from gaga_bayes.numerics.quantiles import invert_cdf

_CHUNK_VALUES = 2_000_000
_MOST_TERMS = 6  # Of a gene's patterns and scales, the least probable are merged into one.
_POINTS, _POINT_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


class Mixture(NamedTuple):
    """Arrays of shape (genes, terms)."""

    weight: np.ndarray
    centre: np.ndarray
    width: np.ndarray

    def cdf(self, x: np.ndarray | float) -> np.ndarray:
        return np.sum(self.weight * ndtr((np.reshape(x, (-1, 1)) - self.centre) / self.width), axis=1)

    def mean(self) -> np.ndarray:
        return np.sum(self.weight * self.centre, axis=1)

    def quantile(self, level: float) -> np.ndarray:
        own = np.where(self.weight > 1e-7, self.centre + self.width * ndtri(level), np.nan)
        return invert_cdf(self.cdf, level, np.nanmin(own, axis=1) - 1e-9, np.nanmax(own, axis=1) + 1e-9)


def fold_mixtures(
    genes: Summaries, patterns: np.ndarray, scales: np.ndarray, weights: np.ndarray, pair: tuple[int, int]
) -> Iterator[tuple[np.ndarray, Mixture]]:
    """Yield rows, and the law of their natural log of second over first.

    `patterns` all split the pair, and `weights` (genes, patterns, scales) are proportional to their posterior. Genes
    whose data say nothing of the pair are left out.
    """
    contrasts = contrast_basis(patterns.shape[1])
    difference = contrasts[pair[1]] - contrasts[pair[0]]
    reached = genes.information @ np.linalg.pinv(genes.information, 1e-9, hermitian=True) @ difference
    estimable = (np.abs(reached - difference).max(axis=1) < 1e-6)[genes.kind]
    bounded = (genes.absent[:, pair] > 0).sum(axis=1) == 1
    weights = weights / weights.sum(axis=(1, 2), keepdims=True)
    for chosen, size in ((estimable, max(_POINTS.size, len(difference))), (bounded, NODES.size)):
        rows = np.flatnonzero(chosen)
        n_chunks = len(rows) * len(patterns) * len(scales) * size // _CHUNK_VALUES + 1
        for part in np.array_split(rows, min(n_chunks, len(rows))) if len(rows) else ():
            some = genes.rows(part)
            effects = (Effects(some, pattern, scales) for pattern in patterns)
            if chosen is estimable:
                yield part, _estimated(effects, difference, weights[part])
            else:
                yield part, _bounded(effects, difference, weights[part], np.where(some.absent[:, pair[0]] > 0, *pair))


def _estimated(effects: Iterator[Effects], difference: np.ndarray, weights: np.ndarray) -> Mixture:
    """Each pattern and scale gives a normal law at each of a few values of the precision."""
    pieces = []
    for one in effects:
        loading, given = one.loading(difference), one.conditional
        mean, variance = one.moments(loading)
        share = np.sum(loading**2 * given.variance * given.share, axis=-1) / variance
        pieces.append([mean, variance, share, given.shape])
    weight, terms = weights.reshape(len(weights), -1), np.concatenate(pieces, axis=2)
    if weight.shape[1] > _MOST_TERMS:
        weight, terms = _merged(weight, terms)
    mean, variance, share, shape = terms[..., None]
    x = _POINTS / np.sqrt(shape)
    points = softmax(np.log(_POINT_WEIGHTS) + _POINTS**2 / 2 + shape * (x - np.exp(x)), axis=-1)
    return _flat(weight[..., None] * points, mean, np.sqrt(variance / (1 + share * np.expm1(x))))


def _merged(weight: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(-weight, axis=1)
    weight, terms = np.take_along_axis(weight, order, 1), np.take_along_axis(terms, order[None], 2)
    n_kept = _MOST_TERMS - 1
    rest, total = terms[..., n_kept:], weight[:, n_kept:].sum(axis=1, keepdims=True)
    within = (weight[:, n_kept:] + 1e-300) / (total + 1e-300 * rest.shape[-1])
    merged = np.sum(within * rest, axis=-1, keepdims=True)
    merged[1] += np.sum(within * (rest[0] - merged[0]) ** 2, axis=-1, keepdims=True)
    return np.hstack([weight[:, :n_kept], total]), np.concatenate([terms[..., :n_kept], merged], axis=-1)


def _bounded(effects: Iterator[Effects], difference: np.ndarray, weights: np.ndarray, absent: np.ndarray) -> Mixture:
    """Each pattern and scale gives a narrow normal law at each node for the mean of the `absent` group."""
    pieces = []
    for one, weight in zip(effects, weights.transpose(1, 0, 2), strict=True):
        loading, (of_block, log_weights) = one.loading(difference), one.block_nodes(one.pattern[absent])
        mean, variance = one.moments(loading)
        covariance = np.sum(loading * of_block * one.conditional.variance, axis=-1)
        slope = covariance / np.sqrt(one.moments(of_block)[1] + 1e-300)
        width = np.sqrt(np.maximum(variance - slope**2, (slope * (NODES[1] - NODES[0]) / 2) ** 2))
        centre = mean[..., None] + slope[..., None] * NODES
        pieces.append(_flat(weight[..., None] * softmax(log_weights, axis=-1), centre, width[..., None]))
    return Mixture(*np.concatenate(pieces, axis=2))


def _flat(*arrays: np.ndarray) -> Mixture:
    return Mixture(*(array.reshape(len(array), -1) for array in np.broadcast_arrays(*arrays)))
