"""One pass over the values: what each feature has, and the cells that need a decision."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaga_bayes.data.matrix import Matrix, row_chunks


@dataclass(frozen=True)
class Survey:
    """For each feature, its extremes and counts. Zeros that mean 'not detected' are only in `zeros`."""

    lowest: np.ndarray
    highest: np.ndarray
    per_group: np.ndarray
    zeros: np.ndarray
    negatives: np.ndarray
    per_sample: np.ndarray


def survey(values: Matrix, codes: np.ndarray, *, zero_is_missing: bool) -> Survey:
    """Summarise every row, a block at a time."""
    members = (codes[:, None] == np.arange(codes.max() + 1)).astype(np.float32)
    n = len(values)
    found = Survey(
        lowest=np.empty(n),
        highest=np.empty(n),
        per_group=np.empty((n, members.shape[1]), dtype=np.int32),
        zeros=np.zeros(n, dtype=np.int32),
        negatives=np.zeros(n, dtype=np.int32),
        per_sample=np.zeros(len(codes), dtype=np.int64),
    )
    for rows, block in row_chunks(values):
        lowest = block.min(axis=1)
        if np.all(lowest > 0):
            found.lowest[rows], found.highest[rows] = lowest, block.max(axis=1)
            found.per_group[rows] = members.sum(axis=0)
            found.per_sample[:] += len(block)
            continue
        found.negatives[rows] = np.count_nonzero(block < 0, axis=1)
        if zero_is_missing:
            zero = block == 0
            found.zeros[rows] = np.count_nonzero(zero, axis=1)
            block = np.where(zero, np.nan, block)
        seen = ~np.isnan(block)
        found.lowest[rows], found.highest[rows] = np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)
        found.per_group[rows] = seen @ members
        found.per_sample[:] += np.count_nonzero(seen, axis=0)
    return found


def judge_features(
    found: Survey, levels: Sequence[str], excluded: np.ndarray | None, floor: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return which features can be fitted, and a note for each."""
    n = found.per_group.sum(axis=1)
    bottom = -np.inf if floor is None else floor
    notes = np.full(len(n), "", dtype=object)
    constant = np.maximum(found.lowest, bottom) == np.maximum(found.highest, bottom)
    notes[constant] = "constant"
    notes[found.highest <= bottom] = "constant at the floor"
    notes[n == 1] = "one value"
    notes[n == 0] = "all missing"
    notes[(n == 0) & (found.zeros > 0)] = "all zero"
    usable = (n > 1) & ~constant
    present = found.per_group > 0
    for row in np.flatnonzero((n > 0) & ~present.all(axis=1)):
        where = ", ".join(level for level, there in zip(levels, present[row], strict=True) if there)
        notes[row] = f"only in {where}; {notes[row]}" if notes[row] else f"only in {where}"
    if excluded is not None:
        dropped = excluded != ""
        notes[dropped] = excluded[dropped]
        usable &= ~dropped
    return usable, notes
