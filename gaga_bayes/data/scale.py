"""Whether values are linear, logarithms or counts, and conversion between the first two."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.data.counts import COUNTS, looks_like_counts, not_counts, whole_share
from gaga_bayes.data.matrix import Matrix, sample_rows

# Doublings in one unit of each logarithm.
LOG2_PER_UNIT = {"log2": 1.0, "log10": float(np.log2(10)), "ln": float(np.log2(np.e))}
SCALES = ("linear", *LOG2_PER_UNIT)
LOG2_OR_RATIOS = "log2 or ratios"  # Declared of a program whose logarithm can be turned off.

# No instrument reports 2**64, so no larger number is the log2 of a measurement.
LARGEST_LOG2 = 64.0
# Beyond this, squares and sums of the linear values come near overflow.
LARGEST_SAFE_LOG2 = 480.0
_LARGEST_USUAL_LOG2 = 45.0


def convert(values: np.ndarray, source: str, target: str) -> np.ndarray:
    """Express values on another scale. Zeros and negatives have no logarithm and become missing."""
    if source == target:
        return values
    if source == "linear":  # In place, since fresh memory costs more than the logarithm does.
        logs = np.where(values > 0, values, np.nan)
        np.log2(logs, out=logs)
    else:
        logs = np.asarray(values * LOG2_PER_UNIT[source])
    return np.exp2(logs, out=logs) if target == "linear" else np.divide(logs, LOG2_PER_UNIT[target], out=logs)


class ScaleGuess(NamedTuple):
    """A scale told from the values, and a warning if another reading is plausible too.

    If it is `unsettled`, that stops a fit until the scale is given. `base` is that of logarithms that were undone.
    """

    scale: str
    warning: str = ""
    unsettled: bool = False
    base: float | None = None


def guess_scale(values: Matrix, ids: pd.Series | None = None) -> ScaleGuess:
    """'counts', 'linear' or 'log2'. The base of a logarithm cannot be seen in the values; 2 is the field's habit.

    Logarithms lie in a narrow range and have short tails, and their spread is not in proportion to their mean.
    """
    if counts := looks_like_counts(values, ids):
        return ScaleGuess(COUNTS)
    rows = sample_rows(values, 1500)
    seen = np.isfinite(rows) & (rows != 0)
    cells = rows[seen]
    if cells.size == 0:
        return ScaleGuess("linear")
    if counts is None and np.mean(rows == 0) > 0.01 and cells.min() < 100:
        warning = (
            "The values are whole numbers with zeros, but none is near one read, so they may be counts or intensities. "
            "Zeros are data in counts, and missing in intensities. Say which with --scale counts or --scale linear."
        )
        return ScaleGuess("linear", warning, unsettled=True)
    if counts is None and len(rows) >= 500 and whole_share(cells) == 1:
        warning = "The values are whole numbers, taken for intensities. If they are read counts, use --scale counts."
        return ScaleGuess("linear", warning)
    lowest, lower, median, upper, high, highest = np.quantile(
        cells[:: cells.size // 20_000 + 1], [0.001, 0.25, 0.5, 0.75, 0.99, 0.999], method="nearest"
    )
    long_tail = high - median > 10 * (upper - lower) and high > 6 * abs(median) and high > -2 * lowest
    if not 0.2 < max(highest, -lowest) < _LARGEST_USUAL_LOG2 or np.all(cells == np.round(cells)) or long_tail:
        return ScaleGuess("linear")
    signed = np.mean(cells < 0)
    if signed <= 0.005:
        slope, high_slope, variation = _spread(rows, seen)
        ratios = 0.5 < median < 2 and lower > median / 2 and upper < median * 2 and variation > 0.05
        if ratios or upper < 1 or (high_slope > 0.6 and (variation > (0.11 if highest < 22 else 0.07) or median < 2)):
            return ScaleGuess("linear")
        if high_slope > 0.6 and 0.8 < slope < 1.2 and variation > 0.03:
            return ScaleGuess(
                "log2",
                "The scale is unclear: the values are as small as logarithms, but their spread grows with their mean "
                "as linear values' does. They were taken for log2. Say which with --scale log2 or --scale linear.",
            )
    if signed > 0.1 or highest < 11.5:
        return ScaleGuess(
            "log2",
            f"The values look like {'log ratios' if signed > 0.1 else 'logarithms'}, and base 2 is assumed. "
            "If that is wrong, give --scale log10, ln or linear.",
        )
    return ScaleGuess("log2")


def scale_unless_changed(values: Matrix, written: str) -> str:
    """The scale on which a program writes its values; or 'auto' if someone has plainly transformed them since."""
    rows = sample_rows(values, 1500)
    cells = rows[np.isfinite(rows) & (rows != 0)]
    if written == LOG2_OR_RATIOS:
        # The logarithms of ratios would often be negative.
        written = "linear" if cells.size > 100 and cells.min() > 0 and np.median(cells) < 2 else "log2"
    if written == "auto" or not cells.size:
        return written
    whole, (middle, top) = np.all(cells == np.round(cells)), np.quantile(cells, [0.5, 0.995])
    if written == COUNTS:
        changed = not_counts(values) is not None
    elif written == "linear":
        changed = bool(top < _LARGEST_USUAL_LOG2 and not whole and (middle > 3 or cells.min() < 0))
    else:
        changed = bool(whole or top > LARGEST_LOG2)
    return "auto" if changed else written


def _spread(rows: np.ndarray, seen: np.ndarray) -> tuple[float, float, float]:
    """The slope of log SD on log mean; and in the upper half, that slope and the median coefficient of variation."""
    n = np.maximum(seen.sum(axis=1), 1)
    filled = np.where(seen, np.clip(rows, -1e6, 1e6), 0)
    mean = filled.sum(axis=1) / n
    sd = np.sqrt(np.sum(((filled - mean[:, None]) * seen) ** 2, axis=1) / np.maximum(n - 1, 1))
    varied = (mean > 0) & (sd > 1e-9 * mean)
    if varied.sum() < 2:
        return 0.0, 0.0, 0.0
    high = varied & (mean >= (np.median(mean[varied]) if varied.sum() >= 40 else 0))

    def slope(chosen: np.ndarray) -> float:
        x = np.log(mean[chosen]) - np.log(mean[chosen]).mean()
        return float(x @ np.log(sd[chosen]) / max(x @ x, 1e-12))

    return slope(varied), slope(high), float(np.median(sd[high] / mean[high]))
