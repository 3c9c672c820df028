"""From the values in the file to the positive values that a model is fitted to, by way of one pass over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.matrix import Matrix, row_chunks
from gaga_bayes.data.scale import LARGEST_LOG2, LARGEST_SAFE_LOG2, LOG2_PER_UNIT
from gaga_bayes.data.wording import count, quote
from gaga_bayes.errors import InputError

# The share of features that may hold a value too large for a logarithm, as the model's own long tail gives.
_STRAY_SHARE = 0.001


class Survey(NamedTuple):
    """For each feature, its extremes and counts. Zeros that mean 'not detected' are only in `zeros`."""

    lowest: np.ndarray
    highest: np.ndarray
    per_group: np.ndarray
    zeros: np.ndarray
    empty_samples: np.ndarray


def survey(values: Matrix, codes: np.ndarray, *, zero_is_missing: bool) -> Survey:
    """Summarise every row, a block at a time."""
    members = (codes[:, None] == np.arange(codes.max() + 1)).astype(np.float32)
    parts, empty = [], np.ones(len(codes), dtype=bool)
    for _, block in row_chunks(values):
        lowest, zeros = np.fmin.reduce(block, axis=1), np.zeros(len(block), dtype=int)
        if zero_is_missing and np.any(lowest <= 0):
            zeros, block = np.count_nonzero(block == 0, axis=1), np.where(block == 0, np.nan, block)
            lowest = np.fmin.reduce(block, axis=1)
        missing = np.isnan(block)
        absent = missing @ members if missing.any() else np.zeros((len(block), 1))
        parts.append((lowest, np.fmax.reduce(block, axis=1), np.bincount(codes) - absent, zeros))
        empty &= missing.all(axis=0)
    lowest, highest, per_group, zeros = map(np.concatenate, zip(*parts, strict=True))
    return Survey(lowest, highest, per_group, zeros, empty)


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


@dataclass(frozen=True)
class Transform:
    """In order: undetected zeros to missing, normalisation, the floor.

    The floor follows normalisation so that floored values stay tied, and do not differ by their samples' factors.
    """

    scale: str
    floor: float | None = None
    normalization: Callable[[np.ndarray], np.ndarray] | None = None

    def __call__(self, block: np.ndarray) -> np.ndarray:
        # A linear zero means 'not detected', unless the analyst gave a floor to raise it to.
        if self.scale == "linear" and self.floor is None and not block.all():
            block = np.where(block == 0, np.nan, block)
        if self.normalization is not None:
            block = self.normalization(block)
        return block if self.floor is None else np.maximum(block, self.floor)


def refuse_impossible(
    dataset: Dataset, values: Matrix, names: list[str], found: Survey, scale: str, floor: float | None
) -> list[str]:
    """Refuse infinities, logarithms too large to be logarithms, and linear negatives, naming the first cell.

    A very few large values among what otherwise look like logarithms get a warning instead, which is returned.
    """

    def first(is_bad: Callable[[np.ndarray], np.ndarray]) -> str | None:
        rows = np.flatnonzero(is_bad(found.lowest) | is_bad(found.highest))
        if not rows.size:
            return None
        cells = values[rows[0]]
        column = int(np.argmax(is_bad(cells)))
        feature = quote(dataset.features["feature"].iloc[rows[0]])
        return f"{cells[column]:g} for feature {feature} (row {rows[0] + 1:,}) in sample {quote(names[column])}"

    if cell := first(np.isinf):
        raise InputError(
            f"A value is infinite: {cell}. Correct it or leave the cell empty; the logarithm of zero is a common cause."
        )
    if scale != "linear":
        largest, safe = LARGEST_LOG2 / LOG2_PER_UNIT[scale], LARGEST_SAFE_LOG2 / LOG2_PER_UNIT[scale]
        n_large = int(np.sum((found.highest > largest) | (found.lowest < -largest)))
        stray = n_large <= _STRAY_SHARE * len(found.highest) and dataset.scale != "linear"
        if cell := first(lambda x: np.abs(x) > (safe if stray else largest)):
            raise InputError(
                f"The scale is {scale}, but the data hold {cell}, which is too large to be a logarithm. "
                "Use --scale linear if the values are linear; otherwise correct the cell."
            )
        if cell := first(lambda x: np.abs(x) > largest):
            return [
                f"Fitted {count(n_large, 'feature')} with values too large for the {scale} of a measurement; the "
                f"first is {cell}. Check them, or use --scale linear if the values are linear."
            ]
    elif floor is None and (cell := first(lambda x: x < 0)):
        negatives = count(sum(int(np.sum(block < 0)) for _, block in row_chunks(values)), "negative value")
        raise InputError(
            f"The data hold {negatives} on a linear scale; the first is {cell}. The model needs positive values: "
            "use --floor X to raise everything below X to X, or --scale log2 if these are logarithms."
        )
    return []


def choose_fit_scale(scale: str, fit_on: str, lowest: float) -> tuple[str, list[str]]:
    """The scale to fit on, given the lowest value on the file's scale, and a warning if it is not the one asked for."""
    fit_scale = scale if fit_on == "given" else fit_on
    if fit_scale == "linear" or lowest > (1 if scale == "linear" else 0):
        return fit_scale, []
    if fit_on != "given":
        raise InputError(
            f"The model needs positive values, but the lowest value, {lowest:g}, is zero or negative as a log2. "
            f"Use --fit-on linear, or a --floor above {1 if scale == 'linear' else 0}."
        )
    return "linear", [
        f"The {scale} values include zeros or negatives that the model cannot take, so the fit is on the linear scale."
    ]
