"""Sufficient statistics: all that the paper's models need of the data, whatever the number of samples."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.data import Matrix, row_chunks
from gaga_bayes.progress import progress


class GroupStatistics(NamedTuple):
    """Arrays of shape (genes, groups). An empty group has a count and a spread of 0, and a mean of NaN.

    For gamma data, `spread` is the sum of log(mean / x), which does not depend on the unit. For lognormal data,
    `mean` is the mean of the logs and `spread` half their sum of squares about it.
    """

    count: np.ndarray  # type: ignore[assignment]
    mean: np.ndarray
    spread: np.ndarray


def group_statistics(
    values: Matrix, codes: np.ndarray, n_groups: int, *, rows: np.ndarray | None = None, normal: bool = False
) -> GroupStatistics:
    """Summarise the `rows` that are true, a block at a time. Each gene uses the values that it has."""
    members = [np.flatnonzero(codes == g) for g in range(n_groups)]
    pieces = []
    with progress("Summarising the data", len(values), show=values.shape[0] * values.shape[1] > 5e7) as advance:
        for at, block in row_chunks(values):
            kept = block if rows is None or rows[at].all() else block[rows[at]]
            pieces.append(np.stack([_summarise(kept[:, columns], normal) for columns in members], axis=-1))
            advance(len(block))
    return GroupStatistics(*np.concatenate(pieces, axis=1))


def _summarise(x: np.ndarray, normal: bool) -> np.ndarray:
    """Count, mean and spread of each row. `x` is overwritten."""
    if normal:
        np.log(x, out=x)
    missing = np.isnan(x)
    count = x.shape[1] - missing.sum(axis=1)
    x[missing] = 0.0
    mean = x.sum(axis=1) / np.where(count > 0, count, np.nan)
    if normal:
        x -= mean[:, None]
        x *= 0.5 * x
    else:
        x[missing] = 1.0
        np.log(np.divide(mean[:, None], x, out=x), out=x)
    x[missing] = 0.0
    return np.array([count, mean, np.maximum(x.sum(axis=1), 0.0)])
