"""The posterior's mode and its curvature there, which start and scale every sampler."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaga_bayes.errors import InputError
from gaga_bayes.numerics.quasi_newton import ascend

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

_FLATTEST = 0.1  # No direction is given a variance above its inverse.


@dataclass(frozen=True)
class NormalFit:
    """N(centre, factor factor'), and whether the posterior is close to it."""

    centre: np.ndarray
    factor: np.ndarray
    close: bool


def fit_normal(log_density: LogDensity, start: np.ndarray, rng: np.random.Generator) -> NormalFit:
    """Newton's method, with the Hessian from differences of the gradient and kept up to date by BFGS in between."""
    position, (value, gradient) = start, log_density(start)
    if value == -np.inf:
        raise InputError("The priors give no weight to the hyper-parameters that the data call for. Widen them.")
    for _ in range(5):
        factor = _factor(log_density, position)
        if np.sum((factor.T @ gradient) ** 2) < 0.05:
            break
        position = ascend(log_density, position, (factor @ factor.T).dot, 5e-4)
        value, gradient = log_density(position)

    noise = rng.standard_normal((24, len(position)))
    misfit = [log_density(position + factor @ z)[0] - value + z @ z / 2 for z in noise]
    return NormalFit(position, factor, bool(np.isfinite(misfit).all() and np.std(misfit) < 0.25))


def _factor(log_density: LogDensity, position: np.ndarray) -> np.ndarray:
    step = 1e-3
    rows = [
        log_density(position - shift)[1] - log_density(position + shift)[1] for shift in step * np.eye(len(position))
    ]
    precision = np.array(rows) / (2 * step)
    values, vectors = np.linalg.eigh((precision + precision.T) / 2)
    return np.linalg.cholesky(vectors / np.maximum(np.abs(values), _FLATTEST / len(position)) @ vectors.T)
