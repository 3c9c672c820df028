"""The change of variable from a sampler's point to a model's vector, which `inference.roots` describes.

It runs at every leapfrog step, where NumPy's calls would cost more than the likelihood.
"""

import math

import numpy as np

from gaga_bayes.numerics.jit import kernel

AS_IT_IS, INCREMENT, ROOT = range(3)
BEND = 8.0
_LOWEST = -300.0
# Rows of `mapped`. For each entry: its value, the prior's derivative by that, and two derivatives by its coordinate:
# of the entry before a simplex is normalised, and of the log Jacobian.
VECTOR, _BY_ENTRY, _OF_ENTRY, _OF_JACOBIAN, N_ROWS = range(5)


@kernel
def from_point(
    point: np.ndarray, entries: np.ndarray, simplexes: np.ndarray, unit: float, priors: np.ndarray, mapped: np.ndarray
) -> float:
    """Fill `mapped`, which comes as zeros. Returns the log prior and the log Jacobian to the shares' log ratios.

    A row of `entries` is a coordinate's place in the vector and its kind; one of `simplexes`, a start and a stop. An
    entry v has the log prior ``a v - b v^2 / 2 - c log(1 - e^v)``, for its row of `priors`. Constants are left out.
    """
    value = 0.0
    for k in range(len(point)):
        z, j, kind = point[k], entries[k, 0], entries[k, 1]
        if kind == AS_IT_IS:
            mapped[VECTOR, j], mapped[_OF_ENTRY, j] = z, 1.0
        elif kind == INCREMENT:
            mapped[VECTOR, j] = mapped[VECTOR, j - 1] + math.exp(z)
            mapped[_OF_ENTRY, j], mapped[_OF_JACOBIAN, j] = math.exp(z), 1.0
            value += z
        elif z > _LOWEST:
            root = max(z, 0.0) + math.log1p(math.exp(-abs(z)))
            rise = -math.expm1(-2 * unit * root)
            tanh, rate = rise / (2 - rise), math.exp(z - root)
            mapped[VECTOR, j] = 2 * (unit * root + math.log(rise / (2 * BEND)))
            mapped[_OF_ENTRY, j] = 2 * unit * rate / tanh
            mapped[_OF_JACOBIAN, j] = 1 - rate - unit * rate * (1 / tanh - tanh)
            value += math.log(rate / tanh)
        else:
            return -np.inf
    for s in range(len(simplexes)):
        total = 0.0
        for j in range(simplexes[s, 0], simplexes[s, 1]):
            total += math.exp(mapped[VECTOR, j])
        for j in range(simplexes[s, 0], simplexes[s, 1]):
            mapped[VECTOR, j] -= math.log(total)
    for j in range(len(priors)):
        v, a, b, c = mapped[VECTOR, j], priors[j, 0], priors[j, 1], priors[j, 2]
        value += v * (a - b * v / 2) - (c * math.log(-math.expm1(v)) if c else 0.0)
        mapped[_BY_ENTRY, j] = a - b * v + (c / math.expm1(-v) if c else 0.0)
    return value


@kernel
def by_point(
    mapped: np.ndarray, entries: np.ndarray, simplexes: np.ndarray, by_vector: np.ndarray, gradient: np.ndarray
) -> bool:
    """Fill the posterior's `gradient` by the point from the likelihood's by the vector, and say if it is finite."""
    for j in range(len(by_vector)):
        mapped[_BY_ENTRY, j] += by_vector[j]
    for s in range(len(simplexes)):
        total = 0.0
        for j in range(simplexes[s, 0], simplexes[s, 1]):
            total += mapped[_BY_ENTRY, j]
        for j in range(simplexes[s, 0], simplexes[s, 1]):
            mapped[_BY_ENTRY, j] -= total * math.exp(mapped[VECTOR, j])
    finite = True
    for k in range(len(gradient) - 1, -1, -1):
        j = entries[k, 0]
        if entries[k, 1] == INCREMENT:
            mapped[_BY_ENTRY, j - 1] += mapped[_BY_ENTRY, j]
        gradient[k] = mapped[_BY_ENTRY, j] * mapped[_OF_ENTRY, j] + mapped[_OF_JACOBIAN, j]
        finite &= math.isfinite(gradient[k])
    return finite
