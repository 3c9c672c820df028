"""A product of finite mixtures, whose only hyper-parameters are the shares `pi` and `omega` of each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from gaga_bayes.families.base import Family
from gaga_bayes.families.parameters import Parameter, Parameters
from gaga_bayes.glm.mixture import LikelihoodTable, Weighted
from gaga_bayes.glm.shrink import Shares
from gaga_bayes.numerics.shares import mixture_likelihood, packed
from gaga_bayes.numerics.simd import LANES
from gaga_bayes.numerics.tiles import aligned

_ENDINGS = ("", "_adjusted")  # Of the names of each mixture's hyper-parameters.


class TableFamily(Family):
    """Each gene's likelihood under each component is known, so the whole likelihood is in its `tables`."""

    kernel, n_extras = staticmethod(mixture_likelihood), 0
    mixtures: Sequence[Weighted]
    expressed: np.ndarray  # Whether a gene has a say in the shares.

    @property
    def n_genes(self) -> int:
        return len(self.expressed)

    def for_each_mixture(self, pi: Parameter, omega: Parameter) -> Parameters:
        endings = _ENDINGS[: len(self.mixtures)]
        return Parameters(*(replace(p, name=p.name + end) for end in endings for p in (pi, omega)))

    def shares(self, draws: np.ndarray) -> Shares:
        hyper = [*self.parameters.to_hyper(np.atleast_2d(draws)).values()]
        return list(zip(hyper[::2], hyper[1::2], strict=True))

    def starts(self) -> list[np.ndarray]:
        return [np.log(np.hstack([shares for one in self.mixtures for shares in one.prior[:2]]))]

    def maximum(self) -> tuple[np.ndarray, float]:
        return self.starts()[0], float(self.log_densities(self.starts()[0]).sum())

    # For samplers: one compiled pass over a copy of the tables.

    @property
    def tables(self) -> list[LikelihoodTable]:
        return [mixture.table_of(self.expressed) for mixture in self.mixtures]

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return packed(self.tables)

    def totals(self, vector: np.ndarray) -> np.ndarray:
        return self._evaluate(vector, 1)[0].sum(axis=-1)

    def per_gene(self, vector: np.ndarray) -> np.ndarray:
        return self._evaluate(vector, len(self.arrays[0])).mT.reshape(-1, 1 + len(vector))[: self.n_genes]

    def _evaluate(self, vector: np.ndarray, rows: int) -> np.ndarray:
        assert len(vector) == self.parameters.size  # Kernels check no bounds.
        out = aligned((rows, 1 + len(vector), LANES))
        mixture_likelihood(np.array(vector, dtype=float), out, self.arrays)
        return out

    # For EM, which asks once, and would spend more on that copy than on these.

    def _joint(self, vector: np.ndarray) -> Iterator[tuple[np.ndarray, LikelihoodTable, np.ndarray, np.ndarray]]:
        """For each mixture: (genes, patterns), likelihoods times shares; its table; and `pi` and `omega`."""
        for mixture, ((pi,), (omega,)) in zip(self.mixtures, self.shares(vector), strict=True):
            null, changed, _ = mixture.table
            joint = np.column_stack([null, np.einsum("gpk,k->gp", changed, omega)]) * pi + 1e-300
            yield joint, mixture.table, pi, omega

    def log_densities(self, vector: np.ndarray) -> np.ndarray:
        """Of each gene's estimates given its residuals. Each mixture's shares are learned apart, so their logs add."""
        return self.expressed * sum(np.log(joint.sum(axis=1)) + table[2] for joint, table, *_ in self._joint(vector))

    def derivatives(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over the genes of the mean and covariance of their memberships of each share (Louis, 1982)."""
        counts, blocks = [], []
        for joint, (_, changed, _), pi, omega in self._joint(vector):
            inverse = self.expressed / joint.sum(axis=1)
            each = np.hstack([joint, np.einsum("gpk,p->gk", changed, pi[1:]) * omega]) * inverse[:, None]
            both = np.einsum("g,gpk->pk", inverse, changed) * np.outer(pi[1:], omega)
            both = np.pad(both, ((1, len(omega)), (len(pi), 0)))
            counts.append(each.sum(axis=0))
            blocks.append(np.diag(counts[-1]) + both + both.T - each.T @ each)
        return np.concatenate(counts), block_diag(*blocks)
