"""Slice sampling along lines, and a collapsed Gibbs sampler that is made of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gaga_bayes.inference.curvature import LogDensity, NormalFit

_STRIDE = 4.0  # Standard deviations.


class SliceStep:
    """An update along each axis of a normal fit, in random order, which makes the step reversible."""

    def __init__(self, log_density: LogDensity, normal: NormalFit) -> None:
        self._log_density, self._strides = log_density, _STRIDE * normal.factor.T

    def start(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def _height(self, point: np.ndarray) -> float:
        return self._log_density(point)[0]

    def move(self, point: np.ndarray, *, tuning: bool) -> tuple[np.ndarray, dict[str, Any]]:
        height = self._height(point)
        for stride in self._rng.permutation(self._strides):
            move, height = slice_along(self._height, point, stride, height, self._rng)
            point = point + move * stride
        return point, {"lp": height, "acceptance_rate": 1.0}


def slice_along(
    log_density: Callable[[np.ndarray], float],
    start: np.ndarray,
    stride: np.ndarray,
    height: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Neal's slice sampler along a line, with no stepping out. Returns the move in strides, and the new height."""
    level = height - rng.standard_exponential()
    low = -2.0 * rng.random()
    high = low + 2.0
    while high - low > 1e-12:
        move = low + (high - low) * rng.random()
        if (found := log_density(start + move * stride)) > level:
            return move, found
        low, high = (move, high) if move < 0 else (low, move)
    return 0.0, height
