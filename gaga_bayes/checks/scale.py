"""The samples' scales: their library sizes or typical intensities, and what spike-ins say of them."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gaga_bayes.checks.samples import nearly_empty, typical_variance
from gaga_bayes.data import COUNTS, Prepared
from gaga_bayes.data.matrix import column_totals
from gaga_bayes.data.normalize import column_medians, log2_ratios, row_means
from gaga_bayes.data.offsets import FEWEST_FOR_OFFSETS, offsets_of
from gaga_bayes.data.scale import convert
from gaga_bayes.data.wording import count, quote
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, Severity

_ROWS = 3000
_PANEL = 100
_SAMPLE_FOLD = 1.6
_GROUP_FOLD = 1.2
_HARMFUL = 0.25  # What a smaller shift between groups must add to the mean F ratio of unchanged features.
_DEPTH_FOLD = 4.0
_STANDARD_ERRORS = 4.0
_SPIKE_INS = r"(?:ERCC[-_.]?00|SIRV|g?Spike[-_ ]?in)"
_FEWEST_SPIKE_INS, _SPIKE_IN_FOLD = 5, 1.4
_MEND = "Use --normalize median or --normalize quantile, or --model gaga-glm, which scales each sample."


def judge_scale(data: Prepared, logs: np.ndarray, *, adjusted: bool, estimated: bool) -> Iterator[Finding]:
    """`adjusted` says that the model has an offset for each sample, and `estimated` that all features set them."""
    if data.scale == COUNTS:
        yield from _depths(data)
    elif estimated or not adjusted:
        yield from _intensities(data, logs[:: len(logs) // _ROWS + 1], adjusted)
    if adjusted and estimated:
        yield from _spike_ins(data)
        if (n_features := int(data.usable.sum())) < _PANEL:
            yield _panel(data, n_features)


def _panel(data: Prepared, n_features: int) -> Finding:
    """Few features were most likely chosen, and may well move together."""
    if n_features >= FEWEST_FOR_OFFSETS:
        text = (
            f"The samples were scaled on the assumption that most of these {n_features} features do not change. If "
            "they were chosen because they might, name some that do not with --control-features; or use --no-offsets, "
            "if the values are normalised already."
        )
        return Finding(text, "offsets")
    if data.scale == COUNTS:
        raise InputError(
            f"The depth of a library cannot be told from {n_features} features. Give it with --size-factors, name a "
            "control with --control-features, or use --no-offsets if the depths are equal."
        )
    text = f"With only {n_features} features the samples were not scaled: normalise them first."
    return Finding(text, "offsets", Severity.DOUBT)


def _with_figures(names: pd.Index, figures: list[str], most: int = 10) -> str:
    shown = ", ".join(f"{quote(name)} ({figure})" for name, figure in zip(names[:most], figures, strict=False))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def _extremes(by_sample: np.ndarray, data: Prepared) -> tuple[int, int, float]:
    """The groups with the highest and the lowest median, and the difference."""
    medians = np.array([np.median(by_sample[data.codes == code]) for code in range(len(data.levels))])
    return int(medians.argmax()), int(medians.argmin()), float(np.ptp(medians))


def _depths(data: Prepared) -> Iterator[Finding]:
    totals = column_totals(data.given)
    if (empty := nearly_empty(totals, data.codes)).any():
        shown = _with_figures(data.samples.index[empty], [f"{total:,.0f} reads" for total in totals[empty]])
        text = (
            f"Nearly empty libraries: {shown}, where the median is {np.median(totals):,.0f} reads. They add little, "
            "and a library that failed may be wrong in other ways. Leave them out of the sample sheet."
        )
        yield Finding(text, "library size", Severity.DOUBT, data.samples.index[empty])
    high, low, difference = _extremes(np.log(totals), data)
    if np.exp(difference) >= _DEPTH_FOLD:
        text = (
            f"Sequencing depth runs with the groups: {quote(data.levels[high])} has {np.exp(difference):,.0f} times "
            f"the reads of {quote(data.levels[low])}. Size factors allow for that, but not for whatever else differed "
            "in how the libraries were made. Genes with few reads in the shallow group cannot be judged."
        )
        yield Finding(text, "depth", Severity.DOUBT)


def _intensities(data: Prepared, logs: np.ndarray, adjusted: bool) -> Iterator[Finding]:
    """A sample or a group in which the typical feature is higher than in the rest."""
    if len(ratios := log2_ratios(logs, logs)) < FEWEST_FOR_OFFSETS:
        return
    medians = column_medians(ratios)
    offsets = medians - np.median(medians)
    odd = np.flatnonzero(np.abs(offsets) > np.log2(_SAMPLE_FOLD))
    # The standard error of a median, from the median absolute deviation.
    deviations = np.abs(ratios[:, odd] - medians[odd])
    errors = 1.86 * column_medians(deviations) / np.sqrt(np.maximum(np.isfinite(deviations).sum(axis=0), 1))
    if (odd := odd[np.abs(offsets[odd]) > _STANDARD_ERRORS * errors]).size:
        odd = odd[np.argsort(-np.abs(offsets[odd]))]
        folds = [f"{2 ** abs(x):.1f} times {'higher' if x > 0 else 'lower'}" for x in offsets[odd]]
        shown = _with_figures(data.samples.index[odd], folds)
        if adjusted:
            yield Finding(f"Adjusted the scale of {count(len(odd), 'sample')}: {shown}.", "offsets")
        else:
            text = f"The data look unnormalised: the typical feature is off in {shown}. {_MEND}"
            yield Finding(text, "sample brightness", Severity.DOUBT, data.samples.index[odd])

    high, low, difference = _extremes(offsets, data)
    least = np.log2(_GROUP_FOLD)
    if not adjusted and high != low:
        variance = typical_variance(ratios - offsets, data.codes) * np.sum(1 / np.bincount(data.codes)[[high, low]])
        least = min(least, np.sqrt(_HARMFUL * variance))
    if difference < least:
        return
    shift, error = _commonest(_group_means(ratios, data, high) - _group_means(ratios, data, low))
    if (shift := min(shift, difference)) < max(least, _STANDARD_ERRORS * error):
        return
    higher, lower = quote(data.levels[high]), quote(data.levels[low])
    said = f"typical feature is {2**shift:.2f} times higher in {higher} than in {lower}"
    if adjusted:
        text = (
            f"The {said}. That was removed, so fold changes are relative to the typical feature's. If the difference "
            "is real, name features that do not change with --control-features, or use --no-offsets."
        )
        yield Finding(text, "offsets")
    else:
        text = f"The data look unnormalised: the {said}, which this model reads as change. {_MEND}"
        yield Finding(text, "group brightness", Severity.WRONG)


def _group_means(values: np.ndarray, data: Prepared, group: int) -> np.ndarray:
    return row_means(values[:, data.codes == group])[:, 0]


def _commonest(change: np.ndarray) -> tuple[float, float]:
    """The mode of the differences, which true changes hardly move, and its rough standard error."""
    change = change[np.isfinite(change)]
    if len(change) < FEWEST_FOR_OFFSETS:
        return 0.0, np.inf
    mode = np.median(change)
    width = 1.5 * np.median(np.abs(change - mode)) + 1e-12
    for _ in range(10):
        mode = np.average(change, weights=np.exp(-0.5 * np.minimum(((change - mode) / width) ** 2, 200)))
    return float(mode), float(1.25 * width / np.sqrt(len(change)))


def _spike_ins(data: Prepared) -> Iterator[Finding]:
    """Spike-ins that all move one way against the other features."""
    ids = data.features["feature"].astype("str")
    rows = np.flatnonzero(ids.str.match(_SPIKE_INS, case=False).to_numpy(bool) & data.usable)
    if len(rows) < _FEWEST_SPIKE_INS or len(data.levels) < 2 or data.usable.sum() < 2 * len(rows):
        return
    rest = np.setdiff1d(np.flatnonzero(data.usable), rows)
    typical = offsets_of(data, rest[:: len(rest) // 2000 + 1])
    apart = offsets_of(data, rows) - typical
    high, low, difference = _extremes(apart, data)
    # The amount that is added varies from tube to tube, so the groups must differ by more than that.
    groups = apart[data.codes == high], apart[data.codes == low]
    error = np.sqrt(sum(np.var(group) / max(len(group) - 1, 1) for group in groups))
    if not difference > max(np.log(_SPIKE_IN_FOLD), 3 * error):
        return
    scaled = convert(data.given[rows], data.given_scale, "linear") / np.exp(typical)
    higher, lower = _group_means(scaled, data, high), _group_means(scaled, data, low)
    clear = higher + lower >= np.nanmedian(higher + lower)
    if np.mean(higher[clear] > lower[clear]) < 0.9:  # As when the groups got different mixes, by design.
        return
    prefix = re.findall(_SPIKE_INS, ids.iloc[rows[0]], re.IGNORECASE)[0].rstrip("0")
    text = (
        f"The {len(rows)} spike-ins move together: against the other features they are {np.exp(difference):.1f} times "
        f"higher in {quote(data.levels[high])} than in {quote(data.levels[low])}. If each sample got the same amount "
        "for its cells, then most features changed, and the calls are relative to that and may point the wrong way. "
        f'Use --control-features "{prefix}*" to scale the samples by the spike-ins.'
    )
    yield Finding(text, "spike-ins", Severity.DOUBT)
