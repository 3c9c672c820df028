"""The third step: from one test's estimates to each gene's posterior, under a prior that is learned from all of them.

Whether a broad difference is biology or unwanted variation is often beyond what a small study can tell. So there are
two posteriors, with the estimates as they are and with them adjusted, and the answer is their average.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaga_bayes.errors import InputError
from gaga_bayes.glm.contrast import Estimates, eigenvalues
from gaga_bayes.glm.folds import FoldChanges, fold_changes
from gaga_bayes.glm.least_squares import UNKNOWN
from gaga_bayes.glm.mixture import Evidence, Mixture
from gaga_bayes.glm.prior import covariates_of, fit_priors
from gaga_bayes.glm.unwanted import Unwanted
from gaga_bayes.numerics.quantiles import median
from gaga_bayes.parallel.threads import in_threads

SIZES = 2.0 ** np.arange(1, 7)  # The components' SDs, in standard errors of the typical gene.
_ADJUSTED = 1 / 3  # The weight of the adjusted posterior.
# The SD of changes too small to count: over the typical standard error, and at least this much of the least one.
# They are part of the null, which so takes up noise that is a little wider than replicates show.
_NEGLIGIBLE = np.array([0.6, 0.4])

type Shares = Sequence[tuple[np.ndarray, np.ndarray]]  # For each mixture, draws of `pi` and `omega` in rows.


class Probabilities(NamedTuple):
    patterns: np.ndarray  # (genes, patterns), the null first.
    false_sign: np.ndarray  # The local false sign rate: the probability of no change, or of one the other way.
    sizes: Sequence[np.ndarray]  # For each mixture, (genes, sizes): the probability of it and of a change of that size.


@dataclass(frozen=True, eq=False)
class Posterior:
    mixtures: tuple[Mixture, ...]  # The unadjusted one, and the adjusted one if hidden factors were estimated.
    weights: np.ndarray
    units: np.ndarray  # As in `Estimates`.
    expressed: np.ndarray
    loadings: np.ndarray  # (genes, factors): the product of two rows is the correlation of those genes' errors.

    def rows(self, genes: np.ndarray) -> "Posterior":
        mixtures = tuple(mixture.rows(genes) for mixture in self.mixtures)
        return Posterior(mixtures, self.weights, self.units, self.expressed[genes], self.loadings[genes])

    def probabilities(self, shares: Shares) -> Probabilities:
        def of_mixture(k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            mixture, weight = self.mixtures[k], self.weights[k]
            null, changed = mixture.posterior(*shares[k])
            sizes = weight * np.einsum("gpk->gk", changed)
            away = np.einsum("gk,gk->g", sizes, mixture.wrong_side)
            sides = np.array([np.einsum("gk->g", sizes) - away, away])
            agrees = np.einsum("gi,gi->g", mixture.evidence.effect, self.mixtures[0].evidence.effect) >= 0
            patterns = weight * np.column_stack([null, np.einsum("gpk->gp", changed)])
            return patterns, sizes, np.where(agrees, sides, sides[::-1])

        patterns, sizes, sides = zip(*in_threads(of_mixture, range(len(self.mixtures))), strict=True)
        total = np.sum(patterns, axis=0)
        return Probabilities(total, np.minimum(total[:, 0] + np.sum(sides, axis=0).min(axis=0), 1), sizes)

    def fold_changes(self, found: Probabilities) -> FoldChanges:
        """For a test of one number: its distribution in log2, given that it is not zero."""
        return fold_changes(self.mixtures, found.sizes, self.units[0, 0] / np.log(2))


def shrink(
    found: Estimates,
    unwanted: Unwanted | None,
    subspaces: Sequence[np.ndarray],
    least: float,
    annotation: np.ndarray | None = None,
) -> Posterior:
    """`subspaces` are the patterns of change. No change counts that samples with noise of SD `least` could not show."""
    values = eigenvalues(found.covariance)
    known = values < UNKNOWN
    expressed = found.expressed & known.any(axis=1)
    if not expressed.any():
        raise InputError("No feature has values on both sides of this comparison, so there is nothing to test.")
    errors = found.specific * (np.sum(values * known, axis=1) + 1e-12) / np.maximum(known.sum(axis=1), 1)
    covariates, typical = covariates_of(found.specific, found.level, expressed), median(errors[expressed])
    if annotation is not None:
        covariates = np.hstack([covariates, annotation - annotation[expressed].mean(axis=0)])

    def components(evidence: Evidence, inflation: float) -> tuple[Evidence, np.ndarray, float]:
        error = np.sqrt(typical * inflation)
        # Noisy genes change by more, though not in proportion.
        widths = np.outer(SIZES, max(error, least) * np.sqrt(np.sqrt(errors / typical))).T
        return evidence, widths, float(np.max(_NEGLIGIBLE * [error, least]))

    usual, df = median((found.unadjusted / found.specific)[expressed]), found.specific_df
    each, weights = [components(Evidence(found.effect, found.covariance, found.unadjusted, df), usual)], [1.0]
    if unwanted is not None:
        adjusted = Evidence(unwanted.effect, unwanted.covariance, unwanted.variance, df)
        each.append(components(adjusted, unwanted.inflation.mean()))
        weights = [1 - _ADJUSTED, _ADJUSTED]
    tables = in_threads(lambda one: one[0].likelihoods(subspaces, one[1], one[2]), each)
    priors, mixtures = fit_priors(tables, covariates, expressed), []
    for (evidence, widths, negligible), table, prior in zip(each, tables, priors, strict=True):
        mixtures.append(Mixture(evidence, subspaces, widths, negligible, prior))
        mixtures[-1].__dict__["likelihoods"] = table
    squares = np.einsum("gk,gk->g", found.loadings, found.loadings) + found.variance
    lengths = np.sqrt(np.maximum(found.variance * len(found.spectrum), squares))
    loadings = np.divide(found.loadings, lengths[:, None], dtype=np.float32)
    return Posterior(tuple(mixtures), np.array(weights), found.units, expressed, loadings)
