"""What the checks of samples work on: some features' log values, and the design that the model was told of."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.counts import COUNTS, HALF_COUNT
from gaga_bayes.data.matrix import sample_rows
from gaga_bayes.data.normalize import column_medians, row_means
from gaga_bayes.data.scale import convert
from gaga_bayes.data.wording import spelled
from gaga_bayes.design.questions import ask, group_question
from gaga_bayes.design.study import make_study, orthonormal
from gaga_bayes.design.variables import Categories
from gaga_bayes.families.base import Family

FEWEST_ROWS = 50
_CELLS = 120_000
_LEAST_ROWS = 1000
_LEAST_COUNT = 10


class Plan(NamedTuple):
    """A design, in terms of the samples."""

    names: list[str]
    basis: np.ndarray  # (samples, coefficients): orthonormal columns that span the fixed effects
    tested: np.ndarray  # (samples, numbers under test): orthonormal, and within that span
    nuisance: np.ndarray  # (samples, coefficients): the terms that have none of the tested columns
    cells: np.ndarray  # Numbers the classes of samples that the test compares. A slope has one.
    labels: tuple[str, ...]  # Of those classes.
    strata: np.ndarray  # Numbers the classes of samples that should be alike in noise.
    formula: str
    columns: frozenset[str]  # Those of the sample sheet that the formula uses.
    blocks: np.ndarray | None  # Numbers the levels of a random effect.


def plan_of(data: Prepared, family: Family) -> Plan:
    """A model with no formula among its options has the groups alone."""
    formula, tests = getattr(family.options, "formula", None), getattr(family.options, "test", ())
    study = make_study(formula, data)
    test, (rows, cells) = ask(study, tests[0]) if tests else group_question(study, data.group)
    layout, first = study.layout, np.unique(cells, return_index=True)[1]
    factors = [v for f, v in study.variables.items() if f.column in test.columns and isinstance(v, Categories)]
    others = [v for term, v in study.columns.items() if not any(f.column in test.columns for f in term)]
    return Plan(
        names=[str(name) for name in data.samples.index],
        basis=layout.basis,
        tested=orthonormal(layout.basis @ (layout.basis.T @ rows.T)),
        nuisance=np.hstack([np.zeros((len(cells), 0)), *others]),
        cells=cells,
        labels=tuple(":".join(v.levels[v.codes[j]] for v in factors) for j in first),
        strata=np.unique(np.column_stack([cells, *layout.groupings]), axis=0, return_inverse=True)[1],
        formula=formula or f"~ {spelled(data.group)}",
        columns=frozenset(factor.column for factor in study.variables),
        blocks=None if layout.random is None else layout.random.blocks,
    )


def sample_logs(data: Prepared) -> np.ndarray:
    """An even sample of the fitted rows that have most of their values: log2, less each row's and sample's centre."""
    values = sample_rows(data.values, max(_CELLS // len(data.codes), _LEAST_ROWS), data.usable)
    if data.scale == COUNTS:
        totals = np.maximum(np.nansum(values, axis=0), 1.0)
        values = values * (np.median(totals) / totals)
        values = values[row_means(np.sqrt(values))[:, 0] ** 2 >= _LEAST_COUNT] + HALF_COUNT
    logs = convert(values, data.fit_scale, "log2")
    logs = logs[np.mean(np.isfinite(logs), axis=1) >= 0.7]
    logs = logs - row_means(logs)
    logs = logs - column_medians(logs[:: len(logs) // _LEAST_ROWS + 1])
    return logs - row_means(logs)


def residuals(logs: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Zero in the gaps, which are filled by turns with their fitted values."""
    gaps = np.isnan(logs)
    filled = np.where(gaps, 0.0, logs)
    for _ in range(10 if gaps.any() else 0):
        filled = np.where(gaps, filled @ basis @ basis.T, logs)
    return np.where(gaps, 0.0, filled - filled @ basis @ basis.T)


def distances(logs: np.ndarray) -> np.ndarray:
    """(samples, samples): the root mean square of the log2 differences. NaN for a pair with few values in common."""
    seen, filled = np.isfinite(logs).astype(float), np.nan_to_num(logs)
    shared, squares = seen.T @ seen, (filled**2).T @ seen
    total = np.maximum(squares + squares.T - 2 * filled.T @ filled, 0.0) * (1 - np.eye(len(shared)))
    return np.sqrt(total / np.where(shared >= min(FEWEST_ROWS, max(len(logs), 1)), shared, np.nan))


def sample_distances(data: Prepared) -> np.ndarray:
    """`distances` for a fit's samples, once they are equally bright: what the checks of samples see."""
    return distances(sample_logs(data))
