"""How a feature's values are laid out to show a test: by group, as lines for an interaction, or against a covariate."""

from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
import pandas as pd

from gaga_bayes.analysis.matrices import study_of
from gaga_bayes.analysis.record import Record
from gaga_bayes.design.formula import Factor
from gaga_bayes.design.sheet import Column
from gaga_bayes.design.study import Study
from gaga_bayes.posterior.values import Removal, beside, removal_of


@dataclass(frozen=True, eq=False)
class Arrangement:
    x: Column
    series: Column | None
    removal: Removal  # What the adjusted values are rid of.
    averaged: bool  # Whether the test is of x alone, on average over any series.
    curve: Factor | None  # If the formula bends x.
    pairs: Column | None  # The subjects, if each has at most one sample at each place.

    @property
    def kind(self) -> Literal["groups", "lines", "slope", "curve"]:
        if self.x.levels:
            return "lines" if self.series else "groups"
        return "curve" if self.curve else "slope"

    @property
    def classes(self) -> Column:
        """The kinds of sample that the test compares, or else its number."""
        parts = [part for part in (self.series, self.x) if part and part.levels]
        return reduce(_crossed, parts) if parts else self.x

    @property
    def order(self) -> np.ndarray:
        """The samples, series after series."""
        return np.lexsort((self.x.values, self.classes.values))


def arrangement_of(record: Record, tested: tuple[str, ...]) -> Arrangement:
    """A number, or else the factor with most levels, runs along x. The other columns make the series.

    A single column stays on x, and those that it interacts with make the series.
    """
    study, averaged = study_of(record), len(tested) == 1
    columns = [_column(study, record.data.samples, name) for name in (beside(study, tested) if averaged else tested)]
    if not averaged:
        columns.reverse()  # Of equals, the last.
        columns.sort(key=lambda one: -len(one[0].levels) if one[0].levels else -np.inf)
    (x, curve), *others = columns
    series = reduce(_crossed, [_halved(other) for other, _ in reversed(others)]) if others else None
    return Arrangement(x, series, removal_of(study, tested), averaged, curve, _pairs(study, tested, x, series))


def _column(study: Study, samples: pd.DataFrame, name: str) -> tuple[Column, Factor | None]:
    """The column as the formula reads it, and its factor if that is a curve."""
    factor, read = next((factor, read) for factor, read in study.variables.items() if factor.column == name)
    if read.levels:
        return Column(name, read.given, read.levels), None
    if read.values.shape[1] > 1:
        return Column(name, samples[name].astype(float).to_numpy()), factor
    return Column(name if factor.function in (None, "I") else factor.text, read.values[:, 0]), None


def _pairs(study: Study, tested: tuple[str, ...], x: Column, series: Column | None) -> Column | None:
    shown = beside(study, tested)
    factors = {f.column: Column(f.column, v.given, v.levels) for f, v in study.variables.items() if v.levels}
    found = sorted((c for c in factors.values() if c.name not in shown), key=lambda column: -len(column.levels or ()))
    places = np.column_stack([x.values, series.values if series else 0 * x.values])
    for column in [*found, reduce(_crossed, found)] if found else ():
        alone = len(np.unique(np.column_stack([places, column.values]), axis=0)) == len(places)
        if alone and len(places) > len(column.levels or ()) >= len(places) / len(np.unique(places, axis=0)) > 1:
            return column
    return None


def _halved(column: Column) -> Column:
    if column.levels:
        return column
    name, distinct = column.name, np.unique(column.values)
    cut = distinct[(len(distinct) - 1) // 2]
    return Column(name, (column.values > cut).astype(int), (f"{name} ≤ {cut:.3g}", f"{name} > {cut:.3g}"))


def _crossed(first: Column, second: Column) -> Column:
    assert first.levels
    assert second.levels
    pairs, codes = np.unique(np.column_stack([first.values, second.values]), axis=0, return_inverse=True)
    levels = tuple(f"{first.levels[i]}, {second.levels[j]}" for i, j in pairs)
    return Column(f"{first.name}, {second.name}", codes, levels)
