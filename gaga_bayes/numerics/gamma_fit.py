"""Maximum likelihood for a gamma distribution, which is the M-step for both of the model's gamma priors."""

import math

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.simd import LANES, load, store
from gaga_bayes.numerics.special import stirling, stirling_at

_LARGEST_SHAPE = 1e9


@kernel
def spread_moments(shape: np.ndarray, count: float) -> np.ndarray:
    """Mean and variance of the sum of log(mean / x) over `count` gamma values, for shapes in rows of LANES."""
    out = np.empty((2, len(shape), LANES))
    for row in range(len(shape)):
        _, slope, bend, _ = stirling(load(shape, row))
        _, slope_of_sum, bend_of_sum, _ = stirling(count * load(shape, row))
        store(out, (0, row), count * (slope_of_sum - slope))
        store(out, (1, row), count * (bend - count * bend_of_sum))
    return out


def shape_for_log_ratio(log_ratio: float) -> float:
    """The shape a with log a - digamma(a) = log_ratio, the log of the mean less the mean of the logs."""
    if not log_ratio > 0.5 / _LARGEST_SHAPE:
        return _LARGEST_SHAPE
    shape = 0.75 / log_ratio
    for _ in range(6):  # Newton's method on 1 / a, in which the equation is nearly linear.
        _, slope, bend = stirling_at(shape)
        shape = 1 / (1 / shape + (log_ratio + slope) / (shape * shape * bend))
    return shape


def fit_precisions(means: np.ndarray) -> tuple[float, float]:
    """Alpha0 and nu for these means, less the few most extreme."""
    precision = 1 / np.clip(means, *np.quantile(means, [0.005, 0.995]))
    nu = float(precision.mean())
    return min(shape_for_log_ratio(math.log(nu) - float(np.log(precision).mean())), 1e4), nu


def gamma_step(log_shape: float, by_log_shape: float, by_log_mean: float, count: float) -> tuple[float, float]:
    """The EM changes in log shape and log mean, for `count` latent gamma variables.

    The likelihood's gradient is the expected gradient of the complete data, so it holds their expected sum and sum
    of logs.
    """
    if count < 1e-8:
        return 0.0, 0.0
    shape = math.exp(log_shape)
    excess = max(by_log_mean / (count * shape), -1 + 1e-12)
    log_ratio = math.log1p(excess) - excess - by_log_shape / (count * shape) - stirling_at(shape)[1]
    return math.log(shape_for_log_ratio(log_ratio)) - log_shape, math.log1p(excess)


def gamma_log_likelihood(log_shape: float, log_mean: float, count: float, sum_log: float, total: float) -> float:
    """The log likelihood of `count` values from their sum of logs and their sum, less a constant."""
    shape = math.exp(log_shape)
    misfit = sum_log - count * (log_mean - 1) - total * math.exp(-log_mean)
    return shape * misfit - count * stirling_at(shape)[0]
