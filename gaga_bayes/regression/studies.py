"""Several studies: a gene's noise differs between them, as platforms and laboratories do."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.design.layout import Contrast, Layout, RandomTerm
from gaga_bayes.regression.counts import Counts
from gaga_bayes.regression.intensities import Intensities
from gaga_bayes.regression.linear import Fitted
from gaga_bayes.regression.variances import VariancePrior, fit_variance_prior


class StudyNoise(NamedTuple):
    """A prior on the genes' variances for each study."""

    random: RandomTerm
    priors: list[VariancePrior | None]

    def weights(
        self, likelihood: Intensities | Counts, values: np.ndarray, offsets: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """(genes, samples): one over the gene's variance in each sample's study, with a geometric mean of 1."""
        logs = np.zeros(values.shape)
        for prior, (samples, genes, *found) in zip(
            self.priors, _by_study(self.random, likelihood, values, offsets, weights), strict=True
        ):
            logs[np.ix_(genes, samples)] = np.log(prior.update(*found)[0])[:, None] if prior else np.nan
        logs = np.ma.masked_array(logs, np.isnan(values) | np.isnan(logs))
        return np.exp((logs.mean(axis=1, keepdims=True) - logs).filled(0.0))


def _by_study(
    random: RandomTerm, likelihood: Intensities | Counts, values: np.ndarray, offsets: np.ndarray, weights: np.ndarray
) -> list[tuple[np.ndarray, ...]]:
    """For each study: its samples and genes, and their squares within its groups, degrees of freedom and levels."""
    assert random.studies is not None
    found, offsets = [], np.broadcast_to(offsets, values.shape)
    for samples in np.eye(random.studies.max() + 1, dtype=bool)[:, random.studies]:
        genes = ~np.isnan(values[:, samples]).all(axis=1)
        own, shift = values[np.ix_(genes, samples)], offsets[np.ix_(genes, samples)]
        cells = random.blocks[samples, None] == np.unique(random.blocks[samples])
        if not genes.any():
            found.append((samples, genes, *np.zeros((3, 0))))
            continue
        fitted = likelihood.fit(cells / np.sqrt(cells.sum(axis=0)), own, shift, weights[:, samples])
        found.append((samples, genes, fitted.squares, fitted.df, likelihood.levels(own, shift)))
    return found


def fit_study_noise(
    random: RandomTerm, likelihood: Intensities | Counts, values: np.ndarray, offsets: np.ndarray, weights: np.ndarray
) -> StudyNoise:
    """A study with no replicates has no prior, and takes the gene's mean noise."""
    studies = _by_study(random, likelihood, values, offsets, weights)
    return StudyNoise(random, [fit_variance_prior(*one[2:]) if np.any(one[3] > 0.5) else None for one in studies])


class StudyEffects(NamedTuple):
    """Each study's own estimates of the tested numbers, with no pooling."""

    effect: np.ndarray  # (genes, studies, q)
    weight: np.ndarray  # (genes, studies, cells): of the values in each cell of the contrast.
    loads: np.ndarray  # (q, cells): what each cell's mean adds to the numbers.

    def along(self, combination: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(genes, studies): a combination's estimate, and its variance over the gene's. NaN where a study lacks it."""
        loads = combination @ self.loads
        used = np.abs(loads) > 1e-9
        variance = (loads[used] ** 2 / np.where(self.weight > 0, self.weight, np.nan)[..., used]).sum(axis=2)
        return self.effect @ combination + 0 * variance, variance


def study_effects(layout: Layout, contrast: Contrast, fitted: Fitted) -> StudyEffects:
    """There are no studies unless the random effect's blocks are the contrast's cells within studies."""
    n_cells, random = contrast.cells.max() + 1, layout.random
    members = np.zeros((len(contrast.cells), 0))
    if random is not None and random.studies is not None:
        codes = random.studies * n_cells + contrast.cells
        if len(set(codes)) == len(set(random.blocks)) == len(set(zip(codes, random.blocks, strict=True))):
            members = np.eye((random.studies.max() + 1) * n_cells)[codes]
    shape = len(fitted.residuals), members.shape[1] // n_cells, n_cells
    weight = np.broadcast_to(fitted.weights @ members, (shape[0], members.shape[1])).reshape(shape)
    means = fitted.residuals * np.sqrt(fitted.weights) @ members
    loads, pooled = (
        contrast.rows @ np.eye(n_cells)[contrast.cells],
        fitted.coefficients @ (contrast.rows @ layout.basis).T,
    )
    return StudyEffects(pooled[:, None] + means.reshape(shape) / np.maximum(weight, 1e-300) @ loads.T, weight, loads)
