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
# Such genes must not teach the prior that change is common. A gene's own posterior leaves them out: nothing in its
# values tells the two apart, so they would cap its odds, and the plainest changes would rank below weaker ones.
_STANDING_OUT = (0.01, 0.3)


class Patterns(NamedTuple):
    """The ways in which a gene may change."""

    subspaces: list[np.ndarray]  # For each, orthonormal columns for the effects that it allows,
    apart: np.ndarray  # and the fewest samples that must stand out to mimic it.
    least: float  # The size of the smallest component, unless the typical gene's error is larger.


def _table(evidence: Evidence, patterns: Patterns, error: float) -> tuple[Table, np.ndarray]:
    """The first component is a change too small to count. With it comes the likelihood that samples stand out."""
    null, changed = log_likelihoods(evidence, patterns.subspaces, error)
    narrow = log_likelihood_of_width(evidence, _NARROW * patterns.least)[:, None, None]
    table = scaled(null, np.concatenate([np.broadcast_to(narrow, (*changed.shape[:2], 1)), changed], axis=2))
    return table, table.changed[..., 1:].mean(axis=2) @ (_STANDING_OUT[0] * _STANDING_OUT[1] ** patterns.apart)


@dataclass(frozen=True, eq=False)
class Mixture:
    evidence: Evidence
    patterns: Patterns
    error: float  # The unit of the components.
    prior: Prior

    @classmethod
    def fitted(cls, evidence: Evidence, patterns: Patterns) -> Self:
        error = max(typical_error(evidence), patterns.least)
        table, mimicked = _table(evidence, patterns, error)
        wary = Table(table.null + mimicked, table.changed.copy(), table.offset)
        wary.changed[..., 0] += mimicked[:, None]
        found = cls(evidence, patterns, error, fit_prior(wary, evidence.variance, evidence.level))
        found.__dict__["_tilted"] = tilted(table, found.prior.tilt), mimicked
        return found

    @cached_property
    def _tilted(self) -> tuple[Table, np.ndarray]:
        table, mimicked = _table(self.evidence, self.patterns, self.error)
        return tilted(table, self.prior.tilt), mimicked

    @property
    def table(self) -> Table:
        """For each gene's posterior."""
        return self._tilted[0]

    @property
    def teaching_table(self) -> Table:
        """For the likelihood of the shares."""
        table, mimicked = self._tilted
        return table._replace(null=table.null + mimicked * self.prior.tilt[:, :2].sum(axis=1))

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
