"""A surrogate for the likelihood for many patterns, where a polynomial would have too many terms.

A gene's likelihood is linear in the patterns' shares. So one pass over the genes gives the log likelihood at any
shares exactly, by a product with a matrix. The other hyper-parameters are well determined, and get a quadratic.
"""

import numpy as np

from gaga_bayes.families.base import Family


class ShareMixture:
    """A function from a vector to the log likelihood, near `centre`, and its gradient."""

    def __init__(self, family: Family, centre: np.ndarray, steps: np.ndarray) -> None:
        """Derivatives are differences over `steps`, which should be near the posterior's standard deviations."""
        self.centre, self.shares, size = centre, family.parameters.slices["pi"], len(centre)
        self.others = others = np.delete(np.arange(size), self.shares)
        found = family.per_gene(centre)
        self.value, self.slope = found[:, 0].sum(), found[:, 1 + others].sum(axis=0)
        self.probabilities = np.ascontiguousarray(found[:, 1:][:, self.shares].T)  # (patterns, genes)
        # Each gene's probability of what has no share, such as the tail.
        self.remainder = np.maximum(1 - self.probabilities.sum(axis=0), 0.0)
        rows = np.zeros((len(others), size))
        for row, shift in zip(rows, np.diag(steps)[others], strict=True):
            row[:] = (family.totals(centre + shift) - family.totals(centre - shift))[1 : 1 + size] / (2 * shift.sum())
        self.curvature = (rows[:, others] + rows[:, others].T) / 2
        self.cross = 2 * rows[:, self.shares]  # The slope's derivative by each share's square root, in its own units.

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
