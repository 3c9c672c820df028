"""Each gene's likelihood and posterior under a mixture of normal effects about zero.

A component's variance is in proportion to the gene's unknown one, over its estimate, so every integral is a t density.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr

from gaga_bayes.glm.least_squares import inverted, of_genes, quadratic, times
from gaga_bayes.glm.prior import Likelihoods, Prior

# A gene's likelihood is ``exp(offset) * (pi[0] * null + pi[1:] @ changed @ omega)``: those three arrays.
type LikelihoodTable = tuple[np.ndarray, np.ndarray, np.ndarray]


class Axes(NamedTuple):
    """Genes within a pattern's subspace, along axes on which both prior and likelihood are independent."""

    directions: np.ndarray  # (genes or 1, q, axes)
    precision: np.ndarray  # (genes, axes)
    estimate: np.ndarray  # (genes, axes)
    misfit: np.ndarray  # (genes,): the degrees of freedom, plus the squared distance from the subspace.

    def under(self, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For normal effects with SDs (genes, sizes): the estimate's share that is noise, by axis; and the squares."""
        noise = 1 / (1 + self.precision.T[..., None] * widths**2)
        return noise, self.misfit[:, None] + np.einsum("ga,agk->gk", self.precision * self.estimate**2, noise)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Given the truth, `effect` has a t distribution with `df` and the scale matrix ``variance * covariance``."""

    effect: np.ndarray
    covariance: np.ndarray
    variance: np.ndarray
    df: np.ndarray

    def rows(self, genes: np.ndarray) -> "Evidence":
        return Evidence(self.effect[genes], of_genes(self.covariance, genes), self.variance[genes], self.df[genes])

    @cached_property
    def _information(self) -> np.ndarray:
        return inverted(self.covariance)

    @cached_property
    def squares(self) -> np.ndarray:
        return self.df + quadratic(self._information, self.effect) / self.variance

    @cached_property
    def _log_constant(self) -> np.ndarray:
        q, df = self.effect.shape[1], self.df
        log_determinant = np.log(self.covariance[:, 0, 0]) if q == 1 else np.linalg.slogdet(self.covariance)[1]
        found = gammaln((df + q) / 2) - gammaln(df / 2) + df / 2 * np.log(df) - log_determinant / 2
        return found - q / 2 * np.log(np.pi * self.variance)

    @cached_property
    def whole(self) -> Axes:
        return self.within(np.eye(self.effect.shape[1]))

    def within(self, subspace: np.ndarray) -> Axes:
        """`subspace` has orthonormal columns, and may be one for each gene."""
        inner = subspace.mT @ self._information @ subspace if subspace.shape[-2] > 1 else self._information
        values, vectors = (inner[:, 0], np.ones((1, 1, 1))) if subspace.shape[-1] == 1 else np.linalg.eigh(inner)
        values, directions = np.maximum(values, 1e-12), subspace @ vectors
        estimate = times(directions.mT, times(self._information, self.effect)) / values
        precision = values / self.variance[:, None]
        misfit = np.maximum(self.squares - np.sum(precision * estimate**2, axis=1), self.df)
        return Axes(directions, precision, estimate, misfit)

    def log_density(self, axes: Axes, widths: np.ndarray) -> np.ndarray:
        """(genes, sizes), under normal effects with these SDs along the axes."""
        noise, squares = axes.under(widths)
        power = (self.df + self.effect.shape[1])[:, None] / 2
        return self._log_constant[:, None] + np.log(noise).sum(axis=0) / 2 - power * np.log(squares)

    def likelihoods(self, subspaces: Sequence[np.ndarray], widths: np.ndarray, negligible: float) -> Likelihoods:
        null = self.log_density(self.whole, np.array([[0.0, negligible]]))
        changed = np.stack([self.log_density(self.axes(subspace), widths) for subspace in subspaces], axis=1)
        top = np.maximum(np.maximum(null[:, 0], null[:, 1]), changed.max(axis=(1, 2)))
        changed -= top[:, None, None]
        np.exp(np.maximum(changed, -600, out=changed), out=changed)
        return Likelihoods(np.exp(np.maximum(null - top[:, None], -600)), changed, top)

    def axes(self, subspace: np.ndarray) -> Axes:
        return self.whole if subspace.shape[0] == subspace.shape[1] else self.within(subspace)


class Weighted(ABC):
    """Each gene's likelihoods under the components of a mixture, with the prior's weights on those."""

    prior: Prior

    @property
    @abstractmethod
    def likelihoods(self) -> Likelihoods: ...

    @cached_property
    def table(self) -> LikelihoodTable:
        (null, changed, offset), factors = self.likelihoods, self.prior.factors
        return np.einsum("gk,gk->g", null, factors[:, :2]), changed * factors[:, None, 2:], offset

    def posterior(self, pi: np.ndarray, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability of the null and (genes, patterns, sizes), averaged over the rows of `pi` and `omega`."""
        (null, changed, _), factors = self.table, self.prior.factors
        flat, shares = changed.reshape(len(null), -1), (pi[:, 1:, None] * omega[:, None]).reshape(len(pi), -1) + 1e-60
        of_null, of_changed, unchanged = np.zeros(len(null)), np.zeros(flat.shape), factors[:, :1] + factors[:, 1:2]
        for part in np.array_split(np.arange(len(pi)), len(pi) // 32 + 1):
            least = factors[:, 2:] @ (omega[part].T * (1 - pi[part, 0])) / (self.prior.highest_odds * unchanged)
            joint = null[:, None] * np.maximum(pi[part, 0], least)
            over = 1 / (joint + flat @ shares[part].T + 1e-300) / len(pi)
            of_null += np.einsum("gd,gd->g", joint, over)
            of_changed += over @ shares[part]
        return of_null, changed * of_changed.reshape(changed.shape)

    def table_of(self, genes: np.ndarray) -> LikelihoodTable:
        """Any other gene has no say in the prior, and is equally likely under every component."""
        null, changed, offset = self.table
        return np.where(genes, null, 1.0), np.where(genes[:, None, None], changed, 1.0), offset * genes


@dataclass(frozen=True, eq=False)
class Mixture(Weighted):
    evidence: Evidence
    subspaces: Sequence[np.ndarray]  # For each pattern of change, orthonormal columns for the effects that it allows.
    widths: np.ndarray  # (genes, sizes): the components' SDs.
    negligible: float  # That of changes too small to count, which are part of the null.
    prior: Prior

    def rows(self, genes: np.ndarray) -> "Mixture":
        prior = self.prior._replace(factors=self.prior.factors[genes])
        return Mixture(self.evidence.rows(genes), self.subspaces, self.widths[genes], self.negligible, prior)

    @cached_property
    def likelihoods(self) -> Likelihoods:
        return self.evidence.likelihoods(self.subspaces, self.widths, self.negligible)

    @cached_property
    def wrong_side(self) -> np.ndarray:
        """(genes, sizes): the probability that the effect points away from its estimate, by Wallace's approximation."""
        axes, df = self.evidence.whole, (self.evidence.df + self.evidence.effect.shape[1])[:, None]
        squares = axes.under(self.widths)[1]
        return ndtr(
            -(8 * df + 1) / (8 * df + 3) * np.sqrt(df * np.abs(np.log(self.evidence.squares[:, None] / squares)))
        )
