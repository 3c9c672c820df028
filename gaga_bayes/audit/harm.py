"""What the paper's models cannot take: groups that differ in brightness or in noise, and features that vanish."""

import math

import numpy as np

from gaga_bayes.audit.ratios import flat_levels
from gaga_bayes.audit.samples import FEWEST_ROWS, distances
from gaga_bayes.audit.trial import HARMFUL_SHARE, Groups, Trial, false_share
from gaga_bayes.data import Prepared
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.findings import Finding, Gravity
from gaga_bayes.posterior.pairs import Regroups

_FEWEST_FALSE = 2.0
_WORTH_A_TRIAL = 1.05  # A fault that inflates the F ratio by less cannot add half to the false calls.
_GLM = "--model gaga-glm"


def harms(
    data: Prepared, family: Regroups, vectors: np.ndarray, null: np.ndarray, fdr: float, logs: np.ndarray
) -> list[Finding]:
    groups = Groups(data, family)
    trial = Trial(family, vectors, groups, null, fdr)
    found, n_calls = _on_or_off(data, family, trial.call), int(trial.call.sum())
    if len(groups.rows) < FEWEST_ROWS:
        return found

    def harm(noise: np.ndarray, offsets: np.ndarray) -> str:
        if groups.inflation(noise, offsets) < _WORTH_A_TRIAL:
            return ""
        rate = trial.rate(noise, offsets)
        extra = (rate - trial.fair) * trial.unchanged(rate)
        if extra < max(_FEWEST_FALSE, HARMFUL_SHARE * n_calls) or rate < 1.5 * trial.fair:
            return ""
        return false_share(fdr + extra / n_calls, n_calls, fdr)

    found += flat_levels(data, trial, fdr)
    if n_calls:
        offsets, noise = groups.brightness(), groups.noise()
        if said := harm(np.ones_like(noise), offsets):
            found.append(_brighter(data, offsets, said))
        if said := harm(noise, np.zeros_like(offsets)):
            found.append(_noisier(data, noise, said, logs))
    return found


def _brighter(data: Prepared, offsets: np.ndarray, harm: str) -> Finding:
    high, low = (quote(data.levels[g]) for g in (offsets.argmax(), offsets.argmin()))
    return Finding(
        f"The data look unnormalised: the typical feature is {2 ** np.ptp(offsets):.2f} times brighter in group {high} "
        f"than in {low}. The model reads that as change, so unless it is real, {harm}. Use {_GLM}, which allows for "
        f"it{'' if data.normalize else ', or --normalize median'}.",
        "group brightness",
        Gravity.WRONG,
    )


def _noisier(data: Prepared, noise: np.ndarray, harm: str, logs: np.ndarray) -> Finding:
    sizes = np.bincount(data.codes)
    worst = int(np.argmax((noise - 1) / sizes))
    rest = np.average(np.delete(noise, worst), weights=np.delete(sizes, worst) - 1 + 1e-9)
    own, apart = np.flatnonzero(data.codes == worst), np.zeros(sizes[worst])
    if len(logs) >= FEWEST_ROWS:
        others = np.flatnonzero(data.codes != worst)[:50]
        apart = np.nan_to_num(distances(logs[:, np.r_[own[:500], others]])[: len(own[:500]), -len(others) :]).mean(
            axis=1
        )
    odd = [
        str(name)
        for name in data.samples.index[own[: len(apart)][apart > 1.25 * np.quantile(apart, 0.5, method="lower")]]
    ]
    named = f", above all {listing(odd)}" if odd else ""
    return Finding(
        f"Group {quote(data.levels[worst])}, of {count(int(sizes[worst]), 'sample')}, is "
        f"{math.sqrt(noise[worst] / rest):.1f} times as noisy as the rest{named}. "
        f"The model gives all groups one noise, so {harm}. Use {_GLM}, which weighs each sample by its noise.",
        "noisy group",
        Gravity.WRONG,
        odd,
    )


def _on_or_off(data: Prepared, family: Regroups, call: np.ndarray) -> list[Finding]:
    """Features that are in every sample of one group and in none of another."""
    sizes, seen = np.bincount(data.codes), family.statistics.count
    absent, whole = (seen == 0) & (sizes > 1), (seen == sizes) & (sizes > 1)
    missed = np.flatnonzero(absent.any(axis=1) & whole.any(axis=1) & ~call)
    if not len(missed):
        return []
    ids = data.features["feature"].to_numpy()[data.usable][missed]
    return [
        Finding(
            f"Found {count(len(missed), 'feature')} in every sample of one group and in none of another: "
            f"{listing(ids, 3)}. The model {family.traits.name} sees only the values that are there, and does not call "
            f"such a feature; {_GLM} can.",
            "on or off",
            Gravity.WEAK,
        )
    ]
