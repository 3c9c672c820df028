"""A polynomial surrogate for the log posterior, where nearly all of its mass is.

With thousands of genes the log posterior is smooth and almost quadratic over its whole bulk. A few hundred passes over
the genes then fix it more closely than the quadrature's own error, and a sampler needs no more passes. The polynomial
is used only if it proves that close at points that it was not fitted to. Beyond its ball, the kernel is used.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from gaga_bayes.inference.curvature import LogDensity, NormalFit
from gaga_bayes.parallel.threads import in_threads

TOLERANCE = 0.01  # The largest error in the log density, at any point that is tried.
_OUTSIDE = 1e-4, 0.03  # The share of a normal posterior that is beyond the ball, and beyond the smaller one.
_MOST_TERMS = 3100  # Enough for 14 free hyper-parameters.
_TRIALS = 48


def interpolate(exact: LogDensity, normal: NormalFit, rng: np.random.Generator) -> LogDensity | None:
    """The first polynomial that is within `TOLERANCE`, of rising degree and then on a smaller ball."""
    size = len(normal.centre)
    degrees = [degree for degree in (4, 6) if math.comb(size + degree, size) <= _MOST_TERMS]
    attempts = [(degree, _OUTSIDE[0]) for degree in degrees] + [(degree, _OUTSIDE[1]) for degree in degrees[-1:]]
    return next(filter(None, (_attempt(exact, normal, *attempt, rng) for attempt in attempts)), None)


def _attempt(
    exact: LogDensity, normal: NormalFit, degree: int, outside: float, rng: np.random.Generator
) -> LogDensity | None:
    from scipy.special import chdtri

    size = len(normal.centre)
    from_ball = normal.factor * math.sqrt(chdtri(size, outside))
    points = _in_ball(_TRIALS + math.ceil(3 * math.comb(size + degree, size) / (1 + size)), size, rng)
    results = in_threads(exact, list(normal.centre + points @ from_ball.T))
    found = np.array([[value, *gradient @ from_ball] for value, gradient in results])
    if not np.isfinite(found).all():
        return None
    factors, coefficients = _least_squares(points[_TRIALS:], found[_TRIALS:], degree)
    if not np.abs(_terms(points, factors) @ coefficients[0] - found[:, 0]).max() <= TOLERANCE:
        return None
    to_ball = np.linalg.inv(from_ball)
    coefficients[1:] = to_ball.T @ coefficients[1:]

    def polynomial(position: np.ndarray) -> tuple[float, np.ndarray]:
        point = np.ones(size + 1)
        point[:-1] = to_ball @ (position - normal.centre)
        if not point @ point <= 2.0:
            return exact(position)
        value_and_gradient = coefficients @ point[factors].prod(axis=0)
        return value_and_gradient[0], value_and_gradient[1:]

    return polynomial


def _in_ball(n: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """At all radii, but mostly near the edge, where a polynomial errs most."""
    directions = rng.standard_normal((n, size))
    return directions * (rng.random(n) ** (1 / 3) / np.linalg.norm(directions, axis=1))[:, None]


def _terms(points: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.ones(len(points))])[:, factors].prod(axis=1)


def _least_squares(points: np.ndarray, found: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Fit the values and the gradients together. Returns the factors, and coefficients for each column of `found`.

    The factors, (degree, terms), are the coordinates that each term multiplies, with -1 for none.
    """
    size = points.shape[1]
    listed = list(combinations_with_replacement(range(-1, size), degree))
    place, factors = {term: k for k, term in enumerate(listed)}, np.array(listed).T
    # A term's derivative by a coordinate is `powers` times the term in `lower`.
    powers, lower = np.zeros((size, len(listed))), np.zeros((size, len(listed)), dtype=int)
    for k, term in enumerate(listed):
        for axis in set(term) - {-1}:
            at = term.index(axis)
            powers[axis, k], lower[axis, k] = term.count(axis), place[-1, *term[:at], *term[at + 1 :]]

    terms, level = _terms(points, factors), found[:, 0].mean()
    design = np.vstack([terms, *(terms[:, lower[axis]] * powers[axis] / degree for axis in range(size))])
    response = np.concatenate([found[:, 0] - level, found[:, 1:].T.ravel() / degree])
    fitted = np.linalg.solve(design.T @ design, design.T @ response)
    fitted[0] += level
    slopes = [np.bincount(lower[axis], powers[axis] * fitted, len(listed)) for axis in range(size)]
    return factors, np.array([fitted, *slopes])
