"""What only the paper's models can do. For a fit of gaga-glm, the paper's model is fitted to the same values."""

from dataclasses import replace

import numpy as np

from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.run import run
from gaga_bayes.analysis.setup import Setup
from gaga_bayes.data import Dataset, Prepared, prepare
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.matrix import row_chunks
from gaga_bayes.data.values import choose_fit_scale
from gaga_bayes.design.patterns import make_design
from gaga_bayes.errors import InputError
from gaga_bayes.families import PAPER, family_named, model_options
from gaga_bayes.findings import Finding, announce
from gaga_bayes.parallel import one_thread
from gaga_bayes.parallel.threads import threads


def paper_record(record: Record, purpose: str, *, sampled: bool = False) -> Record:
    """The record itself, unless it is of gaga-glm. The new fit is by EM, or if `sampled` by the record's method."""
    if not record.is_regression:
        return record
    method = record.settings.method
    found, note = refit(record, purpose, method if sampled and method != "trace" else "em")
    announce([Finding(note, "model")])
    return found


def refit(record: Record, purpose: str, method: str) -> tuple[Record, str]:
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
