"""Whether two groups differ and by how much, whatever the others do.

A sum over the fitted patterns answers this only if they are all there. The default patterns for many groups are not:
a gene with A=B!=C=D=E falls in "all different", which says nothing about A and B. There the model is fitted again, by
EM, to the pair's own statistics. The other groups could lend their spread, but real groups differ in noise, and a
noisy pair then gets false calls. So they do only when the pair has too few replicates to judge its own.
"""

from collections.abc import Sequence
from typing import Any, TypeGuard

import numpy as np

from gaga_bayes.errors import InputError
from gaga_bayes.families import REGRESSION
from gaga_bayes.families.base import Family, require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.inference.em import climb
from gaga_bayes.posterior.decisions import for_all
from gaga_bayes.posterior.draws import for_fold_changes, mean_vector

type Pair = tuple[int, int]

_REPLICATED_SHARE = 0.1  # A pair stands alone if this share of the genes has two degrees of freedom within it.


def refits_pairs(family: Family) -> TypeGuard[GroupedFamily]:
    return family.design.is_open and isinstance(family, GroupedFamily)


def compare_pair(
    family: Family,
    vectors: np.ndarray,
    probabilities: np.ndarray,
    pair: Pair,
    log2: float | None = None,
    known: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The probability that the two agree, or differ by at most `log2`; and their fold changes, unless `known`."""
    genes = np.ones(family.n_genes, dtype=bool)
    if refits_pairs(family):
        (family, vectors, genes), pair = _refit(family, vectors, pair), (0, 1)
        probabilities = (found := family.pattern_probabilities(vectors)) / found.sum(axis=1, keepdims=True)
    null, draws = probabilities[:, ~family.design.splits(*pair)].sum(axis=1), for_fold_changes(family, vectors)
    if log2 is not None:
        low, high = require(family, GroupedFamily, "--min-fold").fold_cdf(draws, pair, np.array([-log2, log2])).T
        null += (1 - null) * np.nan_to_num(np.maximum(high - low, 0.0), nan=1.0)  # An unseen group shows no fold.
    folds = for_all(family.fold_changes(draws, [pair])[:, 0], genes) if known is None else known
    return for_all(null, genes, 1.0), folds


def _refit(family: GroupedFamily, vectors: np.ndarray, pair: Pair) -> tuple[GroupedFamily, np.ndarray, np.ndarray]:
    """The pair's own model, its estimate, and which genes it has. The others do not vary within the pair, and agree."""
    count, mean, spread = (values[:, pair] for values in family.statistics)
    unequal = count.all(axis=1) & ~np.isclose(mean[:, 0], mean[:, 1], rtol=1e-12, atol=0)
    varies, groups = unequal | (spread.sum(axis=1) > 1e-12 * count.sum(axis=1)), list(pair)
    replicated = varies & (np.maximum(count - 1, 0).sum(axis=1) >= 2)
    if replicated.sum() < max(_REPLICATED_SHARE * family.n_genes, 2):
        groups += [g for g in range(len(family.design.levels)) if g not in pair]
        varies[:] = True
    apart = np.arange(len(groups))
    patterns = np.array([np.maximum(apart - 1, 0), apart])
    own, start = family.subset(varies).regrouped(groups, patterns, mean_vector(family, vectors))
    start[own.parameters.slices["pi"]] = np.log([0.9, 0.1])
    return own, climb(own, start).vector[None], varies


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
    if family.design.is_complete or family.traits.name == REGRESSION or refits_pairs(family):
        return []
    return [
        f"The answer to {question} rests on the {len(family.design.patterns):,} patterns of this fit. A feature that "
        "follows another is put in the nearest of them, which can set apart groups that agree. To drop that "
        "assumption, fit again without --patterns."
    ]
