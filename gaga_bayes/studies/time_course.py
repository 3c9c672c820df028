"""Time courses and doses: the effect at each time, and the shapes that the called genes take."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.matrices import study_of, tested_columns
from gaga_bayes.data.features import symbol_column
from gaga_bayes.data.vocabulary import has_word
from gaga_bayes.data.wording import listing
from gaga_bayes.design.contrasts import join_test
from gaga_bayes.design.formula import CURVES
from gaga_bayes.design.questions import pair_text
from gaga_bayes.design.study import Study
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.values import beside

_TIME_WORDS = "time|timepoint|minute|min|hour|hr|day|week|month|year|visit|dose|dosage|concentration|conc"
_NUMBERED = re.compile(r"(\D*?)(-?\d+\.?\d*)(\D*)")
_MOST_TIMES, _GRID = 12, 7
_COLUMNS = ("log2fc", "log2fc_low", "log2fc_high", "shrunken_log2fc", "prob_de", "q_value", "call")


class Times(NamedTuple):
    column: str
    labels: list[str]
    places: np.ndarray  # Their numbers, or else 0, 1, 2, ...


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """`gaga_bayes.time_course` makes one. Its tables are `effects` and `shapes`."""

    times: Times
    curves: list[str]
    numbers: dict[str, np.ndarray]  # Each is (features, curves, times), in the order of the input.
    genes: pd.DataFrame  # The fit's own table, in that order.

    def __repr__(self) -> str:
        sizes = self.shapes["shape"].value_counts()
        head = f"<TimeCourse: {', '.join(self.curves)} at {self.times.column} {', '.join(self.times.labels)}>"
        return "\n".join([head, *(f"{n:>7,} {shape}" for shape, n in sizes.items())])

    @cached_property
    def effects(self) -> pd.DataFrame:
        """A row for each feature, `curve` and time `at`, best feature first. Each time has its own FDR."""
        order, each = self._ranking, len(self.curves) * len(self.times.labels)
        return self._names(np.repeat(order, each)).assign(
            curve=np.tile(np.repeat(self.curves, len(self.times.labels)), len(order)),
            at=np.tile(self.times.labels, len(order) * len(self.curves)),
            **{name: values[order].ravel() for name, values in self.numbers.items()},
        )

    @cached_property
    def shapes(self) -> pd.DataFrame:
        """The called features, commonest `shape` first, with the posterior means of the `curve` that moves most.

        The index is each one's row in the input.
        """
        rows = self._ranking[self.genes["call"].to_numpy()[self._ranking]]
        means = self.numbers["shrunken_log2fc"][rows]
        which = np.nan_to_num(np.abs(means)).max(axis=2).argmax(axis=1)
        means, curves = means[np.arange(len(rows)), which], np.array(self.curves, dtype=object)[which]
        names = np.array([shape_of(own, self.times.labels) for own in means], dtype=object)
        table = self._names(rows).set_axis(rows)
        table = table.assign(shape=curves + ": " + names if len(self.curves) > 1 else names, curve=curves)
        table[[f"at_{label}" for label in self.times.labels]] = means
        commonest = table["shape"].value_counts().index
        return table.iloc[np.argsort(commonest.get_indexer(table["shape"]), kind="stable")]

    @cached_property
    def _ranking(self) -> np.ndarray:
        return np.argsort(self.genes["q_value"].to_numpy(), kind="stable")

    def _names(self, rows: np.ndarray) -> pd.DataFrame:
        named = {"feature": "feature", "symbol": symbol_column(self.genes)}
        return pd.DataFrame({name: self.genes[title].to_numpy()[rows] for name, title in named.items() if title})


def shape_of(means: np.ndarray, labels: Sequence[str]) -> str:
    """A curve is named by the times at which it is at least half as far from zero as at its extreme."""
    labels, means = np.array(labels)[~np.isnan(means)].tolist(), means[~np.isnan(means)]
    if not means.any():
        return "flat"
    peak = int(np.abs(means).argmax())
    way, other = ("up", "down") if means[peak] > 0 else ("down", "up")
    high, opposite = (np.flatnonzero(sign * means / means[peak] >= 0.5) for sign in (1, -1))
    if opposite.size:
        return f"{way}, then {other}" if high[0] < opposite[0] else f"{other}, then {way}"
    early, late = high[0] == 0, high[-1] == len(means) - 1
    if early and late:
        return f"{way} throughout" if len(high) == len(means) else f"{way} at both ends"
    if early or late:
        return f"{way} until {labels[high[-1]]}" if early else f"{way} from {labels[high[0]]}"
    return f"{way} and back, most at {labels[peak]}"


def time_course(
    fit: Fit, *, time: str | None = None, at: Sequence[Any] | None = None, fdr: float | None = None
) -> TimeCourse:
    """The effect at each time or dose, with its interval, and the fit's calls sorted into shapes.

    If the fit tests time alone, the effect is the change from the first time. If it tests another factor, or that
    factor's interaction with time, it is each level's difference from the first at each time.

    Parameters
    ----------
    time
        The sheet's column of times or doses. By default the tested column, or one that it interacts with, that is a
        spline or looks like one of those.
    at
        The times, the baseline first. By default all, or seven along a number that has more than twelve values.
    """
    times, tests = schedule_of(fit, time, at)
    record, genes = record_of(fit), fit.genes(fdr=fdr, sort=False)
    baseline = pd.DataFrame(dict(zip(_COLUMNS, [0.0] * 4 + [np.nan, np.nan, False], strict=True)), genes.index)
    baseline.loc[genes["prob_de"].isna(), list(_COLUMNS[:4])] = np.nan
    # By EM, since a run of MCMC for every time would cost far more than it would change.
    settings = replace(record.settings, method="em", priors=None, min_fold=None)
    quick = replace(record, settings=settings, priors=None, asked={})
    tables = [
        [baseline if test is None else quick.ask((test,)).table(fdr=fdr, sort=False) for test in curve]
        for curve in tests.values()
    ]
    numbers = {name: np.array([[t[name] for t in curve] for curve in tables]).transpose(2, 0, 1) for name in _COLUMNS}
    return TimeCourse(times, list(tests), numbers, genes)


def schedule_of(fit: Fit, time: str | None = None, at: Sequence[Any] | None = None) -> tuple[Times, dict[str, Any]]:
    """The times, and for each curve the test at each time. None is the baseline."""
    record = record_of(fit)
    study, tested = study_of(record), tested_columns(record, fit.tests[:1])
    variables = {factor.column: variable for factor, variable in study.variables.items()}
    choices = beside(study, tested)
    time = time or next((column for column in choices if _is_time(study, column)), None)
    if time not in choices:
        raise InputError(
            f"A time course needs times or doses that are tested, or that interact with what is. Here those columns "
            f"are {listing(choices)}: name one with --time, or ask about another term with --test."
        )
    variable = variables[time]
    times = _times(time, variable.levels or None, record.data.samples[time], at)
    test = record.family.test if fit.tests else None  # type: ignore[attr-defined]
    held = {column: value for column, value in (test.at if test else ()) if column != time}
    if not (others := [column for column in tested if column != time]):
        changes = [pair_text(time, times.labels[0], label) for label in times.labels[1:]]
        changes = [join_test(change, held) for change in changes] if held else changes
        return times, {f"change from {times.labels[0]}": [None, *changes]}
    if len(others) > 1 or not (other := variables[others[0]]).levels:
        raise InputError(f"A time course follows one factor, not {listing(others)}. Choose another term with --test.")
    first, *levels = test.pair if test and test.pair else other.levels
    tests = {}
    for level in levels:
        difference = pair_text(others[0], first, level)
        tests[f"{level} over {first}"] = [join_test(difference, held | {time: label}) for label in times.labels]
    return times, tests


def _is_time(study: Study, column: str) -> bool:
    factor, variable = next((f, v) for f, v in study.variables.items() if f.column == column)
    if not variable.levels:
        return factor.function in CURVES or (has_word(column, _TIME_WORDS) and len(beside(study, [column])) > 1)
    numbers = pd.to_numeric(pd.Series(variable.levels), errors="coerce").notna().all()
    return len(variable.levels) > 2 and bool(numbers or has_word(column, _TIME_WORDS))


def _times(column: str, levels: Sequence[str] | None, cells: pd.Series, at: Sequence[Any] | None) -> Times:
    """Labels that differ only in a number, as 2h and 12h do, go by it. Others keep their order."""
    if at is not None:
        labels = [f"{one:.10g}" if isinstance(one, float) else str(one).strip() for one in at]
    elif levels is not None:
        labels = list(levels)
    else:
        distinct = np.unique(cells.astype(float))
        if len(distinct) > _MOST_TIMES:
            distinct = np.quantile(distinct, np.linspace(0, 1, _GRID), method="nearest")
        labels = [f"{one:.10g}" for one in distinct]
    if len(set(labels)) < max(len(labels), 2):
        raise InputError(f"A time course needs two different times or more, each once, not {listing(labels)}.")
    parts = [match.groups() for label in labels if (match := _NUMBERED.fullmatch(label))]
    if len(parts) < len(labels) or len({(before, after) for before, _, after in parts}) > 1:
        return Times(column, labels, np.arange(len(labels), dtype=float))
    places = np.array([float(number) for _, number, _ in parts])
    order = np.argsort(places)
    return Times(column, [labels[k] for k in order], places[order])
