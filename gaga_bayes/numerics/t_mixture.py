"""Mixtures of t laws, one for each gene: `weight`, `centre` and `scale` are (genes, terms), and `df` is (genes,).

The distribution function is Wallace's normal transformation, within 0.001 of the true one from 4 degrees of freedom up.
"""

import math

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel

_NEGLIGIBLE = 1e-4


@inline
def _cdf(weight: np.ndarray, centre: np.ndarray, scale: np.ndarray, df: float, g: int, x: float) -> tuple[float, float]:
    """The distribution function of gene g at x, and its slope."""
    total, density, factor = 0.0, 0.0, math.sqrt(df) * (8 * df + 1) / (8 * df + 3)
    for k in range(weight.shape[1]):
        if weight[g, k] > _NEGLIGIBLE:
            t = (x - centre[g, k]) / (scale[g, k] * math.sqrt(df))
            root = math.sqrt(math.log1p(t * t) + 1e-300)
            z = math.copysign(factor * root, t)
            total += weight[g, k] * 0.5 * math.erfc(-z / math.sqrt(2))
            slope = factor * (abs(t) + 1e-150) / (root * (1 + t * t) * scale[g, k] * math.sqrt(2 * math.pi * df))
            density += weight[g, k] * math.exp(-z * z / 2) * slope
        elif x > centre[g, k]:
            total += weight[g, k]
    return total, density


@kernel
def cdf_at(
    weight: np.ndarray, centre: np.ndarray, scale: np.ndarray, df: np.ndarray, points: np.ndarray, out: np.ndarray
) -> None:
    for g in range(len(df)):
        for j in range(len(points)):
            out[g, j] = _cdf(weight, centre, scale, df[g], g, points[j])[0]


@kernel
def quantiles_at(
    weight: np.ndarray, centre: np.ndarray, scale: np.ndarray, df: np.ndarray, levels: np.ndarray, out: np.ndarray
) -> None:
    """Newton's method inside a bracket, from the guesses in `out`."""
    for g in range(len(df)):
        reach = 0.0
        for k in range(weight.shape[1]):
            reach += weight[g, k] * scale[g, k]
        for j in range(len(levels)):
            x, low, high = out[g, j], -math.inf, math.inf
            for attempt in range(100):
                total, density = _cdf(weight, centre, scale, df[g], g, x)
                low, high = (x, high) if total < levels[j] else (low, x)
                longest = reach * 1.5**attempt
                step = min(max((levels[j] - total) / (density + 1e-300), -longest), longest)
                x = x + step if low <= x + step <= high else (low + high) / 2
                if abs(step) < 0.02 * reach and abs(levels[j] - total) < 1e-3:
                    break
            out[g, j] = x
