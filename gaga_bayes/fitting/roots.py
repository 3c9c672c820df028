"""Coordinates in which the posterior of a simplex is near normal, even where some of its shares are almost empty.

The log of an empty share has a long tail on one side and a wall on the other, so NUTS needs many short steps there. The
square root of a count is near normal at any size. So a small share, over the largest, is softplus(z)^2 / n_genes. But
where the largest is itself unsure that ratio has a heavy tail, which only a log tames. A sinh joins the two: the ratio
is (sinh(u) / _BEND)^2, with u = _BEND softplus(z) / sqrt(n_genes).
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from gaga_bayes.fitting.curvature import LogDensity
from gaga_bayes.fitting.plain_space import PlainSpace

if TYPE_CHECKING:
    from gaga_bayes.bayes.model import Space

_LOWEST = -300.0
_BEND = 8.0


@dataclass(frozen=True, eq=False)
class Roots:
    """A log density in those coordinates. The entries `at` hold z; the others are those of the model's position."""

    exact: LogDensity
    at: np.ndarray
    centring: np.ndarray  # From log ratios to the largest share, to PyMC's centred logs.
    unit: float  # From softplus(z) to u.

    @classmethod
    def of(cls, space: "Space | PlainSpace", vector: np.ndarray) -> Self:
        """`vector` says which share of each simplex is the largest."""
        at: list[int] = []
        centring = np.zeros((space.size, space.size))
        for name in space.simplexes:
            part, shares = space.parts[name], vector[space.family.parameters.slices[name]]
            centring[part, part] = np.delete(np.eye(len(shares)) - 1 / len(shares), shares.argmax(), axis=1)[:-1]
            at += range(part.start, part.stop)
        unit = _BEND / math.sqrt(space.family.n_genes)
        return cls(space.log_posterior, np.array(at, int), centring[np.ix_(at, at)], unit)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        z = point[self.at]
        if not z.min(initial=0) > _LOWEST:
            return -np.inf, np.zeros(len(point))
        value, gradient = self.exact(self.to_positions(point))
        root = np.logaddexp(0, z)
        tanh = np.tanh(self.unit * root)
        slope = self.unit * np.exp(z - root) / tanh  # Of half the log ratio.
        gradient[self.at] = 2 * slope * (gradient[self.at] @ self.centring) + np.exp(-root) - slope * (1 - tanh**2)
        return value + float(np.log(slope).sum()), gradient

    def to_positions(self, points: np.ndarray) -> np.ndarray:
        positions = points.copy()
        u = self.unit * np.logaddexp(0, points[..., self.at])
        ratios = 2 * (u + np.log(-np.expm1(-2 * u) / (2 * _BEND)))
        positions[..., self.at] = ratios @ self.centring.T
        return positions

    def from_position(self, position: np.ndarray) -> np.ndarray:
        point, ratios = position.copy(), np.linalg.solve(self.centring, position[self.at])
        root = np.arcsinh(_BEND * np.exp(ratios / 2)) / self.unit
        point[self.at] = root + np.log(-np.expm1(-root))
        return point
