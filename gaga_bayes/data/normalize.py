"""Normalisation between samples. A map is learnt from some rows, and can then be applied to any."""

from collections.abc import Callable

import numpy as np

from gaga_bayes.data.scale import LOG2_PER_UNIT, convert

METHODS = ("median", "quantile", "loess")
_KNOTS = 25
_SPAN = 0.3


def column_medians(values: np.ndarray) -> np.ndarray:
    """The median of each column's values, or 0 for a column with none."""
    if not len(values):
        return np.zeros(values.shape[1])
    ordered = np.sort(np.ascontiguousarray(values.T), axis=1)
    n = np.sum(~np.isnan(values), axis=0)
    columns = np.arange(len(n))
    return np.nan_to_num((ordered[columns, (n - 1) // 2] + ordered[columns, n // 2]) / 2)


def row_means(values: np.ndarray) -> np.ndarray:
    """The mean of each row's values, as a column; NaN for a row with none."""
    means = values.mean(axis=1, keepdims=True)
    if (partial := np.isnan(means[:, 0])).any():
        n = np.sum(~np.isnan(values[partial]), axis=1, keepdims=True)
        means[partial] = np.nansum(values[partial], axis=1, keepdims=True) / np.where(n > 0, n, np.nan)
    return means


def log2_ratios(log2: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each value against its feature's mean in `reference`, for the features that can show a sample's scale.

    Features with missing values, or with values clipped at the lowest, would pull every ratio towards one.
    """
    clear = reference > np.fmin.reduce(reference, axis=None, initial=np.inf)
    varied = np.fmax.reduce(reference, axis=1) > np.fmin.reduce(reference, axis=1)
    rows = varied & clear.all(axis=1)
    if rows.sum() < max(50, len(rows) // 10):
        rows = varied
    return log2[rows] - row_means(reference[rows])


def learn_normalization(
    method: str, rows: np.ndarray, reference: np.ndarray, scale: str
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map that makes the samples in `rows` like the average sample in `reference`."""
    if method == "median":
        offsets = column_medians(log2_ratios(convert(rows, scale, "log2"), convert(reference, scale, "log2")))
        if scale == "linear":
            return lambda block: block * np.exp2(-offsets)
        return lambda block: block - offsets / LOG2_PER_UNIT[scale]

    if method == "loess":
        return _loess(convert(rows, scale, "log2"), convert(reference, scale, "log2"), scale)

    grid = np.linspace(0, 1, len(reference))
    ordered = [np.sort(column[~np.isnan(column)]) for column in reference.T]
    target = np.mean([np.interp(grid, np.linspace(0, 1, len(x)), x) for x in ordered if len(x)], axis=0)
    knots = [_quantile_knots(column, grid, target) for column in rows.T]

    def apply(block: np.ndarray) -> np.ndarray:
        out = block.copy()
        for j, (source, mapped) in enumerate(knots):
            if len(source) > 1:
                # Values beyond those that the map was learnt from keep their distance from its ends.
                inside = np.clip(block[:, j], source[0], source[-1])
                out[:, j] = np.interp(inside, source, mapped)
                if scale == "linear" and source[0] > 0:
                    out[:, j] *= block[:, j] / inside
                else:
                    out[:, j] += block[:, j] - inside
        return out

    return apply


def _loess(rows: np.ndarray, reference: np.ndarray, scale: str) -> Callable[[np.ndarray], np.ndarray]:
    """Take from each sample a curve of its log ratio against the level: local lines, with Tukey's robust weights."""
    level = row_means(reference)
    seen = np.isfinite(level[:, 0])
    level, ratios = level[seen, 0], (rows - level)[seen]
    knots, weights, ratios = np.quantile(level, np.linspace(0, 1, _KNOTS)), np.isfinite(ratios), np.nan_to_num(ratios)
    distance = level - knots[:, None]
    reach = np.quantile(np.abs(distance), min(max(_SPAN, 100 / len(level)), 1), axis=1, keepdims=True) + 1e-9
    near = np.maximum(1 - np.abs(distance / reach) ** 3, 0) ** 3

    def at(curves: np.ndarray, levels: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(levels, knots, curve) for curve in curves.T])

    robust = weights.astype(float)
    for _ in range(4):
        n, x, xx = (near * distance**k @ robust for k in range(3))
        y, xy = (near * distance**k @ (robust * ratios) for k in range(2))
        curves = (xx * y - x * xy) / (n * xx - x**2 + 1e-12)
        misses = np.where(weights, np.abs(ratios - at(curves, level)), np.nan)
        robust = np.nan_to_num(np.maximum(1 - (misses / (6 * column_medians(misses) + 1e-12)) ** 2, 0) ** 2)

    def apply(block: np.ndarray) -> np.ndarray:
        shifts = at(curves, np.nan_to_num(row_means(convert(block, scale, "log2"))[:, 0], nan=knots[0]))
        return block * np.exp2(-shifts) if scale == "linear" else block - shifts / LOG2_PER_UNIT[scale]

    return apply


def _quantile_knots(column: np.ndarray, grid: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column's distinct values, and the target's quantile at the mean rank of each."""
    distinct, ties = np.unique(column[~np.isnan(column)], return_counts=True)
    ranks = np.cumsum(ties) - (ties + 1) / 2
    return distinct, np.interp(ranks / max(int(ties.sum()) - 1, 1), grid, target)
