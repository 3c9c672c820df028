"""Each gene's posterior, averaged over the hyper-parameters, and its answer to a question about the groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.terms import Test
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family, require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.families.latent import Genes
from gaga_bayes.inference.trace import SAMPLE_DIMS
from gaga_bayes.posterior import latent
from gaga_bayes.posterior.decisions import Decision, decide
from gaga_bayes.posterior.draws import for_fold_changes, for_probabilities, mean_vector, representatives
from gaga_bayes.posterior.pairs import Pair, compare_pair, find_pair, refits_pairs
from gaga_bayes.posterior.patterns import AnyPattern, Assigned, ListedPatterns, WeighsPatterns
from gaga_bayes.progress import progress

if TYPE_CHECKING:
    import xarray as xr


@runtime_checkable
class AnswersTest(Protocol):
    @property
    def test(self) -> Test: ...

    @property
    def is_one_number(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class GenePosterior:
    """One row for each fitted gene. None of it depends on the FDR bound."""

    probabilities: np.ndarray  # (genes, patterns)
    fold_changes: np.ndarray  # (genes, groups - 1, 3): median, low and high against the reference
    columns: dict[str, np.ndarray]  # The model's own.
    false_sign: np.ndarray | None = None  # The local false sign rate, if genes are called by it.
    folds: np.ndarray | None = None  # If evidence was shared, the terms of `FoldChanges`: not the model's own.


def gene_posterior(family: Family, vectors: np.ndarray, *, show_progress: bool = False) -> GenePosterior:
    draws, pairs = for_probabilities(family, vectors), family.design.pairs
    with progress("Gene probabilities", len(draws), show=show_progress) as advance:
        found = family.pattern_probabilities(draws, advance)
    if not np.isfinite(found).all():
        raise InputError("The likelihood cannot be computed at some draws: their values are too extreme for the data.")
    if refits_pairs(family):
        folds = np.stack([compare_pair(family, vectors, found, pair)[1].fold_changes() for pair in pairs], axis=1)
    else:  # The pairs share their work.
        folds = family.fold_changes(for_fold_changes(family, vectors), pairs)
    columns = family.extra_columns(representatives(family, vectors, max(len(draws) // 8, 1)))
    return GenePosterior(found / found.sum(axis=1, keepdims=True), folds, columns)


@dataclass(frozen=True, eq=False)
class Answer:
    """One row for each fitted gene."""

    null: np.ndarray
    error: np.ndarray  # The probability that a call would be false, by which genes are ranked and called.
    decision: Decision
    patterns: Assigned
    pairs: list[Pair]
    fold_changes: np.ndarray  # (genes, pairs, 3)
    columns: dict[str, np.ndarray]  # The model's own.

    @cached_property
    def ranking(self) -> np.ndarray:
        """The genes, best first."""
        return np.lexsort([self.error, self.decision.q_value])


def is_one_number(family: Family) -> bool:
    """Whether the fit's own question is about a single fold change."""
    return family.is_one_number if isinstance(family, AnswersTest) else len(family.design.pairs) == 1


def checked_fold(fold: float) -> float:
    """Its log2."""
    if not (isinstance(fold, int | float | np.number) and 1 <= fold < math.inf):
        raise InputError(f"--min-fold is a ratio of at least 1, such as 2 for a doubling or a halving, not {fold!r}.")
    return math.log2(fold)


@dataclass(frozen=True, eq=False)
class Answers:
    """Those of the paper's models, to the methods of `Fit`. It keeps the work that questions share."""

    data: Prepared
    family: Family
    vectors: np.ndarray
    genes: GenePosterior

    @cached_property
    def patterns(self) -> ListedPatterns:
        family, probabilities = self.family, self.genes.probabilities
        if family.design.is_open and isinstance(family, WeighsPatterns):
            return AnyPattern(family.design, probabilities, family, mean_vector(family, self.vectors))
        return ListedPatterns(family.design, probabilities)

    def about(self, pair: Pair | None = None) -> "Answers":
        """The answers that have a posterior of this pair, or of the fit's own question."""
        return self

    def to(self, fdr: float, between: Sequence[Any] | None = None, min_fold: float | None = None) -> Answer:
        family, genes = self.family, self.genes
        pair = None if between is None else find_pair(family, between)
        pairs, folds = [pair] if pair else family.design.pairs, genes.fold_changes
        null = np.minimum(genes.probabilities[:, 0], 1.0)
        decision = overall = decide(null, fdr)
        if pair or min_fold is not None:
            log2 = None if min_fold is None else checked_fold(min_fold)
            if len(pairs) > 1:
                raise InputError("With more than two groups, --min-fold needs the two to compare: give --between A,B.")
            null, change = compare_pair(family, self.vectors, genes.probabilities, pairs[0])
            folds = (change.fold_changes() if pairs[0][0] else folds[:, pairs[0][1] - 1])[:, None]
            if log2 is not None:
                null = np.minimum(null + (1 - null) * change.within(log2), 1.0)
            decision = decide(null, fdr)
        patterns = self.patterns.assign(decision.call, overall.call, pair)
        return Answer(null, null, decision, patterns, pairs, folds, genes.columns)

    def group_means(self) -> np.ndarray:
        """(genes, groups), on the scale of the fit."""
        family = require(self.family, GroupedFamily, "group means")
        return family.group_means(for_fold_changes(family, self.vectors))

    def gene_draws(self, features: Any, draws: int, rng: np.random.Generator) -> "xr.DataTree":
        import xarray as xr

        data, (first, *others) = self.data, self.data.levels
        which, chosen, coords = latent.plan(data, self.vectors, features, draws, 3 * len(data.levels))
        part = latent.simulator_of(self.family, "draws for single genes").subset(which)
        drawn = [part.draw_posterior(vector, rng) for vector in np.concatenate(chosen)]
        genes = Genes(*(np.reshape(same, chosen.shape[:2] + same[0].shape) for same in zip(*drawn, strict=True)))
        dims, (means, scale) = (*SAMPLE_DIMS, "feature"), latent.as_given(data, genes.mean)
        variables = {
            "shape": ((*dims, "group"), genes.shape) if part.shape_by_group else (dims, genes.shape[..., 0]),
            "mean": ((*dims, "group"), means, {"scale": scale}),
            "log2fc": ((*dims, "contrast"), latent.log2_changes(genes.mean, data.fit_scale)),
            "pattern": (dims, genes.pattern, {"labels": part.design.labels}),
        }
        coords |= {"group": list(data.levels), "contrast": [f"{level}_vs_{first}" for level in others]}
        return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)})

    def posterior_predictive(self, features: Any, draws: int, rng: np.random.Generator) -> "xr.DataTree":
        from gaga_bayes.posterior.predictive_tree import predictive_tree

        data = self.data
        genes, chosen, coords = latent.plan(data, self.vectors, features, draws, len(data.codes))
        part = latent.simulator_of(self.family, "draws for single genes").subset(genes)
        values = [[part.draw_values(part.draw_posterior(v, rng), data.codes, rng) for v in chain] for chain in chosen]
        observed = data.values[np.flatnonzero(data.usable)[genes]]
        return predictive_tree("posterior_predictive", data, np.array(values), coords, observed)
