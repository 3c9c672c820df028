"""Draws of the genes' effects and precisions, and the evidence that samples yet to be measured would add."""

import numpy as np

from gaga_bayes.regression.chance import Evidence
from gaga_bayes.regression.effects import OWN_ERRORS, axes_of, components, shrinkage
from gaga_bayes.regression.linear import power, times


def choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column for each row, in proportion to its weights."""
    running = weights.cumsum(axis=1)
    return np.sum(running < rng.random((len(running), 1)) * running[:, -1:], axis=1)


def draw_effects(
    evidence: Evidence, subspace: np.ndarray, error: float, component: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Given the pattern and component: each gene's variance over its estimate, and its effect."""
    information = np.linalg.inv(evidence.covariance)
    if not subspace.shape[1]:
        total = np.sum(times(information, evidence.effect) * evidence.effect, axis=1) / evidence.variance
        return (evidence.df + total) / rng.chisquare(evidence.df + len(subspace)), 0 * evidence.effect
    axes = axes_of(evidence, information, subspace)
    centre, variance = (values[component, None] for values in components(subspace.shape[1], error))
    left = shrinkage(axes.precision, variance)
    up, down = (
        evidence.df + axes.misfit + np.sum(axes.precision * left * (axes.estimate - side) ** 2, axis=1)
        for side in (centre, -centre)
    )
    upper = rng.logistic(size=len(up)) < axes.df / 2 * np.log(down / up)
    ratio, centre = np.where(upper, up, down) / rng.chisquare(axes.df), np.where(upper[:, None], centre, -centre)
    noise = np.sqrt(ratio[:, None] * (1 - left) / axes.precision) * rng.standard_normal(left.shape)
    return ratio, times(axes.directions, axes.estimate - left * (axes.estimate - centre) + noise)


def draw_new_effects(
    own: np.ndarray, subspace: np.ndarray, error: float, component: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """From the prior, for genes whose squared standard errors are `own`."""
    centre, variance = (values[component, None] for values in components(subspace.shape[1], error))
    noise = rng.standard_normal((len(component), subspace.shape[1])) * np.sqrt(variance + OWN_ERRORS * own[:, None])
    return (centre * rng.choice([-1, 1], centre.shape) + noise) @ subspace.T


def with_more_samples(
    evidence: Evidence, effect: np.ndarray, ratio: np.ndarray, gain: np.ndarray, df: int, rng: np.random.Generator
) -> Evidence:
    """Given the true `effect`, and `ratio` of variance to its estimate, add samples like those that there are.

    They multiply a typical gene's information by ``1 + gain``, a (q, q) matrix, and add `df` degrees of freedom.
    """
    root = power(evidence.covariance, -0.5)
    values, vectors = np.linalg.eigh(gain)
    added = root @ (vectors * np.sqrt(np.maximum(values, 0)))
    noise = np.sqrt(ratio * evidence.variance)[:, None] * rng.standard_normal(effect.shape)
    new, information = times(added.mT, effect) + noise, root @ root
    covariance = np.linalg.inv(information + added @ added.mT)
    estimate = times(covariance, times(information, evidence.effect) + times(added, new))
    squares = evidence.variance * (evidence.df + ratio * 2 * rng.standard_gamma(df / 2, len(effect)))
    return Evidence(estimate, covariance, squares / (evidence.df + df), evidence.df + df, evidence.level)
