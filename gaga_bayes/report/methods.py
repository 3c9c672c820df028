"""The methods paragraph: every step that changed the result, in the order in which they were taken."""

from collections import Counter
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from gaga_bayes.data.wording import count
from gaga_bayes.report.prose import joined, percent
from gaga_bayes.report.view import View

_SAMPLERS = {"nuts": "the No-U-Turn sampler", "gibbs": "Gibbs sampling", "metropolis": "Metropolis sampling"}
_NORMALISED = {"median": "to a common median", "quantile": "by quantiles", "loess": "by loess against the level"}
_STAND_INS = {
    "polynomial": "The sampler used a polynomial approximation of the log posterior, checked by importance weights.",
    "mixture": "Draws were proposed from an approximation of the posterior, and accepted or refused by the true one.",
}
_MOST_SPELLED = 6


@runtime_checkable
class DescribesItself(Protocol):
    @property
    def methods(self) -> list[str]:
        """Sentences on the model's options and findings, for a paper."""


def methods(view: View) -> str:
    return " ".join([*_data(view), *_model(view), *_inference(view), *_decisions(view)])


def _data(view: View) -> Iterator[str]:
    data = view.data
    sizes = joined([f"{level}, n = {n}" for level, n in zip(data.levels, np.bincount(data.codes), strict=True)], "; ")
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
    if data.normalize:
        yield f"Samples were normalised {_NORMALISED[data.normalize]}."
    if data.floor is not None:
        yield f"Values below {data.floor:g} were set to {data.floor:g}."
    if data.scale != data.fit_scale and not view.record.family.traits.needs_linear:
        yield f"Values were converted from the {data.scale} to the {data.fit_scale} scale."


def _model(view: View) -> Iterator[str]:
    family, design = view.record.family, view.design
    fitted = "counts" if view.counts else "values" if family.traits.needs_linear else f"{view.data.fit_scale} values"
    yield (
        f"Differential expression was assessed in gaga_bayes {view.record.versions['gaga_bayes']}, by fitting the "
        f"{fitted} with {family.traits.description} (after Rossell, 2009)."
    )
    if isinstance(family, DescribesItself):
        yield from family.methods
    if weight := getattr(family.options, "tail_weight", 0):
        yield f"To guard against extreme features, the prior had a heavy-tailed component of weight {weight:g}."
    if others := view.tests[1:]:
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
    own = isinstance(settings.priors, dict) and joined([f"{name} ~ {law}" for name, law in settings.priors.items()])
    sampler = _SAMPLERS.get(settings.method, "a sampler run outside this package")
    yield (
        f"The posterior of the hyper-parameters was drawn by {sampler} ({' '.join(run)})"
        f"{f', under the priors {own}' if own else ''}, and each feature's posterior was averaged over it."
    )
    if (stand_in := view.record.checks.get("stand_in")) and stand_in["passed"]:
        yield _STAND_INS[stand_in["kind"]]


def _decisions(view: View) -> Iterator[str]:
    yield (
        "Features were ranked by their posterior probability of a difference, and we called the longest list whose "
        f"expected share of false calls, the Bayesian false discovery rate, was at most {percent(view.fdr)}."
    )
    if len(view.design.pairs) > 1:
        yield "For a pair of groups, the same rule was applied to the probability that those two differ."
    yield "Fold changes are posterior medians with 95% credible intervals, given that there is a difference."
    settings = view.record.settings
    checks = [count(settings.bootstrap, "bootstrap resample")] if settings.bootstrap else []
    checks += [f"{count(settings.permutations, 'permutation')} of the labels"] if settings.permutations else []
    if checks:
        yield f"The false discovery rate was checked with {joined(checks)}."
