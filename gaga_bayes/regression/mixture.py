"""One question's mixture: the genes' evidence, the patterns that it may follow, and the prior that was fitted to it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gaga_bayes.regression.chance import Evidence
from gaga_bayes.regression.effects import errors, log_likelihoods, typical_error
from gaga_bayes.regression.folds import FoldLaw, fold_law
from gaga_bayes.regression.prior import Prior, Table, fit_prior, scaled, tilted


@dataclass(frozen=True, eq=False)
class Mixture:
    evidence: Evidence
    subspaces: list[np.ndarray]  # For each pattern but the null, orthonormal columns for the effects that it allows.
    error: float  # The typical gene's standard error, in which the components are measured.
    prior: Prior

    @classmethod
    def fitted(cls, evidence: Evidence, subspaces: list[np.ndarray]) -> Self:
        error = typical_error(evidence)
        table = scaled(*log_likelihoods(evidence, subspaces, error))
        found = cls(evidence, subspaces, error, fit_prior(table, errors(evidence), evidence.level))
        found.__dict__["table"] = tilted(table, found.prior.tilt)
        return found

    @cached_property
    def table(self) -> Table:
        return tilted(scaled(*log_likelihoods(self.evidence, self.subspaces, self.error)), self.prior.tilt)

    def rows(self, genes: np.ndarray) -> Self:
        prior = self.prior._replace(tilt=self.prior.tilt[genes])
        return type(self)(self.evidence.rows(genes), self.subspaces, self.error, prior)

    def law(
        self, unit: float, pi: np.ndarray | None = None, omega: np.ndarray | None = None
    ) -> tuple[np.ndarray, FoldLaw]:
        """For one tested number: the probability that it is zero, and its law if not. By default at the maximum."""
        null, changed = self.table.posterior(
            self.prior.pi[None] if pi is None else pi, self.prior.omega[None] if omega is None else omega
        )
        return null, fold_law(self.evidence, self.error, changed[:, 0], unit)
