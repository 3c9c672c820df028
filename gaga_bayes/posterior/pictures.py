"""The statistics behind the plots, other than the checks of fit."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.families.base import Family
from gaga_bayes.fitting.em import climb
from gaga_bayes.posterior.draws import representatives
from gaga_bayes.posterior.replicates import spread_evenly

_BINS = 512
_COMPONENT_CELLS = 1_000_000
_SMALLEST_PROBABILITY = 1e-300


def log10_odds(null: np.ndarray) -> np.ndarray:
    """The odds of a difference, which still rank genes whose probability rounds to one.

    A null probability that has rounded to zero is taken as a little below the smallest that has not.
    """
    least = max(null.min(where=null > 0, initial=1e-15) / 2, _SMALLEST_PROBABILITY)
    return np.log10(np.maximum(1 - null, 1e-16)) - np.log10(np.maximum(null, least))


def t_multipliers(most: int) -> np.ndarray:
    """For 0 to `most` degrees of freedom, the standard errors in half a 95% interval."""
    from scipy.special import stdtrit

    return np.concatenate([[np.nan], stdtrit(np.arange(1, most + 1), 0.975)])


def densities(samples: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A grid over the first sample, and each one's kernel density on it, all with the same bandwidth."""
    samples = [sample[np.isfinite(sample)] for sample in samples]
    low, lower, upper, high = np.quantile(samples[0], [0.001, 0.25, 0.75, 0.999]) if samples[0].size else np.zeros(4)
    span = high - low or 1.0
    edges = np.linspace(low - 0.4 * span, high + 0.4 * span, _BINS + 1)
    step = edges[1] - edges[0]
    width = max(0.7 * (upper - lower) * max(samples[0].size, 1) ** -0.2 / step, 2.0)
    kernel = np.exp(-0.5 * (np.arange(-100, 101) / width) ** 2)
    places = (np.clip((s - edges[0]) / step + 1, 0, _BINS + 1).astype(int) for s in samples)  # The ends are outside.
    shares = (np.bincount(at, minlength=_BINS + 2)[1:-1] / max(at.size, 1) for at in places)
    curves = [np.convolve(share, kernel / kernel.sum(), "same") for share in shares]
    grid = edges[:-1] + step / 2
    shown = (grid > low - 0.15 * span) & (grid < high + 0.15 * span)
    return grid[shown], np.array(curves)[:, shown] / step


def running_median(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The medians of both, in up to 30 equal bins of x."""
    bins = np.array_split(np.argsort(x, kind="stable"), int(np.clip(len(x) // 50, 1, 30)))
    return np.array([np.median(x[at]) for at in bins]), np.array([np.median(y[at]) for at in bins])


def class_means(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct x, and the weighted mean of y there."""
    places, index = np.unique(x, return_inverse=True)
    return places, np.bincount(index, weights * y) / np.bincount(index, weights)


def straight_line(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of the weighted least-squares line, or nothing if the points do not fix one."""
    if len(set(x)) < 2:
        return np.empty(0), np.empty(0)
    line = np.polynomial.Polynomial.fit(x, y, 1, w=np.sqrt(weights))
    return line.domain, line(line.domain)


def centred(logs: np.ndarray) -> np.ndarray:
    """Each row less its mean."""
    return logs - np.nanmean(logs, axis=1, keepdims=True)


def principal_components(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples' first two scores, and their shares of the variance. A missing value counts as its gene's mean."""
    x = np.nan_to_num(centred(logs[spread_evenly(len(logs), max(_COMPONENT_CELLS // logs.shape[1], 200))]))
    wide = x.shape[1] > len(x)
    variances, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    top, vectors = np.maximum(variances[:-3:-1], 0.0), vectors[:, :-3:-1]
    scores = x.T @ vectors if wide else vectors * np.sqrt(top)
    scores *= np.where(scores.max(axis=0) >= -scores.min(axis=0), 1, -1)  # An eigenvector's sign is arbitrary.
    return scores / np.sqrt(len(x)), top / max(variances.sum(), 1e-300)


class EmFit(NamedTuple):
    vector: np.ndarray
    probabilities: np.ndarray


def em_beside(family: Family, vectors: np.ndarray) -> EmFit:
    """The maximum of the likelihood nearest to the draws, so that a mixture's components keep their order."""
    vector = climb(family, representatives(family, vectors, 1)[0]).vector
    return EmFit(vector, family.pattern_probabilities(vector[None]))
