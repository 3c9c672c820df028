"""A random effect: each gene's ratio of the blocks' variance to the residual one, on a grid, under a learned prior."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.design.layout import Layout, RandomTerm
from gaga_bayes.regression.linear import RIDGE, Fitted, information, times
from gaga_bayes.regression.variances import VariancePrior, fit_variance_prior, widened

RATIOS = np.r_[0, 2.0 ** np.arange(-5, 11)]
_AS_FIXED = 1e5  # A ratio at which the blocks are as good as fixed.
_PROFILED = np.r_[RATIOS, _AS_FIXED]


class Profile(NamedTuple):
    """Generalised least squares at each ratio: every array begins (genes, ratios)."""

    effect: np.ndarray
    covariance: np.ndarray
    squares: np.ndarray
    log_determinant: np.ndarray  # What the restricted likelihood is divided by, twice over.


def profile(
    layout: Layout, contrast: np.ndarray, fitted: Fitted, whitened: np.ndarray, ratios: np.ndarray = _PROFILED
) -> Profile:
    """From the fit without the random effect, by Woodbury's identity. `whitened` residuals give the squares."""
    assert layout.random is not None
    basis, members, roots = layout.basis, layout.random.matrix, np.sqrt(fitted.weights)
    sizes, fixed = fitted.weights @ members**2, information(basis, fitted.weights)
    loads = np.stack([fitted.weights @ (members * column[:, None]) for column in basis.T], axis=1)
    plain_sums, sums = (fitted.residuals * roots) @ members, (whitened * roots) @ members
    score, squares = (whitened * roots) @ basis, np.einsum("gj,gj->g", whitened, whitened)
    found = []
    for ratio in ratios:
        shrink = ratio / (1 + ratio * sizes)
        left = fixed - (loads * shrink[:, None]) @ loads.mT + RIDGE**2 * np.eye(basis.shape[1])
        inverse, moved = np.linalg.inv(left), score - times(loads, shrink * sums)
        row = (
            (fitted.coefficients - times(inverse, times(loads, shrink * plain_sums))) @ contrast.T,
            contrast @ inverse @ contrast.T,
            np.maximum(squares - np.sum(shrink * sums**2, axis=1) - np.sum(moved * times(inverse, moved), axis=1), 0),
            np.log1p(ratio * sizes).sum(axis=1) + np.linalg.slogdet(left)[1],
        )
        found.append([np.broadcast_to(part, (len(squares), *part.shape[1:])) for part in row])
    return Profile(*(np.stack(parts, axis=1) for parts in zip(*found, strict=True)))


class Averaged(NamedTuple):
    effect: np.ndarray
    covariance: np.ndarray
    variance: np.ndarray
    df: np.ndarray
    ratio: np.ndarray
    prior: VariancePrior


def average(found: Profile, df: np.ndarray, level: np.ndarray) -> Averaged:
    """Over each gene's posterior of the ratio. What that leaves in doubt is taken from the degrees of freedom."""
    # Each dimension between the blocks adds the log of a large ratio to the determinant.
    between_df = np.diff(found.log_determinant[:, -2:])[:, 0] / np.log(_AS_FIXED / RATIOS[-1])
    prior = fit_variance_prior(found.squares[:, -1], np.maximum(df - between_df.round(), 0), level)
    effect, covariance, squares, log_determinant = (part[:, :-1] for part in found)
    prior_df, prior_variance = prior.at(level)
    total_df = prior.update(found.squares[:, -1], df, level)[1]
    variance = ((prior_df * prior_variance)[:, None] + squares) / (prior_df + df)[:, None]
    logs = -0.5 * (log_determinant + (prior_df + df)[:, None] * np.log(variance))
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
    posterior = likelihood * _ratio_prior(likelihood)
    posterior /= posterior.sum(axis=1, keepdims=True)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.einsum("gr,gr...->g...", posterior, values)

    # The size of the estimate's variance is matched in its logarithm, which is what sets the tails.
    size = np.trace(covariance, axis1=2, axis2=3)
    logged = np.log(size * variance)
    centre, own = mean(logged), np.exp(mean(np.log(variance)))
    doubt = mean((logged - centre[:, None]) ** 2)
    shape = mean(covariance / size[..., None, None]) * (np.exp(centre - doubt / 2) / own)[:, None, None]
    return Averaged(mean(effect), shape, own, widened(total_df, doubt), np.expm1(posterior @ np.log1p(RATIOS)), prior)


def _ratio_prior(likelihood: np.ndarray) -> np.ndarray:
    """By EM, smoothed at each step (Silverman and others), so that no ratio is ruled out for the rare gene."""
    likelihood = likelihood[:: len(likelihood) // 5000 + 1]
    shares = np.full(len(RATIOS), 1 / len(RATIOS))
    for _ in range(400):
        counts = shares * (1 / (likelihood @ shares) @ likelihood) + 1
        shares = np.convolve(np.pad(counts, 1, "edge"), [0.002, 0.996, 0.002], "valid") / counts.sum()
    return shares


def strata(random: RandomTerm, roots: np.ndarray, space: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The residual space within blocks, that between them, and the mean load of the blocks' variance on the latter."""
    vectors, values, _ = np.linalg.svd(space.T @ (roots[:, None] * random.matrix))
    between = int(np.sum(values > 1e-8))
    return space @ vectors[:, between:], space @ vectors[:, :between], float(np.mean(values[:between] ** 2))
