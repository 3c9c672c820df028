"""What a gaga-glm fit has to tell: what it learned, its warnings, and its methods as a paper would give them."""

import math
from typing import Any

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.wording import count, quote
from gaga_bayes.design.questions import Question
from gaga_bayes.design.study import Study
from gaga_bayes.design.terms import Test
from gaga_bayes.findings import Finding, Severity, as_warnings
from gaga_bayes.glm.contrast import Estimates, influences
from gaga_bayes.glm.fit import LinearFit
from gaga_bayes.glm.least_squares import of_genes
from gaga_bayes.glm.shrink import Posterior
from gaga_bayes.glm.unwanted import SHARES, Unwanted
from gaga_bayes.numerics.quantiles import median

# What is worth a mention. None of these changes a result.
_NAMED_WEIGHT = 0.67
_NAMED_TREND = 1.15
_NAMED_KEPT = 0.4
_NAMED_SPREAD, _FEW_RESIDUALS, _MANY_GENES = 1.5, 20, 1000
_MOST_NAMED = 10


def details_of(
    data: Prepared, test: Test, fit: LinearFit, posterior: Posterior, unwanted: Unwanted | None
) -> dict[str, Any]:
    names, log2 = list(map(str, data.samples.index)), math.log(2)
    sizes = median(posterior.mixtures[0].widths[posterior.expressed]) * np.linalg.norm(posterior.units[0])
    return {
        "tested": test.sentence,
        "n_factors": fit.model.factors.n_factors,
        "sample_weights": dict(zip(names, fit.model.weights.tolist(), strict=True)),
        "sample_log2_offsets": dict(zip(names, (fit.model.offsets / log2).tolist(), strict=True)),
        "shape_prior_beta": math.exp(fit.total.prior.expressed.coefficients[0]),
        "effect_log2_scales": (sizes / log2).tolist(),
        "null_inflation": 1.0 if unwanted is None else float(unwanted.inflation.mean()),
        "chance_share": 0.0 if unwanted is None else float(posterior.weights[1] * np.mean(unwanted.shares @ SHARES)),
        "dropout_slope_per_log2": fit.dropout.slope * log2,
    }


def warnings_of(
    data: Prepared, study: Study, fit: LinearFit, question: Question, found: Estimates, unwanted: Unwanted | None
) -> list[Finding]:
    said: list[str] = [note if isinstance(note, Finding) else Finding(note, "design") for note in study.notes]
    if unwanted and unwanted.by_level and (trend := math.exp(_trend_with_level(fit, question, found))) > _NAMED_TREND:
        text = (
            f"The typical change depends on a feature's level: at some levels it is {trend:.2f}-fold. No call rests on "
            "the straight part of that trend, but fold changes keep much of it. To take it all out, as is usual for "
            "arrays, use --normalize loess."
        )
        said.append(Finding(text, "trend"))
    if unwanted and fit.model.factors.n_factors and unwanted.kept > _NAMED_KEPT:
        said.append(
            f"About {min(unwanted.kept, 1):.0%} of the difference follows a hidden factor that also varies among "
            "replicates. It is more than chance gives, so it was kept as real. If it is a batch that runs with the "
            "groups, many calls are false: put the batch in --formula."
        )
    small = len(found.reference) >= _MANY_GENES and len(found.spectrum) <= _FEW_RESIDUALS
    if unwanted and small and not data.fixed_offsets and unwanted.spread > _NAMED_SPREAD:
        said.append(
            f"The differences are {math.sqrt(unwanted.spread):.1f} times as wide as noise across nearly all features, "
            "and none stand out from the rest. That was taken as real, but a few samples that share a batch or a trait "
            "by chance look the same, and then most calls are false. Put any batch in --formula, and confirm on new "
            "samples."
        )
    weights, names = fit.model.weights, list(map(str, data.samples.index))
    if noisy := [j for j in np.argsort(weights) if weights[j] < _NAMED_WEIGHT]:
        shown = ", ".join(f"{quote(names[j])} ({weights[j]:.2g})" for j in noisy[:_MOST_NAMED])
        more = f" and {len(noisy) - _MOST_NAMED:,} more" * (len(noisy) > _MOST_NAMED)
        text = f"Gave less weight to {count(len(noisy), 'noisy sample')}: {shown}{more}."
        said.append(Finding(text, "weights", Severity.NOTE, [names[j] for j in noisy]))
    return as_warnings(said, "fit")


def _trend_with_level(fit: LinearFit, question: Question, found: Estimates) -> float:
    """The largest change, between any two samples, that the typical gene of some tenth of the levels shows.

    One offset cannot remove it. It counts only where it is half a standard error, and so enough to give false calls.
    """
    genes, largest = found.reference[found.known[found.reference]], 0.0
    to_samples = influences(fit, question.contrast) / fit.model.weights[:, None]
    for part in np.array_split(genes[np.argsort(found.level[genes])], 10) if len(genes) >= _MANY_GENES else ():
        typical, sizes = median(found.effect[part]), np.einsum("gii->g", of_genes(found.covariance, part))
        if typical @ typical > 0.25 * median(found.variance[part] * sizes):
            largest = max(largest, np.ptp(to_samples @ typical))
    return largest


def methods_of(data: Prepared, formula: str | None, test: Test, fit: LinearFit, unwanted: Unwanted | None) -> list[str]:
    model, counts = fit.model, data.scale == COUNTS
    offset = "a size factor" if counts else "one offset"
    steps = {
        "Counts were taken as negative binomial, with a dispersion that follows the mean and a quasi-likelihood factor "
        "on each feature's variance.": counts,
        "Log values were taken as normal.": not counts,
        f"The design was {formula}.": formula,
        f"We t{test.sentence[1:]}": formula or test.name != data.group,
        "Effective lengths entered as offsets.": data.lengths is not None,
        f"Each sample was given {offset}, from its median log ratio, centred on the commonest change.": (
            model.offsets.any() and not data.fixed_offsets
        ),
        "Noisier samples and groups were given less weight.": np.ptp(model.weights) > 0.01,
        "Each feature had its own variance of each random effect, under a prior learned from all.": model.random,
        "Each feature had its own residual variance in each study.": model.noise,
        "Where a group had no values, that counted as evidence of a low level, by a logistic curve of missingness "
        "against level.": fit.dropout.slope and not counts,
        "Variances were moderated by empirical Bayes, under a prior that follows the level (Smyth, 2004). Effects had "
        "a point mass at zero and a mixture of normals (Stephens, 2017), with weights that depend on a feature's level "
        "and variance.": True,
        "Two posteriors were averaged, without and with an adjustment for unwanted variation, as the residuals of "
        "all features showed it (Leek and Storey, 2007; Efron, 2007).": unwanted,
        "The adjustment also took out a straight trend of the changes with level.": unwanted and unwanted.by_level,
        "A call with the wrong sign was counted as false.": True,
    }
    return [sentence for sentence, done in steps.items() if done]
