"""Which of a fit's groups each new sample belongs to, from the posterior predictive.

For one gene, the density of a new value x in group g is m(data and x in g) / m(data), where m is the marginal
likelihood. So the shape, the means and the pattern are all integrated out by the kernel that fits the model.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.paper import paper_record
from gaga_bayes.data.wording import listing
from gaga_bayes.design.patterns import Design
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family, require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.io import read
from gaga_bayes.posterior.draws import in_range, representatives
from gaga_bayes.studies.arguments import announced, as_numbers, whole_number
from gaga_bayes.studies.correlation import genes_are_correlated, redundancy
from gaga_bayes.studies.futures import hyperparameter_draws
from gaga_bayes.studies.new_samples import match_samples

type PriorOdds = Mapping[str, float] | Sequence[float] | None

DEFAULT_GENES = 100
_DRAWS = 10
_MOST_CELLS = 400_000  # Rows times groups or patterns, in one call of the kernel.


def classify(
    fit: Fit, data: Any, *, n_genes: int = DEFAULT_GENES, prior: PriorOdds = None, scale: str | None = None
) -> pd.DataFrame:
    """Each new sample's probability of belonging to each group, from the posterior predictive.

    If the training features are correlated, their evidence is divided by the number that make one witness.

    Parameters
    ----------
    data
        A `Dataset`, or anything that `read` takes. Features are matched by name, and values may be missing. The
        fit's floor and normalisation are applied.
    n_genes
        How many of the fit's best features to use.
    prior
        The odds of the groups before the sample is seen, by name or in order. By default they are even.
    scale
        What the new data hold ('linear', 'log2', 'log10', 'ln'), if not what the training data held.

    Returns
    -------
    A row for each sample: `sample`, the `predicted` group, `prob_<group>` for each, and the `n_genes` that it had.
    """
    record = paper_record(record_of(fit), "classification")
    family, levels = classifier_of(record.family), record.data.levels
    odds, n_genes = log_prior(prior, levels), whole_number("--genes", n_genes)
    new, ranked = read(data), ranked_genes(family.design, record.genes.probabilities)
    genes, values, warnings = match_samples(new, record.data, family, ranked, n_genes, scale)

    # The same draws every time: a sample's class should not depend on a seed.
    draws = representatives(family, hyperparameter_draws(record, 4 * _DRAWS, np.random.default_rng(0)), _DRAWS)
    rows = np.flatnonzero(record.data.usable)[genes]
    training = (record.data.values[rows], record.data.codes) if genes_are_correlated(record) else ()
    probabilities = group_probabilities(family.subset(genes), values, draws, odds, training)
    table = class_table(new.samples.index, levels, probabilities, values)
    if (empty := table["n_genes"] == 0).any():
        warnings.append(f"No values to go by for {listing(table['sample'][empty])}: the probabilities are the prior's.")
    if np.sum(1 - record.genes.probabilities[genes, 0]) < 1:
        warnings.append("The fit finds no feature that differs between the groups, so it can hardly tell them apart.")
    announced([*new.warnings, *warnings])
    return table


def classifier_of(family: Family) -> GroupedFamily:
    return require(family, GroupedFamily, "classification")


def log_prior(prior: PriorOdds, levels: Sequence[str]) -> np.ndarray:
    """From odds by group, or in the order of the groups. By default they are even."""
    odds: object = [1.0] * len(levels) if prior is None else prior
    if isinstance(prior, Mapping):
        named = {str(level): value for level, value in prior.items()}
        odds = [named[level] for level in levels] if set(named) == set(levels) else []
    if (values := as_numbers(odds)).shape != (len(levels),) or not in_range(values, "positive"):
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
    trained: GroupedFamily, values: np.ndarray, draws: np.ndarray, prior: np.ndarray, training: tuple[Any, ...] = ()
) -> np.ndarray:
    """(samples, groups), from `values` of the model's genes on the scale of the fit, NaN where missing.

    With `training`, the values of these genes that were fitted and their groups, correlated genes count for less.
    """
    evidence = np.empty((values.shape[1], len(prior)))
    step = max(_MOST_CELLS // (len(values) * len(prior) * max(len(prior), len(trained.design.patterns))), 1)
    before = np.array([trained.per_gene(vector)[:, 0] for vector in draws])[:, None, None]
    for start in range(0, len(evidence), step):
        joined = trained.joined(samples := values.T[start : start + step])
        after = np.reshape([joined.per_gene(v)[:, 0] for v in draws], (len(draws), len(samples), len(prior), -1))
        by_draw = np.sum(after - before, axis=3, where=~np.isnan(samples)[:, None])
        evidence[start : start + step] = np.logaddexp.reduce(by_draw, axis=0)
    if training:
        changed = 1 - trained.pattern_probabilities(draws)[:, :1]
        evidence /= redundancy(training[0], training[1], changed * ~np.isnan(values))[:, None]
    return softmax(evidence + prior, axis=1)


def class_table(names: Any, levels: Sequence[str], probabilities: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """A sample with no values gets no prediction."""
    used = np.sum(~np.isnan(values), axis=0)
    predicted = np.where(used > 0, np.array(levels, dtype=object)[probabilities.argmax(axis=1)], "")
    columns = {f"prob_{level}": column for level, column in zip(levels, probabilities.T, strict=True)}
    return pd.DataFrame({"sample": list(names), "predicted": predicted, **columns, "n_genes": used})
