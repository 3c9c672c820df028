"""What only the paper's models can do. For a fit of gaga-glm, the paper's model is fitted to the same values."""

from dataclasses import replace

import numpy as np

from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.run import run
from gaga_bayes.analysis.setup import Setup
from gaga_bayes.checks.inference import resampling_warnings
from gaga_bayes.data import Dataset, Prepared, prepare
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.matrix import map_rows, row_chunks
from gaga_bayes.data.values import choose_fit_scale
from gaga_bayes.design.patterns import make_design
from gaga_bayes.errors import InputError
from gaga_bayes.families import PAPER, family_named, model_options
from gaga_bayes.families.base import require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.findings import Finding, announce, as_warnings
from gaga_bayes.inference.em import climb
from gaga_bayes.parallel import Executor, one_thread
from gaga_bayes.parallel.threads import threads
from gaga_bayes.posterior.decisions import q_values
from gaga_bayes.posterior.draws import mean_vector

_BOUNDS = np.array([0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5])


def paper_record(record: Record, purpose: str, *, sampled: bool = False) -> Record:
    """The record itself, unless it is of gaga-glm. The new fit is by EM, or if `sampled` by the record's method."""
    if not record.is_regression:
        return record
    method = record.settings.method
    found, note = _refit(record, purpose, method if sampled and method != "trace" else "em")
    announce([Finding(note, "model")])
    return found


def _refit(record: Record, purpose: str, method: str) -> tuple[Record, str]:
    """The paper's model for the same values, with a note that says so."""
    if len(record.data.levels) < 2 or record.tests:
        raise InputError(f"This fit answers a test. For {purpose}, fit the groups without --test.")
    data, design, formula = _as_given(record.data), record.family.design, record.family.options.formula
    design = make_design(data.levels, None if design.is_open else design.codes)
    settings = record.settings.again(method=method, tune=None, exact=False, min_fold=None)
    with one_thread(), threads(record.executor.cores):
        family = family_named(PAPER).bind(data, design, model_options(PAPER, {}))
        found = run(Setup(data, family), settings, record.executor)
    values = "the normalised counts, with a floor of 1" if record.data.scale == COUNTS else "the same values"
    ignored = f" It knows the groups alone, and not the formula {formula}." if formula else ""
    return found, f"For {purpose}, the paper's model ({PAPER}) was fitted to {values}.{ignored}"


def _as_given(data: Prepared) -> Prepared:
    """The paper's model takes the values on the file's scale, and takes no zeros."""
    if data.scale == COUNTS:
        table = Dataset(data.values, data.features, data.samples, scale="linear")
        table = replace(table, excluded=np.where(data.usable, "", data.notes))
        return prepare(table, group=data.group, levels=data.levels, floor=1.0, normalize="median")
    fitted = (block[data.usable[rows]] for rows, block in row_chunks(data.given))
    lowest = min(np.fmin.reduce(block, axis=None, initial=np.inf) for block in fitted)
    return replace(data, fit_scale=choose_fit_scale(data.scale, "given", lowest)[0])


def with_resampling(record: Record, executor: Executor) -> Record:
    """With a table, by bound, for each check of the FDR that its settings ask for. Neither rests on the model.

    The bootstrap draws whole samples with replacement from all groups together, so that no gene differs, while the
    genes keep their distributions and correlations. The false calls are those that pass the real data's cut-off, times
    the estimated share of null genes. A permutation is fitted by EM, and all its calls are false.
    """
    fitted, note = _refit(record, "--bootstrap and --permutations", "em") if record.is_regression else (record, "")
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
