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
    effect, df = evidence.effect[:, 0], evidence.df
    precision, paired = 1 / (evidence.variance * evidence.covariance[:, 0, 0]), np.flatnonzero(CENTRES)
    centres, variances = np.r_[centres, -centres[paired]][:, None], np.r_[variances, variances[paired]][:, None]
    left, distance = shrinkage(precision, variances), effect - centres
    noise = left * distance
    misfit = df + precision * noise * distance
    upper = expit((df + 1) / 2 * np.log(misfit[len(CENTRES) :] / misfit[paired]))
    weights = np.add(weights.T, 1e-300, order="C")
    weights /= weights.sum(axis=0)
    weight = np.vstack([weights, weights[paired] * (1 - upper)])
    weight[paired] *= upper
    scale = np.sqrt((1 - left) * misfit * (unit**2 / precision / (df + 1)))
    return FoldLaw(weight.T, (unit * (effect - noise)).T, scale.T, df + 1, np.isfinite(errors(evidence)))
