"""Which of a fit's groups each new sample belongs to, from the posterior predictive, and how often it is right.

For one gene, the density of a new value x in group g is m(data and x in g) / m(data), where m is the marginal
likelihood. So the shape, the means and the pattern are all integrated out by the kernel that fits the model.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, softmax

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.paper import paper_record
from gaga_bayes.data.matrix import map_rows, row_chunks
from gaga_bayes.data.wording import listing
from gaga_bayes.design.patterns import Design
from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.families.base import Family, require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.families.latent import Genes
from gaga_bayes.inference.em import climb
from gaga_bayes.io import read
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.draws import in_range, mean_vector, representatives
from gaga_bayes.posterior.latent import Simulates
from gaga_bayes.studies.arguments import announced, as_numbers, settled_seed, total_sizes
from gaga_bayes.studies.correlation import genes_are_correlated, redundancy
from gaga_bayes.studies.futures import Stated, futures_of, hyperparameter_draws
from gaga_bayes.studies.new_samples import match_samples

type PriorOdds = Mapping[str, float] | Sequence[float] | None

_DEFAULT_GENES = 100
_DRAWS = 10
_TEST_SAMPLES = 20  # Of each group, in each simulation.
_MOST_CELLS = 400_000  # Rows times groups or patterns, in one call of the kernel.


def classify(
    fit: Fit, data: Any, *, n_genes: int = _DEFAULT_GENES, prior: PriorOdds = None, scale: str | None = None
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
    family, levels = _classifier_of(record.family), record.data.levels
    odds, n_genes = _log_prior(prior, levels), whole_number("--genes", n_genes)
    new, ranked = read(data), _ranked_genes(family.design, record.genes.probabilities)
    genes, values, warnings = match_samples(new, record.data, family, ranked, n_genes, scale)

    # The same draws every time: a sample's class should not depend on a seed.
    draws = representatives(family, hyperparameter_draws(record, 4 * _DRAWS, np.random.default_rng(0)), _DRAWS)
    rows = np.flatnonzero(record.data.usable)[genes]
    training = (record.data.values[rows], record.data.codes) if genes_are_correlated(record) else ()
    probabilities = group_probabilities(family.subset(genes), values, draws, odds, training)
    table = _class_table(new.samples.index, levels, probabilities, values)
    if (empty := table["n_genes"] == 0).any():
        warnings.append(f"No values to go by for {listing(table['sample'][empty])}: the probabilities are the prior's.")
    if np.sum(1 - record.genes.probabilities[genes, 0]) < 1:
        warnings.append("The fit finds no feature that differs between the groups, so it can hardly tell them apart.")
    announced([*new.warnings, *warnings])
    return table


def _classifier_of(family: Family) -> GroupedFamily:
    return require(family, GroupedFamily, "classification")


def _log_prior(prior: PriorOdds, levels: Sequence[str]) -> np.ndarray:
    """From odds by group, or in the order of the groups. By default they are even."""
    odds: object = [1.0] * len(levels) if prior is None else prior
    if isinstance(prior, Mapping):
        named = {str(level): value for level, value in prior.items()}
        odds = [named[level] for level in levels] if set(named) == set(levels) else []
    if (values := as_numbers(odds)).shape != (len(levels),) or not in_range(values, "positive"):
        raise InputError(f"--prior needs a positive number for each of the groups {', '.join(levels)}, not {prior!r}.")
    return np.log(values / values.sum())


def _ranked_genes(design: Design, probabilities: np.ndarray) -> np.ndarray:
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


def _class_table(names: Any, levels: Sequence[str], probabilities: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """A sample with no values gets no prediction."""
    used = np.sum(~np.isnan(values), axis=0)
    predicted = np.where(used > 0, np.array(levels, dtype=object)[probabilities.argmax(axis=1)], "")
    columns = {f"prob_{level}": column for level, column in zip(levels, probabilities.T, strict=True)}
    return pd.DataFrame({"sample": list(names), "predicted": predicted, **columns, "n_genes": used})


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The result of `gaga_bayes.cross_validate`.

    Attributes
    ----------
    accuracy, accuracy_low, accuracy_high
        The share of held-out samples put in their own group, with a 90% interval.
    mean_probability
        The mean probability of the predicted group. It is near the accuracy if the probabilities are calibrated.
    table
        A row for each sample as `classify` gives it, with its true `group` and its `fold`.
    forecast
        For each of `sizes`, and the size in hand: the `accuracy` that the model expects, and its standard error.
    """

    accuracy: float
    accuracy_low: float
    accuracy_high: float
    mean_probability: float
    table: pd.DataFrame
    forecast: pd.DataFrame | None
    seed: int
    warnings: tuple[str, ...]


def cross_validate(
    fit: Fit,
    *,
    folds: int = 10,
    n_genes: int = _DEFAULT_GENES,
    prior: PriorOdds = None,
    sizes: int | Iterable[int] | None = None,
    simulations: int = 100,
    seed: int | None = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> CrossValidation:
    """Classify each training sample with a model, and a choice of genes, that have not seen it.

    Parameters
    ----------
    folds
        Each has its share of every group, and is fitted by EM. With fewer samples, one is left out at a time.
    n_genes, prior
        As for `classify`.
    sizes, simulations
        Also forecast the accuracy with these totals of training samples in each group.
    seed, workers, scheduler, progress
        As for `fit`, except that the seed is 0 unless given.
    """
    record, seed = paper_record(record_of(fit), "classification"), settled_seed(seed)
    family, data, held = _classifier_of(record.family), record.data, np.bincount(record.data.codes)
    odds, n_genes = _log_prior(prior, data.levels), whole_number("--genes", n_genes)
    listed = None if sizes is None else sorted({int(held.min()), *total_sizes(sizes, held)})
    if lone := [level for level, n in zip(data.levels, held, strict=True) if n < 2]:
        raise InputError(f"Cross-validation needs two samples in every group, and {listing(lone)} has one.")
    executor, correlated = Executor(workers, scheduler, progress), genes_are_correlated(record)
    # Dealing the samples out group by group gives each fold its share of each.
    shuffled = np.random.default_rng([seed, 3]).permutation(len(data.codes))
    fold = np.argsort(shuffled[np.argsort(data.codes[shuffled], kind="stable")]) % whole_number("--folds", folds, 2)
    start = family.parameters.off_the_boundary(mean_vector(family, record.vectors), family.n_genes)

    def classify_fold(k: int) -> pd.DataFrame:
        kept, out = np.flatnonzero(fold != k), np.flatnonzero(fold == k)
        training = map_rows(data.values, lambda block: block[:, kept], len(kept))
        # The features that a fit to the training samples alone would have taken.
        varied = [np.fmax.reduce(block, axis=1) > np.fmin.reduce(block, axis=1) for _, block in row_chunks(training)]
        trained = family.for_values(training, data.codes[kept], rows := data.usable & np.concatenate(varied))
        draws = trained.parameters.off_the_boundary(climb(trained, start).vector, trained.n_genes)[None]
        genes = _ranked_genes(family.design, trained.pattern_probabilities(draws))[:n_genes]
        values = data.values[np.flatnonzero(rows)[genes]]
        fitted = (values[:, kept], data.codes[kept]) if correlated else ()
        found = group_probabilities(trained.subset(genes), values[:, out], draws, odds, fitted)
        return _class_table(data.samples.index[out], data.levels, found, values[:, out]).set_index(out)

    def accuracies(vector: np.ndarray, truth: Genes, stages: Iterable[Simulates], rng: np.random.Generator) -> Any:
        """At each stage, for new samples from groups that are as common as in the training data."""
        codes, found = np.repeat(np.arange(len(held)), _TEST_SAMPLES), []
        for stage in stages:
            genes = _ranked_genes(family.design, stage.pattern_probabilities(vector[None]))[:n_genes]
            values = stage.draw_values(Genes(*(part[genes] for part in truth)), codes, rng)
            trained = _classifier_of(stage).subset(genes)
            classes = group_probabilities(trained, values, vector[None], odds).argmax(axis=1)
            found.append(np.average(classes == codes, weights=held[codes]))
        return found

    table = pd.concat(executor.map(classify_fold, range(fold.max() + 1), label="Folds")).sort_index()
    table.insert(1, "group", np.array(data.levels, dtype=object)[data.codes])
    table["fold"], right = fold + 1, int(np.sum(table["group"] == table["predicted"]))
    accuracy, (low, high) = right / len(table), betaincinv(right + 0.5, len(table) - right + 0.5, [0.05, 0.95])
    high, low = max(high, accuracy), min(low, accuracy)
    claimed = float(table[[f"prob_{level}" for level in data.levels]].max(axis=1).mean())

    warnings, forecast = [], None
    if claimed > high:
        warnings.append(
            f"The probabilities are too sure: they average {claimed:.1%} for the predicted group, which is right for "
            f"{accuracy:.0%} of held-out samples. Trust the accuracy."
        )
    if listed is not None:
        futures = futures_of(Fit(record), Stated(), simulations, None, seed, executor)
        found = pd.DataFrame(futures.run(accuracies, futures.topped_up(listed)))
        forecast = pd.DataFrame({"size": listed, "accuracy": found.mean(), "accuracy_se": found.sem()})
        warnings += futures.warnings
        if (expected := found[0].mean()) > high:
            warnings.append(
                f"For the samples in hand the model expects an accuracy of {expected:.1%}, but cross-validation finds "
                f"{accuracy:.0%}. Read the forecast for more samples as an upper limit."
            )
    return CrossValidation(accuracy, float(low), float(high), claimed, table, forecast, seed, announced(warnings))
