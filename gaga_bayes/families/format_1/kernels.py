"""The integral over each gene's precision."""

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.shares import tiled
from gaga_bayes.numerics.simd import LANES, add_to, load, maximum, splat, sqrt
from gaga_bayes.numerics.special import exp

# Fields of `genes[tile]`, and of `axes[tile, axis]`.
_SHAPE, _PRECISION, _STRETCH, _LOW, _STEP = range(5)
_INFORMATION, _ESTIMATE, _LEAN = range(3)
_MOST_NODES = 400


def precision_average(
    shape: np.ndarray, rate: np.ndarray, axes: np.ndarray, stretch: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """(genes, scales): the log of the mean, over p ~ Ga(shape, rate), of the product over the axes of

        exp(-p i (z - t m)^2 / (2 (1 + p i t^2))) / sqrt(1 + p i t^2),

    with t = scale * stretch, and i, z and m in `axes` (genes, axes, 3). It is the trapezoid rule in log p, on a range
    that reaches down to the precision at which the estimates would be noise.
    """
    from scipy.special import gammaln

    width = (shape + 1) ** -0.5
    unexplained = 0.5 * np.sum(axes[..., _INFORMATION] * axes[..., _ESTIMATE] ** 2, axis=1)
    low, high = -np.log1p(unexplained / rate) - 3.8 * width - 6 / shape, 4.5 * width
    nodes = np.minimum(np.ceil(tiled((high - low) / (1.2 * width)).max(axis=1)), _MOST_NODES).astype(np.int64) + 1
    step = (high - low) / (np.repeat(nodes, LANES)[: len(shape)] - 1)
    out = np.zeros((len(nodes), len(scales), LANES))
    genes = tiled(np.column_stack([shape, shape / rate, stretch, low, step]))
    _sum_over_nodes(genes, tiled(axes), nodes, np.array(scales, dtype=float), out)
    constant = np.log(step) + shape * (np.log(shape) - 1) - gammaln(shape)
    return np.log(out.transpose(0, 2, 1).reshape(-1, len(scales))[: len(shape)]) + constant[:, None]


@kernel
def _sum_over_nodes(
    genes: np.ndarray, axes: np.ndarray, nodes: np.ndarray, scales: np.ndarray, out: np.ndarray
) -> None:
    for tile in range(len(genes)):
        for node in range(nodes[tile]):
            x = load(genes, (tile, _LOW)) + node * load(genes, (tile, _STEP))
            ratio = exp(x)
            prior, precision = load(genes, (tile, _SHAPE)) * (x + 1.0 - ratio), ratio * load(genes, (tile, _PRECISION))
            for k in range(len(scales)):
                scale, exponent, shrink = scales[k] * load(genes, (tile, _STRETCH)), prior, splat(1.0)
                for axis in range(axes.shape[1]):
                    weight = precision * load(axes, (tile, axis, _INFORMATION))
                    distance = load(axes, (tile, axis, _ESTIMATE)) - scale * load(axes, (tile, axis, _LEAN))
                    left = 1.0 / (1.0 + weight * scale * scale)
                    exponent -= 0.5 * weight * left * distance * distance
                    shrink *= left
                add_to(out, (tile, k), maximum(exp(exponent) * sqrt(shrink), 1e-300))
