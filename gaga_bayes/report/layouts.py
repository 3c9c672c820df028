"""How a feature's values are laid out to show a test: by group, as lines for an interaction, or against a covariate."""

from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
import pandas as pd

from gaga_bayes.analysis.record import Record
from gaga_bayes.design.formula import term_name
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.design.variables import Categories


@dataclass(frozen=True, eq=False)
class Variable:
    """Each sample's number, or its place among the `levels`."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] | None = None
    halved: bool = False  # Whether the levels are the two halves of a number's range.


@dataclass(frozen=True, eq=False)
class Layout:
    kind: Literal["groups", "lines", "slope", "scatter"]
    x: Variable
    series: Variable | None
    columns: tuple[str, ...]  # Of the sample sheet: their effects stay in the plotted values.
    removed: tuple[str, ...]  # The formula's terms that are taken out of them,
    spent: int = 0  # and the degrees of freedom that they cost.
    averaged: bool = True  # Whether the test is of x alone, on average over any series.

    @property
    def classes(self) -> Variable | None:
        """The kinds of sample that the test compares."""
        parts = [part for part in (self.series, self.x) if part and part.levels]
        return reduce(_crossed, parts) if parts else None


def study_of(record: Record) -> Study | None:
    formula = getattr(record.family.options, "formula", None)
    return None if formula is None else make_study(formula, record.data)


def layout_of(record: Record, columns: tuple[str, ...]) -> Layout:
    """A number, or else the factor with most levels, runs along x. The other columns make the series.

    A single column stays on x, and those that it interacts with make the series.
    """
    data, study = record.data, study_of(record)
    if study is None:
        return Layout("groups", Variable(data.group, data.codes, data.levels), None, columns, ())
    if averaged := len(columns) == 1:
        beside = [term for term in study.formula.fixed if any(factor.column in columns for factor in term)]
        columns = tuple(dict.fromkeys([*columns, *(factor.column for term in beside for factor in term)]))
    terms = [term for term in study.formula.fixed if not any(factor.column in columns for factor in term)]
    read = [_variable(study, data.samples, column) for column in reversed(columns)]
    read.sort(key=lambda one: -len(one[0].levels) if one[0].levels else -np.inf)
    (x, curved), *others = [_variable(study, data.samples, column) for column in columns] if averaged else read
    series = reduce(_crossed, [_halved(other) for other, _ in reversed(others)]) if others else None
    kind: Literal["groups", "lines", "slope", "scatter"] = "lines" if series else "groups"
    if x.levels is None:
        kind = "slope" if not curved else "lines" if 2 * len(set(x.values)) <= len(x.values) else "scatter"
    spent = study.layout.basis.shape[1] - study.span([t for t in study.formula.fixed if t not in terms]).shape[1]
    return Layout(kind, x, series, columns, tuple(map(term_name, terms)), spent, averaged)


def _variable(study: Study, samples: pd.DataFrame, column: str) -> tuple[Variable, bool]:
    """The column as the formula reads it, and whether that is as a curve."""
    factor, read = next((factor, read) for factor, read in study.variables.items() if factor.column == column)
    if isinstance(read, Categories):
        return Variable(column, read.codes, read.levels), False
    if read.values.shape[1] > 1:
        return Variable(column, samples[column].astype(float).to_numpy()), True
    return Variable(column if factor.function in (None, "I") else factor.text, read.values[:, 0]), False


def _halved(variable: Variable) -> Variable:
    if variable.levels:
        return variable
    name, distinct = variable.name, np.unique(variable.values)
    cut = distinct[(len(distinct) - 1) // 2]
    levels = f"{name} ≤ {cut:.3g}", f"{name} > {cut:.3g}"
    return Variable(name, (variable.values > cut).astype(int), levels, halved=True)


def _crossed(first: Variable, second: Variable) -> Variable:
    assert first.levels
    assert second.levels
    pairs, codes = np.unique(np.column_stack([first.values, second.values]), axis=0, return_inverse=True)
    levels = tuple(f"{first.levels[i]}, {second.levels[j]}" for i, j in pairs)
    return Variable(f"{first.name}, {second.name}", codes, levels, first.halved or second.halved)
