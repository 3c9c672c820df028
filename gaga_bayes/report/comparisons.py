"""The questions that a fit answers, each with the numbers of its own gene table and the words for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gaga_bayes.analysis.record import Record
from gaga_bayes.design.terms import Test
from gaga_bayes.legacy import EarlierGLM
from gaga_bayes.posterior.answers import Answer, is_one_number
from gaga_bayes.posterior.pairs import Pair, assumption
from gaga_bayes.posterior.pictures import log10_odds
from gaga_bayes.report.arrangement import Arrangement, arrangement_of
from gaga_bayes.studies.time_course import TimeCourse

if TYPE_CHECKING:
    from gaga_bayes.report.view import View

_MOST_CROSSED = 12
_EARLIER = "An earlier release made this fit. Today's model answered for this pair, so the two may disagree."


@dataclass(frozen=True, eq=False)
class Fold:
    column: str  # In the gene table.
    values: np.ndarray  # (genes, 3): the median, and the ends of the interval.
    name: str = "fold change"  # Follows "log2".
    up: str = "positive"  # What a positive one means.
    down: str = "negative"
    pair: Pair | None = None  # The two levels of the layout's x that it compares, if that is all that it does.
    studies: dict[str, np.ndarray] | None = None  # Each study's own estimates, like `values`.

    @property
    def title(self) -> str:
        """Follows "log2" on an axis."""
        return f"fold change, {self.name}" if self.pair else self.name


class Comparison:
    """The view's own question, or that about one pair of the groups of this `record`."""

    def __init__(self, view: "View", record: Record, between: Sequence[Any] | None = None) -> None:
        answer, levels, family = record.answer(view.fdr, between), record.data.levels, record.family
        self.view, self.answer = view, answer
        self.test = record.test
        self.layout = arrangement_of(record, self.test.columns if self.test else (record.data.group,))
        self.folds: list[Fold] = []
        if self.test and is_one_number(family):
            self.folds.append(_with_studies(_test_fold(self.test, self.layout, answer), record))
        for k, pair in enumerate(answer.pairs):
            fold = Fold(f"log2fc_{levels[pair[1]]}_vs_{levels[pair[0]]}", answer.fold_changes[:, k])
            self.folds.append(_with_studies(_of_pair(fold, levels, pair), record, pair))
        # The fold change that says which way a call goes, if there is just one.
        self.direction = self.folds[0] if len(self.folds) == 1 else None
        self.name = named.name if (named := self.test or self.direction) else "Any difference between the groups"
        self.caveats = [] if between is None else assumption(family, self.name)
        if between is not None and isinstance(family, EarlierGLM):
            self.caveats = [_EARLIER]
        self.call, self.ranking, self.odds = answer.decision.call, answer.ranking, log10_odds(answer.null)
        self.calls = self.ranking[self.call[self.ranking]]  # Best first, as in the ranking.

    @cached_property
    def largest(self) -> np.ndarray:
        """Which of the folds is each gene's largest."""
        return np.argmax([np.nan_to_num(np.abs(fold.values[:, 0]), nan=-1) for fold in self.folds], axis=0)

    @cached_property
    def change(self) -> np.ndarray:
        """Each gene's fold change; of several, its largest."""
        return np.array([fold.values[:, 0] for fold in self.folds])[self.largest, np.arange(len(self.largest))]

    @property
    def course(self) -> TimeCourse | None:
        return self.view.course if self is self.view.own else None


def _of_pair(fold: Fold, levels: Sequence[str], pair: Pair) -> Fold:
    first, second = (levels[g] for g in pair)
    return replace(fold, name=f"{second} over {first}", up=f"higher in {second}", down=f"lower in {second}", pair=pair)


def _test_fold(test: Test, layout: Arrangement, answer: Answer) -> Fold:
    fold = Fold("log2fc", np.column_stack([answer.columns[f"log2fc{end}"] for end in ("", "_low", "_high")]))
    x, series = layout.x, layout.series
    if series and not layout.averaged:
        if not series.levels or len(series.levels) != 2:
            return replace(fold, name="interaction")
        step = f"from {x.levels[0]} to {x.levels[1]}" if x.levels and len(x.levels) == 2 else f"with {x.name}"
        up, down = (f"{verb} more {step} in {series.levels[1]}" for verb in ("rising", "falling"))
        return replace(fold, name="interaction", up=up, down=down)
    if x.levels is None and test.unit:
        return replace(fold, name=f"change {test.unit}", up=f"rising with {x.name}", down=f"falling with {x.name}")
    if test.pair and x.levels and set(test.pair) <= set(x.levels):
        return _of_pair(fold, x.levels, (x.levels.index(test.pair[0]), x.levels.index(test.pair[1])))
    return fold


def _with_studies(fold: Fold, record: Record, pair: Pair | None = None) -> Fold:
    if not any(name.startswith("study_sd_log2fc") for name in record.genes.columns):
        return fold
    _, genes, about = record.about(pair).model.answered
    return replace(fold, studies=dict(zip(about["studies"], genes.by_study.swapaxes(0, 1), strict=True)))


def tally(names: list[str], calls: np.ndarray, changes: np.ndarray, peers: np.ndarray) -> list[dict[str, Any]]:
    """Each list's calls: which way they go, how many are in none of its `peers`, and how many it shares with each."""
    alone = calls[peers].sum(axis=0) == 1
    return [
        {
            "name": name,
            "calls": call.sum(),
            "up": None if np.isnan(change).all() else np.sum(change[call] > 0),
            "down": None if np.isnan(change).all() else np.sum(change[call] < 0),
            "alone": np.sum(call & alone) if peer else None,
            "shared": (calls & call).sum(axis=1).tolist() if len(calls) <= _MOST_CROSSED else [],
        }
        for name, call, change, peer in zip(names, calls, changes, peers, strict=True)
    ]
