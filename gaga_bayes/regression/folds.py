"""The posterior of one tested number, given that it is not zero: a mixture of t laws for each gene."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtri

from gaga_bayes.numerics.shares import tiled
from gaga_bayes.numerics.t_mixture import cdf_at, quantiles_at
from gaga_bayes.regression.chance import Evidence
from gaga_bayes.regression.effects import CENTRES, components, errors, shrinkage


class FoldLaw(NamedTuple):
    """(genes, terms), and `df` and `known` by gene. Where the data say nothing of the number, every answer is NaN."""

    weight: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    df: np.ndarray
    known: np.ndarray

    def mean(self) -> np.ndarray:
        return np.where(self.known, np.einsum("gk,gk->g", self.weight, self.centre), np.nan)

    def cdf(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(self._by(cdf_at, points, np.zeros((len(self.df), len(points)))), 1)

    def quantiles(self, levels: tuple[float, ...]) -> np.ndarray:
        mean = np.einsum("gk,gk->g", self.weight, self.centre)[:, None]
        variance = np.einsum("gk,gk->g", self.weight, self.scale**2 + (self.centre - mean) ** 2)
        return self._by(quantiles_at, levels, mean + np.outer(np.sqrt(variance), ndtri(levels)))

    def _by(self, kernel: Callable[..., None], at: ArrayLike, start: np.ndarray) -> np.ndarray:
        out = tiled(start)
        kernel(*map(tiled, self[:4]), np.array(at, dtype=float), out)
        return np.where(self.known[:, None], out.mT.reshape(-1, start.shape[1])[: len(start)], np.nan)


def fold_law(evidence: Evidence, error: float, weights: np.ndarray, unit: float) -> FoldLaw:
    """`weights` (genes, components) are in proportion to the posterior. The law is of the effect times `unit`."""
    centres, variances = components(1, error)
    effect, df = evidence.effect, evidence.df[:, None]
    precision = 1 / (evidence.variance * evidence.covariance[:, 0, 0])[:, None]
    paired = np.flatnonzero(CENTRES)
    centres, variances = np.r_[centres, -centres[paired]], np.r_[variances, variances[paired]]
    left = shrinkage(precision, variances)
    misfit = df + precision * left * (effect - centres) ** 2
    upper = expit((df + 1) / 2 * np.log(misfit[:, len(CENTRES) :] / misfit[:, paired]))
    weights = (weights + 1e-300) / (weights + 1e-300).sum(axis=1, keepdims=True)
    weight = np.hstack([weights, weights[:, paired] * (1 - upper)])
    weight[:, paired] *= upper
    centre, scale = effect - left * (effect - centres), np.sqrt((1 - left) / precision * misfit / (df + 1))
    return FoldLaw(weight, unit * centre, abs(unit) * scale, evidence.df + 1, np.isfinite(errors(evidence)))
