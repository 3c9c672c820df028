"""The likelihood of intensities: normal on the log scale, which is what a gamma of moderate CV is close to."""

from typing import NamedTuple, Self

import numpy as np

from gaga_bayes.glm.least_squares import Fitted, least_squares


class Intensities(NamedTuple):
    """It is given the natural logs of the values."""

    def levels(self, values: np.ndarray, offsets: np.ndarray | float) -> np.ndarray:
        logs = values - offsets if np.any(offsets) else values
        return np.nanmean(logs, axis=1) if np.isnan(means := logs.mean(axis=1)).any() else means

    def least_level(self, level: np.ndarray) -> float:
        """Below this a gene is too faint to say anything of the others."""
        return -np.inf

    def logs(self, values: np.ndarray) -> np.ndarray:
        """For the samples' offsets."""
        return values

    def tuned(self, basis: np.ndarray, values: np.ndarray, offsets: np.ndarray) -> Self:
        return self

    def fit(self, basis: np.ndarray, values: np.ndarray, offsets: np.ndarray, weights: np.ndarray) -> Fitted:
        return least_squares(basis, values - offsets, weights)

    def least_variance(self, level: np.ndarray) -> np.ndarray:
        return np.zeros(len(level))

    def dispersion(self, level: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The variance of the log intensity, which is one over the gamma shape less a half."""
        return variance

    def draw(self, logs: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.exp(np.clip(logs + np.sqrt(dispersion) * rng.standard_normal(logs.shape), -500, 500))
