"""A fit at one FDR bound, as the plots and the page read it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.record import HasDetails
from gaga_bayes.data import LazyMatrix
from gaga_bayes.data.counts import COUNTS, HALF_COUNT
from gaga_bayes.data.features import display_labels
from gaga_bayes.data.scale import convert
from gaga_bayes.errors import InputError
from gaga_bayes.posterior import pictures, replicates
from gaga_bayes.posterior.adjustment import adjusted_log2
from gaga_bayes.report.comparisons import Comparison, comparison_of
from gaga_bayes.report.layouts import Layout, Variable

# Rows of a matrix on disk that are read for display. Scattered rows can cost a block each.
_MOST_LAZY_ROWS = 60


class View(Fit):
    """It keeps what it works out, so that the plots of one report share the work.

    A *gene* is an index among the fitted features, as all the arrays here have it; `rows` gives its row in the input.
    """

    def __init__(self, fit: Fit, fdr: float | None = None, seed: int | None = 0) -> None:
        super().__init__(record := record_of(fit))
        if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
            raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
        self.record, self.data, self.design = record, record.data, record.family.design
        self.fdr, self.seed = record.bound(fdr), seed
        self.rows, self.counts = np.flatnonzero(record.data.usable), record.data.scale == COUNTS
        self._fit = fit

    def test(self, test: str) -> Fit:
        """Through the fit, which may have the answer already."""
        return self._fit.test(test)

    @cached_property
    def own(self) -> Comparison:
        """The question that genes.tsv answers."""
        return comparison_of(self.record, self.fdr)

    def comparison(self, between: Sequence[Any] | None) -> Comparison:
        if between is None:
            return self.own
        return comparison_of(self._fit._groups if self.tests else self.record, self.fdr, between)

    @cached_property
    def labels(self) -> np.ndarray:
        """What to write beside each gene in a plot."""
        return display_labels(self.data.features)[self.rows]

    @cached_property
    def sample_names(self) -> list[str]:
        return list(map(str, self.data.samples.index))

    @cached_property
    def doubted(self) -> np.ndarray:
        """Whether a warning names each sample."""
        named = {name for finding in self.record.checks.get("findings", ()) for name in finding["samples"]}
        return np.array([name in named for name in self.sample_names])

    @cached_property
    def offsets(self) -> np.ndarray | None:
        """The log2 brightness of each sample, if the model takes it out."""
        return self._per_sample("sample_log2_offsets")

    @cached_property
    def weights(self) -> np.ndarray | None:
        return self._per_sample("sample_weights")

    def _per_sample(self, name: str) -> np.ndarray | None:
        family = self.record.family
        values = np.array(list(family.details.get(name, {}).values()) if isinstance(family, HasDetails) else [])
        return values if values.size and np.ptp(values) else None

    @cached_property
    def classes(self) -> Variable:
        """The kinds of sample, for colour."""
        return self.own.layout.classes or Variable(self.data.group, self.data.codes, self.data.levels)

    def unit(self, layout: Layout) -> str:
        """What `plotted` gives."""
        if self.counts:
            return "log2 normalised count" + (", adjusted" if layout.removed else "")
        return "log2 value" + (", adjusted" if layout.removed else "" if self.offsets is None else ", less offset")

    @property
    def averages_linear(self) -> bool:
        """Whether the model's group mean is that of the values, as a gamma's is, and not that of their logs."""
        return self.data.fit_scale == "linear" and not self.record.family.traits.needs_linear

    @cached_property
    def level(self) -> np.ndarray:
        """Each gene's mean log2 value, or normalised count."""
        observed = self.record.observed
        return np.full(len(self.rows), np.nan) if observed is None else observed.level[self.rows]

    @cached_property
    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The genes whose values are looked at, which is all unless they are very many, and those values."""
        rows, values = replicates.sample_of(self.data)
        return np.searchsorted(self.rows, rows), values

    def affordable(self, genes: np.ndarray) -> np.ndarray:
        """As many of the first of these genes as can be read quickly."""
        return genes[:_MOST_LAZY_ROWS] if isinstance(self.data.values, LazyMatrix) else genes

    def log2(self, values: np.ndarray) -> np.ndarray:
        return convert(values, self.data.fit_scale, "log2")

    def normalised(self, values: np.ndarray) -> np.ndarray:
        """Rows of the data in log2, less the samples' offsets."""
        offsets = 0.0 if self.offsets is None else self.offsets
        return np.log2(values / 2**offsets + HALF_COUNT) if self.counts else self.log2(values) - offsets

    def plotted(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        """Rows of the input as the model compares them: normalised, and less the terms that are not under test."""
        values, fitted = self.data.values[rows], self.data.usable[rows]
        if self.data.lengths is not None:
            logs = np.log(self.data.lengths[rows])
            values = values / np.exp(logs - logs.mean(axis=1, keepdims=True))
        shown = self.normalised(values)
        if layout.removed and fitted.any():
            shown[fitted] = adjusted_log2(self.data, self.record.family, values[fitted], layout.columns)
        return shown

    @cached_property
    def replicates(self) -> replicates.Replicates:
        if self.tests:
            raise InputError(
                "The checks simulate whole groups, which a fit of a test cannot. Fit without --test to have them."
            )
        rng = np.random.default_rng(self.seed)
        return replicates.replicate(self.sample[1], self.data, self.record.family, self.record.vectors, rng)

    @property
    def sampled(self) -> bool:
        return self.record.vectors.shape[1] > 1

    @cached_property
    def em(self) -> pictures.EmFit:
        if not self.sampled:
            raise InputError("This fit has no draws to set against EM. Fit it by MCMC, as with method='nuts'.")
        return pictures.em_beside(self.record.family, self.record.vectors)

    def scalars(self, vectors: np.ndarray) -> pd.DataFrame:
        """The hyper-parameters on their own scales: a column for each entry of a vector, with a readable name."""
        columns: dict[str, Any] = {}
        hyper = self.record.family.parameters.to_hyper(vectors.reshape(-1, vectors.shape[-1]))
        for p in self.record.family.parameters:
            columns |= dict(zip(self.entry_names(p.name), hyper[p.name].reshape(-1, p.size).T, strict=True))
        return pd.DataFrame(columns)

    def entry_names(self, name: str) -> list[str]:
        if (p := next((p for p in self.record.family.parameters if p.name == name), None)) is None:
            return [name]
        labels = self.design.codes if p.dim == "pattern" else p.labels
        return [f"{name}[{label}]" for label in labels] if p.dim else [name]


def view_of(fit: Fit, fdr: float | None = None) -> View:
    return fit if isinstance(fit, View) and fdr is None else View(fit, fdr)
