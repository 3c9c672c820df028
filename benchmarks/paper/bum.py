"""The beta-uniform mixture for p-values of Pounds and Morris (2003)."""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

_SMALLEST_P = 1e-300
_EDGE = 1e-6


class BetaUniform(NamedTuple):
    """The density ``weight + (1 - weight) shape p^(shape - 1)``, with both parameters between 0 and 1."""

    weight: float
    shape: float

    @classmethod
    def fit(cls, p_values: np.ndarray) -> Self:
        """By maximum likelihood."""
        log_p = np.log(np.maximum(p_values, _SMALLEST_P))

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            weight, shape = point
            beta = shape * np.exp((shape - 1) * log_p)
            density = weight + (1 - weight) * beta
            slopes = (1 - beta) / density, (1 - weight) * beta / density * (1 / shape + log_p)
            return -np.log(density).sum(), -np.sum(slopes, axis=1)

        ends = [
            minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(_EDGE, 1 - _EDGE)] * 2)
            for start in ((0.5, 0.5), (0.95, 0.1))
        ]
        return cls(*min(ends, key=lambda end: end.fun).x)

    def q_values(self, p_values: np.ndarray) -> np.ndarray:
        """The FDR of a cut at each p-value. The null share is taken at its upper bound, the density at one."""
        null_share = self.weight + (1 - self.weight) * self.shape
        return null_share / (self.weight + (1 - self.weight) * np.maximum(p_values, _SMALLEST_P) ** (self.shape - 1))
