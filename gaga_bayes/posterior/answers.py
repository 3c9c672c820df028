"""A question put to a fit, about all its groups or one pair, and each gene's answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from gaga_bayes.design.questions import Test
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family
from gaga_bayes.posterior.decisions import Decision, decide
from gaga_bayes.posterior.draws import for_fold_changes
from gaga_bayes.posterior.genes import AddsPairColumns, GenePosterior
from gaga_bayes.posterior.pairs import Comparison, Pair, compare_pair, find_pair
from gaga_bayes.posterior.patterns import Assigned, ListedPatterns, patterns_of


@runtime_checkable
class AnswersTest(Protocol):
    @property
    def test(self) -> Test: ...

    @property
    def is_one_number(self) -> bool: ...

    def test_cdf(self, draws: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(genes, points): the distribution function of that number in log2, given that it is not zero."""


@dataclass(frozen=True, eq=False)
class Answer:
    """One row for each fitted gene."""

    null: np.ndarray
    decision: Decision
    patterns: Assigned
    pairs: list[Pair]
    fold_changes: np.ndarray  # (genes, pairs, 3)
    columns: dict[str, np.ndarray]  # The model's own.


@dataclass(frozen=True, eq=False)
class Answers:
    """It keeps the work that questions share."""

    family: Family
    vectors: np.ndarray
    genes: GenePosterior

    @cached_property
    def patterns(self) -> ListedPatterns:
        return patterns_of(self.family, self.vectors, self.genes.probabilities)

    def comparison(self, pair: Pair) -> Comparison:
        return compare_pair(self.family, self.vectors, pair)

    def to(self, fdr: float, between: Sequence[Any] | None = None, min_fold: float | None = None) -> Answer:
        """See `Fit.genes`."""
        family, genes = self.family, self.genes
        pairs, folds, columns = family.design.pairs, genes.fold_changes, genes.columns
        null, pair, comparison = np.minimum(genes.probabilities[:, 0], 1.0), None, None
        decision = overall = decide(null, fdr)
        if between is not None:
            pairs = [pair := find_pair(family, between)]
            comparison = self.comparison(pair)
            null, columns = comparison.null(genes.probabilities), self._columns(pair)
            folds = (folds[:, pair[1] - 1] if pair[0] == 0 else comparison.fold_changes)[:, None]
        if min_fold is not None:
            null = np.minimum(null + (1 - null) * self._within_fold(comparison, min_fold), 1.0)
        if between is not None or min_fold is not None:
            decision = decide(null, fdr)
        return Answer(null, decision, self.patterns.assign(decision.call, overall.call, pair), pairs, folds, columns)

    def fold_cdf(self, points: np.ndarray, comparison: Comparison | None, what: str) -> np.ndarray:
        """(genes, points), for this comparison or else the fit's one number. `what` is what the user asked for."""
        pairs = self.family.design.pairs
        if comparison is not None or len(pairs) == 1:
            return (comparison or self.comparison(pairs[0])).fold_cdf(points, what)
        if pairs:
            raise InputError(f"With more than two groups, {what} needs the two to compare: give --between A,B.")
        if not (isinstance(self.family, AnswersTest) and self.family.is_one_number):
            raise InputError(f'{what} needs a test of one number, such as a slope or --test "B - A". This has several.')
        return self.family.test_cdf(for_fold_changes(self.family, self.vectors), points)

    def _columns(self, pair: Pair) -> dict[str, np.ndarray]:
        """The model's own columns, with those about each group and the reference exchanged for this pair's."""
        if not isinstance(self.family, AddsPairColumns):
            return self.genes.columns
        levels = self.family.design.levels
        others = [f"_{levels[g]}_vs_{levels[0]}" for g in range(1, len(levels)) if (0, g) != pair]
        endings = tuple(other + end for other in others for end in ("", "_low", "_high"))
        kept = {name: values for name, values in self.genes.columns.items() if not name.endswith(endings)}
        return kept | self.family.pair_columns(for_fold_changes(self.family, self.vectors), pair)

    def _within_fold(self, comparison: Comparison | None, fold: float) -> np.ndarray:
        """The probability that a change, given that there is one, is no more than this fold."""
        if not (isinstance(fold, int | float | np.number) and 1 <= fold < math.inf):
            raise InputError(
                f"--min-fold is a ratio of at least 1, such as 2 for a doubling or a halving, not {fold!r}."
            )
        cdf = self.fold_cdf(math.log2(fold) * np.array([-1.0, 1.0]), comparison, "--min-fold")
        return np.nan_to_num(np.maximum(cdf[:, 1] - cdf[:, 0], 0.0), nan=1.0)  # An unseen group shows no fold at all.
