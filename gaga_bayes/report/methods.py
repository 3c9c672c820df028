"""The methods paragraph: every step that changed the result, in the order in which they were taken."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from gaga_bayes.data.wording import count
from gaga_bayes.posterior.answers import is_one_number
from gaga_bayes.report.prose import joined, percent, question
from gaga_bayes.report.view import View

_SAMPLERS = {
    "nuts": "the No-U-Turn sampler (Hoffman and Gelman, 2014)",
    "gibbs": "Gibbs sampling",
    "metropolis": "Metropolis sampling",
}
_NORMALISED = {"median": "to a common median", "quantile": "by quantiles", "loess": "by loess against the level"}
_CHECKED = "The sampler used an approximation of the log posterior, checked by importance weights."
_CORRECTED = "Draws were proposed from an approximation of the posterior, and accepted or refused by the true one."
_MOST_SPELLED = 6
# Those that the paragraph cites are listed under it.
_REFERENCES = {
    "Abril-Pla et al., 2023": "Abril-Pla, O. et al. (2023). PyMC: a modern, and comprehensive probabilistic "
    "programming framework in Python. PeerJ Computer Science 9, e1516. doi:10.7717/peerj-cs.1516",
    "Efron, 2007": "Efron, B. (2007). Correlation and large-scale simultaneous significance testing. Journal of the "
    "American Statistical Association 102(477), 93-103.",
    "Leek and Storey, 2007": "Leek, J. T. and Storey, J. D. (2007). Capturing heterogeneity in gene expression "
    "studies by surrogate variable analysis. PLoS Genetics 3(9), e161.",
    "Hoffman and Gelman, 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path "
    "lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623.",
    "Müller et al., 2004": "Müller, P., Parmigiani, G., Robert, C. and Rousseau, J. (2004). Optimal sample size for "
    "multiple testing: the case of gene expression microarrays. Journal of the American Statistical Association 99, "
    "990-1001. doi:10.1198/016214504000001646",
    "Rossell, 2009": "Rossell, D. (2009). GaGa: a parsimonious and flexible model for differential expression "
    "analysis. Annals of Applied Statistics 3(3). doi:10.1214/09-AOAS244",
    "Smyth, 2004": "Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential "
    "expression in microarray experiments. Statistical Applications in Genetics and Molecular Biology 3, 3. "
    "doi:10.2202/1544-6115.1027",
    "Stephens, 2017": "Stephens, M. (2017). False discovery rates: a new deal. Biostatistics 18(2), 275-294. "
    "doi:10.1093/biostatistics/kxw041",
    "Urbut et al., 2019": "Urbut, S. M., Wang, G., Carbonetto, P. and Stephens, M. (2019). Flexible statistical "
    "methods for estimating and testing effects in genomic studies with multiple conditions. Nature Genetics 51, "
    "187-195. doi:10.1038/s41588-018-0268-8",
}


def methods(view: View, tests: list[str], summary: dict[str, Any]) -> str:
    """The `summary` is of the whole fit, if this is one of its strata."""
    return " ".join([*_data(view), *_model(view, tests), *_inference(view), *_sharing(summary), *_decisions(view)])


def references(paragraph: str) -> list[str]:
    return [reference for cited, reference in sorted(_REFERENCES.items()) if cited in paragraph]


def _data(view: View) -> Iterator[str]:
    data = view.data
    sizes = "; ".join(f"{level}, n = {n}" for level, n in zip(data.levels, np.bincount(data.codes), strict=True))
    what = f"{'read counts of ' if view.counts else ''}{count(len(data.usable), 'feature')}"
    yield f"We analysed {what} in {len(data.codes):,} samples{f' ({sizes})' if len(data.levels) > 1 else ''}."
    if view.record.observed is not None:
        missing = 1 - view.record.observed.counts[data.usable].sum() / (len(view.rows) * len(data.codes))
        if missing:
            zeros = ", zeros included" if data.scale == "linear" and data.floor is None else ""
            yield f"Missing values ({100 * missing:.2g}% of those of the fitted features{zeros}) were not imputed."
    if reasons := Counter(note.rpartition("; ")[2] for note in data.notes[~data.usable]):
        listed = "; ".join(f"{reason}, {n:,}" for reason, n in reasons.most_common(_MOST_SPELLED))
        yield f"We left out {count(reasons.total(), 'feature')} ({listed}) and fitted the other {len(view.rows):,}."
    else:
        yield "No feature was filtered out."
    if data.fixed_offsets:
        yield "The samples' scales were set from control features or given size factors, and not estimated."
    if data.normalize:
        yield f"Samples were normalised {_NORMALISED[data.normalize]}."
    elif not view.scaled.offsets.any():
        yield "The values were taken as already normalised."
    if data.floor is not None:
        yield f"Values below {data.floor:g} were set to {data.floor:g}."
    if data.scale != data.fit_scale and not view.record.family.traits.needs_linear:
        yield f"Values were converted from the {data.scale} to the {data.fit_scale} scale."


def _model(view: View, tests: list[str]) -> Iterator[str]:
    family, design, versions = view.record.family, view.design, view.record.versions
    fitted = "counts" if view.counts else "values" if family.traits.needs_linear else f"{view.data.fit_scale} values"
    yield (
        f"Differential expression was assessed in gaga_bayes {versions['gaga_bayes']} (Python {versions['python']}), "
        f"by fitting the {fitted} with {family.traits.description} (after Rossell, 2009)."
    )
    if not (view.own.test or getattr(family.options, "formula", None)):
        yield f"We tested for a difference {question(view.own)}, with no covariates."
    yield from family.methods
    if column := getattr(family.options, "informed_by", None):
        yield f"The prior also depended on each feature's {column}."
    if weight := getattr(family.options, "tail_weight", 0):
        yield f"To guard against extreme features, the prior had a heavy-tailed component of weight {weight:g}."
    if (fold := view.record.settings.min_fold) and is_one_number(family):
        yield f"Only a change of more than {fold:g}-fold counted as one."
    if others := [test for test in tests if test not in view.tests[:1]]:
        yield f"We also tested {joined(others)}, each with its own prior on effects and false discovery rate."
    if len(design.pairs) > 1:
        labels = [label.replace("!=", "≠") for label in design.labels]
        spelled = f" ({'; '.join(labels)})" if len(labels) <= _MOST_SPELLED else ""
        yield f"The model weighed {len(labels):,} patterns of equal and different group means{spelled}."


def _inference(view: View) -> Iterator[str]:
    settings = view.record.settings
    if settings.method == "em":
        yield "Hyper-parameters were estimated by maximum marginal likelihood (empirical Bayes), with the EM algorithm."
        return
    n_chains, n_draws = view.record.vectors.shape[:2]
    run = [f"{count(n_chains, 'chain')} of {count(n_draws, 'draw')}"]
    run += [f"after {count(settings.tune, 'tuning step')}"] if settings.tune else []
    own = isinstance(settings.priors, dict) and joined([f"{name} ~ {prior}" for name, prior in settings.priors.items()])
    version = view.record.versions.get("pymc")
    by_pymc = settings.method == "nuts" or (settings.method == "gibbs" and not view.record.is_regression)
    pymc = f" in PyMC {version} (Abril-Pla et al., 2023)" if version and by_pymc else ""
    sampler = _SAMPLERS.get(settings.method, "a sampler run outside this package")
    yield (
        f"The posterior of the hyper-parameters was drawn by {sampler}{pymc}, with {' '.join(run)}"
        f"{f', under the priors {own}' if own else ''}, and each feature's posterior was averaged over it."
    )
    if (surrogate := view.record.checks.get("stand_in")) and surrogate["passed"]:
        yield _CORRECTED if surrogate["corrected"] else _CHECKED


def _sharing(summary: dict[str, Any]) -> Iterator[str]:
    if "by" in summary:
        yield f"This was done for each {summary['by']} ({joined(list(summary['strata']))}), each with its own calls."
    others = ["between these"] * ("pairs" in summary) + ["with earlier results"] * bool(summary.get("prior_from"))
    if others:
        yield f"Evidence was shared {joined(others)}, through a joint prior on effects (after Urbut et al., 2019)."


def _decisions(view: View) -> Iterator[str]:
    by_sign = view.record.genes.false_sign is not None and bool(view.own.direction)
    yield (
        f"Features were ranked by their local false {'sign' if by_sign else 'discovery'} rate, and we called the "
        "longest list whose expected share of false calls, the Bayesian false discovery rate, was at most "
        f"{percent(view.fdr)} (Müller et al., 2004)."
    )
    if view.record.genes.false_sign is not None:
        yield "No feature was called whose own rate was above five times that bound."
    if len(view.design.pairs) > 1:
        yield "For a pair of groups, the same rule was applied to the probability that those two differ."
    if view.own.folds:
        yield "Fold changes are posterior medians with 95% credible intervals, given that there is a difference."
    if "p_value" in view.own.answer.columns:
        yield "P-values are from each feature's moderated test (after Smyth, 2004), and did not decide the calls."
    settings = view.record.settings
    checks = [count(settings.bootstrap, "bootstrap resample")] if settings.bootstrap else []
    checks += [f"{count(settings.permutations, 'permutation')} of the labels"] if settings.permutations else []
    if checks:
        yield f"The false discovery rate was checked with {joined(checks)}."
