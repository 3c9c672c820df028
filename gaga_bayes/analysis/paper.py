"""What only the paper's model can do, for a fit of gaga-glm: that model is fitted to the same values."""

from dataclasses import replace

import numpy as np

from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.run import run
from gaga_bayes.analysis.settings import METHODS, Request
from gaga_bayes.analysis.setup import Setup
from gaga_bayes.data import Dataset, Prepared, prepare
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.matrix import map_rows, row_chunks
from gaga_bayes.data.values import Transform, choose_fit_scale
from gaga_bayes.design.patterns import make_design
from gaga_bayes.errors import InputError
from gaga_bayes.families import PAPER, REGRESSION, family_named, model_options
from gaga_bayes.findings import Finding, announce
from gaga_bayes.parallel import Executor, one_thread

_RESAMPLING = ("bootstrap", "permutations")


def paper_record(record: Record, purpose: str, *, sampled: bool = False) -> Record:
    """The record itself, unless it is of gaga-glm. The new fit is by EM, or if `sampled` by the record's method."""
    if record.family.traits.name != REGRESSION:
        return record
    given = record.settings
    method = given.method if sampled and given.method in METHODS else "em"
    request = Request(method, None, given.chains or 4, given.draws or 1000, None, given.seed, given.fdr, 0, 0)
    found, note = _refit(record, purpose, request, Executor(show_progress=False))
    announce([note])
    return found


def with_resampling(record: Record, request: Request, executor: Executor) -> Record:
    """A record of gaga-glm with the bootstrap and the permutations that `request` asks for."""
    by_em = replace(
        request, method="em", priors=None, seed=record.settings.seed if request.seed is None else request.seed
    )
    found, note = _refit(record, "--bootstrap and --permutations", by_em, executor)
    note = Finding(f"{note} Their figures are for its list of {found.summary()['n_de']:,} calls.", note.kind)
    checks = {name: found.checks[name] | {"model": PAPER} for name in _RESAMPLING if name in found.checks}
    counts = {name: getattr(found.settings, name) for name in _RESAMPLING}
    return replace(
        record,
        checks=record.checks | checks | {"findings": [*record.checks["findings"], note.as_dict()]},
        settings=replace(record.settings, seed=found.settings.seed, **counts),
        warnings=(*record.warnings, str(note)),
    )


def _refit(record: Record, purpose: str, request: Request, executor: Executor) -> tuple[Record, Finding]:
    data, options = record.data, record.family.options
    if len(data.levels) < 2 or options.test:
        raise InputError(f"This fit answers a test. For {purpose}, fit the groups without --test.")
    data = _as_given(data)
    design = make_design(data.levels, None if record.family.design.is_open else record.family.design.codes)
    with one_thread():
        found = run(Setup(data, family_named(PAPER).bind(data, design, model_options(PAPER, {}))), request, executor)
    values = "the normalised counts, with a floor of 1" if record.data.scale == COUNTS else "the same values"
    ignored = f" It knows the groups alone, and not the formula {options.formula}." if options.formula else ""
    return found, Finding(f"For {purpose}, the paper's model ({PAPER}) was fitted to {values}.{ignored}", "model")


def _as_given(data: Prepared) -> Prepared:
    """gaga-glm holds linear values. The paper's model takes them on the file's scale, and takes no zeros."""
    if data.scale == COUNTS:
        table = Dataset(data.values, data.features, data.samples, scale="linear")
        table = replace(table, excluded=np.where(data.usable, "", data.notes))
        return prepare(table, group=data.group, levels=data.levels, floor=1.0, normalize="median")
    given = map_rows(data.values, Transform("linear", data.scale), len(data.codes))
    lowest = min(np.fmin.reduce(block[data.usable[at]], axis=None, initial=np.inf) for at, block in row_chunks(given))
    scale = choose_fit_scale(data.scale, "given", lowest)[0]
    return replace(data, values=given, fit_scale=scale) if scale == data.scale else data
