"""Values that are missing because they were low: the log odds of a gap fall in a line with the gene's level."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, softmax, xlogy

_BINS = 50
_STEEPEST = 8.0
_TOGETHER = np.linspace(0.05, 0.95, 10)
_SHIFTS = np.linspace(-4, 4, 41)
_SHIFT_SD = 2 * np.log(2)  # Of the prior on an unseen group's distance from the gene's level.


class Dropout(NamedTuple):
    """In sample j, a gene at `level` is missing with log odds ``intercepts[j] - slope * level``.

    With the chance `together`, the samples of a group miss it as one, as they do when software fills gaps by group.
    """

    intercepts: np.ndarray
    slope: float = 0.0
    together: float = 0.0

    def unseen(self, samples: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For genes that these samples all miss: a log value that stands for them, and one over its variance.

        The value is the posterior mean. The variance makes Wald's test against the gene's level the likelihood ratio's.
        """
        odds = self.intercepts[samples].mean() - self.slope * level[:, None]

        def log_chance(shift: np.ndarray | float) -> np.ndarray:
            return _log_unseen(odds - self.slope * shift, samples.sum(), self.together)

        shift = softmax(log_chance(_SHIFT_SD * _SHIFTS) - _SHIFTS**2 / 2, axis=1) @ (_SHIFT_SD * _SHIFTS) - 1e-6
        return level + shift, 2 * np.maximum(log_chance(shift[:, None]) - log_chance(0.0), 0)[:, 0] / shift**2


def _log_unseen(odds: np.ndarray, n_samples: np.ndarray, together: float) -> np.ndarray:
    one = log_expit(odds)
    return np.logaddexp(np.log(together) + one, np.log1p(-together) + n_samples * one)


def fit_dropout(missing: np.ndarray, level: np.ndarray, members: np.ndarray) -> Dropout:
    """Logistic regression on binned levels. The slope is 0 unless gaps are clearly more common at low levels.

    `together` is fitted as if no gene had changed, which errs on the side of fewer calls. `members` marks the groups.
    """
    if not missing.any():
        return Dropout(np.zeros(missing.shape[1]))
    edges = np.quantile(level, np.linspace(0, 1, _BINS + 1)[1:-1] + 1e-7)
    member = np.eye(_BINS)[np.searchsorted(edges, level)]
    size, gaps = member.sum(axis=0)[:, None], member.T @ missing
    x = member.T @ (level - level.mean()) / np.maximum(size[:, 0], 1)
    intercepts, slope, error = np.zeros(missing.shape[1]), 0.0, np.inf
    ridge = 0.01  # For a sample with no gaps.
    for _ in range(50):
        chance = expit(intercepts - slope * x[:, None])
        miss, weight = gaps - size * chance, size * chance * (1 - chance)
        gradient, own, cross = miss.sum(axis=0) - ridge * intercepts, weight.sum(axis=0) + ridge, x @ weight
        curvature = np.sum(x**2 @ weight) - cross @ (cross / own) + ridge
        step = np.clip((cross @ (gradient / own) - np.sum(x @ miss) - ridge * slope) / curvature, -0.5, 0.5)
        step = min(step, _STEEPEST - slope)
        intercepts = intercepts + np.clip((gradient + cross * step) / own, -1, 1)
        slope, error = slope + step, curvature**-0.5
    if slope < 3 * error:
        return Dropout(np.zeros(missing.shape[1]))
    sizes, unseen = members.sum(axis=0), member.T @ ~(~missing @ members)
    chances = np.exp([_log_unseen(intercepts @ members / sizes - slope * x[:, None], sizes, t) for t in _TOGETHER])
    fits = np.sum(xlogy(unseen, chances) + xlogy(size - unseen, 1 - chances), axis=(1, 2))
    return Dropout(intercepts + slope * level.mean(), float(slope), float(_TOGETHER[fits.argmax()]))
