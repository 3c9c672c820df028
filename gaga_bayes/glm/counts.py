"""The likelihood of counts: a gamma seen through a Poisson, which is the negative binomial.

With shape k and mean m, the expected log intensity given a count y is digamma(y + k) plus a constant, and

    u = digamma(y + k) - digamma(k)    has mean log(1 + m / k) exactly, and a variance near m / (m + k) / k.

The coefficients solve X'(u - its mean) = 0. That has the weights of the usual fit, and is that fit at low counts. At
high counts it works on their logarithm, so one wild count moves it little and shows in the gene's variance. The shape
k follows the level; what is the gene's own is a factor on its variance, as in quasi-likelihood.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import digamma

from gaga_bayes.glm.least_squares import Fitted, information, inverted, least_squares, leverage, times
from gaga_bayes.glm.variances import fit_variance_prior

_EXPRESSED_READS, _EXPRESSED_GENES = 10, np.array([1000, 100])
_MEDIAN_READS, _MEDIAN_GENES = 3, 30
_DISPERSIONS = (1e-3, 2.0)
_TUNING_CELLS = 200_000
_TOLERANCE = 1e-3


class Counts(NamedTuple):
    """The log dispersion at some levels, with straight lines between them."""

    knots: np.ndarray = np.zeros(1)
    log_dispersions: np.ndarray = np.log([0.1])

    def levels(self, values: np.ndarray, offsets: np.ndarray | float) -> np.ndarray:
        """The log of a typical count: the mean of a low gene, and the geometric mean of a high one.

        Deeper libraries have more say, since a zero in a shallow one tells little.
        """
        depth = np.exp(offsets) * ~np.isnan(values)
        logs = np.log(np.fmax(1 + values * np.exp(-offsets), 1))
        return np.log(np.expm1(np.einsum("gj,gj->g", logs, depth) / depth.sum(axis=1)) + 1e-9)

    def least_level(self, level: np.ndarray) -> float:
        """Ten reads, as in the usual filter. Where few genes have so many, down to one; and there are always some."""
        many, few = np.sort(level)[::-1][np.minimum(_EXPRESSED_GENES, len(level)) - 1]
        return float(min(np.clip(many, 0, np.log(_EXPRESSED_READS)), few))

    def logs(self, values: np.ndarray) -> np.ndarray:
        """For size factors. A count's median is a sixth below its mean, unless very few reads are expected.

        Those counts are left out, and a library that has too few others goes by its total.
        """
        totals = np.nansum(values, axis=0) + 0.5
        expected = np.outer(np.nansum(values, axis=1) + 0.5, totals / totals.sum())
        counted = expected >= _MEDIAN_READS
        nearly_empty = counted.sum(axis=0) < min(_MEDIAN_GENES, len(values) / 2)
        return np.where(nearly_empty, np.log(expected), np.where(counted, np.log(values + 1 / 6), np.nan))

    def trend(self, level: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(level, self.knots, self.log_dispersions))

    def least_variance(self, level: np.ndarray) -> np.ndarray:
        """No count varies less than a Poisson, though the few of a gene that is nearly empty may seem to."""
        return 1 / (1 + np.exp(level) * self.trend(level))

    def dispersion(self, level: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """One over the gamma shape of a gene whose variance is this many times the trend's."""
        level = np.maximum(level, self.knots[0])
        return np.maximum(variance * (np.exp(-level) + self.trend(level)) - np.exp(-level), _DISPERSIONS[0])

    def tuned(self, basis: np.ndarray, values: np.ndarray, offsets: np.ndarray) -> Self:
        """With the trend at which the typical gene of each level has a factor of 1."""
        some = slice(None, None, max(min(values.size // _TUNING_CELLS, len(values) // 1000), 1))
        values, offsets = values[some], np.broadcast_to(offsets, values.shape)[some]
        level, found = self.levels(values, offsets), self
        knots = np.quantile(level, np.linspace(0.02, 0.98, 15))
        for _ in range(3):
            fitted = found.fit(basis, values, offsets, np.ones((1, len(basis))))
            factor = fit_variance_prior(fitted.squares, fitted.df, level).at(knots)[1]
            wanted = np.clip(found.dispersion(knots, factor), found.trend(knots) / 8, _DISPERSIONS[1])
            found = type(self)(knots, np.log(wanted))
        return found

    def fit(self, basis: np.ndarray, values: np.ndarray, offsets: np.ndarray, weights: np.ndarray) -> Fitted:
        """Each coefficient is given half a count, so that a group of zeros has a finite mean (Firth's rule).

        No sample is given more than the gene's own rate expects of it, or a shallow group's zeros would seem a rise.
        """
        shape, depth = 1 / self.trend(self.levels(values, offsets))[:, None], np.exp(offsets)
        if (missing := np.isnan(values)).any():
            weights, values = np.where(missing, 0.0, weights), np.where(missing, 0.0, values)
        expected = (values.sum(axis=1, keepdims=True) + 0.5) * (depth / depth.sum(axis=-1, keepdims=True))
        prior_counts = 1 / (2 / np.einsum("jp,jp->j", basis, basis) + 1 / expected)
        padded = values + prior_counts
        target, shift = digamma(padded + shape) - digamma(shape), offsets - np.log(shape)
        start = least_squares(basis, np.log(padded / depth + 0.25), weights).coefficients
        coefficients = _solve(basis, target, shift, np.broadcast_to(weights, values.shape), start)

        ratio = np.exp(np.clip(coefficients @ basis.T + shift, -40, 100))  # The mean, over the shape.
        counting = 1 / (1 + ratio)
        used = ratio * counting
        weights = weights * shape * used
        inverse = inverted(information(basis, weights))
        residuals = (target + np.log(counting)) / used * np.sqrt(weights)
        freedom = (1 - leverage(basis, weights, inverse)) * (1 - prior_counts / (ratio * shape))
        return Fitted(coefficients, inverse, weights, residuals, freedom * ((freedom > 1e-2) & ~missing), counting)

    def draw(self, logs: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rates = rng.gamma(1 / dispersion, dispersion * np.exp(np.minimum(logs, 30)))
        return rng.poisson(np.minimum(rates, 1e15)).astype(float)


def _solve(basis: np.ndarray, target: np.ndarray, shift: np.ndarray, weights: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Newton's method. The equations are the gradient of a concave function, so short steps reach the one root."""
    rows = np.arange(len(at))
    for _ in range(50):
        ratio = np.exp(np.clip(at[rows] @ basis.T + shift, -40, 100))
        score = ((target - np.log(1 + ratio)) * weights) @ basis
        step = times(inverted(information(basis, ratio / (1 + ratio) * weights)), score)
        longest = np.abs(step @ basis.T).max(axis=1)
        at[rows] += step / np.maximum(longest / 2, 1)[:, None]
        if not (moving := longest**2 > _TOLERANCE).any():
            break
        if not moving.all():
            rows, target, shift, weights = rows[moving], target[moving], shift[moving], weights[moving]
    return at
