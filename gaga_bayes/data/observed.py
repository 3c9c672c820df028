"""What the values say of each group with no model."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.data.counts import COUNTS, HALF_COUNT
from gaga_bayes.data.matrix import column_totals, row_chunks
from gaga_bayes.data.prepared import Prepared


class Observed(NamedTuple):
    """Each (input features, groups): the number of values, and the mean of their log2.

    Counts are first scaled to the mean library size, and given half a count.
    """

    counts: np.ndarray
    means: np.ndarray

    @property
    def level(self) -> np.ndarray:
        """The mean log2 over all the samples."""
        n = self.counts.sum(axis=1)
        return np.nansum(self.counts * self.means, axis=1) / np.where(n > 0, n, np.nan)


def observe(data: Prepared) -> Observed:
    members = (data.codes[:, None] == np.arange(len(data.levels))).astype(float)
    counts, sums = np.empty((2, len(data.given), len(data.levels)))
    totals = column_totals(data.given) if data.scale == COUNTS else None
    for rows, block in row_chunks(data.given):
        if totals is not None:
            block = block * (np.mean(totals) / totals) + HALF_COUNT
        logs = data.log2(block)
        if (seen := np.isfinite(logs)).all():
            counts[rows], sums[rows] = members.sum(axis=0), logs @ members
        else:
            counts[rows], sums[rows] = seen @ members, np.where(seen, logs, 0.0) @ members
    return Observed(counts.astype(np.int64), sums / np.where(counts > 0, counts, np.nan))
