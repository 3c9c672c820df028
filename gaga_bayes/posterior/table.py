"""The gene table: a row for every input feature."""

from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data import Prepared
from gaga_bayes.data.observed import Observed
from gaga_bayes.design.patterns import Design
from gaga_bayes.posterior.answers import Answer

# What every test of gaga-glm has, under the same names and in the same places.
_FOLD_COLUMNS = ("log2fc", "log2fc_se", "log2fc_low", "log2fc_high", "shrunken_log2fc", "prob_wrong_sign")


def gene_table(
    data: Prepared, design: Design, probabilities: np.ndarray, answer: Answer, observed: Observed | None, *, sort: bool
) -> pd.DataFrame:
    """See `Fit.genes`. The `probabilities` are those of the fitted patterns, whatever the question."""
    pairs, folds, own = answer.pairs, answer.fold_changes, answer.columns
    names = [f"log2fc_{design.levels[second]}_vs_{design.levels[first]}" for first, second in pairs]
    numbers = {}
    if is_regression := "p_value" in own:  # Among several groups, the folds are under their pairs' names.
        first = [name for name in (*_FOLD_COLUMNS, "statistic", "p_value") if name in own or not design.pairs]
        numbers = dict.fromkeys(first, np.full(len(answer.null), np.nan))
    if pairs:
        codes = design.codes if design.pairs else ["00", "01"]
        numbers |= {f"prob_{code}": column for code, column in zip(codes, probabilities.T, strict=True)}
    for k, name in enumerate(names):
        numbers |= {name + suffix: folds[:, k, j] for j, suffix in enumerate(("", "_low", "_high"))}

    rows = np.arange(len(data.usable))  # Indices and no slice, so that no column is a view of the fit's own arrays.
    rows = np.r_[rows[data.usable][answer.ranking], rows[~data.usable]] if sort else rows
    genes = np.where(data.usable, np.cumsum(data.usable) - 1, -1)[rows]  # A feature that was not fitted gets the last.

    def column(values: np.ndarray, blank: Any = np.nan) -> np.ndarray:
        return np.append(values, blank)[genes]

    columns: dict[Any, Any] = {"prob_de": column(1 - answer.null), "q_value": column(answer.decision.q_value)}
    columns["call"] = column(answer.decision.call, False)
    columns["pattern"] = pd.Index([*answer.patterns.design.labels, ""]).array[column(answer.patterns.index, -1)]
    columns |= {name: column(values) for name, values in (numbers | own).items()}
    if observed is not None:  # A fit that an earlier release saved without its values has none.
        columns["mean_log2"] = observed.level[rows]
        for title, values in [("mean_log2", observed.means), ("n", observed.counts)] if design.levels[1:] else ():
            columns |= {f"{title}_{level}": values[:, g][rows] for g, level in enumerate(design.levels)}
        for name, (a, b) in zip(names, pairs, strict=True):
            columns[f"plain_{name}"] = (observed.means[:, b] - observed.means[:, a])[rows]
    columns["note"] = data.notes[rows].astype(object)
    for name, cells in data.features.iloc[rows].reset_index(drop=True).items():
        while name in columns:
            name = f"{name}_input"
        columns[name] = cells
    leading = ["feature", "symbol", *list(columns)[:4], "mean_log2"] if is_regression else ["feature"]
    return pd.DataFrame({name: columns[name] for name in leading if name in columns} | columns, copy=False)
