"""The gamma prior on genes' precisions, whose mean and shape follow the level (Smyth, 2004)."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import expit, gammaln

from gaga_bayes.numerics.quantiles import even_quantiles, median, rank_among

_DEGREE = 4  # Of the polynomial in the level's rank. With few genes it has one term for each hundred.
_LOG_SHAPE, _SHAPE_SD, _TREND_SD = np.log(3.0), 1.5, 2.0  # Normal priors, which matter only when genes are few.
# A few genes are far noisier than the rest allow, as those that are on in one sample are. Their prior is vague.
_OUTLIER_ODDS, _OUTLIER_DF = 0.05, 2.0
_MOST_FAINT_DF = 50.0  # Most faint genes are nearly empty, and Poisson noise makes those seem all alike.
_FEWEST_APART = 50
_FLOOR = 1e-4  # Times the median variance: rounding and ties can make a gene's own exactly zero.
_GENES_FOR_INFORMATION = 1500
_TOLERANCE = 0.5  # The squared length of the last step, in standard errors. The next would be a tenth as long.


class VariancePrior(NamedTuple):
    """`coefficients` are the log shape, its slope in the level's rank, and the polynomial of the log variance."""

    quantiles: np.ndarray  # Of the level.
    coefficients: np.ndarray
    covariance: np.ndarray  # Of their posterior.
    most_df: float = np.inf

    def at(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior's degrees of freedom, which are twice its shape, and its variance."""
        return self._on(self._basis(level))

    def _on(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        prior_df = np.minimum(2 * np.exp(self.coefficients[:2] @ basis[:2]), self.most_df)
        return prior_df, np.exp(self.coefficients[2:] @ basis[2:])

    def update(self, squares: np.ndarray, df: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's variance and its degrees of freedom, less what the uncertainty of the prior costs."""
        prior_df, prior = self._on(basis := self._basis(level))
        variance = (prior_df * prior + squares) / (prior_df + df)
        pull = prior_df / (prior_df + df) / variance
        gradient = np.vstack([pull * (prior - variance) * basis[:2], pull * prior * basis[2:]])
        unsure = np.einsum("ig,ig->g", self.covariance @ gradient, gradient)

        def evidence(prior_df: np.ndarray | float, rate: np.ndarray) -> np.ndarray:
            half, shape = (prior_df + df) / 2, prior_df / 2
            return gammaln(half) - gammaln(shape) + shape * np.log(rate) - half * np.log(rate + squares)

        odds = evidence(_OUTLIER_DF, _OUTLIER_DF * prior) - evidence(prior_df, prior_df * prior)
        rise = np.maximum(np.log((_OUTLIER_DF * prior + squares) / (_OUTLIER_DF + df) / variance), 0)
        outlying = expit(odds + np.log(_OUTLIER_ODDS)) * (rise > 0)
        unsure += outlying * ((1 - outlying) * rise**2 + np.maximum(2 / (_OUTLIER_DF + df) - 2 / (prior_df + df), 0))
        return variance * np.exp(outlying * rise), widened(prior_df + df, unsure)

    def middle(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and covariance of the logs of the shape and of the variance, at the median level."""
        rows = np.zeros((2, len(self.coefficients)))
        rows[0, 0], rows[1, 2:] = 1, legvander(0.0, len(self.coefficients) - 3)[0]
        return rows @ self.coefficients, rows @ self.covariance @ rows.T

    def _basis(self, level: np.ndarray) -> np.ndarray:
        """A row for each coefficient."""
        terms = legvander(rank_among(level, self.quantiles), _DEGREE).T
        return terms[[0, 1, *range(len(self.coefficients) - 2)]]


class VariancePriors(NamedTuple):
    """Genes below the level `least` have a prior of their own, so that filtering them out changes no other gene."""

    least: float
    expressed: VariancePrior
    faint: VariancePrior

    @classmethod
    def of(cls, squares: np.ndarray, df: np.ndarray, level: np.ndarray, least: float) -> Self:
        faint = (level < least) & (df > 1e-3)
        if not _FEWEST_APART <= faint.sum() < np.sum(df > 1e-3):
            return cls(-np.inf, *[fit_variance_prior(squares, df, level)] * 2)
        expressed, own = (fit_variance_prior(squares[at], df[at], level[at]) for at in (~faint, faint))
        return cls(least, expressed, own._replace(most_df=_MOST_FAINT_DF))

    def at(self, level: np.ndarray) -> np.ndarray:
        return self._each(VariancePrior.at, level)

    def update(self, squares: np.ndarray, df: np.ndarray, level: np.ndarray) -> np.ndarray:
        return self._each(VariancePrior.update, squares, df, level)

    def _each(self, method: Callable[..., tuple[np.ndarray, np.ndarray]], *arrays: np.ndarray) -> np.ndarray:
        found, faint = np.empty((2, len(arrays[-1]))), arrays[-1] < self.least
        for prior, at in ((self.expressed, ~faint), (self.faint, faint)):
            found[:, at] = method(prior, *(array[at] for array in arrays))
        return found


def widened(df: np.ndarray, more: np.ndarray | float) -> np.ndarray:
    """The degrees of freedom of a variance whose logarithm has this much `more` variance (Satterthwaite).

    The logarithm of a chi-square has a variance near 2 / (df - 1).
    """
    spare = np.maximum(df - 1, df / 2)
    return df - spare + 2 / (2 / spare + more)


def fit_variance_prior(squares: np.ndarray, df: np.ndarray, level: np.ndarray) -> VariancePrior:
    """By Fisher scoring. Under the prior, rate / (rate + squares / 2) is Beta(shape, df / 2)."""
    order = np.argsort(level)
    kept = order[df[order] > 1e-3]
    half_df, level, own = df[kept] / 2, level[kept], squares[kept] / df[kept]
    typical = median(own[own > 1e-20]) if (own > 1e-20).any() else 1e-8
    half = np.maximum(own, _FLOOR * typical) * half_df
    size = 3 + min(len(half) // 100, _DEGREE)
    centre = np.r_[_LOG_SHAPE, 0, np.log(typical), np.zeros(size - 3)]
    stiffness = np.r_[_SHAPE_SD, _SHAPE_SD / 3, np.full(size - 2, _TREND_SD)] ** -2.0
    prior = VariancePrior(even_quantiles(level), centre.copy(), np.zeros((size, size)))
    of_rate, each = prior._basis(level), len(level) // _GENES_FOR_INFORMATION + 1
    some, step, longest = slice(each // 2, None, each), np.zeros(size), 1.0
    for _ in range(40):
        shape, rate = np.exp(prior.coefficients[:2] @ of_rate[:2]), np.exp(prior.coefficients @ of_rate)
        share, both = rate / (rate + half), shape + half_df
        score = of_rate @ (shape - both * share) - stiffness * (prior.coefficients - centre)
        score[:2] += of_rate[:2] @ (shape * (_digamma(both) - _digamma(shape) + np.log(share)))
        information = each * _information(of_rate[:, some], shape[some], half_df[some]) + np.diag(stiffness)
        # Where variances are more alike than any shape allows, full steps would go to and fro for ever.
        longest /= 2 if step @ score < 0 else 1
        step = np.linalg.solve(information, score)
        step /= max(np.abs(step).max() / longest, 1)
        prior.coefficients[:] += step
        if step @ score < _TOLERANCE:
            break
    return prior._replace(covariance=np.linalg.inv(information))


def _information(of_rate: np.ndarray, shape: np.ndarray, half_df: np.ndarray) -> np.ndarray:
    """Fisher's, which depends on the genes' levels and degrees of freedom, and not on their variances."""
    of_shape, both = of_rate[:2] * shape, shape + half_df
    found, cross = of_rate * (half_df * shape / (both + 1)) @ of_rate.T, of_shape * (-half_df / both) @ of_rate.T
    found[:2] += cross
    found[:, :2] += cross.T
    found[:2, :2] += of_shape * (_trigamma(shape) - _trigamma(both)) @ of_shape.T
    return found


def _digamma(x: np.ndarray) -> np.ndarray:
    """To 1e-4, and far better from 1 up. That is enough here, and nearly twice as fast as SciPy's."""
    y = x + 1.5
    z = 1 / (y * y)
    return np.log(y) + z * (1 / 24 - z * (7 / 960 - z * (31 / 8064))) - 1 / x - 1 / (x + 1)


def _trigamma(x: np.ndarray) -> np.ndarray:
    z = 1 / (x + 1.5) ** 2
    return 1 / x**2 + 1 / (x + 1) ** 2 + (1 - z * (1 / 12 - z * (7 / 240 - z * (31 / 1344)))) / (x + 1.5)
