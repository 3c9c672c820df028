"""A fit at one FDR bound, as the plots and the page read it."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.data import LazyMatrix
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.features import display_labels
from gaga_bayes.data.scale import convert
from gaga_bayes.data.wording import quote
from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.findings import Finding
from gaga_bayes.posterior import replicates
from gaga_bayes.posterior.checks import check_table
from gaga_bayes.report.arrangement import Arrangement
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.studies.exploration import Exploration
from gaga_bayes.studies.time_course import TimeCourse, schedule_of, time_course

# Rows of a matrix on disk that are read for display. Scattered rows can cost a block each.
_MOST_LAZY_ROWS = 60
_GENES_FOR_VIOLINS = 2000
_MOST_EFFECTS = 24  # Each is a test.


class View:
    """It keeps what it works out, so that the plots of one report share the work.

    A *gene* is an index among the fitted features, as all the arrays here have it; `rows` gives its row in the input.
    `room` is the share of the file that its page may take: a stratum has less than all.
    """

    def __init__(self, fit: Fit, fdr: float | None = None, seed: int | None = 0, room: float = 1.0) -> None:
        record = record_of(fit)
        self.record, self.data, self.design = record, record.data, record.family.design
        self.fdr, self.room, self.sampled = record.bound(fdr), room, record.vectors.shape[1] > 1
        self.seed = None if seed is None else whole_number("seed", seed, 0)
        self.rows, self.counts = np.flatnonzero(record.data.usable), record.data.scale == COUNTS
        self.scaled, self.weights = record.scaled, record.per_sample("sample_weights")
        self.fit, self.tests, self._first = fit, fit.tests, self

    @cached_property
    def own(self) -> Comparison:
        """The question that genes.tsv answers."""
        return Comparison(self, self.record)

    def comparison(self, between: Sequence[Any] | None) -> Comparison:
        return self.own if between is None else Comparison(self, self.record.of_groups, between)

    @cached_property
    def of_every_test(self) -> list["View"]:
        views = [self]
        for name in self.tests[1:]:
            with suppress(InputError):  # A stratum may lack the samples for it.
                views.append(View(self.fit.test(name), self.fdr, room=self.room))
                views[-1]._first = self
        return views

    @cached_property
    def course(self) -> TimeCourse | None:
        """If the test is over times or doses, and those are few. A test at one time, or between two, has none."""
        try:
            (times, tests), test = schedule_of(self.fit), self.own.test
            at_one = test and (times.column in dict(test.at) or (self.own.folds and test.columns == (times.column,)))
            few = len(tests) * len(times.labels) <= _MOST_EFFECTS
            return time_course(self.fit, fdr=self.fdr) if few and not at_one else None
        except InputError:
            return None

    @property
    def findings(self) -> list[Finding]:
        """Those of this test alone, though the first keeps every test's."""
        if not (tests := self.record.checks.get("tests")):
            return list(self.record.warnings)
        of_some = tuple(found["message"] for test in tests for found in test["findings"])
        shared = [found for found in self.record.warnings if not found.endswith(of_some)]
        return [*shared, *map(Finding.from_dict, tests[0]["findings"])]

    @cached_property
    def named_samples(self) -> list[str]:
        """Those that a warning is about, or quotes by a name that nothing else has."""
        others = {*self.data.samples, *self.data.levels}
        listed, words = {name for found in self.findings for name in found.samples}, " ".join(self.findings)
        names = map(str, self.data.samples.index)
        return [name for name in names if name in listed or (name not in others and quote(name) in words)]

    @cached_property
    def exploration(self) -> Exploration:
        """With the fit's own size factors. A sample is marked if a warning of any test names it."""
        if self._first is not self and np.array_equal(self._first.scaled.offsets, self.scaled.offsets):
            return self._first.exploration
        marked = [name for view in self._first.of_every_test for name in view.named_samples]
        return Exploration(self.scaled, marked=marked, most_genes=_GENES_FOR_VIOLINS)

    @cached_property
    def labels(self) -> np.ndarray:
        """What to write beside each row of the input in a plot."""
        return display_labels(self.data.features) if self._first is self else self._first.labels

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
        return genes[:_MOST_LAZY_ROWS] if isinstance(self.data.given, LazyMatrix) else genes

    def log2(self, values: np.ndarray) -> np.ndarray:
        return convert(values, self.data.fit_scale, "log2")

    @cached_property
    def has_values(self) -> bool:
        """A very large matrix is not saved with its fit."""
        try:
            return bool(self.data.given[:1].size)
        except InputError:
            return False

    def given(self, rows: np.ndarray) -> np.ndarray:
        """Counts, or log2 values."""
        return self.data.given[rows] if self.counts else self.data.log2(self.data.given[rows])

    def logs(self, rows: np.ndarray, layout: Arrangement, kind: str) -> np.ndarray:
        """The 'stabilized' or 'adjusted' values of these rows of the input."""
        logs = self.scaled.stabilized(rows)
        return layout.removal.apply(logs) if kind == "adjusted" else logs

    def usual_values(self, layout: Arrangement) -> str:
        """Counts are best known as counts."""
        if self.counts or not layout.removal.terms:
            return "normalized" if self.scaled.offsets.any() else "given"
        return "adjusted"

    def unit(self, layout: Arrangement, kind: str) -> str:
        if kind == "adjusted" and layout.removal.terms:
            return f"adjusted log2 {'count' if self.counts else 'value'}"
        if self.counts:
            return {"given": "reads", "normalized": "normalised count"}.get(kind, "stabilised log2 count")
        return "normalised log2 value" if kind != "given" and self.scaled.offsets.any() else "log2 value"

    @cached_property
    def replicates(self) -> replicates.Replicates:
        if self.tests:
            raise InputError(
                "The checks simulate whole groups, which a fit of a test cannot. Fit without --test to have them."
            )
        rng, record = np.random.default_rng(self.seed), self.record.current
        # The paper's models have as many as their warnings had. A regression has no such warnings, and half will do.
        n = replicates.REPLICATES // (2 if record.is_regression else 1)
        return replicates.replicate(self.sample[1], self.data, record.family, record.vectors, rng, n)

    def entry_names(self, name: str) -> list[str]:
        if (p := next((p for p in self.record.family.parameters if p.name == name), None)) is None:
            return [name]
        labels = self.design.codes if p.dim == "pattern" else p.labels
        return [f"{name}[{label}]" for label in labels] if p.dim else [name]


def check_fit(fit: Fit, *, seed: int | None = 0) -> pd.DataFrame:
    """Posterior predictive checks: a row for each, with its number and its verdict.

    `observed` is the `statistic` of the data. `expected`, `low` and `high` are its typical value and 95% range in
    experiments simulated from the fit, and `p_value` is two-sided. The `verdict` is 'good', 'fair', 'poor' or
    'not checked': the `misfit` against `fair_from` and `poor_from`, if it is beyond chance. `meaning` says what it
    implies. The default seed gives the table in the report.
    """
    return check_table(View(fit, seed=seed).replicates)
