"""Signs, in a sample of rows, that the data are not what the model expects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gaga_bayes.data.normalize import column_medians, log2_ratios, row_means
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.findings import Finding, Gravity

_FEWEST_ROWS = 30
_SAMPLE_FOLD = 1.6
_GROUP_FOLD = 1.25
_STANDARD_ERRORS = 4.0
_FEWEST_MARKS = 20
_FAR = 15.0  # In median deviations of a value from its feature's mean.
_FEWEST_PEERS = 3
_MEND = "Normalise them, or use --normalize median or --normalize quantile."


def count_warnings(linear: np.ndarray) -> list[str]:
    """Whole numbers, many of them small, are read counts."""
    cells = linear[~np.isnan(linear)]
    if not cells.size or cells.min() < 0 or np.mean((cells > 0) & (cells < 10)) < 0.03:
        return []
    if np.any(cells != np.round(cells)) or (np.mean(cells == 0) < 0.01 and np.mean(cells < 10) < 0.25):
        return []
    return [
        "The values are small whole numbers and look like read counts, which this model is not for. "
        "Use --model gaga-glm --scale counts, with no --floor or --normalize."
    ]


def brightness_warnings(log2: np.ndarray, names: Sequence[str], codes: np.ndarray, levels: Sequence[str]) -> list[str]:
    """A sample or a group in which the typical feature is brighter than in the rest."""
    ratios = log2_ratios(log2, log2)
    if len(ratios) < _FEWEST_ROWS:
        return []
    offsets = column_medians(ratios)
    # The standard error of a median, from the median absolute deviation.
    errors = 1.86 * column_medians(np.abs(ratios - offsets)) / np.sqrt(np.maximum((~np.isnan(ratios)).sum(axis=0), 1))
    offsets = offsets - np.median(offsets)
    warnings: list[str] = []
    odd = np.flatnonzero(np.abs(offsets) > np.maximum(np.log2(_SAMPLE_FOLD), _STANDARD_ERRORS * errors))
    if odd.size:
        worst = odd[np.argmax(np.abs(offsets[odd]))]
        others = f" (also far off: {listing(names[j] for j in odd.tolist() if j != worst)})" if odd.size > 1 else ""
        warnings.append(
            Finding(
                f"The data look unnormalised: sample {quote(names[worst])} is {2 ** abs(offsets[worst]):.1f} times "
                f"{'brighter' if offsets[worst] > 0 else 'dimmer'} than the typical sample{others}. {_MEND}",
                "sample brightness",
                Gravity.DOUBT,
                [names[j] for j in odd.tolist()],
            )
        )
    by_group = [np.median(offsets[codes == code]) for code in range(len(levels))]
    high, low = int(np.argmax(by_group)), int(np.argmin(by_group))
    gap = by_group[high] - by_group[low]
    error = np.median(errors[codes == high]) + np.median(errors[codes == low])
    if gap > max(np.log2(_GROUP_FOLD), _STANDARD_ERRORS * error):
        warnings.append(
            Finding(
                f"The data look unnormalised: the typical feature is {2**gap:.2f} times brighter in group "
                f"{quote(levels[high])} than in {quote(levels[low])}, which will be read as real differences. {_MEND}",
                "group brightness",
                Gravity.DOUBT,
            )
        )
    return warnings


def scramble_warnings(log2: np.ndarray, samples: pd.DataFrame, codes: np.ndarray) -> list[str]:
    """A sample that follows neither its own group nor the rest, where the other samples do."""
    names = [str(name) for name in samples.index]
    if len(log2) < _FEWEST_ROWS or len(names) < 3:
        return []
    seen = ~np.isnan(log2)
    centred = np.where(seen, log2 - np.nansum(log2, axis=0) / np.maximum(seen.sum(axis=0), 1), 0)
    members = (codes[:, None] == np.arange(codes.max() + 1)).astype(float)
    sums, counts = centred @ members, seen @ members

    def correlation(total: np.ndarray, n: np.ndarray) -> np.ndarray:
        others = (total - centred) / np.maximum(n - seen, 1) * seen
        norm = np.sqrt(np.einsum("ij,ij->j", others, others) * np.einsum("ij,ij->j", centred, centred))
        return np.einsum("ij,ij->j", others, centred) / np.maximum(norm, 1e-300)

    agreement = np.maximum(
        correlation(sums[:, codes], counts[:, codes]), correlation(sums.sum(1)[:, None], counts.sum(1)[:, None])
    )
    typical = np.median(agreement)
    odd = (agreement < typical / 2) & (typical - agreement > 5 / np.sqrt(np.maximum(seen.sum(0), 1)))
    # Many of one group, batch or study are no accident: they may be ratios, or of another platform.
    marks = pd.Series(odd.copy(), index=samples.index)
    for column in samples if odd.any() else ():
        peers = marks.groupby(samples[column])
        odd &= ~((peers.transform("sum") >= _FEWEST_PEERS) & (peers.transform("mean") > 0.5)).to_numpy()
    odd = np.flatnonzero(odd)
    if typical < 0.7 or not odd.size:  # Ratios have no levels to follow.
        return []
    return [
        Finding(
            f"The values of {listing(names[j] for j in odd.tolist())} do not follow the other samples (correlation "
            f"{agreement[odd].min():.2f}, against {typical:.2f} for the typical sample). Check for a failed run or "
            "a column sorted on its own, and leave it out of the sample sheet if so.",
            "stray sample",
            Gravity.WRONG,
            [names[j] for j in odd.tolist()],
        )
    ]


def placeholder_warnings(given: np.ndarray, log2: np.ndarray, names: Sequence[str], floor: float | None) -> list[str]:
    """One number that comes again and again, far from its features' other values. A floor is near to some of them."""
    values, times = np.unique(given[np.isfinite(log2)], return_counts=True)
    if len(log2) < _FEWEST_ROWS or not len(values) or times.max() < _FEWEST_MARKS:
        return []
    value = float(values[times.argmax()])
    marks = given == value
    others = np.where(marks, np.nan, log2)
    mixed = marks.any(axis=1) & np.isfinite(others).any(axis=1)
    deviations = np.abs(others - row_means(others))[np.isfinite(others).sum(axis=1) > 1]
    if mixed.sum() < _FEWEST_MARKS / 2 or not deviations.size or (floor is not None and value <= floor):
        return []
    gaps = np.nanmin(np.abs(others[mixed] - row_means(np.where(marks, log2, np.nan)[mixed])), axis=1)
    if np.median(gaps) < max(_FAR * np.nanmedian(deviations), 2.0):
        return []
    most = [names[j] for j in np.argsort(-marks.sum(axis=0), kind="stable").tolist() if marks[:, j].any()]
    text = repr(value).removesuffix(".0")
    return [
        Finding(
            f"The value {text} fills {marks.mean():.1%} of the cells, in {count(len(most), 'sample')} "
            f"({listing(most, 3)}), and is far from the other values of its features. If it stands for 'not "
            f"measured', it hides real changes and can fake others: use --missing={text}.",
            "placeholder",
            Gravity.WRONG,
            most,
        )
    ]


def standardised_warnings(*samples: np.ndarray) -> list[str]:
    """Rows that all have the same spread, over the file's columns or over those in use, are z-scores."""
    for rows in samples:
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) >= _FEWEST_ROWS and rows.shape[1] > 2:
            low, high = np.quantile(rows.std(axis=1), [0.1, 0.9])
            if low > 0 and high < low * (1 + min(0.02, 0.3 / np.sqrt(rows.shape[1]))):
                return [
                    Finding(
                        "Every feature has the same standard deviation, so the rows were standardised (z-scores). "
                        "That erases the sizes of changes and of noise, from which every model here learns: neither "
                        "the calls nor the fold changes can be trusted. Fit the values as they were before.",
                        "standardised",
                        Gravity.WRONG,
                    )
                ]
    return []
