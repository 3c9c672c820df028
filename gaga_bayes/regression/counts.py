"""The likelihood of counts: a gamma seen through a Poisson, which is the negative binomial.

With shape k and mean m, the expected log intensity given a count y is digamma(y + k) plus a constant, and

    u = digamma(y + k) - digamma(k)    has mean log(1 + m / k) exactly, and a variance near m / (m + k) / k.

The coefficients solve X'(u - its mean) = 0. That has the weights of the usual fit, and is that fit at low counts. At
high counts it works on their logarithm, so one wild count moves it little and shows in the gene's variance. The shape
k follows the level; what is the gene's own is a factor on its variance, as in quasi-likelihood.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import digamma, expit

from gaga_bayes.regression.linear import Fitted, information, least_squares, leverage, times
from gaga_bayes.regression.variances import fit_variance_prior

_WELL_COUNTED = 5.0
_DISPERSIONS = (1e-3, 2.0)
_TUNING_CELLS = 200_000
_TOLERANCE = 1e-3


class Counts(NamedTuple):
    """The log dispersion at some levels, with straight lines between them."""

    knots: np.ndarray = np.zeros(1)
    log_dispersions: np.ndarray = np.log([0.1])

    def levels(self, values: np.ndarray, offsets: np.ndarray | float) -> np.ndarray:
        """The log of a typical count: the mean of a low gene, and the geometric mean of a high one."""
        logs = np.log1p(values * np.exp(-offsets))
        return np.log(np.expm1(np.nanmean(logs, axis=1) if np.isnan(logs).any() else logs.mean(axis=1)) + 1e-9)

    def flaws(self, values: np.ndarray) -> np.ndarray:
        return np.isnan(values).sum(axis=1) + np.maximum(np.log(_WELL_COUNTED) - self.levels(values, 0.0), 0)

    def logs(self, values: np.ndarray) -> np.ndarray:
        """For size factors: NaN where a gene is too low for its ratios to be unbiased."""
        level = self.levels(values, 0.0)
        return np.where((level >= np.median(level))[:, None], np.log(values + 0.5), np.nan)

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

        Its information is given another half, with which Wald's test keeps close to the exact one down to zero.
        """
        shape = 1 / self.trend(self.levels(values, offsets))[:, None]
        if (gaps := np.isnan(values)).any():
            weights, values = np.where(gaps, 0.0, weights), np.where(gaps, 0.0, values)
        share = np.einsum("jp,jp->j", basis, basis)  # Of a coefficient, that each sample holds.
        padded = values + share / 2
        target, shift = digamma(padded + shape) - digamma(shape), offsets - np.log(shape)
        start = least_squares(basis, np.log(padded + 0.5) - offsets, weights).coefficients
        coefficients = _solve(basis, target, shift, np.broadcast_to(weights, values.shape), start)

        ratio = np.exp(coefficients @ basis.T + shift)  # The mean, over the shape.
        used = 1 - 1 / (1 + ratio + share / 2 / shape)
        weights = weights * shape * used
        inverse = np.linalg.inv(information(basis, weights))
        residuals = (target - np.log1p(ratio)) / used * np.sqrt(weights)
        freedom = (1 - leverage(basis, weights, inverse)) * ratio / (1 + ratio) / used
        return Fitted(coefficients, inverse, weights, residuals, np.where(gaps | (freedom < 1e-5), 0.0, freedom))


def _solve(basis: np.ndarray, target: np.ndarray, shift: np.ndarray, weights: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Newton's method. The equations are the gradient of a concave function, so short steps reach the one root."""
    rows = np.arange(len(at))
    for _ in range(50):
        logs = np.clip(at[rows] @ basis.T + shift, -40, 100)
        score = ((target - np.log1p(np.exp(logs))) * weights) @ basis
        step = times(np.linalg.inv(information(basis, expit(logs) * weights)), score)
        longest = np.abs(step @ basis.T).max(axis=1)
        at[rows] += step / np.maximum(longest / 2, 1)[:, None]
        if not (moving := longest**2 > _TOLERANCE).any():
            break
        if not moving.all():
            rows, target, shift, weights = rows[moving], target[moving], shift[moving], weights[moving]
    return at
