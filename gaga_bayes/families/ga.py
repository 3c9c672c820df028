"""Ga: one shape `alpha` for all genes, which makes the marginal likelihood a closed form."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gaga_bayes.design.statistics import GroupStatistics
from gaga_bayes.families.base import Traits
from gaga_bayes.families.gaga import ALPHA0_PRIOR, GaGa, GaOptions
from gaga_bayes.families.grouped import gene_means, log_normal_prior
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.numerics.closed_form import common_shape_likelihood
from gaga_bayes.numerics.gamma_fit import fit_precisions, shape_for_log_ratio
from gaga_bayes.numerics.special import stirling_at
from gaga_bayes.numerics.sweep import DEVIANCE, N_VALUES


class Ga(GaGa):
    """It is GaGa as beta grows, so GaGa's code for each gene serves."""

    traits = Traits("ga", "the Ga model, in which values are gamma-distributed with one CV for all features", GaOptions)
    kernel = staticmethod(common_shape_likelihood)

    @classmethod
    def _estimates(cls, statistics: GroupStatistics, options: Any) -> dict[str, np.ndarray]:
        found = super()._estimates(statistics, options)
        freedom = max(float(np.maximum(statistics.count - 1, 0).sum()), 1.0)
        return found | {"tail": np.array([*found["tail"][:2], shape_for_log_ratio(statistics.spread.sum() / freedom)])}

    @cached_property
    def parameters(self) -> Parameters:
        alpha = Parameter("alpha", log_normal_prior(100.0, 4.0))
        return Parameters(Parameter("alpha0", ALPHA0_PRIOR), self.level_parameter(), alpha, pattern_shares(self.design))

    def starts(self) -> list[np.ndarray]:
        return [np.log([*fit_precisions(gene_means(self.statistics)), self.estimates["tail"][2], *self.first_pi()])]

    def _shape_step(self, shared: np.ndarray, gradient: np.ndarray, n_shapes: float) -> Sequence[float]:
        alpha = math.exp(shared[0])
        log_ratio = -stirling_at(alpha)[1] - gradient[0] / (alpha * self.statistics.count.sum())
        return [math.log(shape_for_log_ratio(log_ratio) / alpha)]

    def _shape_log_density(self, shared: list[float], totals: list[float]) -> float:
        alpha = math.exp(shared[0])
        return -totals[N_VALUES] * stirling_at(alpha)[0] - alpha * totals[DEVIANCE]
