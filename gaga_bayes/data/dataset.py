"""What was read, before any filter or transform."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.matrix import LazyMatrix, Matrix
from gaga_bayes.data.scale import SCALES, ScaleGuess, guess_scale
from gaga_bayes.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """An expression matrix with what is known of its features and samples. `gaga_bayes.read` makes one.

    Attributes
    ----------
    values
        Features by samples, float64, as in the file, with NaN for missing. A large input stays on disk: index
        it by rows, or load it with `numpy.asarray`.
    features
        One row a feature: the id as written in `feature`, then any annotation.
    samples
        One row a sample, indexed by name in the order of the columns, with its labels as text.
    format
        The kind of file or object.
    scale
        'linear', 'log2', 'log10', 'ln' or 'counts'. Told from the values, unless it is given or the format states it.
    warnings
        What the analyst should know about how the input was understood.
    excluded
        For each feature, why it is not to be fitted (such as 'decoy'), or ''.
    sheet_order
        The samples that the sample sheet lists, in the sheet's order. Any others are left out of a fit.
    lengths
        Effective lengths of the features in each sample, positive and shaped like `values`; or None.
    min_values
        A feature is fitted only if some group has this many values of it.
    guess
        The scale as told from the values, with any warning; None if it was given or stated.
    single_cells
        Whether the columns are single cells, which must be summed before a fit.
    varying
        The labels that were lost in summing since they vary within a sum, each with the columns summed by.
    """

    values: Matrix
    features: pd.DataFrame
    samples: pd.DataFrame
    format: str = "array"
    scale: str = "auto"
    warnings: tuple[str, ...] = ()
    excluded: np.ndarray | None = None
    sheet_order: tuple[str, ...] | None = None
    lengths: np.ndarray | None = None
    min_values: int = 0
    guess: ScaleGuess | None = None
    single_cells: bool = False
    varying: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.values, LazyMatrix):
            object.__setattr__(self, "values", np.asarray(self.values, dtype=np.float64))
        if self.values.shape != (len(self.features), len(self.samples)):
            raise InputError(
                f"The values have shape {self.values.shape}, but there are {len(self.features):,} features "
                f"and {len(self.samples):,} samples."
            )
        if "feature" not in self.features:
            raise InputError("The table of features needs a column 'feature' that holds their ids.")
        if self.lengths is not None:
            object.__setattr__(self, "lengths", lengths := np.asarray(self.lengths, dtype=np.float64))
            if lengths.shape != self.values.shape or not np.all((lengths > 0) & np.isfinite(lengths)):
                raise InputError(f"The lengths must be positive, and have the values' shape {self.values.shape}.")
        if self.scale == "auto":
            object.__setattr__(self, "guess", guess := guess_scale(self.values, self.features["feature"]))
            object.__setattr__(self, "scale", guess.scale)
        elif self.scale not in (*SCALES, COUNTS):
            raise InputError(f"The scale must be auto, {', '.join(SCALES)} or {COUNTS}, not {self.scale!r}.")
        elif self.guess is not None and self.guess.scale != self.scale:
            object.__setattr__(self, "guess", None)

    def noting(self, *said: str, **changes: Any) -> Self:
        """A copy with these changes, and with what is said of them among its warnings."""
        return replace(self, warnings=(*self.warnings, *said), **changes)

    def listed_samples(self) -> pd.DataFrame:
        """The rows of `samples` that a fit may use, in the sheet's order."""
        return self.samples if self.sheet_order is None else self.samples.loc[list(self.sheet_order)]

    def __repr__(self) -> str:
        labels = f"; sample columns: {', '.join(map(str, self.samples.columns[:8]))}" if self.samples.shape[1] else ""
        shape = f"{len(self.features):,} features x {len(self.samples):,} samples"
        return f"<Dataset: {shape}, {self.scale}, {self.format}{labels}>"
