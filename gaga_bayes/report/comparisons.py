"""The questions that a fit answers, each with the numbers of its own gene table and the words for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.analysis.record import Record
from gaga_bayes.posterior.answers import Answer
from gaga_bayes.posterior.pairs import Pair
from gaga_bayes.posterior.pictures import log10_odds


class Fold(NamedTuple):
    column: str  # In the gene table.
    name: str  # Follows "log2".
    title: str  # Likewise, on an axis.
    up: str  # What a positive one means.
    down: str
    pair: Pair | None
    values: np.ndarray  # (genes, 3): the median, and the ends of the interval.


@dataclass(frozen=True, eq=False)
class Comparison:
    name: str
    answer: Answer
    folds: list[Fold]

    @property
    def call(self) -> np.ndarray:
        return self.answer.decision.call

    @property
    def direction(self) -> Fold | None:
        """The fold change that says which way a call goes, if there is just one."""
        return self.folds[0] if len(self.folds) == 1 else None

    @cached_property
    def odds(self) -> np.ndarray:
        return log10_odds(self.answer.null)

    @cached_property
    def ranking(self) -> np.ndarray:
        """The genes, best first."""
        return np.argsort(self.answer.null, kind="stable")

    @property
    def calls(self) -> np.ndarray:
        """The called genes, best first."""
        return self.ranking[self.call[self.ranking]]


def comparison_of(record: Record, fdr: float, between: Sequence[Any] | None = None) -> Comparison:
    """The fit's own question, or that about one pair of its groups."""
    answer, levels = record.answers.to(fdr, between), record.data.levels
    folds = [_pair_fold(levels, pair, answer.fold_changes[:, k]) for k, pair in enumerate(answer.pairs)]
    return Comparison(folds[0].name if len(folds) == 1 else "Any difference between the groups", answer, folds)


def _pair_fold(levels: Sequence[str], pair: Pair, values: np.ndarray) -> Fold:
    first, second = (levels[g] for g in pair)
    name = f"{second} over {first}"
    sides = f"higher in {second}", f"lower in {second}"
    return Fold(f"log2fc_{second}_vs_{first}", name, f"fold change, {name}", *sides, pair, values)


def pairs_by_interest(n_groups: int) -> list[Pair]:
    """Each group against the reference, then neighbours, as in a series of doses or times, then the rest."""
    return sorted(combinations(range(n_groups), 2), key=lambda pair: (pair[0] > 0, pair[1] - pair[0]))
