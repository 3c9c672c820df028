"""What the genes share within groups: each sample's offset and weight, and hidden factors.

All of it is learned from residuals, so a difference between the groups cannot pass for any of them.
"""

from typing import NamedTuple

import numpy as np

from gaga_bayes.numerics.glm.shapes import fit_shape_prior, regress

_TOLERATED_NOISE = 1.25  # A sample keeps its full weight up to this multiple of the median sample's variance.
_FACTOR_SHARE = 0.025  # A factor adds this share of the noise of all the samples,
_FACTOR_RATIO = 2.2  # or makes the variance in its direction this many times the rest's.
_GENES_A_FACTOR = 20


class Structure(NamedTuple):
    """With y a gene's logs less ``basis @ curves``:

    ``y @ to_residuals`` are independent residuals with the gene's variance, the first `len(strength)` along factors.
    ``y @ to_effects`` estimates theta, with precision `information` over the gene's variance, if no factor acts on it.
    `strength` is the variance that each factor adds to its direction, over the noise's.
    `correlated` goes from 0, if the residuals are those of independent genes, to 1, if they clearly are not.
    """

    curves: np.ndarray
    weights: np.ndarray
    to_residuals: np.ndarray
    to_effects: np.ndarray
    information: np.ndarray
    strength: np.ndarray
    correlated: float = 0.0


def plain_structure(nuisance: np.ndarray, tested: np.ndarray, weights: np.ndarray) -> Structure:
    """Weighted least squares with no offsets and no factors. The columns must be independent."""
    root, n_tested = np.sqrt(weights)[:, None], tested.shape[1]
    design = np.hstack([nuisance, tested]) * root
    frame, triangle = np.linalg.qr(design, mode="complete")
    own = slice(design.shape[1] - n_tested, design.shape[1])
    corner = triangle[own, own]
    to_effects = np.linalg.solve(corner, (frame[:, own] * root).T).T
    to_residuals = frame[:, design.shape[1] :] * root
    return Structure(np.zeros((1, len(weights))), weights, to_residuals, to_effects, corner.T @ corner, np.zeros(0))


def learn_structure(
    logs: np.ndarray, basis: np.ndarray, nuisance: np.ndarray, tested: np.ndarray, n_factors: int | None
) -> Structure:
    """`logs` has no missing values, and `basis` is for curves in the genes' level. None chooses the factors' number."""
    n_genes, n_samples = logs.shape
    plain = plain_structure(nuisance, tested, np.ones(n_samples))
    residuals, precision = logs @ plain.to_residuals, np.ones(n_genes)
    for _ in range(2):
        curves = regress(basis, precision, residuals)
        centred = residuals - basis @ curves
        precision = _precision(centred, basis)

    # Any other residuals are a linear map of these, so their covariance needs no further pass over the genes.
    weights, covariance = np.ones(n_samples), _covariance(centred, precision)
    known = np.hstack([nuisance, _broad_factors(covariance, plain, n_genes)])
    for again in (False, True):
        covariance = _covariance(centred, precision) if again else covariance
        weights = _sample_weights(covariance, plain, known, tested, weights)
        weighted = plain_structure(nuisance, tested, weights)
        turn = plain.to_residuals.T @ weighted.to_residuals
        precision = _precision(centred @ turn, basis)
    weights = np.minimum(weights / np.median(weights) * _TOLERATED_NOISE * (1 + np.sqrt(8 / n_genes)), 1.0)
    weighted = plain_structure(nuisance, tested, weights)
    centred = centred @ (plain.to_residuals.T @ weighted.to_residuals)

    for _ in range(3):
        variances, directions = np.linalg.eigh(_covariance(centred, precision))
        variances, directions = np.maximum(variances[::-1], 1e-6 * variances[-1] + 1e-300), directions[:, ::-1]
        correlated = _correlated(variances, n_genes)
        needed = min(1 + _FACTOR_SHARE * len(variances), _FACTOR_RATIO)
        count = _count_factors(variances, n_genes, needed) if n_factors is None else n_factors
        variances[count:] = variances[count:].mean()
        # The groups' direction is like any other, so its variance given the rest is near their harmonic mean.
        variances *= np.mean(1 / variances)
        whiten = directions / np.sqrt(variances)
        precision = _precision(centred @ whiten, basis)
    return weighted._replace(
        curves=curves @ plain.to_residuals.T,
        to_residuals=weighted.to_residuals @ whiten,
        strength=np.maximum(variances[:count] - 1, 0.0),
        correlated=correlated,
    )


def _precision(residuals: np.ndarray, basis: np.ndarray) -> np.ndarray:
    squares, freedom = np.einsum("ij,ij->i", residuals, residuals), residuals.shape[1]
    return 1 / fit_shape_prior(squares, freedom, basis, rounds=2).variance(squares, freedom)


def _covariance(residuals: np.ndarray, precision: np.ndarray) -> np.ndarray:
    scaled = residuals * np.sqrt(precision / len(residuals))[:, None]
    return scaled.T @ scaled


def _broad_factors(covariance: np.ndarray, plain: Structure, n_genes: int) -> np.ndarray:
    """The strong factors that are spread over several samples. A sample is not noisy for scoring high on one."""
    variances, directions = np.linalg.eigh(covariance)
    count = min(_count_factors(variances[::-1], n_genes, _FACTOR_RATIO), len(variances) // 4)
    scores = plain.to_residuals @ directions[:, ::-1][:, :count]
    in_one = scores**2 / np.maximum(np.sum(plain.to_residuals**2, axis=1, keepdims=True), 1e-8)
    return scores[:, in_one.max(axis=0) < 0.7]


def _sample_weights(
    covariance: np.ndarray, plain: Structure, nuisance: np.ndarray, tested: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Steps towards the restricted maximum likelihood, at which each sample's residual is as large as expected."""
    for _ in range(3):
        to_residuals = plain_structure(nuisance, tested, weights).to_residuals
        loading = to_residuals @ (to_residuals.T @ plain.to_residuals)
        found, expected = np.sum(loading @ covariance * loading, axis=1), np.sum(to_residuals**2, axis=1)
        judged = (expected > 1e-8 * weights) & (found > 0)  # The design may fit a sample exactly.
        if not judged.any():
            break
        weights = weights * np.where(judged, expected, 1.0) / np.where(judged, found, 1.0)
        weights = np.where(judged, np.clip(weights / np.median(weights[judged]), 1e-4, 1e2), 1.0)
    return weights


def _correlated(variances: np.ndarray, n_genes: int) -> float:
    """By John's test of sphericity: independent genes vary alike in every direction. One direction cannot tell."""
    size = len(variances)
    if size == 1:
        return 1.0
    score = (n_genes * np.var(variances / variances.mean()) - size - 1) / 2  # Near N(0, 1) if they are independent.
    return float(np.clip(score / 4 - 1, 0, 1))


def _count_factors(variances: np.ndarray, n_genes: int, needed: float) -> int:
    """Take directions while they have `needed` times the most that noise would give (the Marchenko-Pastur edge)."""
    size = len(variances)
    most = min(size - 1, n_genes // _GENES_A_FACTOR)
    for k in range(most):
        if variances[k] <= needed * (1 + np.sqrt((size - k) / n_genes)) ** 2 * variances[k:].mean():
            return k
    return most
