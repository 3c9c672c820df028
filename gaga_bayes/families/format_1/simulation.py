"""Draws of the genes' effects and precisions, and the summaries of samples yet to be measured."""

import numpy as np

from gaga_bayes.families.format_1.effects import Effects, Summaries, contrast_basis, log_absence, pattern_prior
from gaga_bayes.regression.draws import choose

_CANDIDATES = 64


def draw_effects(
    genes: Summaries, patterns: np.ndarray, pattern: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's precision and theta from their posterior, given its pattern and scale."""
    precision, theta = rng.standard_gamma(genes.shape) / genes.rate, np.zeros(genes.score.shape)
    for h in np.unique(pattern[pattern > 0]):
        rows = np.flatnonzero(pattern == h)
        effects = Effects(genes.rows(rows), patterns[h], scale[rows, None])
        given = effects.conditional
        ratio = rng.standard_gamma(given.shape) / given.shape
        precision[rows] = (ratio * given.precision)[:, 0]
        width = np.sqrt(given.variance / (1 + given.share * (ratio[..., None] - 1)))
        theta[rows] = ((given.mean + width * rng.standard_normal(width.shape)) @ effects.directions.mT)[:, 0]

        # Where a group is absent, one of many draws is kept, in proportion to the chance of that absence.
        gapped = np.flatnonzero(effects.genes.absent.any(axis=1))
        some, noise = effects.genes.rows(gapped), rng.standard_normal((len(gapped), _CANDIDATES, width.shape[-1]))
        candidates = (given.mean[gapped] + width[gapped] * noise) @ effects.directions[gapped].mT
        odds = some.odds[:, None] - some.slope * candidates @ some.from_level.mT
        chance = log_absence(odds, some.absent[:, None]).sum(axis=-1)
        kept = choose(np.exp(chance - chance.max(axis=1, keepdims=True)), rng)
        theta[rows[gapped]] = candidates[np.arange(len(gapped)), kept]
    return precision, theta


def draw_new_effects(
    lean: np.ndarray, patterns: np.ndarray, pattern: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Theta from the prior, given each gene's pattern and its scale, stretch included."""
    theta = np.zeros((len(pattern), len(lean)))
    for h in np.unique(pattern[pattern > 0]):
        rows, (loading, centre) = pattern == h, pattern_prior(patterns[h], lean)
        theta[rows] = scale[rows, None] * (centre + rng.standard_normal((rows.sum(), len(centre)))) @ loading.T
    return theta


def with_more_samples(
    genes: Summaries,
    precision: np.ndarray,
    theta: np.ndarray,
    sizes: np.ndarray,
    extra: np.ndarray,
    rng: np.random.Generator,
) -> Summaries:
    """Add `extra` samples to groups of these `sizes`. They have full weight, no gaps and no new covariates."""
    added = _information(sizes + extra) - _information(sizes)
    values, vectors = np.linalg.eigh(added)
    root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9]
    deflate, n_genes = genes.inflation[:, None] ** -0.5, len(theta)
    white = theta @ root * deflate + rng.standard_normal((n_genes, root.shape[1])) / np.sqrt(precision)[:, None]
    residual = rng.standard_gamma((extra.sum() - root.shape[1]) / 2, n_genes) / precision
    return genes._replace(
        shape=genes.shape + extra.sum() / 2,
        rate=genes.rate + residual + 0.5 * np.sum(white**2, axis=1),
        score=genes.score + white @ root.T * deflate,
        information=genes.information + added,
    )


def _information(sizes: np.ndarray) -> np.ndarray:
    contrasts = contrast_basis(len(sizes))
    return contrasts.T @ (np.diag(sizes) - np.outer(sizes, sizes) / sizes.sum()) @ contrasts
