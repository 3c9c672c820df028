"""The posterior of one tested number, given that it is not zero: a mixture of t distributions for each gene."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from gaga_bayes.glm.least_squares import UNKNOWN
from gaga_bayes.glm.mixture import Mixture
from gaga_bayes.numerics.shares import tiled
from gaga_bayes.numerics.t_mixture import cdf_at, quantiles_at
from gaga_bayes.parallel.threads import in_threads

_PARTS = 4  # For threads.


class FoldChanges(NamedTuple):
    """(genes, terms), and `df` and `known` by gene. Where the data say nothing of the number, every answer is NaN."""

    weight: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    df: np.ndarray
    known: np.ndarray

    @classmethod
    def of_terms(cls, terms: np.ndarray, df: np.ndarray) -> "FoldChanges":
        """From (3, genes, terms): weights in any proportion, centres and scales."""
        weight, known = terms[0] + 1e-300, ~np.isnan(terms[1, :, 0])
        return cls(weight / weight.sum(axis=1, keepdims=True), np.nan_to_num(terms[1]), terms[2], df + 1, known)

    def draw(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        term = np.sum(self.weight[genes, :-1].cumsum(axis=-1) < rng.random((*genes.shape, 1)), axis=-1)
        return self.centre[genes, term] + self.scale[genes, term] * rng.standard_t(self.df[genes])

    def mean(self) -> np.ndarray:
        return np.where(self.known, np.einsum("gk,gk->g", self.weight, self.centre), np.nan)

    def cdf(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(self._by(cdf_at, points, np.zeros((len(self.df), len(points)))), 1)

    def quantiles(self, levels: tuple[float, ...]) -> np.ndarray:
        mean = np.einsum("gk,gk->g", self.weight, self.centre)[:, None]
        variance = np.einsum("gk,gk->g", self.weight, self.scale**2 + (self.centre - mean) ** 2)
        return self._by(quantiles_at, levels, mean + np.outer(np.sqrt(variance), ndtri(levels)))

    def _by(self, kernel: Callable[..., None], at: ArrayLike, start: np.ndarray) -> np.ndarray:
        out, at = tiled(start), np.array(at, dtype=float)
        parts = zip(*(np.array_split(tiles, _PARTS) for tiles in (*map(tiled, self[:4]), out)), strict=True)
        in_threads(lambda part: kernel(*part[:4], at, part[4]), list(parts))
        return np.where(self.known[:, None], out.mT.reshape(-1, start.shape[1])[: len(start)], np.nan)


def fold_changes(mixtures: Sequence[Mixture], weights: Sequence[np.ndarray], unit: float) -> FoldChanges:
    """`weights`, each (genes, sizes), are in proportion to the posterior. The number is the effect times `unit`."""
    centres, scales, first = [], [], mixtures[0].evidence
    for mixture in mixtures:
        axes = mixture.evidence.whole
        (noise,), squares = axes.under(mixture.widths)
        centres.append(unit * (1 - noise) * axes.estimate)
        scales.append(unit * mixture.widths * np.sqrt(noise * squares / (first.df[:, None] + 1)))
    weight = np.hstack(weights) + 1e-300
    weight /= weight.sum(axis=1, keepdims=True)
    known = np.broadcast_to(first.covariance[:, 0, 0] < UNKNOWN, len(weight))
    return FoldChanges(weight, np.hstack(centres), np.hstack(scales), first.df + 1, known)
