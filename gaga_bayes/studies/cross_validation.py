"""How well a fit classifies: by cross-validation now, and by simulation with more training samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.paper import paper_record
from gaga_bayes.data.matrix import map_rows, row_chunks
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError
from gaga_bayes.families.latent import Genes
from gaga_bayes.inference.em import climb
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.draws import mean_vector
from gaga_bayes.posterior.latent import Simulates
from gaga_bayes.studies import classification
from gaga_bayes.studies.arguments import announced, settled_seed, total_sizes, whole_number
from gaga_bayes.studies.classification import DEFAULT_GENES, PriorOdds, class_table, group_probabilities, ranked_genes
from gaga_bayes.studies.correlation import genes_are_correlated
from gaga_bayes.studies.futures import Stated, futures_of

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
    record, seed = paper_record(record_of(fit), "classification"), settled_seed(seed)
    family, data, held = classification.classifier_of(record.family), record.data, np.bincount(record.data.codes)
    odds, n_genes = classification.log_prior(prior, data.levels), whole_number("--genes", n_genes)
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
        genes = ranked_genes(family.design, trained.pattern_probabilities(draws))[:n_genes]
        values = data.values[np.flatnonzero(rows)[genes]]
        fitted = (values[:, kept], data.codes[kept]) if correlated else ()
        found = group_probabilities(trained.subset(genes), values[:, out], draws, odds, fitted)
        return class_table(data.samples.index[out], data.levels, found, values[:, out]).set_index(out)

    def accuracies(vector: np.ndarray, truth: Genes, stages: Iterable[Simulates], rng: np.random.Generator) -> Any:
        """At each stage, for new samples from groups that are as common as in the training data."""
        codes, found = np.repeat(np.arange(len(held)), _TEST_SAMPLES), []
        for stage in stages:
            genes = ranked_genes(family.design, stage.pattern_probabilities(vector[None]))[:n_genes]
            values = stage.draw_values(Genes(*(part[genes] for part in truth)), codes, rng)
            trained = classification.classifier_of(stage).subset(genes)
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
