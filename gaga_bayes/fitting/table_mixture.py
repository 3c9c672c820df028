"""A cheap likeness of a likelihood that is a table: each gene's is linear in the products of two sets of shares.

Over the posterior, the genes' squared relative changes in likelihood sum to about the number of shares, however many
genes there are. So a few hundred genes are kept whole, and for the others log(1 + u) is very nearly u - u^2 / 2.
"""

from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np

from gaga_bayes.numerics.near_table import near_table

_WHOLE_GENES = 256


@runtime_checkable
class IsTable(Protocol):
    """A model whose vector is the logs of `pi` and then of one more simplex, `omega`."""

    @property
    def table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A gene's likelihood is ``exp(offset) * (pi[0] * null + pi[1:] @ changed @ omega)``: those three arrays."""


@dataclass(frozen=True, eq=False)
class TableMixture:
    """A function from a vector to the log likelihood, near a centre, and its gradient."""

    n_patterns: int
    constant: float
    whole: tuple[np.ndarray, np.ndarray]  # The likelihoods of the genes that are kept whole, over those at the centre.
    slope: np.ndarray  # The other genes' log likelihood is a quadratic in the products.
    curvature: np.ndarray

    @classmethod
    def of(cls, family: IsTable, centre: np.ndarray, around: np.ndarray) -> Self:
        """`around` holds vectors that span the posterior."""
        null, changed, offset = family.table
        n_patterns, rows = 1 + changed.shape[1], np.column_stack([null, changed.reshape(len(null), -1)])
        at_centre = rows @ _products(np.exp(centre), n_patterns)
        rows /= at_centre[:, None]
        moved = rows @ np.array([_products(shares, n_patterns) for shares in np.exp(around)]).T - 1
        whole, rest = np.split(rows[np.argsort(-(moved**2).sum(axis=1), kind="stable")], [_WHOLE_GENES])
        constant = float(np.sum(offset + np.log(at_centre))) - 1.5 * len(rest)
        return cls(n_patterns, constant, (whole.T.copy(), whole.copy()), 2 * rest.sum(axis=0), rest.T @ rest)

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(len(vector))
        value = near_table(vector, self.n_patterns, *self.whole, self.slope, self.curvature, gradient)
        return self.constant + value, gradient


def _products(shares: np.ndarray, n_patterns: int) -> np.ndarray:
    return np.concatenate([shares[:1], (shares[1:n_patterns, None] * shares[n_patterns:]).ravel()])
