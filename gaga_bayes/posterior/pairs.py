"""Whether two groups differ and by how much, whatever the others do.

A sum over the fitted patterns answers this only if they are all there. The default patterns for many groups are not:
a gene with A=B!=C=D=E falls in "all different", which says nothing about A and B. There the model is fitted again, by
EM, to the pair's own statistics. The other groups could lend their spread, but real groups differ in noise, and a
noisy pair then gets false calls. So they do only when the pair has too few replicates to judge its own.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np

from gaga_bayes.design.statistics import GroupStatistics
from gaga_bayes.errors import InputError
from gaga_bayes.families import REGRESSION
from gaga_bayes.families.base import Family, require
from gaga_bayes.inference.em import climb
from gaga_bayes.posterior.draws import for_fold_changes, representatives

type Pair = tuple[int, int]

_REPLICATED_SHARE = 0.1  # A pair stands alone if this share of the genes has two degrees of freedom within it.


@runtime_checkable
class HasFoldChanges(Protocol):
    def fold_changes(self, draws: np.ndarray, pairs: Sequence[Pair]) -> np.ndarray:
        """(genes, pairs, 3): the `INTERVAL` quantiles of log2(second / first), given that the two groups differ.

        NaN where the data say nothing of it, or no pattern splits the pair.
        """


@runtime_checkable
class HasFoldCdf(Protocol):
    def fold_cdf(self, draws: np.ndarray, pair: Pair, points: np.ndarray) -> np.ndarray:
        """(genes, points): the distribution function of log2(second / first), given that the two groups differ."""


@runtime_checkable
class Regroups(Family, Protocol):
    """A model that can weigh patterns, and sets of groups, other than those that it was fitted to."""

    normal: ClassVar[bool]  # Whether the statistics are those of normal logs.
    statistics: GroupStatistics

    def with_statistics(self, statistics: GroupStatistics) -> Self: ...

    def regrouped(self, groups: Sequence[int], patterns: np.ndarray, vector: np.ndarray) -> tuple[Self, np.ndarray]:
        """The model of these groups and patterns, and the vector as it reads it, with the patterns equally likely."""

    def subset(self, genes: np.ndarray) -> Self: ...

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each (genes, groups): the number of values, and the log of their mean."""


class PairPosterior:
    """One pair of groups, as the fit itself has it."""

    def __init__(self, family: Family, vectors: np.ndarray, pair: Pair) -> None:
        self.family, self.draws, self.pair = family, for_fold_changes(family, vectors), pair

    def null(self, probabilities: np.ndarray) -> np.ndarray:
        """(genes,): the probability that the two agree. `probabilities` are those of the fitted patterns."""
        return np.minimum(probabilities[:, ~self.family.design.splits(*self.pair)].sum(axis=1), 1.0)

    @cached_property
    def fold_changes(self) -> np.ndarray:
        """(genes, 3): the median, low and high of the log2 fold change, given that the two differ."""
        family = require(self.family, HasFoldChanges, "fold changes")
        return self._for_all(family.fold_changes(self.draws, [self.pair])[:, 0], np.nan)

    def fold_cdf(self, points: np.ndarray, what: str) -> np.ndarray:
        """(genes, points): its distribution function. `what` is the thing that the user asked for."""
        return self._for_all(require(self.family, HasFoldCdf, what).fold_cdf(self.draws, self.pair, points), np.nan)

    def _for_all(self, values: np.ndarray, blank: float) -> np.ndarray:
        return values


class _Refitted(PairPosterior):
    """One pair of groups, fitted by itself. A gene that does not vary within the pair is left out, and agrees."""

    def __init__(self, family: Regroups, vectors: np.ndarray, pair: Pair) -> None:
        count, mean, spread = (values[:, pair] for values in family.statistics)
        self.varies = (spread.sum(axis=1) > 1e-12 * count.sum(axis=1)) | (
            count.all(axis=1) & ~np.isclose(mean[:, 0], mean[:, 1], rtol=1e-12, atol=0)
        )
        replicated = self.varies & (np.maximum(count - 1, 0).sum(axis=1) >= 2)
        groups = list(pair)
        if replicated.sum() < max(_REPLICATED_SHARE * family.n_genes, 2):
            groups += [g for g in range(len(family.design.levels)) if g not in pair]
            self.varies[:] = True
        apart = np.arange(len(groups))
        own, start = family.subset(self.varies).regrouped(
            groups, np.array([np.maximum(apart - 1, 0), apart]), representatives(family, vectors, 1)[0]
        )
        start[own.parameters.slices["pi"]] = np.log([0.9, 0.1])
        super().__init__(own, climb(own, start).vector[None], (0, 1))

    def null(self, probabilities: np.ndarray) -> np.ndarray:
        own = self.family.pattern_probabilities(self.draws)
        return self._for_all(own[:, 0] / own.sum(axis=1), 1.0)

    def _for_all(self, values: np.ndarray, blank: float) -> np.ndarray:
        full = np.full((len(self.varies), *values.shape[1:]), blank)
        full[self.varies] = values
        return full


def compare_pair(family: Family, vectors: np.ndarray, pair: Pair) -> PairPosterior:
    if family.design.is_open and isinstance(family, Regroups):
        return _Refitted(family, vectors, pair)
    return PairPosterior(family, vectors, pair)


def fold_changes(family: Family, vectors: np.ndarray, pairs: Sequence[Pair]) -> np.ndarray:
    """(genes, pairs, 3). Pairs that need no fit of their own share their work."""
    if family.design.is_open and isinstance(family, Regroups):
        return np.stack([_Refitted(family, vectors, pair).fold_changes for pair in pairs], axis=1)
    return require(family, HasFoldChanges, "fold changes").fold_changes(for_fold_changes(family, vectors), pairs)


def two_names(between: Sequence[Any]) -> list[str]:
    if isinstance(between, str) or len(between) != 2 or str(between[0]) == str(between[1]):
        raise InputError(f"--between needs two different groups, the reference first, not {between!r}.")
    return list(map(str, between))


def find_pair(family: Family, between: Sequence[Any]) -> Pair:
    between = two_names(between)
    if len(family.design.levels) == 1:
        raise InputError("This fit has no groups to choose a pair from. Ask for a contrast with --test.")
    first, second = map(family.design.index, between)
    if family.traits.name != REGRESSION and not family.design.splits(first, second).any():
        raise InputError(f"No pattern of this fit tells {between[0]} from {between[1]}. Fit again with one that does.")
    return first, second


def assumption(family: Family, question: str) -> list[str]:
    """A warning, if the answer to a question about some of the groups rests on patterns that the analyst chose."""
    design = family.design
    if design.is_complete or family.traits.name == REGRESSION or (design.is_open and isinstance(family, Regroups)):
        return []
    return [
        f"The answer to {question} rests on the {len(design.patterns):,} patterns of this fit. A feature that follows "
        "another is put in the nearest of them, which can set apart groups that agree. To drop that assumption, fit "
        "again without --patterns."
    ]
