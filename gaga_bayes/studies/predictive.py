"""The probability that a new sample belongs to each group, from the posterior predictive.

For one gene, the density of a new value x in group g is m(data and x in g) / m(data), where m is the marginal
likelihood. So the shape, the means and the pattern are all integrated out by the kernel that fits the model.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from gaga_bayes.design.patterns import Design
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family, require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.studies.correlation import redundancy

type PriorOdds = Mapping[str, float] | Sequence[float] | None

_MOST_CELLS = 400_000  # Rows times groups or patterns, in one call of the kernel.


def classifier_of(family: Family) -> GroupedFamily:
    return require(family, GroupedFamily, "classification")


def log_prior(prior: PriorOdds, levels: Sequence[str]) -> np.ndarray:
    """From odds by group, or in the order of the groups. By default they are even."""
    odds: object = [1.0] * len(levels) if prior is None else prior
    if isinstance(prior, Mapping):
        named = {str(level): value for level, value in prior.items()}
        odds = [named[level] for level in levels] if set(named) == set(levels) else []
    try:
        values = np.asarray(odds, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(levels),) or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"--prior needs a positive number for each of the groups {', '.join(levels)}, not {prior!r}.")
    return np.log(values / values.sum())


def ranked_genes(design: Design, probabilities: np.ndarray) -> np.ndarray:
    """The genes, most useful first. Each pair of groups takes its turn, so that the easiest cannot fill the list."""
    splits = [design.splits(*pair) for pair in combinations(range(len(design.levels)), 2)]
    best = np.full(len(probabilities), np.inf)
    for same in np.unique(~np.array([split for split in splits if split.any()]), axis=0):
        null = probabilities[:, same].sum(axis=1)
        order = np.argsort(null, kind="stable")
        best[order] = np.minimum(best[order], np.arange(len(order)) + null[order] / 2)
    return np.argsort(best, kind="stable")


def group_probabilities(
    family: GroupedFamily,
    genes: np.ndarray,
    values: np.ndarray,
    draws: np.ndarray,
    prior: np.ndarray,
    training: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """(samples, groups), from `values` of shape (genes, samples) on the scale of the fit, NaN where missing.

    With `training`, the values of these genes that were fitted and their groups, correlated genes count for less.
    """
    trained, n_groups = family.subset(genes), len(prior)
    step = max(_MOST_CELLS // (len(genes) * n_groups * max(n_groups, len(family.design.patterns))), 1)
    before = np.array([trained.per_gene(vector)[:, 0] for vector in draws])
    pieces = [
        _log_predictive(trained, values[:, start : start + step].T, draws, before)
        for start in range(0, values.shape[1], step)
    ]
    evidence = np.concatenate(pieces)
    if training is not None:
        changed = 1 - trained.pattern_probabilities(draws)[:, :1]
        evidence /= redundancy(*training, changed * ~np.isnan(values))[:, None]
    joint = evidence + prior
    return np.exp(joint - np.logaddexp.reduce(joint, axis=1, keepdims=True))


def _log_predictive(trained: GroupedFamily, samples: np.ndarray, draws: np.ndarray, before: np.ndarray) -> np.ndarray:
    shape = len(samples), len(trained.design.levels), trained.n_genes
    seen, joined = ~np.isnan(samples)[:, None], trained.joined(samples)
    by_draw = [
        np.where(seen, joined.per_gene(vector)[:, 0].reshape(shape) - alone, 0.0).sum(axis=2)
        for vector, alone in zip(draws, before, strict=True)
    ]
    return np.logaddexp.reduce(by_draw, axis=0)
