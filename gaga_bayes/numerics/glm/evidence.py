"""Each gene's likelihood under every pattern and scale, and a first fit that sets the genes' relative prior odds."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from gaga_bayes.numerics.glm.effects import Effects, Summaries, absence_evidence
from gaga_bayes.numerics.glm.shapes import Ranks

_N_SCALES = 8
_SMALLEST_SCALE = 0.25 * math.log(2)
_LARGEST_SCALE = 8 * math.log(2)
_ERRORS = 2.0  # Effects within a few standard errors of zero cannot be told from a null that is a little too wide.
_NULL_WIDTH = 0.08 * math.log(2)
_LEAST_WIDE = 0.01
_SLOPE_SCALE = 0.25  # Of a Cauchy prior, which holds the tilt near zero unless many genes call for it.
_HIGHEST_PRIOR = 0.9  # No gene may be called on its prior alone.


def effect_scales(genes: Summaries) -> np.ndarray:
    """The standard deviations of the normal laws that make up the prior on a log fold change."""
    error = math.sqrt(
        2 * np.linalg.inv(genes.information[0]).diagonal().mean() * np.median(genes.variance * genes.inflation)
    )
    smallest = max(_ERRORS * error, _SMALLEST_SCALE)
    return np.geomspace(smallest, max(_LARGEST_SCALE, 8 * smallest), _N_SCALES)


class Evidence(NamedTuple):
    """Likelihoods over exp(`offset`): of no effect, of effects too small to count, and (genes, patterns, scales)."""

    exact: np.ndarray
    wide: np.ndarray
    changed: np.ndarray
    offset: np.ndarray


def weigh(genes: Summaries, patterns: np.ndarray, scales: np.ndarray) -> Evidence:
    """`patterns` leaves out the null. The offset is relative to the likelihood of no effect."""
    exact, stretch = genes.null_evidence(), genes.stretch
    level = genes._replace(lean=np.zeros_like(genes.lean))
    wide = Effects(level, np.arange(patterns.shape[1]), np.array([_NULL_WIDTH])).evidence(np.ones(len(exact)))[:, 0]
    changed = np.empty((len(exact), len(patterns), len(scales)))
    for h, pattern in enumerate(patterns):
        changed[:, h] = Effects(genes, pattern, scales).evidence(stretch) + absence_evidence(genes, pattern, scales)
    top = np.maximum(np.maximum(exact, wide), changed.max(axis=(1, 2)))
    changed -= top[:, None, None]
    np.exp(np.maximum(changed, -500, out=changed), out=changed)
    return Evidence(np.exp(np.maximum(exact - top, -500)), np.exp(np.maximum(wide - top, -500)), changed, top - exact)


class Pilot(NamedTuple):
    """`tilt` (genes, 2) multiplies each gene's prior weights of the null and of the other patterns.

    `wide` is the share of the null that has a width, and `start` the logs of pi and the scales' weights.
    """

    tilt: np.ndarray
    wide: float
    start: np.ndarray


def pilot_fit(evidence: Evidence, variance: np.ndarray) -> Pilot:
    """Fit the mixture with the log odds of change linear in the rank of a gene's variance within groups.

    By Bayes' rule the tilt is the density of that rank in each class, with a mean of 1, so pi stays the share of genes.
    Where the bound on the prior holds genes back, the tilt of change is scaled down so that the bound still does.
    """
    from scipy.optimize import minimize

    rank = Ranks.of(variance).standard(variance)
    _, n_patterns, n_scales = evidence.changed.shape
    table, gain = evidence.changed.reshape(len(rank), -1), evidence.wide - evidence.exact
    nudge = 0.02  # A count for each share, which keeps the maximum off the boundary.

    def unpack(x: np.ndarray) -> tuple[np.ndarray, ...]:
        patterns, scales, wide = softmax(x[3 : 3 + n_patterns]), softmax(x[3 + n_patterns :]), expit(x[2])
        prior = _HIGHEST_PRIOR * expit(x[0] + x[1] * rank)
        null = evidence.exact + (_LEAST_WIDE + (1 - _LEAST_WIDE) * wide) * gain
        changed = table @ np.outer(patterns, scales).ravel()
        return patterns, scales, wide, prior, null, changed, (1 - prior) * null + prior * changed

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        patterns, scales, wide, prior, null, changed, total = unpack(x)
        counts = np.outer(patterns, scales) * (prior / total @ table).reshape(n_patterns, n_scales)
        by_odds, share = (changed - null) / total * prior * (1 - prior / _HIGHEST_PRIOR), expit(x[0])
        value = np.log(total).sum() + nudge * np.log(np.concatenate([patterns, scales])).sum()
        value += 0.1 * np.log(share) + np.log1p(-share) + np.log(wide * (1 - wide))
        value -= np.log1p((x[1] / _SLOPE_SCALE) ** 2) + x[1] ** 2 / 4
        gradient = [
            by_odds.sum() + 0.1 - 1.1 * share,
            by_odds @ rank - 2 * x[1] / (_SLOPE_SCALE**2 + x[1] ** 2) - x[1] / 2,
            (1 - prior) / total @ gain * (1 - _LEAST_WIDE) * wide * (1 - wide) + 1 - 2 * wide,
        ]
        for found, weights in ((counts.sum(axis=1) + nudge, patterns), (counts.sum(axis=0) + nudge, scales)):
            gradient.extend(found - found.sum() * weights)
        return -value, -np.array(gradient)

    start = np.concatenate([[-2.0, 0.0, -2.0], np.zeros(n_patterns + n_scales)])
    options = {"ftol": 1e-14, "gtol": 1e-5, "maxcor": 30, "maxiter": 300}
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(-25, 25)] * len(start), options=options).x
    patterns, scales, wide, prior, _, changed, total = unpack(best)
    share = float(np.clip(np.mean(prior * changed / total), prior.mean(), 1 - 0.5 / len(rank)))
    return Pilot(
        np.column_stack([(1 - prior) / (1 - share), prior / share]),
        float(_LEAST_WIDE + (1 - _LEAST_WIDE) * wide),
        np.log(np.concatenate([[1 - share], share * patterns, scales])),
    )
