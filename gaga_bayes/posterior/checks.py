"""Posterior predictive checks: a number for the data, the same number for replicates, and a verdict.

With thousands of genes every model is rejected by a test, so a misfit counts only if it is both beyond chance and
large. The sizes that count are in `_CHECKS`, and docs/warnings.md lists them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.posterior.replicates import Profile, Replicates

_BEYOND_CHANCE = 0.001
_OUTLIER_TAIL = 0.002
_FEWEST = 20  # With fewer genes, or values of a sample, a statistic says nothing.
_PLAIN, _MANY = 1.3, 2000  # A misfit this many times from the limit is plain, given so many simulated genes.
_UNCHECKED = "not checked"


class _Check(NamedTuple):
    """`fair` and `poor` are the misfits at which those verdicts start: factors if `ratio`, else differences."""

    name: str
    statistic: str
    compute: Callable[[Profile, np.ndarray], float]
    ratio: bool
    fair: float
    poor: float
    too_high: str
    too_low: str
    void: str = ""  # Why it says nothing of a model that adjusts the samples, if so.
    is_distance: bool = False  # Whether the number is already a distance from the model, and so its own misfit.


def _enough(values: np.ndarray) -> np.ndarray:
    values = values[np.isfinite(values)]
    return values if len(values) >= _FEWEST else np.array([np.nan])


def _cv_range(found: Profile, _: np.ndarray) -> float:
    low, high = np.quantile(_enough(found.cv[found.cv > 1e-12]), [0.05, 0.95])
    return high / low


def _mean_distance(found: Profile, pooled_means: np.ndarray) -> float:
    """Kolmogorov's distance from the replicates' means, which are sorted."""
    if len(found.mean) < _FEWEST:
        return math.nan
    expected = np.searchsorted(pooled_means, np.sort(found.mean)) / len(pooled_means)
    steps = np.arange(len(expected) + 1) / len(expected)
    return max((steps[1:] - expected).max(), (expected - steps[:-1]).max())


def _cv_trend(found: Profile, _: np.ndarray) -> float:
    pairs = pd.DataFrame({"mean": found.mean, "cv": found.cv})
    return pairs.corr("spearman", min_periods=_FEWEST).to_numpy()[0, 1]


def _outliers(found: Profile, _: np.ndarray) -> float:
    """For normal logs, a squared studentised residual over its freedom f is Beta(1/2, (f - 1)/2)."""
    from scipy.special import betaincinv

    rows = found.freedom >= 3
    freedom, inverse = np.unique(found.freedom[rows], return_inverse=True)
    limit = (freedom * betaincinv(0.5, (freedom - 1) / 2, 1 - _OUTLIER_TAIL))[inverse]
    residuals = found.residuals[rows]
    n = np.isfinite(residuals).sum()
    # Half an outlier is added so that the ratio to a replicate with none exists.
    return 100 * ((residuals > limit[:, None]).sum() + 0.5) / n if n * _OUTLIER_TAIL >= 2 else math.nan


def _noisiest_sample(found: Profile, _: np.ndarray) -> float:
    counts = np.isfinite(found.residuals).sum(axis=0)
    noise = np.sqrt(np.nansum(found.residuals, axis=0) / np.maximum(counts, 1))[counts >= _FEWEST]
    return noise.max() / np.median(noise) if len(noise) > 2 and np.median(noise) > 0 else math.nan


def _typical_difference(found: Profile, _: np.ndarray) -> float:
    return float(np.median(_enough(found.f_ratio)))


_CHECKS = (
    _Check(
        name="Spread of the CVs",
        statistic="95th over 5th percentile of the features' CVs",
        compute=_cv_range,
        ratio=True,
        fair=1.25,
        poor=1.75,
        too_high="The features differ in noise more than the model allows, so it may call noisy ones too readily. "
        "Look at the data of those that you follow up, and do not use the model ga, which has one CV for all.",
        too_low="The features are more alike in noise than the model takes them to be, which costs some power.",
    ),
    _Check(
        name="Distribution of the means",
        statistic="largest distance between the cumulative distributions",
        compute=_mean_distance,
        ratio=False,
        fair=0.04,
        poor=0.15,
        too_high="The prior does not follow the distribution of the features' levels, which can cost calls. "
        "The model migaga with --components auto follows it better, and gaga-glm needs no such prior.",
        too_low="The means follow the prior more closely than chance would have it, which does no harm.",
        void="This model has no prior on the features' means.",
        is_distance=True,
    ),
    _Check(
        name="CV against mean",
        statistic="rank correlation of the features' means and CVs",
        compute=_cv_trend,
        ratio=False,
        fair=0.2,
        poor=0.6,
        too_high="Abundant features are noisier than the model expects, and faint ones quieter. With few samples this "
        "favours calls among them. A fit on the log2 scale may suit better, and gaga-glm learns the trend.",
        too_low="Faint features are noisier than the model expects, and abundant ones quieter. With few samples this "
        "favours calls among the faint. If the fit is on a log scale, the linear one may suit better; gaga-glm learns "
        "the trend.",
    ),
    _Check(
        name="Outlying values",
        statistic="% of values far from the rest of their group",
        compute=_outliers,
        ratio=True,
        fair=2.0,
        poor=6.0,
        too_high="There are more outlying values than the model expects. Look at the data of the features that you "
        "follow up.",
        too_low="There are fewer outlying values than the model expects, as when samples fall into batches.",
    ),
    _Check(
        name="Noise of the samples",
        statistic="noisiest sample's noise over the median sample's",
        compute=_noisiest_sample,
        ratio=True,
        fair=1.25,
        poor=2.0,
        too_high="Some samples are noisier than the rest, though the model weighs all alike. Look for them in the "
        "principal components.",
        too_low="The samples are more alike in noise than the model expects.",
    ),
    _Check(
        name="Small differences",
        statistic="median F ratio between the groups",
        compute=_typical_difference,
        ratio=True,
        fair=1.25,
        poor=2.0,
        too_high="The typical feature differs between the groups more than the model expects. Either many small "
        "changes go uncalled, or a batch or poor normalisation goes with the groups.",
        too_low="The typical feature differs between the groups less than the model expects. Either pairs or batches "
        "cut across the groups, or most features change by less than its prior allows. The model gaga-glm suits both.",
        void="This model allows for small differences itself, which its replicates lack.",
    ),
)


def _scores(check: _Check, replicates: Replicates, pooled_means: np.ndarray) -> np.ndarray:
    """The data's statistic and then each replicate's, in logs for a ratio."""
    found = np.array([check.compute(one, pooled_means) for one in (replicates.observed, *replicates.simulated)])
    return np.log(np.maximum(found, 1e-300)) if check.ratio else found


def check_table(replicates: Replicates) -> pd.DataFrame:
    """A row for each check; see `gaga_bayes.check_fit`."""
    pooled_means, rows = np.sort(np.concatenate([found.mean for found in replicates.simulated])), []
    for check in _CHECKS:
        row = {"check": check.name, "statistic": check.statistic, "fair_from": check.fair, "poor_from": check.poor}
        if check.void and replicates.adjustment:
            rows.append(row | {"verdict": _UNCHECKED, "meaning": check.void})
        else:
            rows.append(row | _judge(check, _scores(check, replicates, pooled_means)))
    columns = ["check", "statistic", "observed", "expected", "low", "high", "p_value", "verdict", "meaning"]
    return pd.DataFrame(rows, columns=[*columns, "misfit", "fair_from", "poor_from"])


def plainly_poor(replicates: Replicates) -> list[tuple[str, str]] | None:
    """The name and meaning of each poor check, from a few replicates; None if any is too near its limit to tell."""
    pooled_means, poor = np.sort(np.concatenate([found.mean for found in replicates.simulated])), []
    for check in _CHECKS:
        scores, limit = _scores(check, replicates, pooled_means), math.log(check.poor) if check.ratio else check.poor
        misfits = (scores[0] - (0 if check.is_distance else scores[1:])) / limit
        if np.min(np.abs(misfits)) > _PLAIN and len(pooled_means) >= _MANY:
            poor.append((check.name, check.too_high if np.mean(misfits) > 0 else check.too_low))
        elif np.max(np.abs(misfits)) > 1 / _PLAIN:
            return None
    return poor


def _judge(check: _Check, scores: np.ndarray) -> dict[str, object]:
    """The replicates are few, so their range and the p-value come from a t distribution fitted to them."""
    from scipy.special import stdtr, stdtrit

    back, n = np.exp if check.ratio else np.asarray, len(scores) - 1
    found: dict[str, object] = {"observed": (observed := float(back(scores[0])))}
    if not np.isfinite(scores).all():
        return found | {"verdict": _UNCHECKED, "meaning": "There are too few features or samples for this check."}
    centre, width = scores[1:].mean(), max(scores[1:].std(ddof=1) * math.sqrt(1 + 1 / n), 1e-12)
    p_value = float(2 * stdtr(n - 1, -abs(scores[0] - centre) / width))
    size = observed if check.is_distance else float(back(abs(scores[0] - centre)))
    verdict = "good" if p_value >= _BEYOND_CHANCE or size < check.fair else "fair" if size < check.poor else "poor"
    expected, low, high = back(centre + width * stdtrit(n - 1, np.array([0.5, 0.025, 0.975]))).tolist()
    meaning = "" if verdict == "good" else check.too_high if scores[0] > centre else check.too_low
    found |= {"expected": expected, "low": low, "high": high, "p_value": p_value, "misfit": size}
    return found | {"verdict": verdict, "meaning": meaning}
