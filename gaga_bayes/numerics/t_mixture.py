"""Mixtures of t distributions, one for each gene, in tiles: `weight`, `centre` and `scale` by term, and `df`.

The distribution function is Wallace's normal transformation, within 0.001 of the true one from 4 degrees of freedom up.
"""

from math import sqrt

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel
from gaga_bayes.numerics.simd import Vec, any_lane, load, splat, store, where
from gaga_bayes.numerics.special import log, normal_cdf

_FAR = 1e300


@inline
def _cdf(weight: np.ndarray, centre: np.ndarray, scale: np.ndarray, df: Vec, tile: int, x: Vec) -> tuple[Vec, Vec]:
    """The distribution function at x, and its slope."""
    total, density, factor = splat(0.0), splat(0.0), sqrt(df) * (8.0 * df + 1.0) / (8.0 * df + 3.0)
    for k in range(weight.shape[1]):
        over = 1.0 / (load(scale, (tile, k)) * sqrt(df))
        t = (x - load(centre, (tile, k))) * over
        square = 1.0 + max(t * t, 1e-14)
        root = sqrt(log(square))
        below, height = normal_cdf(factor * where(t < 0.0, -root, root))
        total += load(weight, (tile, k)) * below
        density += load(weight, (tile, k)) * height * over * sqrt(square - 1.0) / (root * square)
    return total, factor * density


@kernel
def cdf_at(
    weight: np.ndarray, centre: np.ndarray, scale: np.ndarray, df: np.ndarray, points: np.ndarray, out: np.ndarray
) -> None:
    for tile in range(len(df)):
        for j in range(len(points)):
            store(out, (tile, j), _cdf(weight, centre, scale, load(df, (tile,)), tile, splat(points[j]))[0])


@kernel
def quantiles_at(
    weight: np.ndarray, centre: np.ndarray, scale: np.ndarray, df: np.ndarray, levels: np.ndarray, out: np.ndarray
) -> None:
    """Newton's method inside a bracket, from the guesses in `out`. A gene that has settled waits for its tile."""
    for tile in range(len(df)):
        reach = splat(0.0)
        for k in range(weight.shape[1]):
            reach += load(weight, (tile, k)) * load(scale, (tile, k))
        for j in range(len(levels)):
            x, low, high, longest = load(out, (tile, j)), splat(-_FAR), splat(_FAR), reach
            moving = reach > 0.0
            for _ in range(100):
                total, density = _cdf(weight, centre, scale, load(df, (tile,)), tile, x)
                miss = levels[j] - total
                low, high = where(miss > 0.0, x, low), where(miss > 0.0, high, x)
                step = min(max(miss / (density + 1e-300), -longest), longest)
                x = where(moving, where((x + step < low) | (x + step > high), (low + high) / 2.0, x + step), x)
                moving, longest = moving & ((abs(step) > 0.02 * reach) | (abs(miss) > 1e-3)), 1.5 * longest
                if not any_lane(moving):
                    break
            store(out, (tile, j), x)
