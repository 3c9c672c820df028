"""Each gene's posterior in strata that share evidence, and across them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from gaga_bayes.families.base import INTERVAL
from gaga_bayes.families.glm_strata import StrataGLM
from gaga_bayes.glm.folds import FoldChanges
from gaga_bayes.glm.strata import Together
from gaga_bayes.posterior.answers import GenePosterior


class Across(NamedTuple):
    """For each feature, over the strata that say something of it."""

    any: np.ndarray
    all: np.ndarray
    only: np.ndarray  # (features, strata)
    pattern: np.ndarray  # (features, strata): the likeliest,
    likeliest: np.ndarray  # and its probability.


class InStrata(NamedTuple):
    folds: np.ndarray  # (3, features, strata, terms): each term's probability, centre and scale, in log2.
    false_sign: np.ndarray  # (features, strata)
    across: Across

    @property
    def sides(self) -> np.ndarray:
        """(features, strata, 2): the probability of a change up, and of one down."""
        return self.folds[0, ..., :2] + self.folds[0, ..., 2:]

    def genes(self, stratum: int, rows: np.ndarray, df: np.ndarray, own: GenePosterior) -> GenePosterior:
        """A stratum's `own` results for these features, with all that the prior bears on replaced."""
        folds, false_sign = self.folds[:, rows, stratum], self.false_sign[rows, stratum]
        given, changed = FoldChanges.of_terms(folds, df), np.minimum(folds[0].sum(axis=1), 1)
        columns = dict(zip(("log2fc", "log2fc_low", "log2fc_high"), given.quantiles(INTERVAL).T, strict=True))
        columns |= {"shrunken_log2fc": changed * given.mean()}
        columns |= {"prob_wrong_sign": np.where(given.known, false_sign, np.nan)}
        probabilities = np.column_stack([1 - changed, changed])
        return replace(
            own, probabilities=probabilities, columns=own.columns | columns, false_sign=false_sign, folds=folds
        )


def in_strata(family: StrataGLM, draws: np.ndarray, together: Together) -> InStrata:
    first, changed, weights = family.mixtures[0].strata, family.changed(draws), together.weights
    found = [one.strata.by_stratum(own) for one, own in zip(family.mixtures, changed, strict=True)]
    known = ~np.isnan(first.errors.effect)
    terms = [
        np.moveaxis(one.sides, 2, 0) * np.array([weight * known, unit, unit])[..., None]
        for one, weight, unit in zip(found, weights, together.units, strict=True)
    ]
    folds = np.concatenate(terms, axis=-1)
    up, down = np.moveaxis(terms[0][0] + terms[1][0], -1, 0)
    # Others' evidence alone calls no gene: the stratum's own estimate must lean the same way.
    against = stdtr(first.errors.df, np.sign(down - up) * np.nan_to_num(first.errors.effect / first.errors.scale))
    false_sign = np.clip(np.maximum(1 - np.maximum(up, down), 4 * against**2), 0, 1)

    def probability(genes: np.ndarray, subsets: np.ndarray) -> np.ndarray:
        parts = zip(family.mixtures, changed, strict=True)
        return np.tensordot(weights, [one.strata.probability(genes, subsets, own) for one, own in parts], 1)

    only, none, every = (np.tensordot(weights, part, 1) for part in list(zip(*found, strict=True))[1:])
    own = slice(first.n_own)
    return InStrata(folds, false_sign, _across((up + down)[:, own], known[:, own], only, none, every, probability))


def _across(
    changed: np.ndarray,
    known: np.ndarray,
    only: np.ndarray,
    none: np.ndarray,
    every: np.ndarray,
    probability: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Across:
    """The likeliest pattern is sought among none, all, one, and three of the strata that are likeliest to change."""
    place, n = np.argsort(np.argsort(-changed, axis=1), axis=1), known.sum(axis=1)
    sizes = np.clip(np.sum(changed > 0.5, axis=1) + np.array([[-1], [0], [1]]), 2, n - 1)
    subsets, lone = place < sizes[..., None], only.argmax(axis=1, keepdims=True) == np.arange(only.shape[1])
    listed = np.array([none, only.max(axis=1), every])
    open_to_others = (n > 2) & (1 - none - only.sum(axis=1) - every > listed.max(axis=0))
    chances = np.clip(np.vstack([listed, probability(np.flatnonzero(open_to_others), subsets)]), 0, 1)
    pattern = np.array([known & False, lone, known, *subsets])[chances.argmax(axis=0), np.arange(len(n))]
    blank = np.where(n > 0, 1.0, np.nan)
    only = np.where(known, np.clip(only, 0, 1), np.nan)
    return Across(
        blank - chances[0], blank * chances[2], only, pattern & known & (n > 0)[:, None], blank * chances.max(0)
    )


def independently(changed: np.ndarray) -> Across:
    """From each stratum's own probability of change, which is NaN where it says nothing."""
    known, p = ~np.isnan(changed), np.clip(np.nan_to_num(changed), 0, 1 - 1e-12)
    blank, none = np.where(known.any(axis=1), 1.0, np.nan), np.prod(1 - p, axis=1)
    only = np.where(known, none[:, None] * p / (1 - p), np.nan)
    return Across(
        blank - none, blank * np.nanprod(changed, axis=1), only, p > 0.5, blank * np.maximum(p, 1 - p).prod(1)
    )


def overlaps(
    sides: np.ndarray, called: np.ndarray, correlation: np.ndarray, names: Sequence[str]
) -> list[dict[str, object]]:
    """For each pair of strata: of the genes called in either, the expected shares that change in both, and alike."""
    found = []
    for s, t in combinations(range(len(names)), 2):
        genes = (called[:, s] | called[:, t]) & sides[:, s].any(axis=1) & sides[:, t].any(axis=1)
        joint, n = sides[genes, s].T @ sides[genes, t], int(genes.sum())
        both, alike = (float(joint.sum() / n), float(np.trace(joint) / n)) if n else (None, None)
        pair = {"first": names[s], "second": names[t], "called_in_either": n}
        found.append(pair | {"both": both, "same_sign": alike, "error_correlation": float(correlation[s, t])})
    return found
