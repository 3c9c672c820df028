"""The paper's eq. 6 as it is written, in mpmath, and parameters that are hard in different ways."""

import math
from functools import cache
from itertools import pairwise

import mpmath
import numpy as np


def posterior(blocks, *, alpha0, nu, beta, mu):
    """The parameters of one gene's shape, from the values in each of its blocks."""
    c = beta / mu - sum(math.log(x) for block in blocks for x in block)
    return {"a": [len(x) for x in blocks], "b": beta, "c": c, "d": alpha0, "r": alpha0 / nu, "s": [*map(sum, blocks)]}


PLAIN = {"a": [3, 3], "b": 2, "c": 0.5, "d": 1, "r": 2, "s": [4, 5]}
CASES = {
    "plain": PLAIN,
    "fractional counts": {"a": [0.3, 2.5, 0], "b": 0.7, "c": 1.5, "d": 0.2, "r": 9, "s": [0.1, 5, 2]},
    "tiny shapes": posterior([[1e-40, 3.0], [1e-90, 1e-7]], alpha0=2, nu=1, beta=0.5, mu=0.1),
    "huge shapes": {"a": [4, 4], "b": 2, "c": 1e-12, "d": 3, "r": 2, "s": [4, 4]},
    "many samples": {"a": [500, 500], "b": 2, "c": -6200, "d": 3, "r": 900, "s": [2.5e5, 2.6e5]},
    "long left tail": {"a": [0.01], "b": 0.02, "c": 1, "d": 1, "r": 1, "s": [1]},
    "no mode": posterior([[2.0], [3.0]], alpha0=0.5, nu=1, beta=0.3, mu=10),
    "two modes": posterior([[1.0, 1.02, 0.99, 1.01]], alpha0=5, nu=0.11, beta=1, mu=1000),
    "far from the prior": posterior([[1.0, 1.1], [0.9, 1.0]], alpha0=20, nu=1e-4, beta=1, mu=100),
    "sharp prior on means": posterior([[1.0, 1.1], [0.9, 1.0]], alpha0=1e5, nu=0.9, beta=1, mu=100),
}


def log_kernel(y, a, b, c, d, r, s):
    with mpmath.workdps(40):
        y, b, c, d, r = (mpmath.mpf(v.item() if hasattr(v, "item") else v) for v in (y, b, c, d, r))
        value = (b - len(a) * d - 1) * mpmath.log(y) - c * y - mpmath.fsum(a) * mpmath.loggamma(y)
        for count, total in zip(a, s, strict=True):
            value += mpmath.loggamma(count * y + d) + (count * y + d) * mpmath.log(y / (r + total * y))
        return value


@cache
def _edges(name):
    """Points in log y, from a plain scan, that cut the mass into smooth pieces."""
    grid = np.arange(-30, 36, 0.25)
    heights = np.array([float(log_kernel(math.exp(t), **CASES[name])) + t for t in grid])
    kept = np.flatnonzero(heights > heights.max() - 45)
    return np.linspace(grid[max(kept[0] - 1, 0)], grid[kept[-1] + 1], 25)


@cache
def log_integral(name, *, power=0, upper=math.inf):
    """Of y^power times the kernel, from 0 to `upper`."""
    end = min(math.log(upper), _edges(name)[-1] + 1)
    edges = [*(t for t in _edges(name) if t < end), end]
    edges = [*(edges[0] - 2.0**k for k in range(11, -1, -1)), *edges]
    nodes, weights = np.polynomial.legendre.leggauss(20)
    with mpmath.workdps(40):
        terms = [
            w * (right - left) / 2 * mpmath.exp(log_kernel(mpmath.exp(t), **CASES[name]) + (1 + power) * t)
            for left, right in pairwise(edges)
            for t, w in zip(left + (right - left) * (nodes + 1) / 2, weights, strict=True)
        ]
        return float(mpmath.log(mpmath.fsum(terms)))
