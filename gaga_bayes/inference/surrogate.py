"""What a sampler runs on in place of the true posterior, and the check of its draws against the true one."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gaga_bayes.inference.curvature import LogDensity, NormalFit
from gaga_bayes.numerics.convergence import pareto_k

CHECKED_DRAWS = 200
_HIGHEST_K = 0.7
# The least efficiency, and the distance from their mean within which log weights are harmless, whatever the shape of
# their tail. A corrected surrogate's errors cost only rejections.
_LIMITS, _LIMITS_IF_CORRECTED = (0.999, 0.05), (0.5, 2.0)
_TRIALS = 24


@dataclass(frozen=True, eq=False)
class Surrogate:
    kind: Literal["polynomial", "mixture"]
    log_density: LogDensity
    corrected: bool  # Whether each draw is only a proposal, which the true density judges.

    def verdict(self, log_weights: np.ndarray) -> dict[str, Any]:
        """From the true log density less the surrogate's, at its draws. `efficiency` is the weights' relative ESS.

        At the least efficiency for uncorrected draws, the weights would move no mean by over 0.03 SD.
        """
        found: dict[str, Any] = {"kind": self.kind, "corrected": self.corrected, "draws_checked": len(log_weights)}
        if not np.isfinite(log_weights).all():
            return found | {"efficiency": 0.0, "largest_log_weight": None, "pareto_k": None, "passed": False}
        weights, k = np.exp(log_weights - log_weights.max()), pareto_k(log_weights)
        efficiency = float(weights.mean() ** 2 / np.mean(weights**2))
        largest = float(np.abs(log_weights - log_weights.mean()).max())
        least, harmless = _LIMITS_IF_CORRECTED if self.corrected else _LIMITS
        passed = efficiency >= least and (largest <= harmless or k <= _HIGHEST_K)
        figures = {"efficiency": efficiency, "largest_log_weight": largest, "pareto_k": k if np.isfinite(k) else None}
        return found | figures | {"passed": bool(passed)}


def trial_error(surrogate: LogDensity, exact: LogDensity, normal: NormalFit, rng: np.random.Generator) -> float:
    """The SD of the log weights at some draws from the normal fit. NaN if either density rules one out."""
    points = normal.centre + rng.standard_normal((_TRIALS, len(normal.centre))) @ normal.factor.T
    with np.errstate(invalid="ignore"):
        return float(np.std([exact(point)[0] - surrogate(point)[0] for point in points]))
