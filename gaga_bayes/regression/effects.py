"""The prior on a changed gene's effect, as a mixture of fixed components, and each gene's likelihood under each.

The components are normals of several widths about zero, and pairs of narrow normals away from it. Their variance is in
proportion to the gene's own unknown one, over its estimate, so that every integral is a t density.
"""

from typing import NamedTuple

import numpy as np

from gaga_bayes.errors import InputError
from gaga_bayes.regression.chance import Evidence
from gaga_bayes.regression.linear import UNKNOWN, times

# In standard errors of the typical gene.
_AWAY = 2.0 ** np.arange(1.5, 4.6, 0.5)
CENTRES = np.r_[np.zeros(8), _AWAY]
WIDTHS = np.r_[2.0 ** np.arange(0, 5.3, 0.75), _AWAY / 5]
SIZES = np.hypot(CENTRES, WIDTHS)
OWN_ERRORS = 1.0  # Added to every variance: a change that no data of this gene could show is not told from none.


def errors(evidence: Evidence) -> np.ndarray:
    """Each gene's squared standard error, in the directions that it knows; infinite if there are none."""
    covariance = evidence.covariance
    values = covariance[:, 0] if covariance.shape[1] == 1 else np.linalg.eigvalsh(covariance)
    known = values < UNKNOWN
    with np.errstate(divide="ignore"):
        return evidence.variance * np.where(known.any(axis=1), np.sum(values * known, axis=1), 1) / known.sum(axis=1)


def typical_error(evidence: Evidence) -> float:
    found = errors(evidence)
    if not np.isfinite(found).any():
        raise InputError("No feature has values on both sides of this comparison, so there is nothing to test.")
    return float(np.sqrt(np.median(found[np.isfinite(found)])))


class Axes(NamedTuple):
    """Genes within a pattern's subspace, along axes on which both prior and likelihood are independent."""

    directions: np.ndarray  # (genes or 1, q, axes)
    precision: np.ndarray  # (genes, axes)
    estimate: np.ndarray  # (genes, axes)
    misfit: np.ndarray  # (genes,): the squared distance from the subspace.
    df: np.ndarray  # (genes,): with the effect's own dimensions added.


def axes_of(evidence: Evidence, information: np.ndarray, subspace: np.ndarray) -> Axes:
    """`information` is the inverse covariance. `subspace` has orthonormal columns, and may be one for each gene."""
    inner = subspace.mT @ information @ subspace
    values, vectors = (inner[:, 0], np.ones((1, 1, 1))) if subspace.shape[-1] == 1 else np.linalg.eigh(inner)
    values, directions, score = np.maximum(values, 1e-12), subspace @ vectors, times(information, evidence.effect)
    estimate, precision = times(directions.mT, score) / values, values / evidence.variance[:, None]
    total = np.einsum("gi,gi->g", score, evidence.effect) / evidence.variance
    misfit = np.maximum(total - np.sum(precision * estimate**2, axis=1), 0)
    return Axes(directions, precision, estimate, misfit, evidence.df + subspace.shape[-2])


def components(n_axes: int, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Centres and variances. In several dimensions a pair has no direction, and is a normal of the same size."""
    return (error * CENTRES, (error * WIDTHS) ** 2) if n_axes == 1 else (0 * CENTRES, (error * SIZES) ** 2)


def shrinkage(precision: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The share of an estimate's distance from a component's centre that is noise."""
    return 1 / (1 + OWN_ERRORS + precision * variances)


def log_likelihoods(evidence: Evidence, subspaces: list[np.ndarray], error: float) -> tuple[np.ndarray, np.ndarray]:
    """The log density of each gene's estimates under no change, and (genes, patterns, components) under change."""
    from scipy.special import gammaln

    information, df, q = np.linalg.inv(evidence.covariance), evidence.df, evidence.effect.shape[1]
    total = np.einsum("gi,gi->g", times(information, evidence.effect), evidence.effect) / evidence.variance
    constant = gammaln((df + q) / 2) - gammaln(df / 2) - q / 2 * np.log(np.pi * df * evidence.variance)
    constant += np.linalg.slogdet(information)[1] / 2
    changed, power = np.empty((len(df), len(subspaces), len(SIZES))), -(df + q)[:, None] / 2
    for h, subspace in enumerate(subspaces):
        axes = axes_of(evidence, information, subspace)
        centres, variances = components(subspace.shape[-1], error)
        log_shrink, sides = np.zeros(1), [axes.misfit[:, None]] * 2
        for precision, estimate in zip(axes.precision.T[..., None], axes.estimate.T[..., None], strict=True):
            left = shrinkage(precision, variances)
            log_shrink = log_shrink + np.log(left) / 2
            sides = [
                side + precision * left * (estimate - sign * centres) ** 2
                for side, sign in zip(sides, (1, -1), strict=True)
            ]
        up, down = (power * np.log1p(side / df[:, None]) for side in sides)
        changed[:, h] = (
            constant[:, None] + log_shrink + np.maximum(up, down) + np.log((1 + np.exp(-np.abs(up - down))) / 2)
        )
    return constant + power[:, 0] * np.log1p(total / df), changed


def posterior_mean(evidence: Evidence, subspaces: list[np.ndarray], error: float, weights: np.ndarray) -> np.ndarray:
    """Of each gene's effect, given the posterior `weights` (genes, patterns, components)."""
    information, total = np.linalg.inv(evidence.covariance), np.zeros(evidence.effect.shape)
    for subspace, weight in zip(subspaces, weights.transpose(1, 0, 2), strict=True):
        axes = axes_of(evidence, information, subspace)
        centres, variances = components(subspace.shape[1], error)
        precision, estimate = axes.precision[..., None], axes.estimate[..., None]
        left, rest = shrinkage(precision, variances), (evidence.df + axes.misfit)[:, None, None]
        up, down = (rest + precision * left * (estimate - side) ** 2 for side in (centres, -centres))
        centre = centres * np.tanh(axes.df[:, None, None] / 4 * np.log(down / up))
        total += times(axes.directions, np.einsum("gak,gk->ga", estimate - left * (estimate - centre), weight))
    return total


def log_likelihood_of_width(evidence: Evidence, width: float) -> np.ndarray:
    """Under a normal effect of this width in every direction."""
    spread = width**2 / evidence.variance[:, None, None] * np.eye(evidence.effect.shape[1])
    return log_likelihoods(evidence._replace(covariance=evidence.covariance + spread) if width else evidence, [], 0)[0]
