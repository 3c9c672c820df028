"""Quantiles of values, and of many distributions at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

_N_QUANTILES = 41


def median(values: np.ndarray) -> Any:
    """Down the first axis, with no NaN. NumPy's own splits at three places, and so without vector instructions."""
    split, n = values.T.copy(), len(values)
    split.partition(n // 2)
    return (split[..., : (n + 1) // 2].max(axis=-1) + split[..., n // 2]) / 2


def even_quantiles(values: np.ndarray) -> np.ndarray:
    """From the least to the greatest, for `rank_among`."""
    return np.interp(np.linspace(0, len(values) - 1, _N_QUANTILES), np.arange(len(values)), np.sort(values))


def rank_among(values: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """From -1 to 1."""
    return np.interp(values, quantiles, np.linspace(-1, 1, len(quantiles)))


def invert_cdf(cdf: Callable[[np.ndarray], np.ndarray], level: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Solve cdf(x) = level, entry by entry, between bounds that hold the answer.

    This is the Illinois form of false position on the normal scale, where a bell-shaped distribution is nearly a line.
    """
    from scipy.special import ndtri

    def miss(x: np.ndarray) -> np.ndarray:
        return ndtri(np.clip(cdf(x), 1e-15, 1 - 1e-15)) - ndtri(level)

    if np.array_equal(low, high):
        return low
    kept, kept_miss, latest, latest_miss = low, miss(low), high, miss(high)
    for _ in range(60):
        if not (np.abs(latest_miss) > 1e-5).any():
            break
        rise = latest_miss - kept_miss
        new = latest - latest_miss * (latest - kept) / np.where(rise == 0, np.inf, rise)
        new_miss = miss(new)
        crossed = new_miss * latest_miss < 0
        kept, kept_miss = np.where(crossed, latest, kept), np.where(crossed, latest_miss, kept_miss / 2)
        latest, latest_miss = new, new_miss
    return latest
