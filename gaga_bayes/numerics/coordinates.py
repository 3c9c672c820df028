"""The change of variable from a sampler's point to a model's vector, which `inference.roots` describes.

It runs at every leapfrog step, where NumPy's calls would cost more than the likelihood.
"""

import math

import numpy as np

from gaga_bayes.numerics.jit import kernel

AS_IT_IS, INCREMENT, ROOT = range(3)
BEND = 8.0
_LOWEST = -300.0


@kernel
def from_point(point: np.ndarray, entries: np.ndarray, simplexes: np.ndarray, unit: float, out: np.ndarray) -> None:
    """A row of `entries` is a coordinate's place in the vector and its kind; one of `simplexes`, a start and a stop.

    `out` comes as zeros. Its first row gets the vector and then the log Jacobian, less a constant, of the map to log
    ratios of shares. Each further row gets their derivatives by one coordinate.
    """
    last = out.shape[1] - 1
    for k in range(len(point)):
        z, j, kind = point[k], entries[k, 0], entries[k, 1]
        if kind == AS_IT_IS:
            out[0, j], out[1 + k, j] = z, 1.0
        elif kind == INCREMENT:
            out[0, j] = out[1 + k, j] = math.exp(z)
            for row in range(1 + k):
                out[row, j] += out[row, j - 1]
            out[0, last] += z
            out[1 + k, last] = 1.0
        elif z > _LOWEST:
            root = max(z, 0.0) + math.log1p(math.exp(-abs(z)))
            rise = -math.expm1(-2 * unit * root)
            tanh, rate = rise / (2 - rise), math.exp(z - root)
            out[0, j] = 2 * (unit * root + math.log(rise / (2 * BEND)))
            out[1 + k, j] = 2 * unit * rate / tanh
            out[0, last] += math.log(rate / tanh)
            out[1 + k, last] = 1 - rate - unit * rate * (1 / tanh - tanh)
        else:
            out[0, last] = -np.inf
    for s in range(len(simplexes)):
        start, stop, total = simplexes[s, 0], simplexes[s, 1], 0.0
        for j in range(start, stop):
            total += math.exp(out[0, j])
        for k in range(len(point)):
            if start <= entries[k, 0] < stop:
                by_total = out[1 + k, entries[k, 0]] * math.exp(out[0, entries[k, 0]]) / total
                for j in range(start, stop):
                    out[1 + k, j] -= by_total
        log_total = math.log(total)
        for j in range(start, stop):
            out[0, j] -= log_total


@kernel
def by_point(mapped: np.ndarray, by_vector: np.ndarray, priors: np.ndarray, gradient: np.ndarray) -> float:
    """From `from_point`'s output and a likelihood's gradient: the posterior's by the point, and what its log adds.

    That is the Jacobian and the prior, or NaN if the gradient is not finite. An entry v of the vector has the log
    prior ``a v - b v^2 / 2 - c log(1 - e^v)``, for its row of `priors`.
    """
    last = len(by_vector)
    value = mapped[0, last]
    for k in range(len(gradient)):
        gradient[k] = mapped[1 + k, last]
    for j in range(last):
        v, a, b, c = mapped[0, j], priors[j, 0], priors[j, 1], priors[j, 2]
        value, slope = value + v * (a - b * v / 2), by_vector[j] + a - b * v
        if c:
            value, slope = value - c * math.log(-math.expm1(v)), slope + c / math.expm1(-v)
        for k in range(len(gradient)):
            gradient[k] += slope * mapped[1 + k, j]
    for k in range(len(gradient)):
        value += 0.0 * gradient[k]
    return value
