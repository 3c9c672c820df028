"""Values that are missing because they were low: the log odds of a gap fall in a line with the gene's log level."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

_BINS = 50
_TOGETHER = 0.05  # The chance that the samples of a group miss a gene as one, and not each for itself.
_STEEPEST = 8.0


class Dropout(NamedTuple):
    """In sample j, a gene at `level` is missing with log odds ``intercepts[j] - slope * level``."""

    intercepts: np.ndarray
    slope: float


def fit_dropout(missing: np.ndarray, level: np.ndarray) -> Dropout:
    """Logistic regression on binned levels. The slope is 0 unless gaps are clearly more common at low levels."""
    edges = np.quantile(level, np.linspace(0, 1, _BINS + 1)[1:-1] + 1e-7)
    member = np.eye(_BINS)[np.searchsorted(edges, level)]
    size, gaps = member.sum(axis=0)[:, None], member.T @ missing
    x = member.T @ (level - level.mean()) / np.maximum(size[:, 0], 1)
    intercepts, slope, error = np.zeros(missing.shape[1]), 0.0, np.inf
    ridge = 0.01  # For a sample with no gaps.
    for _ in range(50 if missing.any() else 0):
        chance = expit(intercepts - slope * x[:, None])
        miss, weight = gaps - size * chance, size * chance * (1 - chance)
        gradient, own, cross = miss.sum(axis=0) - ridge * intercepts, weight.sum(axis=0) + ridge, x @ weight
        curvature = np.sum(x**2 @ weight) - cross @ (cross / own) + ridge
        step = np.clip((cross @ (gradient / own) - np.sum(x @ miss) - ridge * slope) / curvature, -0.5, 0.5)
        step = min(step, _STEEPEST - slope)
        intercepts = intercepts + np.clip((gradient + cross * step) / own, -1, 1)
        slope, error = slope + step, curvature**-0.5
    if slope < 3 * error:
        return Dropout(np.zeros(missing.shape[1]), 0.0)
    return Dropout(intercepts + slope * level.mean(), float(slope))


def unseen_shift(odds: np.ndarray, slope: float, n_missing: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """How far the gaps in a group move the mode of its mean, from that of its observed values.

    `odds` are the log odds of a gap at that mean, and `variance` is the mean's.
    """
    low, high = -slope * n_missing * variance, np.zeros(odds.shape)
    for _ in range(40):
        shift = (low + high) / 2
        below = shift < -slope * n_missing * variance * expit(slope * shift - odds)
        low, high = np.where(below, shift, low), np.where(below, high, shift)
    return (low + high) / 2


def log_absence(odds: np.ndarray, n_samples: np.ndarray) -> np.ndarray:
    """The log probability that all of a group's samples miss a gene. It is 0 where `n_samples` is."""
    one = log_expit(odds)
    return np.where(n_samples > 0, np.logaddexp(np.log(_TOGETHER) + one, np.log1p(-_TOGETHER) + n_samples * one), 0.0)
