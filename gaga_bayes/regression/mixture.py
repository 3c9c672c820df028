"""One question's mixture: the genes' evidence, the patterns that it may follow, and the prior that was fitted to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gaga_bayes.regression.chance import Evidence
from gaga_bayes.regression.effects import log_likelihood_of_width, log_likelihoods, typical_error
from gaga_bayes.regression.folds import FoldLaw, fold_law
from gaga_bayes.regression.prior import Prior, Table, fit_prior, scaled, tilted

_NARROW = 0.4  # The width of the changes that are too small to count, over the least that does.
# Real genes have outliers and two states. The prior chance that m given samples all stand out in one is a * b ** m.
_STANDING_OUT = (0.004, 0.3)


class Patterns(NamedTuple):
    """The ways in which a gene may change."""

    subspaces: list[np.ndarray]  # For each, orthonormal columns for the effects that it allows,
    apart: np.ndarray  # and the fewest samples that must stand out to mimic it.
    least: float  # The size of the smallest component, unless the typical gene's error is larger.


def _table(evidence: Evidence, patterns: Patterns, error: float) -> Table:
    """The first component is a change too small to count, in any direction."""
    null, changed = log_likelihoods(evidence, patterns.subspaces, error)
    narrow = log_likelihood_of_width(evidence, _NARROW * patterns.least)[:, None, None]
    table = scaled(null, np.concatenate([np.broadcast_to(narrow, (*changed.shape[:2], 1)), changed], axis=2))
    mimicked = table.changed[..., 1:].mean(axis=2) @ (_STANDING_OUT[0] * _STANDING_OUT[1] ** patterns.apart)
    table.changed[..., 0] += mimicked[:, None]
    return table._replace(null=table.null + mimicked)


@dataclass(frozen=True, eq=False)
class Mixture:
    evidence: Evidence
    patterns: Patterns
    error: float  # The unit of the components.
    prior: Prior

    @classmethod
    def fitted(cls, evidence: Evidence, patterns: Patterns) -> Self:
        error = max(typical_error(evidence), patterns.least)
        table = _table(evidence, patterns, error)
        found = cls(evidence, patterns, error, fit_prior(table, evidence.variance, evidence.level))
        found.__dict__["table"] = tilted(table, found.prior.tilt)
        return found

    @cached_property
    def table(self) -> Table:
        return tilted(_table(self.evidence, self.patterns, self.error), self.prior.tilt)

    def rows(self, genes: np.ndarray) -> Self:
        return replace(self, evidence=self.evidence.rows(genes), prior=self.prior._replace(tilt=self.prior.tilt[genes]))

    def law(
        self, unit: float, pi: np.ndarray | None = None, omega: np.ndarray | None = None
    ) -> tuple[np.ndarray, FoldLaw]:
        """For one tested number: the probability that it is zero, and its law if not. By default at the maximum."""
        null, changed = self.table.posterior(
            self.prior.pi[None] if pi is None else pi, self.prior.omega[None] if omega is None else omega
        )
        return null, fold_law(self.evidence, self.error, changed[:, 0], unit)
