"""A fit at one FDR bound, as the plots and the page read it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.data import LazyMatrix
from gaga_bayes.data.scale import convert
from gaga_bayes.errors import InputError
from gaga_bayes.posterior import pictures, replicates
from gaga_bayes.posterior.decisions import assign_patterns, decide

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
        self.rows = np.flatnonzero(record.data.usable)
        self.null = np.minimum(record.genes.probabilities[:, 0], 1.0)
        self.decision = decide(self.null, self.fdr)
        self.changed = np.arange(len(self.design.patterns)) > 0

    @cached_property
    def ids(self) -> np.ndarray:
        return self.data.features["feature"].to_numpy(dtype=object)[self.rows]

    @cached_property
    def ranking(self) -> np.ndarray:
        """The genes, best first."""
        return np.argsort(self.null, kind="stable")

    @property
    def all_rows(self) -> np.ndarray:
        """The input's rows, best first and those not fitted last."""
        return np.concatenate([self.rows[self.ranking], np.flatnonzero(~self.data.usable)])

    @property
    def calls(self) -> np.ndarray:
        """The called genes, best first."""
        return self.ranking[self.decision.call[self.ranking]]

    @cached_property
    def pattern(self) -> np.ndarray:
        return assign_patterns(self.record.genes.probabilities, self.changed, self.decision.call)

    @cached_property
    def pattern_names(self) -> list[str]:
        names = np.array(self.design.levels, dtype=object)
        blocks = [[names[row == block] for block in range(row.max() + 1)] for row in self.design.patterns]
        return [" ≠ ".join(" = ".join(block) for block in pattern) for pattern in blocks]

    @cached_property
    def odds(self) -> np.ndarray:
        return pictures.log10_odds(self.record.genes.probabilities, self.changed)

    @cached_property
    def main_contrast(self) -> int:
        """The group, counted after the reference, in which the best genes change most."""
        folds = self.record.genes.fold_changes[self.ranking[:200], :, 0]
        return int(np.nansum(np.abs(folds), axis=0).argmax())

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

    def log2_of(self, genes: np.ndarray) -> np.ndarray:
        return self.log2(self.data.values[self.rows[genes]])

    @cached_property
    def replicates(self) -> replicates.Replicates:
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
        p = next(p for p in self.record.family.parameters if p.name == name)
        labels = self.design.codes if p.dim == "pattern" else p.labels
        return [f"{name}[{label}]" for label in labels] if p.dim else [name]


def view_of(fit: Fit, fdr: float | None = None) -> View:
    return fit if isinstance(fit, View) and fdr is None else View(fit, fdr)
