"""A surrogate for the likelihood for many patterns, where a polynomial would have too many terms.

A gene's likelihood is linear in the patterns' shares. So one pass over the genes gives the log likelihood at any
shares exactly, by a product with a matrix. The other hyper-parameters are well determined, and get a quadratic.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gaga_bayes.families.base import Family


@dataclass(frozen=True, eq=False)
class ShareMixture:
    """A function from a vector to the log likelihood, near `centre`, and its gradient."""

    centre: np.ndarray
    value: float
    shares: slice
    others: np.ndarray  # The places of the rest of the vector.
    probabilities: np.ndarray  # (patterns, genes), at the centre
    remainder: np.ndarray  # Each gene's probability of what has no share, such as the tail.
    slope: np.ndarray
    curvature: np.ndarray
    cross: np.ndarray  # (others, patterns): the slope's derivative by each share's square root, in its own units.

    @classmethod
    def of(cls, family: Family, centre: np.ndarray, steps: np.ndarray) -> Self:
        """Derivatives are differences over `steps`, which should be near the posterior's standard deviations."""
        shares, size = family.parameters.slices["pi"], len(centre)
        others = np.delete(np.arange(size), shares)
        by_gene = family.per_gene(centre)[:, : 1 + size]
        totals, probabilities = by_gene.sum(axis=0), np.ascontiguousarray(by_gene[:, 1:][:, shares].T)
        rows = np.zeros((len(others), size))
        for row, shift in zip(rows, np.diag(steps)[others], strict=True):
            row[:] = (family.totals(centre + shift) - family.totals(centre - shift))[1 : 1 + size] / (2 * shift.sum())
        remainder, curvature = np.maximum(1 - probabilities.sum(axis=0), 0.0), (rows[:, others] + rows[:, others].T) / 2
        return cls(
            centre,
            totals[0],
            shares,
            others,
            probabilities,
            remainder,
            totals[1:][others],
            curvature,
            2 * rows[:, shares],
        )

    @np.errstate(all="ignore")  # A sampler tries absurd values.
    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        change = vector - self.centre
        root, moved = np.exp(change[self.shares] / 2), change[self.others]
        relative = root**2 @ self.probabilities + self.remainder
        slope, bend = self.slope + self.cross @ (root - 1), self.curvature @ moved
        gradient = np.empty(len(vector))
        gradient[self.others] = slope + bend
        gradient[self.shares] = root * (root * (self.probabilities @ (1 / relative)) + moved @ self.cross / 2)
        return self.value + np.log(relative).sum() + moved @ (slope + bend / 2), gradient
