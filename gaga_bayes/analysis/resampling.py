"""Checks of the Bayesian FDR that do not rest on the model: the bootstrap, and shuffled labels."""

import numpy as np

from gaga_bayes.analysis.paper import refit
from gaga_bayes.analysis.record import Record
from gaga_bayes.checks.inference import resampling_warnings
from gaga_bayes.data.matrix import map_rows
from gaga_bayes.families import PAPER
from gaga_bayes.families.base import require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.findings import Finding, as_warnings
from gaga_bayes.inference.em import climb
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.decisions import q_values
from gaga_bayes.posterior.draws import mean_vector

_BOUNDS = np.array([0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5])


def with_resampling(record: Record, executor: Executor) -> Record:
    """With a table, by bound, for each check of the FDR that its settings ask for.

    The bootstrap draws whole samples with replacement from all groups together, so that no gene differs, while the
    genes keep their distributions and correlations. The false calls are those that pass the real data's cut-off, times
    the estimated share of null genes. A permutation is fitted by EM, and all its calls are false.
    """
    fitted, note = refit(record, "--bootstrap and --permutations", "em") if record.is_regression else (record, "")
    family = require(fitted.family, GroupedFamily, "--bootstrap or --permutations, which would break up its design")
    data, vector, null = fitted.data, mean_vector(family, fitted.vectors), fitted.genes.probabilities[:, 0]
    n_samples, n_groups, bounds = len(data.codes), len(data.levels), np.union1d(_BOUNDS, [record.settings.fdr])
    called = q_values(null) <= bounds[:, None]
    cutoffs = np.where(called, null, -1.0).max(axis=1)

    def resampled(columns: np.ndarray) -> GroupedFamily:
        return family.for_values(map_rows(data.values, lambda x: x[:, columns], n_samples), data.codes, data.usable)

    def share_passing(rng: np.random.Generator) -> np.ndarray:
        found = resampled(rng.integers(n_samples, size=n_samples)).pattern_probabilities(vector[None])
        return (found[:, :1] <= cutoffs).mean(axis=0)

    def shuffled_calls(rng: np.random.Generator) -> np.ndarray:
        for _ in range(100):  # A shuffle that only renames the groups would find the real changes again.
            columns = rng.permutation(n_samples)
            if len(np.unique(data.codes * n_groups + data.codes[columns])) > n_groups:
                break
        shuffled = resampled(columns)
        found = shuffled.pattern_probabilities(climb(shuffled, vector).vector[None])
        return (q_values(found[:, 0])[:, None] <= bounds).sum(axis=0)

    tables, (drawing, shuffling) = {}, np.random.default_rng([record.settings.seed or 0, 1]).spawn(2)
    if bootstrap := record.settings.bootstrap:
        false = np.mean(executor.map(share_passing, drawing.spawn(bootstrap), label="Bootstrap"), axis=0) * null.sum()
        share = np.minimum(false / np.maximum(calls := called.sum(axis=1), 1), 1.0)
        tables["bootstrap"] = _table(fdr=bounds, calls=calls, false_calls=false, bootstrap_fdr=share)
    if permutations := record.settings.permutations:
        calls = np.array(executor.map(shuffled_calls, shuffling.spawn(permutations), label="Permutations"))
        share, median, most = (calls > 0).mean(axis=0), np.median(calls, axis=0), calls.max(axis=0)
        tables["permutations"] = _table(fdr=bounds, share_with_calls=share, median_calls=median, most_calls=most)
    if fitted is record:
        return record.saying(*as_warnings(resampling_warnings(tables, record.settings.fdr), "fit"), **tables)
    whose = Finding(f"{note} Their figures are for its list of {fitted.n_called:,} calls.", "model")
    return record.saying(whose, **{name: table | {"model": PAPER} for name, table in tables.items()})


def _table(**columns: np.ndarray) -> dict[str, list[float]]:
    return {name: column.tolist() for name, column in columns.items()}
