"""What the samples have in common, learned from some well-measured genes: all that is needed to fit any one gene."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gaga_bayes.design.layout import Layout
from gaga_bayes.glm.counts import Counts
from gaga_bayes.glm.factors import Factors, fit_factors, no_factors, unseen_space
from gaga_bayes.glm.intensities import Intensities
from gaga_bayes.glm.least_squares import Fitted, least_squares, power
from gaga_bayes.glm.mixed import RandomEffect
from gaga_bayes.glm.samples import median_offsets, sample_weights
from gaga_bayes.glm.studies import StudyNoise, fit_study_noise
from gaga_bayes.glm.values import Values, joined, spread_over

FEWEST_GENES = 50  # To learn the samples' weights and hidden factors from.
_MOST_REFERENCE, _MOST_FOR_RATIOS = 6000, 3000
_WEIGHING_CELLS, _FEWEST_WEIGHED = 150_000, 2000  # Genes are correlated: more of them measure a weight no better.

type Likelihood = Intensities | Counts


class Corrections(NamedTuple):
    offsets: np.ndarray | None = None  # Each sample's log offset, if it is not to be estimated.
    factors: int | None = None  # None learns their number.
    weights: np.ndarray | float = 1.0  # What is known of the samples' weights beforehand.


@dataclass(frozen=True)
class GeneModel:
    layout: Layout
    likelihood: Likelihood
    offsets: np.ndarray
    weights: np.ndarray
    factors: Factors
    noise: StudyNoise | None = None
    random: RandomEffect | None = None
    decorrelation: np.ndarray | None = None  # Rids residuals of the typical gene's random effect.

    def fit(self, values: np.ndarray, own: np.ndarray | float) -> Fitted:
        """Without the random effect. `own` are the values' own offsets."""
        offsets, weights = self.offsets + own, self.weights[None]
        if self.noise:
            weights = weights * self.noise.weights(self.likelihood, values, offsets, weights)
        return self.likelihood.fit(self.layout.basis, values, offsets, weights)

    def exchangeable(self, fitted: Fitted) -> np.ndarray:
        """Residuals that are correlated by hidden factors alone."""
        return fitted.residuals if self.decorrelation is None else fitted.residuals @ self.decorrelation

    @cached_property
    def residual_space(self) -> np.ndarray:
        basis = np.sqrt(self.weights)[:, None] * self.layout.basis
        return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


class Levels(NamedTuple):
    level: np.ndarray
    least: float  # Genes below it are fitted, and have no say in any other gene's answer.
    reference: np.ndarray  # The genes from which the samples are judged: expressed, and with the fewest missing values.


def levels_of(values: Values, likelihood: Likelihood, layout: Layout) -> Levels:
    parts = values.map(lambda _, x, own: (likelihood.levels(x, own), np.isnan(x).sum(axis=1)), layout)
    level, missing = joined(parts)
    expressed = np.flatnonzero(level >= (least := likelihood.least_level(level)))
    most = np.sort(missing[expressed])[min(max(len(expressed) // 3, 2 * FEWEST_GENES), len(expressed) - 1)]
    return Levels(level, least, spread_over(level, expressed[missing[expressed] <= most], _MOST_REFERENCE))


def learn(values: Values, likelihood: Likelihood, layout: Layout, levels: Levels, asked: Corrections) -> GeneModel:
    (some, own), level = values.read(levels.reference), levels.level[levels.reference]
    offsets = median_offsets(likelihood.logs(some) - own) if asked.offsets is None else asked.offsets
    likelihood, many = likelihood.tuned(layout.basis, some, offsets + own), len(some) >= FEWEST_GENES
    weights = np.ones(len(offsets)) * asked.weights
    weights = _weights(likelihood, layout, some, offsets + own, level, weights) if many else weights
    model = GeneModel(layout, likelihood, offsets, weights, no_factors(np.zeros((len(offsets), 0))))
    if layout.by_study is not None:
        studies = layout.random[layout.by_study]
        model = replace(model, noise=fit_study_noise(studies, likelihood, some, offsets + own, weights[None]))
    fitted, space = model.fit(some, own), model.residual_space
    if layout.random:
        genes = spread_over(levels.level, np.arange(values.n_genes), _MOST_FOR_RATIOS)
        random = RandomEffect.learned(layout, model.fit(*values.read(genes)), levels.level[genes], levels.least)
        typical = space.T @ random.typical_covariance(np.median(fitted.weights, axis=0)) @ space
        model = replace(model, random=random, decorrelation=space @ power(typical, -0.5) @ space.T)
    # The spread between studies already holds what their hidden factors add.
    if many and asked.factors != 0 and model.noise is None:
        residuals, unseen = model.exchangeable(fitted), unseen_space(layout.basis, fitted, space)
        model = replace(model, factors=fit_factors(residuals, space, level, asked.factors, unseen))
    return model


def _weights(
    likelihood: Likelihood,
    layout: Layout,
    values: np.ndarray,
    offsets: np.ndarray,
    level: np.ndarray,
    known: np.ndarray,
) -> np.ndarray:
    """They are learned on the working values of one fit, which serve any likelihood."""
    some = spread_over(level, np.arange(len(level)), max(_WEIGHING_CELLS // values.shape[1], _FEWEST_WEIGHED))
    offsets = offsets[some] if offsets.ndim > 1 else offsets
    first = likelihood.fit(layout.basis, values[some], offsets, known[None])
    with np.errstate(invalid="ignore", divide="ignore"):
        working = np.where(first.weights > 0, first.residuals / np.sqrt(first.weights), np.nan)
    return known * sample_weights(
        lambda w: least_squares(layout.basis, working, w * first.weights), layout, level[some]
    )
