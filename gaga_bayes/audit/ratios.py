"""Ratios and centred values, under a model whose prior on means is that of the features' levels.

If the levels are all alike, a change looks like none. The model then calls features that show no difference, or
shrinks the clearest differences away.
"""

import numpy as np

from gaga_bayes.audit.samples import FEWEST_ROWS
from gaga_bayes.audit.trial import HARMFUL_SHARE, Groups, Trial, false_share
from gaga_bayes.data import Prepared
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family
from gaga_bayes.findings import Finding, Gravity
from gaga_bayes.posterior.pairs import Regroups

# The variance of the levels over that of the noise: real intensities have tens or hundreds.
_FLAT, _FLAT_RATIOS = 2.0, 9.0
_CENTRED = 0.6  # Of the variance that noise alone gives a feature's mean.
_PLAIN = 25.0  # An F ratio that any test would call.
_REFUSED_SHARE = 0.2
_MISJUDGES = "it misjudges changes and their sizes"


def refuse_centred(data: Prepared, family: Family) -> None:
    """Before the fit, which may not even converge on such values."""
    if isinstance(family, Regroups) and data.fit_scale == "linear":
        groups = Groups(data, family)
        if len(groups.rows) >= FEWEST_ROWS and _are_ratios(data, groups) and _is_centred(groups):
            raise InputError(_message(data, family, _MISJUDGES))


def flat_levels(data: Prepared, trial: Trial, fdr: float) -> list[Finding]:
    groups, n_calls = trial.groups, int(trial.call.sum())
    spread, ratios = _spread(groups), _are_ratios(data, groups)
    if spread > (_FLAT_RATIOS if ratios else _FLAT):
        return []
    variance = groups.variances()[:, 0]
    between = np.sum(groups.count * (groups.logs - groups.level) ** 2, axis=1)
    f_ratio = between / np.maximum(np.sum(groups.count > 0, axis=1) - 1, 1) / ((variance + np.median(variance)) / 2)
    # About half of the unchanged features have a ratio below 1/2, and next to none of the others.
    unchanged = min(trial.unchanged(trial.fair), 2 * np.mean(f_ratio < 0.5) * len(trial.call))
    share = trial.fair * unchanged / n_calls if n_calls >= 10 else 0.0
    plain = trial.call[groups.rows][f_ratio > _PLAIN]
    false, lost = share >= fdr + HARMFUL_SHARE, len(plain) >= 10 and plain.mean() < 0.5
    shown = false or lost or _is_centred(groups)
    if not (shown or (ratios and spread < _FLAT and n_calls >= 10)):
        return []
    harm = _MISJUDGES if shown else "it may misjudge changes and their sizes"
    message = _message(data, trial.family, false_share(share, n_calls, fdr) if false else harm)
    if ratios and (lost or share > fdr + _REFUSED_SHARE):
        raise InputError(message)
    return [Finding(message, "centred values", Gravity.WRONG if shown else Gravity.DOUBT)]


def _spread(groups: Groups) -> float:
    lower, upper = np.quantile(groups.level, [0.1, 0.9])
    return float(((upper - lower) / 2.56) ** 2 / np.median(groups.variances()))


def _is_centred(groups: Groups) -> bool:
    return bool(_spread(groups) < _CENTRED / np.median(groups.count.sum(axis=1)))


def _are_ratios(data: Prepared, groups: Groups) -> bool:
    return data.fit_scale == "linear" and bool(abs(np.median(groups.level)) < 1)


def _message(data: Prepared, family: Family, harm: str) -> str:
    """No model mends z-scores, so those are sent to none."""
    if standardised := [text for text in data.warnings if getattr(text, "kind", "") == "standardised"]:
        return standardised[0]
    return (
        "The features' levels are all alike, as those of ratios or of values centred by feature are. The model "
        f"{family.traits.name} judges a change against the spread of the levels, so {harm}. Use --model gaga-glm, "
        "which does not."
    )
