"""The columns of a sample sheet as variables, and how far they go together."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from gaga_bayes.data import Prepared
from gaga_bayes.data.labels import as_text
from gaga_bayes.design.formula import Factor
from gaga_bayes.design.layout import orthonormal
from gaga_bayes.design.variables import NO_VALUE, read_variable
from gaga_bayes.errors import InputError

_NO_LABEL = "(none)"
_NAMED_ASSOCIATION = 0.5


@dataclass(frozen=True, eq=False)
class Column:
    """Each sample's number, which may be missing, or its place among the `levels`."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] | None = None

    @property
    def has_blanks(self) -> bool:
        return _NO_LABEL in self.levels if self.levels else bool(np.isnan(self.values).any())

    @cached_property
    def effects(self) -> np.ndarray:
        """(samples, effects): an indicator of each level, or the standardised number, which is 0 where missing."""
        if self.levels:
            return np.eye(len(self.levels))[self.values]
        return np.nan_to_num((self.values - np.nanmean(self.values)) / np.nanstd(self.values))[:, None]

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal columns for its differences between samples."""
        return orthonormal(self.effects - self.effects.mean(axis=0))


def read_column(data: Prepared, name: str) -> Column:
    """As a formula would read it, but a blank is allowed."""
    if name == data.group:
        return Column(name, data.codes, data.levels)
    text = data.samples[name].map(as_text).astype(object).str.strip()
    given = ~text.str.lower().isin(NO_VALUE).to_numpy()
    try:
        read = read_variable(Factor(name), data.samples[given], []) if text[given].nunique() > 2 else None
    except InputError:  # Numbers with some text among them.
        read = None
    if read and not read.levels and np.ptp(read.values):
        values = np.full(len(text), np.nan)
        values[given] = read.given
        return Column(name, values)
    numbers = pd.to_numeric(text[given], errors="coerce")
    levels = list(dict.fromkeys(text[given].iloc[np.argsort(numbers)] if numbers.notna().all() else text[given]))
    codes = pd.Index(levels).get_indexer(text)
    return Column(name, np.where(given, codes, len(levels)), (*levels, *[_NO_LABEL] * (not given.all())))


def sheet_columns(data: Prepared) -> list[Column]:
    """Those that say something, the groups first: not a constant, nor a name for each sample."""
    names = sorted(data.samples.columns, key=lambda name: name != data.group)
    columns = [read_column(data, name) for name in names]
    return [column for column in columns if not column.levels or 1 < len(column.levels) < len(column.values)]


def association(first: Column, second: Column) -> float:
    """From 0 to 1: Cramér's V for two factors, the size of the correlation for two numbers, and else eta."""
    cosines = first.basis.T @ second.basis  # Their squares add up to those of the canonical correlations.
    return min(np.sqrt(np.sum(cosines**2) / min(cosines.shape)), 1.0)


def confounding(columns: list[Column]) -> list[str]:
    """A sentence for each pair that goes together, by more than shuffled labels would."""
    said = []
    for pair in combinations(columns, 2):
        coarse, fine = sorted(pair, key=lambda column: (column.basis.shape[1], column.levels is not None))
        few, many, strength = coarse.basis.shape[1], fine.basis.shape[1], association(*pair)
        if strength > 1 - 1e-9 and few == many:
            said.append(f"{coarse.name} and {fine.name} say the same, so no model can tell their effects apart.")
        elif strength > 1 - 1e-9:
            said.append(f"Each {fine.name} has one {coarse.name}: {fine.name} is nested in {coarse.name}.")
        elif strength**2 - (chance := many / (len(fine.values) - 1)) > _NAMED_ASSOCIATION**2 * (1 - chance):
            said.append(
                f"{coarse.name} and {fine.name} are partly confounded ({strength:.2f}): unless a formula has both, "
                "the effect of one passes for that of the other."
            )
    return said
