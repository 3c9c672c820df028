"""What the samples look like before any model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.checks.samples import distances, log2_rows
from gaga_bayes.checks.values import judge_values
from gaga_bayes.data import prepare, row_chunks
from gaga_bayes.data.normalize import row_means
from gaga_bayes.data.wording import listing, quote, spelled
from gaga_bayes.design.sheet import Column, association, confounding, read_column, sheet_columns
from gaga_bayes.design.suggestion import likely_group_column, likely_slope_column
from gaga_bayes.errors import InputError
from gaga_bayes.findings import announce
from gaga_bayes.io import read
from gaga_bayes.numerics.variance_components import variance_shares
from gaga_bayes.posterior.values import ScaledValues, median_offsets, sampled_rows, spread_evenly
from gaga_bayes.studies.formula_choice import suggest

_COMPONENTS = 5
_MOST_COLUMNS = 20
_MOST_SAMPLES = 1000  # For what takes a number for each pair of them.
_MOST_GENES, _GENES_FOR_FORMULA = 20_000, 2000
_LEAST_COUNT = 10


class Exploration:
    """The samples, described from their stabilized values. `gaga_bayes.explore` makes one.

    Each table is worked out when first asked for. Of a very large matrix they rest on an even share of the features.
    """

    def __init__(
        self, values: ScaledValues, slope: str | None = None, marked: Sequence[str] = (), most_genes: int = _MOST_GENES
    ) -> None:
        data = self._data = values.data
        self._values, self._slope, self._most_genes = values, slope, most_genes
        self.names = pd.Index(list(map(str, data.samples.index)), name="sample")
        self.marked = self.names.isin(marked)  # Whether a warning names each sample.
        # The places of the samples that `distances` has.
        self.compared = np.union1d(spread_evenly(len(self.names), _MOST_SAMPLES), np.flatnonzero(self.marked)[:50])
        self.sheet, self.n_features, self.warnings = data.samples, len(data.usable), list(data.warnings)
        self.columns = sheet_columns(data)[:_MOST_COLUMNS]
        self.tested = read_column(data, slope) if slope else Column(data.group, data.codes, data.levels)

    def __repr__(self) -> str:
        shape = f"{self.n_features:,} features x {len(self.names):,} samples"
        return "\n".join([f"<Exploration: {shape}; suggested formula {self.formula}>", *self.reasons])

    def column(self, name: str) -> Column:
        if name not in self.sheet:
            others = listing(self.sheet, 12) or "none"
            raise InputError(f"The samples have no column {quote(name)}. They have {others}.")
        return read_column(self._data, name)

    @cached_property
    def libraries(self) -> pd.DataFrame:
        """Each sample's number of `detected` features, with its `total` and `size_factor`, or its `log2_offset`."""
        counts, total, detected = self._values.counts, 0.0, np.zeros(len(self.names), dtype=int)
        for _, block in row_chunks(self._data.given):
            total = total + np.nansum(block, axis=0)
            detected += np.sum(block > 0 if counts else ~np.isnan(block), axis=0)
        offsets = self._values.offsets
        sizes = {"total": total, "size_factor": 2**offsets} if counts else {"log2_offset": offsets}
        return pd.DataFrame({"detected": detected, **sizes}, self.names)

    @cached_property
    def components(self) -> pd.DataFrame:
        """The samples' scores on the first principal components."""
        x = np.nan_to_num(self._expressed[1])
        wide, k = x.shape[1] > len(x), max(min(_COMPONENTS, len(x), x.shape[1] - 1), 1)
        variances, vectors = (part[..., ::-1][..., :k] for part in np.linalg.eigh(x @ x.T if wide else x.T @ x))
        scores = x.T @ vectors if wide else vectors * np.sqrt(np.maximum(variances, 0.0))
        scores *= np.where(scores.max(axis=0) >= -scores.min(axis=0), 1, -1)  # An eigenvector's sign is arbitrary.
        return pd.DataFrame(scores, self.names, [f"PC{j + 1}" for j in range(k)])

    @cached_property
    def component_variance(self) -> pd.Series:
        """Each component's share of all the variance."""
        return (self.components**2).sum() / max(np.nansum(self._expressed[1] ** 2), 1e-300)

    @cached_property
    def component_shares(self) -> pd.DataFrame:
        """The share of each component that each column explains by itself (R²), and what it would `by_chance`."""
        scores = self.components.to_numpy()
        squares = np.maximum(np.sum(scores**2, axis=0), 1e-300)
        rows = [
            [*np.sum((column.basis.T @ scores) ** 2, axis=0) / squares, column.basis.shape[1] / (len(scores) - 1)]
            for column in self.columns
        ]
        return pd.DataFrame(rows, [column.name for column in self.columns], [*self.components, "by_chance"])

    @cached_property
    def distances(self) -> pd.DataFrame:
        """The root mean square difference between each two samples, over the expressed features."""
        names = self.names[self.compared]
        return pd.DataFrame(distances(self._expressed[1][:, self.compared]), names, names)

    @cached_property
    def variance(self) -> pd.DataFrame:
        """For each expressed feature, the share of its variance that is due to each column, and the `residual`."""
        (rows, centred), some = self._complete, self.compared
        varied = np.ptp(centred[:, some], axis=1) > 0
        shares = variance_shares(centred[varied][:, some], [column.effects[some] for column in self.columns])
        ids = pd.Index(self._data.features["feature"].iloc[rows[varied]])
        return pd.DataFrame(shares, ids, [*(column.name for column in self.columns), "residual"])

    @cached_property
    def association(self) -> pd.DataFrame:
        """How far each two columns go together, from 0 to 1."""
        names = [column.name for column in self.columns]
        return pd.DataFrame([[association(a, b) for b in self.columns] for a in self.columns], names, names)

    @property
    def confounded(self) -> list[str]:
        """A sentence for each two columns that are the same, nested or partly confounded."""
        return confounding(self.columns)

    @property
    def formula(self) -> str | None:
        """The formula to start from, or None if there is nothing to test."""
        return self._suggestion[0]

    @property
    def options(self) -> dict[str, str]:
        """What `fit` takes for that formula."""
        asked = {"test": spelled(self._slope)} if self._slope else {"group": self._data.group}
        return asked | {"formula": self.formula} if self.formula else {}

    @property
    def reasons(self) -> list[str]:
        """Why the formula has each of its terms, and lacks the other columns."""
        return list(self._suggestion[1])

    @cached_property
    def _suggestion(self) -> tuple[str | None, list[str]]:
        centred = self._complete[1]
        return suggest(self._data, self._slope, self.columns, centred[spread_evenly(len(centred), _GENES_FOR_FORMULA)])

    @cached_property
    def _expressed(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows, and their stabilized values less their means. Of counts, those with 10 on average, or the top tenth."""
        rows = sampled_rows(self._data)
        block = self._data.given[rows]
        if self._values.counts:
            means = row_means(block)[:, 0]
            expressed = means >= min(_LEAST_COUNT, np.quantile(means, 0.9, method="lower"))
            rows, block = rows[expressed], block[expressed]
        logs = self._values.stabilized(rows, block)
        return rows, logs - row_means(logs)

    @cached_property
    def _complete(self) -> tuple[np.ndarray, np.ndarray]:
        """Those with no missing value, or else the most complete tenth, with the mean in place of what is missing."""
        rows, centred = self._expressed
        missing = np.isnan(centred).sum(axis=1)
        kept = np.flatnonzero(missing <= np.quantile(missing, 0.1, method="higher"))
        kept = kept[spread_evenly(len(kept), self._most_genes)]
        return rows[kept], np.nan_to_num(centred[kept])


def explore(
    data: Any,
    *,
    samples: Any = None,
    group: Any = None,
    levels: Sequence[Any] | str | None = None,
    scale: str = "auto",
    floor: float | None = None,
    normalize: str | None = None,
) -> Exploration:
    """Look at the samples before any fit, and get a formula to start from.

    The arguments are those of `fit`, but without a `group` the likeliest column is taken. `write_report` writes the
    result as a page, and `plots.pca`, `plots.distances` and `plots.variance` draw it.
    """
    dataset, slope = read(data, samples=samples), None
    if group is None and (group := likely_group_column(dataset) or ("group" if levels else None)) is None:
        slope = likely_slope_column(dataset)
    if scale == "auto" and dataset.scale == "counts" and (floor is not None or normalize is not None):
        scale = "linear"
    prepared = prepare(dataset, group=group, levels=levels, scale=scale, floor=floor, normalize=normalize)
    prepared = replace(prepared, warnings=(*prepared.warnings, *judge_values(dataset, prepared, log2_rows(prepared))))
    announce(prepared.warnings)
    marked = [name for message in prepared.warnings for name in getattr(message, "samples", ())]
    return Exploration(ScaledValues(prepared, median_offsets(prepared)), slope, marked)
