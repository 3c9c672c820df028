"""The functions with which an analysis starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gaga_bayes.analysis.fit import Fit, announce
from gaga_bayes.analysis.paper import with_resampling
from gaga_bayes.analysis.run import run
from gaga_bayes.analysis.settings import Request
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.analysis.storage import SavedStrata, load_saved
from gaga_bayes.data.cells import FEW_CELLS, with_strata
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.limits import LAZY_CELLS
from gaga_bayes.data.offsets import Controls
from gaga_bayes.design.patterns import PatternList
from gaga_bayes.errors import InputError
from gaga_bayes.families import PAPER, REGRESSION
from gaga_bayes.findings import Finding
from gaga_bayes.inference.em import sized
from gaga_bayes.io import read
from gaga_bayes.output import PathLike
from gaga_bayes.parallel import Executor, one_thread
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
        For the paper's models: 'quadrature' (the default), or 'gamma' for the paper's approximation.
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
    request = Request(method, priors, chains, draws, tune, seed, fdr, bootstrap, permutations, bool(exact), min_fold)
    executor = Executor(workers=workers, scheduler=scheduler, show_progress=progress)
    hints: dict[str, Any] = {"components": components, "unequal_cv": unequal_cv, "tail_weight": tail_weight}
    hints |= {"integral": integral, "fit_on": fit_on, "priors": priors, "formula": formula, "test": test or tests}
    model, notes = chosen_model(hints | {"model": model, "factors": factors, "scale": scale})
    given: dict[str, Any] = hints | {"model": model, "unequal_cv": bool(unequal_cv), "fit_on": fit_on or "given"}
    given |= {"group": group, "levels": levels, "patterns": patterns, "test": test, "tests": tests, "factors": factors}
    given |= {"scale": scale, "floor": floor, "normalize": normalize, "offsets": offsets, "informed_by": informed_by}
    given |= {"control_features": control_features, "size_factors": size_factors, "independent": bool(independent)}
    del given["priors"]
    reading = {"samples": samples, "sum_by": with_strata(sum_by, by), "lengths": lengths, "subset": subset}
    reading["annotation"] = annotation
    prior_from = None if isinstance(prior_from, list | tuple) and not prior_from else prior_from
    _check_sharing(by, sharing, min_cells, prior_from, model, request)
    with one_thread():
        if by is not None:
            from gaga_bayes.analysis.strata import Stratified, fit_strata
            from gaga_bayes.analysis.strata_fit import StrataFit

            how = Stratified(by, FEW_CELLS if min_cells is None else min_cells, bool(sharing))
            found = StrataFit(fit_strata(read(data, **reading), how, given, prior_from, request, executor))
            found.announce()
            return found
        setup = set_up(data, **reading, **given)
        setup = setup._replace(data=replace(setup.data, warnings=(*notes, *setup.data.warnings)))
        if model == REGRESSION and (bootstrap or permutations):
            record = run(setup, replace(request, bootstrap=0, permutations=0), executor)
            record = with_resampling(record, request, executor)
        else:
            record = run(setup, request, executor)
        if prior_from is not None:
            from gaga_bayes.analysis.earlier import with_earlier

            record = with_earlier(record, prior_from, replace(request, priors=None), executor)
    announce(record)
    return Fit(record)


def _check_sharing(by: Any, sharing: bool, min_cells: Any, prior_from: Any, model: str, request: Request) -> None:
    if by is None and (not sharing or min_cells is not None):
        raise InputError(
            f"{'--min-cells' if sharing else '--no-sharing'} is about strata. Name their column with --by."
        )
    if not sharing and prior_from is not None:
        raise InputError("--prior-from shares evidence, and --no-sharing asks for none. Give one or the other.")
    if by is not None or prior_from is not None:
        flag = "--prior-from" if by is None else "--by"
        if model != REGRESSION:
            raise InputError(f"The model {model} takes no {flag}. Use --model {REGRESSION}.")
        if request.bootstrap or request.permutations:
            raise InputError(f"--bootstrap and --permutations check one study alone. Leave out them or {flag}.")


def _are_for_the_paper(priors: Any) -> bool:
    return (
        bool({"alpha0", "nu", "beta", "mu"} & set(priors)) if isinstance(priors, Mapping) else priors == "bioconductor"
    )


def chosen_model(options: Mapping[str, Any]) -> tuple[str, list[str]]:
    """For these arguments of `fit`. With a note, if options that only the paper's models take have chosen it."""
    get = options.get
    given = {
        "--components": get("components") is not None,
        "--unequal-cv": bool(get("unequal_cv")),
        "--tail-weight": get("tail_weight") is not None,
        "--integral": get("integral") is not None,
        "--fit-on": get("fit_on") is not None,
        "--priors": _are_for_the_paper(get("priors")),
    }
    paper_only = [flag for flag, is_given in given.items() if is_given]
    needs_glm = get("formula") or get("test") or get("factors") is not None or get("scale") == COUNTS
    if get("model") is not None or needs_glm or not paper_only:
        return REGRESSION if get("model") is None else options["model"], []
    model = "migaga" if "--components" in paper_only else PAPER
    note = f"The model is {model}, and not {REGRESSION}, as only the paper's models take {' and '.join(paper_only)}."
    return model, [Finding(note, "model")]


def build_model(data: Any, *, priors: Mapping[str, Any] | str | None = None, **options: Any) -> "pm.Model":
    """The model as an ordinary `pm.Model`, with each gene's own variables integrated out.

    `options` are those of `fit` from `samples` to `normalize`, but the model is the paper's unless a formula, a test
    or counts call for gaga-glm. `Fit.from_trace` turns its trace into a gene table.
    The observed variable, `expression`, holds the fitted features on the scale of the fit. Its log likelihood has a
    term for each feature, and a predictive draw is a whole matrix of new features, so thin a large trace first.
    """
    from gaga_bayes.inference.model import ObservedValues, make_model
    from gaga_bayes.posterior.predictive_tree import SAMPLE

    setup = set_up(data, **options)
    prepared, family = setup.data, sized(setup.family)
    if math.prod(prepared.values.shape) > LAZY_CELLS:
        return make_model(family, priors)
    rows = np.flatnonzero(prepared.usable)
    coords = {"feature": latent.feature_labels(prepared, rows), SAMPLE: list(map(str, prepared.samples.index))}
    simulate = partial(latent.new_values, family, prepared.codes, len(rows))
    return make_model(family, priors, ObservedValues(prepared.values[rows], coords, simulate))


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` or the command wrote: the file, or the results folder that holds it."""
    if isinstance(saved := load_saved(path), SavedStrata):
        from gaga_bayes.analysis.strata_fit import StrataFit

        return StrataFit.restore(saved)
    return Fit(saved)
