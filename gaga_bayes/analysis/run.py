"""Carry out a fit, or complete one from a trace."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gaga_bayes.analysis.record import Record, current_versions
from gaga_bayes.analysis.settings import Request, Settings
from gaga_bayes.analysis.setup import Setup
from gaga_bayes.checks.inference import convergence_warnings, resampling_warnings
from gaga_bayes.checks.misfit import misfits
from gaga_bayes.data import Prepared
from gaga_bayes.data.observed import Observed, observe
from gaga_bayes.errors import InputError
from gaga_bayes.families import REGRESSION
from gaga_bayes.families.base import Family
from gaga_bayes.findings import as_warnings, by_severity
from gaga_bayes.inference.em import climb, maximise, sized
from gaga_bayes.inference.standard_errors import standard_errors
from gaga_bayes.inference.trace import group_of
from gaga_bayes.numerics.jit import compile_notice
from gaga_bayes.parallel import Executor
from gaga_bayes.parallel.threads import threads
from gaga_bayes.posterior import frequentist
from gaga_bayes.posterior.answers import GenePosterior, gene_posterior, is_one_number
from gaga_bayes.posterior.decisions import check_bound
from gaga_bayes.posterior.draws import point_estimates, posterior_estimates, representatives, vectors_of
from gaga_bayes.posterior.variants import signs_of_another_model

if TYPE_CHECKING:
    from gaga_bayes.families.glm import OneTestGLM
    from gaga_bayes.posterior.regression import RegressionAnswers


def run(setup: Setup, request: Request, executor: Executor) -> Record:
    from gaga_bayes.analysis.asking import with_other_tests  # Each of them is a run.

    if request.min_fold is not None and not is_one_number(setup.family):
        raise InputError(
            "--min-fold needs a change of one number, and this fit has several. Choose two groups with --levels, give "
            '--test a slope or a contrast such as "B - A", or use the command contrasts.'
        )
    with compile_notice(show=executor.show_progress), threads(executor.cores):
        return with_other_tests(run_question(setup, request, executor))


def run_question(setup: Setup, request: Request, executor: Executor, observed: Observed | None = None) -> Record:
    _refuse_what_is_lacking(setup.family, request)
    seed = request.seed
    if seed is None and (request.method != "em" or request.bootstrap or request.permutations):
        seed = int(np.random.default_rng().integers(2**31))
    settings = Settings(request.method, float(request.fdr), None if seed is None else int(seed))
    settings = replace(settings, min_fold=None if request.min_fold is None else float(request.min_fold))

    maximum = maximise(setup.family, show_progress=executor.show_progress)
    family, checks = maximum.family, {}
    if request.method == "em":
        vectors, statistics, log_priors = maximum.vector[None, None], {}, {}
        estimates = point_estimates(family, maximum.vector, standard_errors(family, maximum.vector))
        warnings = [] if maximum.converged else ["EM did not converge. Try a simpler model or fewer patterns."]
    else:
        from gaga_bayes.inference.mcmc import Sampling, sample
        from gaga_bayes.inference.priors import describe

        asked = Sampling(request.method, request.chains, request.draws, request.tune, request.priors, request.exact)
        chains = sample(family, maximum.vector, asked, settings.seed, replace(executor, scheduler=None))
        checks = {"stand_in": chains.surrogate} if chains.surrogate else {}
        vectors, statistics, log_priors = chains.vectors, chains.statistics, chains.log_priors
        estimates = posterior_estimates(family, vectors)
        warnings = convergence_warnings(estimates, statistics)
        settings = replace(
            settings,
            chains=len(vectors),
            draws=vectors.shape[1],
            tune=int(chains.tune),
            priors=describe(request.priors),
            exact=request.exact,
            interpolated=chains.interpolated,
        )

    record = Record(
        setup.data,
        family,
        vectors,
        statistics,
        _own_posterior(family, vectors, show_progress=executor.show_progress),
        estimates,
        maximum.log_likelihood,
        settings,
        current_versions(sampled=request.method != "em"),
        (*_model_warnings(setup.data, family), *warnings),
        checks=checks,
        log_priors=log_priors,
        observed=observed or observe(setup.data),
        priors=request.priors,
    )
    record = _with_pairs(record)
    return _with_findings(
        _with_checks(record, request, executor) if request.bootstrap or request.permutations else record
    )


def _own_posterior(family: Family, vectors: np.ndarray, *, show_progress: bool = False) -> GenePosterior:
    if family.traits.name != REGRESSION:
        return gene_posterior(family, vectors, show_progress=show_progress)
    from gaga_bayes.posterior.regression import own_posterior

    return own_posterior(cast("OneTestGLM", family), vectors)


def _with_pairs(record: Record) -> Record:
    if record.family.traits.name != REGRESSION:
        return record
    return replace(record, genes=cast("RegressionAnswers", record.answers).with_pairs())


def _refuse_what_is_lacking(family: Family, request: Request) -> None:
    """Before any work."""
    if request.bootstrap or request.permutations:
        frequentist.resampler_of(family)
    if request.method == "gibbs":
        from gaga_bayes.inference.mcmc import check_method

        check_method(family, request.method)


def _model_warnings(data: Prepared, family: Family) -> list[str]:
    return [*data.warnings, *family.design.warnings, *family.warnings]


def _with_findings(record: Record) -> Record:
    """With what the checks find, and all its warnings in order. Any that is not about the input is more than a note."""
    data = record.data
    own = as_warnings((text for text in record.warnings if text not in data.warnings), "fit")
    ranked = by_severity([*data.warnings, *own, *misfits(data, record.family, record.vectors)])
    checks = record.checks | {"findings": [finding.as_dict() for finding in ranked]}
    return replace(record, warnings=tuple(map(str, ranked)), checks=checks)


def _with_checks(record: Record, request: Request, executor: Executor) -> Record:
    bounds = np.union1d(frequentist.BOUNDS, [request.fdr])
    fitted = record.data, frequentist.resampler_of(record.family), representatives(record.family, record.vectors, 1)[0]
    resampling, shuffling = np.random.SeedSequence([record.settings.seed or 0, 1]).spawn(2)
    checks = {}
    if request.bootstrap:
        null, seeds = record.genes.probabilities[:, 0], resampling.spawn(request.bootstrap)
        checks["bootstrap"] = frequentist.bootstrap_fdr(*fitted, null, bounds, seeds, executor)
    if request.permutations:
        checks["permutations"] = frequentist.permutation_calls(
            *fitted, bounds, shuffling.spawn(request.permutations), executor
        )
    return replace(
        record,
        checks=record.checks | checks,
        settings=replace(record.settings, bootstrap=int(request.bootstrap), permutations=int(request.permutations)),
        warnings=(*record.warnings, *resampling_warnings(checks, request.fdr)),
    )


def complete(setup: Setup, trace: Any, fdr: float) -> Record:
    """The record of a trace that was sampled elsewhere."""
    import xarray as xr

    check_bound(fdr)
    family = sized(setup.family)
    vectors = vectors_of(trace, family)
    trace = (
        trace.copy() if "posterior" in getattr(trace, "children", ()) else xr.DataTree.from_dict({"posterior": trace})
    )
    statistics = group_of(trace, "sample_stats")
    estimates = posterior_estimates(family, vectors)
    warnings = convergence_warnings(estimates, statistics)

    genes = _own_posterior(family, vectors)
    warnings += signs_of_another_model(trace, setup.data, family, genes.probabilities[:, 0])

    maximum = climb(family, representatives(family, vectors, 1)[0])
    if (shortfall := maximum.path[-1] - maximum.path[0]) > 50 + 5 * vectors.shape[-1]:
        warnings.append(
            f"The trace's log likelihood is {shortfall:,.0f} below the maximum for these data. Unless its priors are "
            "very strong, it was sampled for other data, groups or another scale."
        )
    record = Record(
        setup.data,
        family,
        vectors,
        statistics,
        genes,
        estimates,
        maximum.log_likelihood,
        Settings("trace", float(fdr), None, chains=len(vectors), draws=vectors.shape[1]),
        current_versions(sampled=True),
        (*_model_warnings(setup.data, family), *warnings),
        given_trace=trace,
        observed=observe(setup.data),
    )
    return _with_findings(_with_pairs(record))
