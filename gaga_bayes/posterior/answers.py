"""Each gene's posterior, averaged over the hyper-parameters, and its answer to a question about the groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family
from gaga_bayes.posterior.decisions import Decision, decide, decide_by_sign
from gaga_bayes.posterior.draws import for_fold_changes, for_probabilities, representatives
from gaga_bayes.posterior.pairs import Pair, compare_pair, refits_pairs
from gaga_bayes.posterior.patterns import Assigned
from gaga_bayes.progress import progress

FOLD_COLUMNS = ("log2fc", "log2fc_low", "log2fc_high")


@dataclass(frozen=True, eq=False)
class GenePosterior:
    """One row for each fitted gene. None of it depends on the FDR bound."""

    probabilities: np.ndarray  # (genes, patterns)
    fold_changes: np.ndarray  # (genes, pairs, 3): median, low and high
    columns: dict[str, np.ndarray]  # The model's own.
    false_sign: np.ndarray | None = None  # The local false sign rate, if genes are called by it.
    folds: np.ndarray | None = None  # If evidence was shared, the terms of `FoldChanges`: not the model's own.

    @property
    def null(self) -> np.ndarray:
        return np.minimum(self.probabilities[:, 0], 1.0)

    @property
    def error(self) -> np.ndarray:
        """The probability that a call would be false, by which genes are ranked and called."""
        return self.null if self.false_sign is None else self.false_sign

    def decide(self, fdr: float) -> Decision:
        if self.false_sign is None:
            return decide(self.null, fdr)
        shared = self.folds is not None  # A gene's evidence is then more than this stratum's p-value.
        return decide_by_sign(self.false_sign, fdr, None if shared else self.columns["p_value"])

    def with_pairs(self, tests: Mapping[str, "GenePosterior"]) -> Self:
        """For gaga-glm: with the fold changes of these tests, and those of their columns that take a pair's name."""
        folds, columns = [], dict(self.columns)
        for pair, test in tests.items():
            folds.append(np.column_stack([test.columns[name] for name in FOLD_COLUMNS]))
            columns |= {f"{name}_{pair}": v for name, v in test.columns.items() if name.endswith(("_log2fc", "_sign"))}
        return replace(self, fold_changes=np.stack(folds, axis=1), columns=columns) if tests else self


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer(GenePosterior):
    """The posterior of one question, with the calls at one bound."""

    decision: Decision
    patterns: Assigned
    pairs: list[Pair]

    @cached_property
    def ranking(self) -> np.ndarray:
        """The genes, best first."""
        return np.lexsort([self.error, self.decision.q_value])


def gene_posterior(family: Family, vectors: np.ndarray, *, show_progress: bool = False) -> GenePosterior:
    """Under one of the paper's models, with each group against the reference."""
    draws, pairs = for_probabilities(family, vectors), family.design.pairs
    with progress("Gene probabilities", len(draws), show=show_progress) as advance:
        found = family.pattern_probabilities(draws, advance)
    if not np.isfinite(found).all():
        raise InputError("The likelihood cannot be computed at some draws: their values are too extreme for the data.")
    if refits_pairs(family):
        folds = np.stack([compare_pair(family, vectors, found, pair)[1] for pair in pairs], axis=1)
    else:  # The pairs share their work.
        folds = family.fold_changes(for_fold_changes(family, vectors), pairs)
    columns = family.extra_columns(representatives(family, vectors, max(len(draws) // 8, 1)))
    return GenePosterior(found / found.sum(axis=1, keepdims=True), folds, columns)


def is_one_number(family: Family) -> bool:
    """Whether the fit's own question is about a single fold change."""
    return getattr(family, "is_one_number", len(family.design.pairs) == 1)


def checked_fold(fold: float) -> float:
    """Its log2."""
    if not (isinstance(fold, int | float | np.number) and 1 <= fold < math.inf):
        raise InputError(f"--min-fold is a ratio of at least 1, such as 2 for a doubling or a halving, not {fold!r}.")
    return math.log2(fold)
