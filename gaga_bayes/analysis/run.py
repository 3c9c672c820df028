"""Carry out a fit, complete one from a trace, or put another question to it."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from platform import python_version
from typing import Any

import numba
import numpy as np
import pandas as pd

from gaga_bayes.analysis.record import QUIET, QuestionKey, Record
from gaga_bayes.analysis.settings import Settings
from gaga_bayes.analysis.setup import Setup
from gaga_bayes.checks.inference import convergence_warnings, misfits
from gaga_bayes.data import Prepared
from gaga_bayes.data.observed import Observed, observe
from gaga_bayes.data.wording import listing, quote
from gaga_bayes.design.patterns import make_design
from gaga_bayes.design.questions import pair_question
from gaga_bayes.errors import InputError
from gaga_bayes.families import REGRESSION
from gaga_bayes.families.base import Family
from gaga_bayes.families.glm_groups import GroupsGLM, OneTestGLM
from gaga_bayes.findings import Finding, Severity, announce, as_warnings
from gaga_bayes.inference.em import Maximum, climb, maximise, sized
from gaga_bayes.inference.standard_errors import standard_errors
from gaga_bayes.inference.trace import group_of
from gaga_bayes.legacy import EARLIER_RELEASE, EarlierGLM
from gaga_bayes.parallel import Executor
from gaga_bayes.parallel.threads import in_threads
from gaga_bayes.posterior.answers import gene_posterior, is_one_number
from gaga_bayes.posterior.decisions import check_bound
from gaga_bayes.posterior.draws import mean_vector, point_estimates, posterior_estimates, vectors_of
from gaga_bayes.posterior.indicators import signs_of_another_model
from gaga_bayes.posterior.regression import own_posterior, regression_of
from gaga_bayes.version import __version__

_ANY_FOLD = "This test is of several numbers, so --min-fold does not apply to it: a change of any size counts."


def run(setup: Setup, settings: Settings, executor: Executor) -> Record:
    """Every question that was asked."""
    if settings.min_fold is not None and not is_one_number(setup.family):
        raise InputError(
            "--min-fold needs a change of one number, and this fit has several. Choose two groups with --levels, give "
            '--test a slope or a contrast such as "B - A", or use the command contrasts.'
        )
    record = run_question(*setup, settings, executor, observe(setup.data))
    return _with_other_tests(record) if record.tests else record


def run_question(
    data: Prepared, family: Family, settings: Settings, executor: Executor, observed: Observed | None
) -> Record:
    maximum = maximise(family, show_progress=executor.show_progress)
    if settings.method == "em":
        return _record(data, maximum, maximum.vector[None, None], settings, executor, observed=observed)
    from gaga_bayes.inference.mcmc import Sampling, sample
    from gaga_bayes.inference.priors import describe

    priors = settings.priors
    asked = Sampling(settings.method, settings.chains, settings.draws, settings.tune, priors, settings.exact)
    chains = sample(maximum.family, maximum.vector, asked, settings.seed, replace(executor, scheduler=None))
    settings = replace(settings, tune=int(chains.tune), priors=describe(priors), interpolated=chains.interpolated)
    known = {"observed": observed, "statistics": chains.statistics, "log_priors": chains.log_priors, "priors": priors}
    record = _record(data, maximum, chains.vectors, settings, executor, **known)
    return record.saying(stand_in=chains.surrogate) if chains.surrogate else record


def complete(setup: Setup, trace: Any, fdr: float) -> Record:
    """The record of a trace that was sampled elsewhere."""
    import xarray as xr

    check_bound(fdr)
    data, family = setup.data, sized(setup.family)
    vectors = vectors_of(trace, family)
    is_tree = "posterior" in getattr(trace, "children", ())
    trace = trace.copy() if is_tree else xr.DataTree.from_dict({"posterior": trace})
    maximum = climb(family, mean_vector(family, vectors))
    settings = Settings("trace", float(fdr), chains=len(vectors), draws=vectors.shape[1])
    known = {"observed": observe(data), "statistics": group_of(trace, "sample_stats"), "given_trace": trace}
    record = _record(data, maximum, vectors, settings, QUIET, **known)
    warnings = signs_of_another_model(trace, data, family, record.genes.probabilities[:, 0])
    if (shortfall := maximum.path[-1] - maximum.path[0]) > 50 + 5 * vectors.shape[-1]:
        warnings.append(
            f"The trace's log likelihood is {shortfall:,.0f} below the maximum for these data. Unless its priors are "
            "very strong, it was sampled for other data, groups or another scale."
        )
    return record.saying(*as_warnings(warnings, "fit"))


def _record(
    data: Prepared, maximum: Maximum, vectors: np.ndarray, settings: Settings, executor: Executor, **known: Any
) -> Record:
    """With each gene's posterior over these draws, and the warnings of the data, the model and the method."""
    family: Any = maximum.family
    regression, shown = family.traits.name == REGRESSION, executor.show_progress
    genes = own_posterior(family, vectors) if regression else gene_posterior(family, vectors, show_progress=shown)
    versions = {"gaga_bayes": __version__, "python": python_version()}
    versions |= {module.__name__: module.__version__ for module in (np, pd, numba)}
    if settings.method == "em":
        estimates = point_estimates(family, maximum.vector, standard_errors(family, maximum.vector))
        troubles = [] if maximum.converged else ["EM did not converge. Try a simpler model or fewer patterns."]
    else:
        versions |= {name: version(name) for name in ("pymc", "pytensor", "arviz")}
        estimates = posterior_estimates(family, vectors)
        troubles = convergence_warnings(estimates, known["statistics"])
    known["executor"] = replace(QUIET, workers=executor.workers)
    record = Record(data, family, vectors, genes, maximum.log_likelihood, settings, versions, estimates, **known)
    own = as_warnings([*family.design.warnings, *family.warnings, *troubles], "fit")
    record = record.saying(*data.warnings, *own, *([] if regression else misfits(data, family, vectors)))
    return record.with_genes(genes) if regression else record


def ask(record: Record, question: QuestionKey) -> Record:
    """See `Record.ask`."""
    data, family, settings = record.data, record.family, record.settings
    if not record.is_regression:
        raise InputError(f"The model {family.traits.name} takes no --test. Fit again with --model {REGRESSION}.")
    regression, options = regression_of(data, family), replace(family.options, test=())
    if not question:
        design = family.design if family.design.pairs else make_design(data.levels)
        asked: Family = GroupsGLM.of_groups(regression, design, options)
    else:
        study, name = regression.study, question[0]
        own = options.ask(study, name) if isinstance(name, str) else pair_question(study, data.group, question)
        asked = OneTestGLM.of(regression, own, replace(options, test=(own.test.name,)))
    priors, notes = _same_priors(record, asked)
    if settings.min_fold is not None and question and not is_one_number(asked):
        notes.append(Finding(_ANY_FOLD, "model", Severity.DOUBT))
    if isinstance(family, EarlierGLM) or record.versions["gaga_bayes"] != __version__:
        notes.append(Finding(EARLIER_RELEASE, "model", Severity.DOUBT))
        if not any(EARLIER_RELEASE in other.warnings for other in record.asked.values()):
            announce(notes[-1:])
    data = replace(data, warnings=(*data.warnings, *notes))
    return run_question(data, asked, settings.again(priors=priors), record.executor, record.observed)


def _same_priors(record: Record, asked: Family) -> tuple[Any, list[Finding]]:
    """Those of the user's priors that suit another question, and a word on the others."""
    if not isinstance(described := record.settings.priors, Mapping):
        return described, []
    from gaga_bayes.inference.priors import carried_over

    kept = carried_over(record.priors or {}, described, record.family.parameters, asked.parameters)
    lost = [name for name in described if name not in kept and name in asked.parameters.slices]
    text = (
        f"Your prior on {listing(lost)} could not be carried over, so this test has the default one. To set it, fit "
        "with this --test."
    )
    return kept or None, as_warnings([text] if lost else [], "priors")


def _with_other_tests(record: Record) -> Record:
    """With the findings of every test that was asked for, so that their order decides nothing but the first table."""
    others = record.tests[1:]
    each = in_threads if record.settings.method == "em" else map  # Chains have the cores already.
    tests = dict(zip(record.tests, [record, *each(lambda name: ask(record, (name,)), others)], strict=True))
    record.asked.update({(name,): tests[name] for name in others})
    shared = [one for one in record.warnings if all(one in test.warnings for test in tests.values())]
    listed, said = [], list(shared)
    for name, test in tests.items():
        own = [one for one in test.warnings if one not in shared]
        said += [one.after(f"In the test {quote(name)}") for one in own]
        about = {"test": name, "tested": test.family.details["tested"], "fdr": test.settings.fdr, "n_de": test.n_called}
        listed.append(about | {"findings": [one.as_dict() for one in own]})
    return replace(record, warnings=()).saying(*said, tests=listed)
