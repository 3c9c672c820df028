"""Signs, in a sample of rows, that the values are not measurements as the model expects them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gaga_bayes.checks.samples import FEWEST_ROWS, typical_variance
from gaga_bayes.data import COUNTS, Dataset, Prepared
from gaga_bayes.data.matrix import sample_rows
from gaga_bayes.data.normalize import row_means
from gaga_bayes.data.scale import convert
from gaga_bayes.data.wording import count, listing
from gaga_bayes.design.layout import indicators
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, Severity

_ROWS, _FEWEST_ROWS = 1000, 30
_FEWEST_MARKS = 20
_FAR = 15.0  # In median deviations of a value from its feature's mean.
_FEWEST_PEERS = 3
_FLAT = 2.0  # The variance of the levels over that of the noise: real intensities have tens or hundreds.
_CENTRED = 0.6  # Of the variance that noise alone gives a feature's mean.


def judge_values(dataset: Dataset, data: Prepared, logs: np.ndarray) -> list[Finding]:
    """`dataset` has the values as the file has them, and `logs` are `log2_rows`."""
    found = list(_stray_samples(logs[:: len(logs) // _ROWS + 1], data))
    if data.scale == COUNTS:
        return found
    if dataset.scale == COUNTS:
        text = (
            "The values look like read counts, but are fitted as intensities, whose zeros are missing values. "
            "For counts, use --model gaga-glm --scale counts, with no --floor or --normalize."
        )
        found.append(Finding(text, "scale", Severity.WRONG))
    rows = sample_rows(dataset.values, _ROWS)
    used = rows.take(dataset.samples.index.get_indexer(data.samples.index), axis=1)
    found += _placeholders(used, data)
    if _are_z_scores(rows) or (used.shape != rows.shape and _are_z_scores(used)):
        text = (
            "Every feature has the same standard deviation, so the rows were standardised (z-scores). That erases "
            "the sizes of changes and of noise, from which every model here learns: neither the calls nor the fold "
            "changes can be trusted. Fit the values as they were before."
        )
        found.append(Finding(text, "standardised", Severity.WRONG))
    return found


def _stray_samples(logs: np.ndarray, data: Prepared) -> Iterator[Finding]:
    """A sample that follows neither its own group nor the rest, where the other samples do."""
    if len(logs) < _FEWEST_ROWS or len(data.codes) < 3:
        return
    seen = ~np.isnan(logs)
    centred = np.where(seen, logs - row_means(logs.T).T, 0)

    def correlation(codes: np.ndarray) -> np.ndarray:
        """With the mean of the other samples that have its code."""
        members = indicators(codes)
        others = (centred @ members @ members.T - centred) / np.maximum(seen @ members - 1, 1)[:, codes] * seen
        norm = np.sqrt(np.einsum("ij,ij->j", others, others) * np.einsum("ij,ij->j", centred, centred))
        return np.einsum("ij,ij->j", others, centred) / np.maximum(norm, 1e-300)

    agreement = np.maximum(correlation(data.codes), correlation(0 * data.codes))
    typical = np.median(agreement)
    odd = (agreement < typical / 2) & (typical - agreement > 5 / np.sqrt(np.maximum(seen.sum(0), 1)))
    # Many of one group, batch or study are no accident: they may be ratios, or of another platform.
    marks = pd.Series(odd.copy(), index=data.samples.index)
    for column in data.samples if odd.any() else ():
        peers = marks.groupby(data.samples[column])
        odd &= ~((peers.transform("sum") >= _FEWEST_PEERS) & (peers.transform("mean") > 0.5)).to_numpy()
    if odd.any() and typical >= 0.7:  # Ratios have no levels to follow.
        text = (
            f"The values of {listing(data.samples.index[odd])} do not follow the other samples (correlation "
            f"{agreement[odd].min():.2f}, against {typical:.2f} for the typical sample). Check for a failed run or "
            "a column sorted on its own, and leave it out of the sample sheet if so."
        )
        yield Finding(text, "stray sample", Severity.WRONG, data.samples.index[odd])


def _placeholders(given: np.ndarray, data: Prepared) -> Iterator[Finding]:
    """One number that comes again and again, far from its features' other values. A floor is near to some of them."""
    logs = convert(given, data.scale, "log2")
    values, times = np.unique(given[np.isfinite(logs)], return_counts=True)
    if len(logs) < _FEWEST_ROWS or times.max(initial=0) < _FEWEST_MARKS:
        return
    marks = given == (value := float(values[times.argmax()]))
    others = np.where(marks, np.nan, logs)
    n_others = np.isfinite(others).sum(axis=1)
    mixed, floored = marks.any(axis=1) & (n_others > 0), data.floor is not None and value <= data.floor
    if mixed.sum() < _FEWEST_MARKS / 2 or n_others.max() < 2 or floored:
        return
    distance = np.median(np.nanmin(np.abs(others[mixed] - logs[marks][0]), axis=1))
    if distance < 2 or distance < _FAR * np.nanmedian(np.abs(others - row_means(others))[n_others > 1]):
        return
    most = data.samples.index[np.argsort(-marks.sum(axis=0), kind="stable")[: marks.any(axis=0).sum()]]
    number = repr(value).removesuffix(".0")
    text = (
        f"The value {number} fills {marks.mean():.1%} of the cells, in {count(len(most), 'sample')} "
        f"({listing(most, 3)}), and is far from the other values of its features. If it stands for 'not "
        f"measured', it hides real changes and can fake others: use --missing={number}."
    )
    yield Finding(text, "placeholder", Severity.WRONG, most)


def _are_z_scores(rows: np.ndarray) -> bool:
    """Whether they all have the same spread."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < _FEWEST_ROWS or rows.shape[1] < 3:
        return False
    low, high = np.quantile(rows.std(axis=1), [0.1, 0.9])
    return low > 0 and high < low * (1 + min(0.02, 0.3 / np.sqrt(rows.shape[1])))


def judge_ratios(data: Prepared, logs: np.ndarray, found: list[Finding]) -> Iterator[Finding]:
    """For the paper's models, whose prior on means is that of the features' levels. `found` is what else is known.

    If the levels are all alike, a change looks like none. The model then calls features that show no difference, or
    shrinks the clearest differences away. Centred rows are refused, as the fit may not even converge on them.
    """
    if len(logs) < FEWEST_ROWS or data.fit_scale != "linear" or abs(np.median(levels := row_means(logs))) >= 1:
        return
    lower, upper = np.quantile(levels, [0.1, 0.9])
    spread = ((upper - lower) / 2.56) ** 2 / max(typical_variance(logs, data.codes), 1e-300)
    text = (
        "The features' levels are all alike, as those of ratios or of values centred by feature are. The paper's "
        "models judge a change against the spread of the levels, and so misjudge these. Use --model gaga-glm."
    )
    if spread < _CENTRED / len(data.codes):  # No model mends z-scores, so those are sent to none.
        raise InputError(next((str(one) for one in found if one.kind == "standardised"), text))
    if spread <= _FLAT:
        yield Finding(text, "centred values", Severity.WRONG)
