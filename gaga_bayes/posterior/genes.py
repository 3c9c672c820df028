"""Each gene's posterior, averaged over the hyper-parameters, and the table that reports it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from gaga_bayes.data import Prepared
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family, require
from gaga_bayes.posterior.decisions import assign_patterns, decide
from gaga_bayes.posterior.draws import for_fold_changes, for_probabilities, representatives
from gaga_bayes.progress import progress


@runtime_checkable
class AddsColumns(Protocol):
    def extra_columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Columns that this model adds to the gene table."""


@runtime_checkable
class HasFoldCdf(Protocol):
    def fold_cdf(self, draws: np.ndarray, pair: tuple[int, int], points: np.ndarray) -> np.ndarray:
        """(genes, points): the distribution function of log2(second / first), given that the two groups differ."""


@runtime_checkable
class HasGroupMeans(Protocol):
    def group_means(self, draws: np.ndarray) -> np.ndarray:
        """(genes, groups): the posterior geometric mean of each group's mean, on the scale of the fit."""


@dataclass(frozen=True, eq=False)
class GenePosterior:
    """One row for each fitted gene. None of it depends on the FDR bound."""

    probabilities: np.ndarray  # (genes, patterns)
    fold_changes: np.ndarray  # (genes, groups - 1, 3): median, low and high against the reference
    columns: dict[str, np.ndarray]  # The model's own.


def gene_posterior(family: Family, vectors: np.ndarray, *, show_progress: bool = False) -> GenePosterior:
    draws = for_probabilities(family, vectors)
    with progress("Gene probabilities", len(draws), show=show_progress) as advance:
        probabilities = family.pattern_probabilities(draws, advance)
    if not np.isfinite(probabilities).all():
        raise InputError("The likelihood cannot be computed at some draws: their values are too extreme for the data.")
    pairs = [(0, g) for g in range(1, len(family.design.levels))]
    return GenePosterior(
        probabilities / probabilities.sum(axis=1, keepdims=True),
        family.fold_changes(for_fold_changes(family, vectors), pairs),
        family.extra_columns(representatives(family, vectors, max(len(draws) // 8, 1)))
        if isinstance(family, AddsColumns)
        else {},
    )


def gene_table(
    data: Prepared,
    family: Family,
    vectors: np.ndarray,
    genes: GenePosterior,
    *,
    fdr: float,
    between: Sequence[Any] | None = None,
    min_fold: float | None = None,
    sort: bool = True,
) -> pd.DataFrame:
    """A row for every input feature; see `Fit.genes`."""
    design, folds = family.design, genes.fold_changes
    pairs, changed = [(0, g) for g in range(1, len(design.levels))], np.arange(len(design.patterns)) > 0
    if between is not None:
        pairs = [_pair(family, between)]
        changed = design.splits(*pairs[0])
        folds = family.fold_changes(for_fold_changes(family, vectors), pairs)
    null = genes.probabilities[:, ~changed].sum(axis=1)
    if min_fold is not None:
        null = null + (1 - null) * _within_fold(family, vectors, pairs, min_fold)
    null = np.minimum(null, 1.0)
    decision = decide(null, fdr)

    fitted = {"prob_de": 1 - null, "q_value": decision.q_value, "call": decision.call}
    fitted["pattern"] = np.array(design.labels, dtype=object)[
        assign_patterns(genes.probabilities, changed, decision.call)
    ]
    fitted |= {f"prob_{code}": column for code, column in zip(design.codes, genes.probabilities.T, strict=True)}
    for k, (first, second) in enumerate(pairs):
        name = f"log2fc_{design.levels[second]}_vs_{design.levels[first]}"
        fitted |= {name + suffix: folds[:, k, j] for j, suffix in enumerate(("", "_low", "_high"))}
    fitted |= genes.columns

    rows = np.argsort(_for_all(null, data.usable), kind="stable") if sort else np.arange(len(data.usable))
    features = data.features.iloc[rows].reset_index(drop=True)
    columns: dict[Any, Any] = {"feature": features["feature"]}
    columns |= {name: _for_all(values, data.usable)[rows] for name, values in fitted.items()}
    columns["note"] = data.notes[rows].astype(object)
    for k, name in enumerate(features.columns):
        if k != list(features.columns).index("feature"):
            while name in columns:
                name = f"{name}_input"
            columns[name] = features.iloc[:, k]
    return pd.DataFrame(columns, copy=False)


def _for_all(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    blank = {"b": False, "O": ""}.get(values.dtype.kind, np.nan)
    full = np.full(len(usable), blank, dtype=values.dtype if values.dtype.kind in "bO" else float)
    full[usable] = values
    return full


def _pair(family: Family, between: Sequence[Any]) -> tuple[int, int]:
    if isinstance(between, str) or len(between) != 2 or str(between[0]) == str(between[1]):
        raise InputError(f"--between needs two different groups, the reference first, not {between!r}.")
    first, second = map(family.design.index, between)
    if not family.design.splits(first, second).any():
        raise InputError(f"No pattern of this fit tells {between[0]} from {between[1]}. Fit again with one that does.")
    return first, second


def _within_fold(family: Family, vectors: np.ndarray, pairs: list[tuple[int, int]], fold: float) -> np.ndarray:
    """The probability that a change, given that there is one, is no more than this fold."""
    if not (isinstance(fold, int | float | np.number) and 1 <= fold < math.inf):
        raise InputError(f"--min-fold is a ratio of at least 1, such as 2 for a doubling or a halving, not {fold!r}.")
    if len(pairs) > 1:
        raise InputError("With more than two groups, --min-fold needs the two to compare: give --between A,B.")
    points = math.log2(fold) * np.array([-1.0, 1.0])
    cdf = require(family, HasFoldCdf, "--min-fold").fold_cdf(for_fold_changes(family, vectors), pairs[0], points)
    return np.nan_to_num(np.maximum(cdf[:, 1] - cdf[:, 0], 0.0), nan=1.0)  # An unseen group shows no fold at all.
