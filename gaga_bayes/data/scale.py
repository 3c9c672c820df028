"""Whether values are linear or logarithms, and conversion between the two."""

import numpy as np

from gaga_bayes.data.matrix import Matrix, sample_rows

# Doublings in one unit of each logarithm.
LOG2_PER_UNIT = {"log2": 1.0, "log10": float(np.log2(10)), "ln": float(np.log2(np.e))}
SCALES = ("linear", *LOG2_PER_UNIT)

# No instrument reports 2**64, so no larger number is the log2 of a measurement.
LARGEST_LOG2 = 64.0
# Beyond this, squares and sums of the linear values come near overflow.
LARGEST_SAFE_LOG2 = 480.0


def convert(values: np.ndarray, source: str, target: str) -> np.ndarray:
    """Express values on another scale. Zeros and negatives have no logarithm and become missing."""
    if source == target:
        return values
    if source == "linear":
        return np.log2(np.where(values > 0, values, np.nan)) / LOG2_PER_UNIT[target]
    log2 = values * LOG2_PER_UNIT[source]
    return np.exp2(log2) if target == "linear" else log2 / LOG2_PER_UNIT[target]


def detect_scale(values: Matrix) -> str:
    """Return 'linear' or 'log2'. The base of a logarithm cannot be seen in the values; 2 is the field's habit.

    Logarithms lie in a narrow range and have short tails, and their spread stops growing among the brighter
    features. Only the first of these signs depends on the unit.
    """
    rows = sample_rows(values, 1500)
    seen = np.isfinite(rows) & (rows != 0)
    cells = rows[seen]
    if cells.size == 0:
        return "linear"
    cells = np.sort(cells[:: cells.size // 20_000 + 1])
    lowest, lower, median, upper, high, highest = cells[
        (np.array([0.001, 0.25, 0.5, 0.75, 0.99, 0.999]) * (cells.size - 1)).round().astype(int)
    ]
    if not 0.2 < max(highest, -lowest) < 45 or np.all(cells == np.round(cells)):
        return "linear"
    if high - median > 10 * (upper - lower) and high > 6 * abs(median) and high > -2 * lowest:
        return "linear"
    if np.mean(cells < 0) > 0.005:
        return "log2"
    slope, variation = _spread_of_bright_rows(rows, seen)
    if slope > 0.6 and (variation > 0.11 or highest > 22 or median < 2):
        return "linear"
    ratios = 0.5 < median < 2 and lower > median / 2 and upper < median * 2 and variation > 0.05
    return "linear" if ratios or upper < 1 else "log2"


def _spread_of_bright_rows(rows: np.ndarray, seen: np.ndarray) -> tuple[float, float]:
    """Among the brighter half: the slope of log SD on log mean, and the median coefficient of variation."""
    n = np.maximum(seen.sum(axis=1), 1)
    filled = np.where(seen, np.clip(rows, -1e6, 1e6), 0)
    mean = filled.sum(axis=1) / n
    sd = np.sqrt(np.sum(((filled - mean[:, None]) * seen) ** 2, axis=1) / np.maximum(n - 1, 1))
    varied = (mean > 0) & (sd > 1e-9 * mean)
    if varied.sum() < 2:
        return 0.0, 0.0
    bright = varied & (mean >= (np.median(mean[varied]) if varied.sum() >= 40 else 0))
    x, y = np.log(mean[bright]), np.log(sd[bright])
    x = x - x.mean()
    return float(x @ y / max(x @ x, 1e-12)), float(np.median(sd[bright] / mean[bright]))
