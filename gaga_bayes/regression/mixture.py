"""One question's mixture: the genes' evidence, the patterns that it may follow, and the prior that was fitted to it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gaga_bayes.regression.chance import Evidence
from gaga_bayes.regression.effects import log_likelihood_of_width, log_likelihoods, typical_error
from gaga_bayes.regression.folds import FoldLaw, fold_law
from gaga_bayes.regression.prior import Prior, Table, fit_prior, scaled, tilted

_NARROW = 0.4  # The width of the changes that are too small to count, over the least that does.


def _table(evidence: Evidence, subspaces: list[np.ndarray], error: float, least: float) -> Table:
    """The first component is a change too small to count, in any direction."""
    null, changed = log_likelihoods(evidence, subspaces, error)
    narrow = log_likelihood_of_width(evidence, _NARROW * least)[:, None, None]
    return scaled(null, np.concatenate([np.broadcast_to(narrow, (*changed.shape[:2], 1)), changed], axis=2))


@dataclass(frozen=True, eq=False)
class Mixture:
    evidence: Evidence
    subspaces: list[np.ndarray]  # For each pattern but the null, orthonormal columns for the effects that it allows.
    error: float  # The typical gene's standard error, in which the components are measured.
    least: float
    prior: Prior

    @classmethod
    def fitted(cls, evidence: Evidence, subspaces: list[np.ndarray], least: float) -> Self:
        """`least` is the size of the smallest component, unless the typical gene's error is larger."""
        error = max(typical_error(evidence), least)
        table = _table(evidence, subspaces, error, least)
        found = cls(evidence, subspaces, error, least, fit_prior(table, evidence.variance, evidence.level))
        found.__dict__["table"] = tilted(table, found.prior.tilt)
        return found

    @cached_property
    def table(self) -> Table:
        return tilted(_table(self.evidence, self.subspaces, self.error, self.least), self.prior.tilt)

    def rows(self, genes: np.ndarray) -> Self:
        prior = self.prior._replace(tilt=self.prior.tilt[genes])
        return type(self)(self.evidence.rows(genes), self.subspaces, self.error, self.least, prior)

    def law(
        self, unit: float, pi: np.ndarray | None = None, omega: np.ndarray | None = None
    ) -> tuple[np.ndarray, FoldLaw]:
        """For one tested number: the probability that it is zero, and its law if not. By default at the maximum."""
        null, changed = self.table.posterior(
            self.prior.pi[None] if pi is None else pi, self.prior.omega[None] if omega is None else omega
        )
        return null, fold_law(self.evidence, self.error, changed[:, 0], unit)
