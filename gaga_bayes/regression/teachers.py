"""Some well-measured genes teach what is each sample's own, and so how to fit any gene."""

from dataclasses import dataclass

import numpy as np

from gaga_bayes.design.layout import Layout
from gaga_bayes.regression.counts import Counts
from gaga_bayes.regression.intensities import Intensities
from gaga_bayes.regression.linear import Fitted, least_squares
from gaga_bayes.regression.samples import median_offsets, sample_weights
from gaga_bayes.regression.studies import StudyNoise, fit_study_noise
from gaga_bayes.regression.values import Values, joined

FEWEST_GENES = 50  # To learn anything about the samples from.
_MOST_TEACHERS = 6000
_WEIGHING_CELLS, _FEWEST_WEIGHERS = 150_000, 2000  # Genes are correlated: more of them measure a weight no better.

type Likelihood = Intensities | Counts


@dataclass(frozen=True)
class Switches:
    offsets: bool = True
    factors: int | None = None  # None learns their number, and 0 turns hidden structure off.
    weights: bool = True
    dropout: bool = True


@dataclass(frozen=True)
class GeneModel:
    """All that is needed to fit any one gene."""

    layout: Layout
    likelihood: Likelihood
    offsets: np.ndarray
    weights: np.ndarray
    noise: StudyNoise | None
    by_cell: bool

    def fit(self, values: np.ndarray, own: np.ndarray | float) -> Fitted:
        offsets, weights = self.offsets + own, self.weights[None]
        if self.noise:
            weights = weights * self.noise.weights(self.likelihood, values, offsets, weights)
        return self.likelihood.fit(self.layout.basis, values, offsets, weights)


def choose_teachers(values: Values, likelihood: Likelihood, layout: Layout) -> np.ndarray:
    """The genes without flaw, or the best third, spread evenly over the levels."""
    flaws, level = joined([(likelihood.flaws(x), likelihood.levels(x, own)) for _, x, own in values.blocks(layout)])
    good = np.flatnonzero(flaws <= np.sort(flaws)[min(max(len(flaws) // 3, 2 * FEWEST_GENES), len(flaws) - 1)])
    good = good[np.argsort(level[good], kind="stable")]
    return np.sort(good[np.linspace(0, len(good) - 1, min(len(good), _MOST_TEACHERS)).round().astype(int)])


def learn(
    values: np.ndarray, own: np.ndarray | float, likelihood: Likelihood, layout: Layout, switches: Switches
) -> tuple[GeneModel, np.ndarray]:
    offsets, weights = np.zeros(values.shape[1]), np.ones(values.shape[1])
    if switches.offsets:
        offsets = median_offsets(likelihood.logs(values) - own)
    likelihood, level = likelihood.tuned(layout.basis, values, offsets + own), likelihood.levels(values, offsets + own)
    if switches.weights:
        some = slice(None, None, max(min(values.size // _WEIGHING_CELLS, len(values) // _FEWEST_WEIGHERS), 1))
        shifts = np.broadcast_to(offsets + own, values.shape)[some]
        # The weights are learned on the working values of one fit, which serve any likelihood.
        first = likelihood.fit(layout.basis, values[some], shifts, weights[None])
        with np.errstate(invalid="ignore", divide="ignore"):
            working = np.where(first.weights > 0, first.residuals / np.sqrt(first.weights), np.nan)
        weights = sample_weights(lambda w: least_squares(layout.basis, working, w * first.weights), layout, level[some])
    noise = None
    if layout.random and layout.random.studies is not None:
        noise = fit_study_noise(layout.random, likelihood, values, offsets + own, weights[None])
    return GeneModel(layout, likelihood, offsets, weights, noise, switches.weights), level
