"""The functions with which an analysis starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.analysis.resampling import with_resampling
from gaga_bayes.analysis.run import run
from gaga_bayes.analysis.settings import Settings, Sharing, taken
from gaga_bayes.analysis.setup import chosen_model, set_up
from gaga_bayes.data.limits import LAZY_CELLS
from gaga_bayes.data.offsets import Controls
from gaga_bayes.design.patterns import PatternList
from gaga_bayes.findings import announce
from gaga_bayes.inference.em import sized
from gaga_bayes.numerics.jit import compile_notice
from gaga_bayes.output import PathLike
from gaga_bayes.parallel import Executor, one_thread
from gaga_bayes.parallel.threads import threads
from gaga_bayes.posterior import latent

if TYPE_CHECKING:
    import pymc as pm


def fit(
    data: Any,
    *,
    samples: Any = None,
    sum_by: str | Sequence[str] | None = None,
    lengths: Any = None,
    subset: Any = None,
    annotation: Any = None,
    group: Any = "group",
    levels: Sequence[Any] | str | None = None,
    patterns: PatternList = None,
    model: str | None = None,
    components: int | str | None = None,
    unequal_cv: bool = False,
    tail_weight: float | None = None,
    formula: str | None = None,
    test: Sequence[str] | str | None = None,
    tests: Mapping[str, str] | PathLike | None = None,
    factors: int | str | None = None,
    offsets: bool | None = None,
    control_features: Controls | None = None,
    size_factors: str | None = None,
    independent: bool = False,
    by: str | None = None,
    min_cells: int | None = None,
    sharing: bool = True,
    prior_from: Any = None,
    informed_by: str | None = None,
    integral: str | None = None,
    scale: str = "auto",
    fit_on: str | None = None,
    floor: float | None = None,
    normalize: str | None = None,
    method: str = "nuts",
    priors: Mapping[str, Any] | str | None = None,
    chains: int = 4,
    draws: int = 1000,
    tune: int | None = None,
    exact: bool = False,
    seed: int | None = None,
    fdr: float = 0.05,
    min_fold: float | None = None,
    bootstrap: int = 0,
    permutations: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Fit:
    """Find the features that differ between groups of samples.

    Parameters
    ----------
    data, samples
        A `Dataset`, or anything that `read` takes, and a sample sheet for it.
    sum_by, lengths, subset, annotation
        As for `read`.
    group
        The sample column that holds the groups, or the labels themselves.
    levels
        The groups to use, reference first. By default all, in the sheet's order.
    patterns
        'all', or a list of codes such as '0011' and relations such as 'A=C!=D=B'. By default all for up to four
        groups; beyond that the null, each group against the rest, and all different.
    model
        'gaga', 'migaga', 'ga', 'lognormal' or 'gaga-glm'. By default 'gaga-glm', unless an option is given that only
        the paper's models have.
    components
        For 'migaga': a number (2 by default), or 'auto' to choose by BIC.
    unequal_cv
        For 'gaga' and 'migaga': let the shape differ wherever the mean does.
    tail_weight
        The prior share of genes with outlying means, 1e-4 by default. 0 gives the paper's model exactly.
    formula
        For 'gaga-glm': the design, as in '~ patient + group' or '~ genotype * drug + (1 | mouse)'.
    test
        For 'gaga-glm': a term of the formula, a contrast such as 'C - (A + B) / 2' or 'drug[yes] - drug[no]', or a list
        of them. With '| tissue' after it there is one for each tissue. The fit answers the first, and `Fit.test` any
        other. By default, whether the groups differ.
    tests
        More tests, with names: a mapping such as {'treated': 'B - A'}, or a file with lines such as 'treated = B - A'.
    factors, offsets
        For 'gaga-glm': the number of hidden factors or 'auto', and False for no offset for each sample.
    control_features, size_factors
        For 'gaga-glm': scale the samples by features that do not change (a list, a pattern such as 'ERCC-*', or a
        file of names), or by the factors in this column of the samples. By default all features set the scales.
    independent
        Take the samples as the formula has them. Otherwise gaga-glm adds a term for samples that the data show
        to come from one animal, donor or batch.
    by, min_cells, sharing
        For 'gaga-glm': fit the design within each label of this column, such as a cell type, and share evidence between
        those strata unless `sharing` is False. Sums of under `min_cells` cells, 10 by default, are left out.
    prior_from
        For 'gaga-glm': an earlier study's fit, its table from limma, DESeq2, edgeR or `Fit.genes`, or a list of them.
    informed_by
        For 'gaga-glm': a column of the features' annotation on which a gene's prior may depend.
    integral
        For 'gaga' and 'migaga': 'quadrature' (the default), or 'gamma' for the paper's approximation.
    scale, fit_on
        What the data hold ('auto', 'linear', 'log2', 'log10', 'ln', 'counts'), and what the paper's models are fitted
        to ('given', the default; 'linear'; 'log2').
    floor, normalize
        Raise lower values to `floor`; make the samples alike by 'median', 'quantile' or 'loess'.
    method
        'nuts', 'gibbs' or 'metropolis' for the full posterior, or 'em' for empirical Bayes.
    priors
        'bioconductor', or unnamed PyMC distributions by hyper-parameter, as in {'beta': pm.Gamma.dist(2, 1)}.
    chains, draws, tune
        The chains, and the kept and the warm-up draws of each. The warm-up is chosen from the posterior's shape.
    exact
        Use the true likelihood at every step of the sampler. Otherwise a large fit runs on a quick surrogate,
        whose draws are checked against the true likelihood: see `stand_in` in `Fit.summary`.
    seed
        Fixes the result, whatever the number of workers. Without one, a seed is drawn and recorded.
    fdr, min_fold
        The bound, and the least fold change that counts, which the fit's tables use unless given others.
    bootstrap, permutations
        Repeats of the two frequentist checks of the FDR, whose results are in `Fit.summary`.
    workers, scheduler
        The most local processes, by default one a core; a Dask scheduler's address, or a client, for strata and checks.
    progress
        Whether long work shows progress on standard error.

    Raises
    ------
    InputError
        For input that must be mended. Lesser troubles are `FitWarning`s, and are kept in `Fit.warnings`.
    """
    options: dict[str, Any] = dict(locals()) | {"unequal_cv": bool(unequal_cv)}
    options["model"], notes = chosen_model(options)
    settings, how = taken(Settings, options).checked(), taken(Sharing, options)
    executor = Executor(options.pop("workers"), options.pop("scheduler"), options.pop("progress"))
    how.check(options["model"], settings)
    with one_thread(), threads(executor.cores if by is None else 1), compile_notice(show=progress):
        if by is not None:
            from gaga_bayes.analysis.strata import fit_strata

            strata = fit_strata(options, how, settings, executor)
            announce(strata.warnings)
            return Fit(strata)
        setup = set_up(**options)
        setup = setup._replace(data=replace(setup.data, warnings=(*notes, *setup.data.warnings)))
        record = run(setup, settings, executor)
        if settings.resamples:
            record = with_resampling(record, executor)
        if how.earlier:
            from gaga_bayes.analysis.earlier import with_earlier

            record = with_earlier(record, how.earlier, executor)
    announce(record.warnings)
    return Fit(record)


def build_model(data: Any, *, priors: Mapping[str, Any] | str | None = None, **options: Any) -> "pm.Model":
    """The model as an ordinary `pm.Model`, with each gene's own variables integrated out.

    `options` are those of `fit` from `samples` to `normalize`, but the model is the paper's unless a formula, a test
    or counts call for gaga-glm. `Fit.from_trace` turns its trace into a gene table.
    The observed variable, `expression`, holds the fitted features on the scale of the fit. Its log likelihood has a
    term for each feature, and a predictive draw is a whole matrix of new features, so thin a large trace first.
    """
    from gaga_bayes.analysis.arviz_data import SAMPLE
    from gaga_bayes.inference.model import ObservedValues, make_model

    prepared, family = set_up(data, **options)
    family = sized(family)
    if math.prod(prepared.values.shape) > LAZY_CELLS:
        return make_model(family, priors)
    coords = {"feature": latent.named_genes(prepared, None)[1], SAMPLE: list(map(str, prepared.samples.index))}
    simulate = partial(latent.new_values, family, prepared.codes, family.n_genes)
    return make_model(family, priors, ObservedValues(prepared.values[prepared.usable], coords, simulate))


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` or the command wrote: the file, or the results folder that holds it."""
    from gaga_bayes.analysis.storage import load_saved

    return Fit(load_saved(path))
