"""A gamma prior on each gene's precision, whose mean follows the gene's level."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, digamma, expit, polygamma

_GRID = np.linspace(0.005, 0.995, 41)
_GENES_A_TERM = 200
_MOST_TERMS = 5
_MOST_OUTLIERS = 0.05
_FIRST_OUTLIERS = 0.003  # Their share rises quickly if they exist, but with few samples falls slowly if they do not.
_OUTLIER_SPREAD = 4.0  # Of an outlying gene's log variance about the trend.
_OUTLIER_SHAPE = 0.5
_LEAST_VARIANCE = 1e-12


class Ranks(NamedTuple):
    """The quantiles of a quantity among the genes, by which any gene can be placed."""

    knots: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Ranks":
        return cls(np.quantile(values, _GRID))

    def standard(self, values: np.ndarray) -> np.ndarray:
        """The rank, with mean 0 and variance 1."""
        return (np.interp(values, self.knots, _GRID) - 0.5) * np.sqrt(12)

    def basis(self, values: np.ndarray, n_genes: int) -> np.ndarray:
        """Polynomials for a smooth curve, flat beyond the knots, with as many terms as `n_genes` can bear.

        Their argument is half rank and half value, so that both a crowded and a sparse range get some of the bend.
        """
        along = (self.knots - self.knots[0]) / max(np.ptp(self.knots), 1e-9)
        position = np.interp(values, self.knots, _GRID + along - 1)
        return np.polynomial.legendre.legvander(position, min(n_genes // _GENES_A_TERM, _MOST_TERMS - 1))


class ShapePrior(NamedTuple):
    """Each gene's Ga(shape, rate) prior on its precision, and the shape `beta` of the genes that are no outliers."""

    shape: np.ndarray
    rate: np.ndarray
    beta: float

    def variance(self, squares: np.ndarray, freedom: np.ndarray | int) -> np.ndarray:
        """One over the posterior mean of the precision."""
        return (self.rate + squares / 2) / (self.shape + freedom / 2)


def regress(terms: np.ndarray, weights: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Weighted least squares, which gives a term that adds nothing no coefficient."""
    weighted = terms.T * weights
    return np.linalg.lstsq(weighted @ terms, weighted @ response, rcond=1e-12)[0]


def fit_shape_prior(squares: np.ndarray, freedom: np.ndarray | int, basis: np.ndarray, rounds: int = 10) -> ShapePrior:
    """Match the moments of the log variances, given each gene's residual sum of squares and its degrees of freedom.

    A few genes may be outliers. They are left out of the moments, and those with a large variance get a weak prior,
    so that the other genes do not make them look precise.
    """
    freedom = np.broadcast_to(freedom, squares.shape)
    used = (freedom > 0) & (squares > _LEAST_VARIANCE)
    if not used.any():
        return ShapePrior(np.ones(len(squares)), np.full(len(squares), _LEAST_VARIANCE), 1.0)
    halves, which = np.unique(freedom[used] / 2, return_inverse=True)
    half, noise, terms = halves[which], polygamma(1, halves)[which], basis[used]
    log_half_squares = np.log(squares[used] / 2)
    log_variance = log_half_squares - digamma(halves)[which]

    outlying, spread = np.zeros(len(half)), 1.0
    for _ in range(rounds):
        weights = (1 - outlying) / (noise + spread)
        curve = regress(terms, weights, log_variance)
        distance = log_variance - terms @ curve
        total = np.average(distance**2, weights=weights)
        # With few genes a small spread may be luck, so it is held above its own standard error.
        spread = max(total - np.average(noise, weights=weights), total * np.sqrt(2 / len(half)), 0.02)
        beta = _inverse_trigamma(spread)
        ratio = log_half_squares - terms @ curve - digamma(beta)
        usual = half * ratio - (beta + half) * np.logaddexp(0, ratio) - betaln(beta, halves)[which]
        unusual = -0.5 * (distance / _OUTLIER_SPREAD) ** 2 - np.log(_OUTLIER_SPREAD * np.sqrt(2 * np.pi))
        share = min(outlying.mean(), _MOST_OUTLIERS) if outlying.any() else _FIRST_OUTLIERS
        outlying = expit(unusual - usual + np.log(share / (1 - share)))

    shape = np.full(len(squares), beta)
    shape[used] -= outlying * (distance > 0) * max(beta - _OUTLIER_SHAPE, 0)
    return ShapePrior(shape, shape / beta * np.exp(basis @ curve + digamma(beta)), beta)


def _inverse_trigamma(value: float) -> float:
    """Newton's method on one over the trigamma function, which is nearly a line."""
    x = 0.5 + 1 / value
    for _ in range(8):
        found = polygamma(1, x)
        x += found * (1 - found / value) / polygamma(2, x)
    return float(x)
