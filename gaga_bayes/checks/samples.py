"""What the checks of samples work on: some features' log values, and their residuals."""

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.counts import COUNTS, HALF_COUNT
from gaga_bayes.data.matrix import sample_rows
from gaga_bayes.data.normalize import column_medians, row_means
from gaga_bayes.design.layout import indicators, orthonormal

FEWEST_ROWS = 50
_CELLS = 60_000
_LEAST_ROWS = 1000
_LEAST_COUNT = 10
_NEARLY_EMPTY = 0.05  # Of the median library of the sample's group.


def nearly_empty(totals: np.ndarray, codes: np.ndarray) -> np.ndarray:
    typical = np.array([np.median(totals[codes == code]) for code in range(codes.max() + 1)])
    return totals < _NEARLY_EMPTY * typical[codes]


def log2_rows(data: Prepared) -> np.ndarray:
    """An even sample of the fitted rows that have most of their values.

    Counts are put on one library size, and kept where they average ten. A nearly empty library has no values, as it
    would look unlike its group only for its lack of reads.
    """
    values = sample_rows(data.given, max(_CELLS // len(data.codes), _LEAST_ROWS), data.usable)
    if data.scale != COUNTS:
        logs = data.log2(values)
        return logs[np.mean(np.isfinite(logs), axis=1) >= 0.7]
    totals = np.maximum(np.nansum(values, axis=0), 1.0)
    values = np.where(nearly_empty(totals, data.codes), np.nan, values * (np.median(totals) / totals))
    return np.log2(values[row_means(np.sqrt(values))[:, 0] ** 2 >= _LEAST_COUNT] + HALF_COUNT)


def centred(logs: np.ndarray) -> np.ndarray:
    """Less each row's and each sample's centre."""
    logs = logs - row_means(logs)
    logs = logs - column_medians(logs[:: len(logs) // _LEAST_ROWS + 1])
    return logs - row_means(logs)


def residuals(logs: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """From orthonormal columns. Zero for missing values, which are filled by turns with their fitted ones."""
    if not (missing := np.isnan(logs)).any():
        return logs - logs @ basis @ basis.T
    filled = np.where(missing, np.nan_to_num(row_means(logs)), logs)
    for _ in range(10):
        filled = np.where(missing, filled @ basis @ basis.T, logs)
    return np.where(missing, 0.0, filled - filled @ basis @ basis.T)


def typical_variance(logs: np.ndarray, codes: np.ndarray) -> float:
    """The median feature's, within the groups."""
    squares = np.sum(residuals(logs, orthonormal(indicators(codes))) ** 2, axis=1)
    return float(np.median(squares) / (len(codes) - codes.max() - 1))


def distances(logs: np.ndarray) -> np.ndarray:
    """(samples, samples): the root mean square of the log2 differences. NaN for a pair with few values in common."""
    seen, filled = np.isfinite(logs).astype(float), np.nan_to_num(logs)
    shared, squares = seen.T @ seen, (filled**2).T @ seen
    total = np.maximum(squares + squares.T - 2 * filled.T @ filled, 0.0) * (1 - np.eye(len(shared)))
    return np.sqrt(total / np.where(shared >= min(FEWEST_ROWS, max(len(logs), 1)), shared, np.nan))
