"""Checks of the Bayesian FDR that do not rest on the model: the bootstrap, and shuffled labels."""

from typing import Any

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.matrix import map_rows
from gaga_bayes.families.base import Family, require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.inference.em import climb
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.decisions import q_values

BOUNDS = np.array([0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5])

type Table = dict[str, list[Any]]


def resampler_of(family: Family) -> GroupedFamily:
    return require(family, GroupedFamily, "--bootstrap or --permutations, which would break up its design")


def _resampled(data: Prepared, family: Family, columns: np.ndarray) -> Family:
    """The model when these samples take the places of the real ones."""
    values = map_rows(data.values, lambda block: block[:, columns], len(columns))
    return resampler_of(family).for_values(values, data.codes, data.usable)


def bootstrap_fdr(
    data: Prepared, family: Family, vector: np.ndarray, null: np.ndarray, bounds: np.ndarray, seeds: Any, run: Executor
) -> Table:
    """At each bound: the calls, and the share of them that resampling expects to be false.

    Whole samples are drawn with replacement from all groups together, so that no gene differs, while the genes keep
    their distributions and correlations. The false calls are those that pass the real data's cut-off, times the
    estimated share of null genes.
    """
    called = q_values(null) <= bounds[:, None]
    calls, cutoffs = called.sum(axis=1), np.where(called, null, -1.0).max(axis=1)

    def passing(seed: np.random.SeedSequence) -> np.ndarray:
        columns = np.random.default_rng(seed).integers(len(data.codes), size=len(data.codes))
        return (_resampled(data, family, columns).pattern_probabilities(vector[None])[:, :1] <= cutoffs).mean(axis=0)

    false = np.mean(run.map(passing, seeds, label="Bootstrap"), axis=0) * null.sum()
    share = np.minimum(false / np.maximum(calls, 1), 1.0)
    return _table(fdr=bounds, calls=calls, false_calls=false, bootstrap_fdr=share)


def permutation_calls(
    data: Prepared, family: Family, vector: np.ndarray, bounds: np.ndarray, seeds: Any, run: Executor
) -> Table:
    """At each bound: the calls of an EM fit after the labels are shuffled, when all are false."""

    def count_calls(seed: np.random.SeedSequence) -> np.ndarray:
        rng, n_groups = np.random.default_rng(seed), len(data.levels)
        for _ in range(100):  # A shuffle that only renames the groups would find the real changes again.
            columns = rng.permutation(len(data.codes))
            if len(np.unique(data.codes * n_groups + data.codes[columns])) > n_groups:
                break
        shuffled = _resampled(data, family, columns)
        null = shuffled.pattern_probabilities(climb(shuffled, vector).vector[None])[:, 0]
        return (q_values(null)[:, None] <= bounds).sum(axis=0)

    calls = np.array(run.map(count_calls, seeds, label="Permutations"))
    share, median = (calls > 0).mean(axis=0), np.median(calls, axis=0)
    return _table(fdr=bounds, share_with_calls=share, median_calls=median, most_calls=calls.max(axis=0))


def _table(**columns: np.ndarray) -> Table:
    return {name: column.tolist() for name, column in columns.items()}
