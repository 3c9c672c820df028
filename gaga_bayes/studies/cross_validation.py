"""How well a fit classifies: by cross-validation now, and by simulation with more training samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.paper import paper_record
from gaga_bayes.data import row_chunks
from gaga_bayes.data.matrix import map_rows
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError
from gaga_bayes.families.latent import Genes
from gaga_bayes.inference.em import climb
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.draws import representatives
from gaga_bayes.studies.arguments import announced, settled_seed, total_sizes, whole_number
from gaga_bayes.studies.classification import DEFAULT_GENES, class_table
from gaga_bayes.studies.correlation import genes_are_correlated
from gaga_bayes.studies.futures import Future, futures_of
from gaga_bayes.studies.predictive import PriorOdds, classifier_of, group_probabilities, log_prior, ranked_genes

_TEST_SAMPLES = 20  # Of each group, in each simulation.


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
    n_genes: int = DEFAULT_GENES,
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
    from scipy.special import betaincinv

    record, seed = paper_record(record_of(fit), "classification"), settled_seed(seed)
    family, data, held = classifier_of(record.family), record.data, np.bincount(record.data.codes)
    odds, n_genes = log_prior(prior, data.levels), whole_number("--genes", n_genes)
    listed = None if sizes is None else sorted({int(held.min()), *total_sizes(sizes, held)})
    if held.min() < 2:
        lone = listing(level for level, n in zip(data.levels, held, strict=True) if n < 2)
        raise InputError(f"Cross-validation needs two samples in every group, and {lone} has one.")
    executor = Executor(workers, scheduler, progress)
    # Dealing the samples out group by group gives each fold its share of each.
    shuffled = np.random.default_rng([seed, 3]).permutation(len(data.codes))
    fold = np.argsort(shuffled[np.argsort(data.codes[shuffled], kind="stable")]) % whole_number("--folds", folds, 2)

    start = family.parameters.off_the_boundary(representatives(family, record.vectors, 1)[0], family.n_genes)
    context = data.values, data.usable, data.codes, family, start, n_genes, odds, genes_are_correlated(record)
    tasks = [fold == k for k in np.unique(fold)]
    pieces = [
        class_table(data.samples.index[held_out], data.levels, *result).set_index(np.flatnonzero(held_out))
        for held_out, result in zip(tasks, executor.map(partial(_one_fold, context), tasks, label="Folds"), strict=True)
    ]
    table = pd.concat(pieces).sort_index().assign(fold=fold + 1)
    table.insert(1, "group", np.array(data.levels, dtype=object)[data.codes])
    right = int(np.sum(table["group"] == table["predicted"]))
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
        futures = futures_of(Fit(record), simulations, seed)
        measure = partial(_accuracies, n_genes, odds, held / held.sum())
        found = futures.run(measure, futures.topped_up(listed), executor)
        error = found.std(axis=0, ddof=1) / np.sqrt(len(found))
        forecast = pd.DataFrame({"size": listed, "accuracy": found.mean(axis=0), "accuracy_se": error})
        warnings += futures.warnings
        if (expected := found[:, 0].mean()) > high:
            warnings.append(
                f"For the samples in hand the model expects an accuracy of {expected:.1%}, but cross-validation finds "
                f"{accuracy:.0%}. Read the forecast for more samples as an upper limit."
            )
    return CrossValidation(accuracy, float(low), float(high), claimed, table, forecast, seed, announced(warnings))


def _one_fold(context: tuple[Any, ...], held_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The held-out samples' probabilities, and their values for the chosen genes."""
    values, usable, codes, family, start, n_genes, odds, correlated = context
    training = map_rows(values, lambda block: block[:, ~held_out], int(np.sum(~held_out)))
    # The features that a fit to the training samples alone would have taken.
    varied = [np.fmax.reduce(block, axis=1) > np.fmin.reduce(block, axis=1) for _, block in row_chunks(training)]
    rows = usable & np.concatenate(varied)
    trained = family.for_values(training, codes[~held_out], rows)
    draws = trained.parameters.off_the_boundary(climb(trained, start).vector, trained.n_genes)[None]
    genes = ranked_genes(family.design, trained.pattern_probabilities(draws))[:n_genes]
    chosen = values[np.flatnonzero(rows)[genes]]
    tested, fitted = chosen[:, held_out], (chosen[:, ~held_out], codes[~held_out])
    return group_probabilities(trained, genes, tested, draws, odds, fitted if correlated else None), tested


def _accuracies(n_genes: int, odds: np.ndarray, shares: np.ndarray, future: Future) -> list[float]:
    """At each stage, for new samples from groups that are as common as in the training data."""
    codes, draws, found = np.repeat(np.arange(len(odds)), _TEST_SAMPLES), future.vector[None], []
    for family in future.stages:
        genes = ranked_genes(family.design, family.pattern_probabilities(draws))[:n_genes]
        values = family.draw_values(Genes(*(part[genes] for part in future.genes)), codes, future.rng)
        right = group_probabilities(classifier_of(family), genes, values, draws, odds).argmax(axis=1) == codes
        found.append(float(right @ shares[codes]) / _TEST_SAMPLES)
    return found
