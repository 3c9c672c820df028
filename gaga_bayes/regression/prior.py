"""Each gene's prior weights on no change, and on the patterns and sizes of change.

They vary smoothly with the ranks of the gene's variance and level, neither of which depends on its effect. Given
that variation, what is left is a plain mixture, whose shares are the model's hyper-parameters.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from gaga_bayes.numerics.shares import packed, tiled
from gaga_bayes.numerics.simd import LANES
from gaga_bayes.numerics.tiles import aligned
from gaga_bayes.numerics.tilts import tilted_likelihood
from gaga_bayes.regression.effects import SIZES

NULL_GENES = 10  # The prior on the null's share counts as this many unchanged genes.
_SIZE_GENES = 0.25  # And that on the sizes, as this many genes of each.
_HIGHEST_PRIOR = 0.9  # No gene is called on its prior alone.
_SURFACE_SD = 0.6
_NUDGE = 0.02  # A count for every other share, which keeps the maximum off the boundary.
_SIZE = (np.log(np.r_[SIZES[0] / 2, SIZES]) - np.log(SIZES).mean()) / np.log(SIZES).std()


class Table(NamedTuple):
    """A gene's likelihood is ``exp(offset) * (pi[0] * null + pi[1:] @ changed @ omega)``."""

    null: np.ndarray
    changed: np.ndarray
    offset: np.ndarray

    def posterior(self, pi: np.ndarray, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability of the null and (genes, patterns, components), averaged over rows of `pi` and `omega`."""
        table = self.changed.reshape(len(self.null), -1)
        shares = np.maximum(pi[:, 1:, None] * omega[:, None], 1e-60).reshape(len(pi), -1)
        of_null, of_changed = np.zeros(len(table)), np.zeros(table.shape)
        for part in np.array_split(np.arange(len(pi)), len(pi) // 32 + 1):
            over = 1 / (np.outer(self.null, pi[part, 0]) + table @ shares[part].T + 1e-300) / len(pi)
            of_null += over @ pi[part, 0]
            of_changed += over @ shares[part]
        return self.null * of_null, self.changed * of_changed.reshape(self.changed.shape)


class Prior(NamedTuple):
    """A gene's weights are `pi` and `omega` times its `tilt`: (genes, both nulls and each component)."""

    pi: np.ndarray
    omega: np.ndarray
    tilt: np.ndarray


def scaled(null: np.ndarray, changed: np.ndarray) -> Table:
    """From log likelihoods. `changed` is overwritten."""
    top = np.maximum(null, changed.max(axis=(1, 2)))
    changed -= top[:, None, None]
    return Table(np.exp(np.maximum(null - top, -600)), np.exp(np.maximum(changed, -600, out=changed), out=changed), top)


def tilted(table: Table, tilt: np.ndarray) -> Table:
    """From here on, the first component is part of the null."""
    null = table.null * tilt[:, 0] + table.changed[:, 0, 0] * tilt[:, 1]
    return Table(null, table.changed[..., 1:] * tilt[:, None, 2:], table.offset)


def _features(variance: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A quadratic surface in the two ranks."""
    x, y = (pd.Series(values.round(9)).rank(pct=True).to_numpy() * 2 - 1 for values in (np.log(variance), level))
    return np.column_stack([np.ones(len(x)), x, y, x * y, x**2 - 1 / 3, y**2 - 1 / 3])


def fit_prior(table: Table, variance: np.ndarray, level: np.ndarray) -> Prior:
    """A surface moves the log odds of change, and another leans the sizes. Their priors are normal."""
    from scipy.optimize import minimize

    n_genes, n_patterns, n_sizes = table.changed.shape
    features, cap = _features(variance, level), _HIGHEST_PRIOR
    arrays = *packed(*table), tiled(features), aligned((2, n_sizes, LANES))
    cuts = np.cumsum([2 * features.shape[1], n_patterns])
    stiffness = np.r_[0.0, np.ones(cuts[0] - 1)] / _SURFACE_SD**2

    def unpack(x: np.ndarray) -> tuple[np.ndarray, ...]:
        logs = x[cuts[0] : cuts[1]], x[cuts[1] :]
        return x[: cuts[0]].reshape(2, -1), *(np.exp(v - np.logaddexp.reduce(v)) for v in logs)

    def loss(z: np.ndarray, steps: np.ndarray) -> tuple[float, np.ndarray]:
        surfaces, patterns, sizes = unpack(x := z * steps)
        out[:] = 0
        tilted_likelihood(surfaces, patterns, np.array([sizes, _SIZE]), cap, NULL_GENES / n_genes, *arrays, out)
        found, share, pull = out.sum(axis=1), cap * expit(x[0]), stiffness * x[: cuts[0]]
        value = found[0] - pull @ x[: cuts[0]] / 2
        value += _NUDGE * (np.log(share) + np.log(patterns).sum()) + _SIZE_GENES * np.log(sizes).sum()
        found[1 : 1 + cuts[0]] -= pull
        found[1] += _NUDGE * (1 - share / cap)
        by_patterns = found[1 + cuts[0] : 1 + cuts[1]]
        by_patterns += _NUDGE - (by_patterns.sum() + _NUDGE * n_patterns) * patterns
        found[1 + cuts[1] :] += _SIZE_GENES * (1 - n_sizes * sizes)
        return -value, -found[1:] * steps

    best = np.r_[-1.5, np.zeros(cuts[1] - 1), -_SIZE]
    out = aligned((1 + len(best), LANES))
    for most in (10, 20, 300):  # Each round steps in units of the curvature that the round before implies.
        surfaces, patterns, sizes = unpack(best)
        known = n_genes * expit(best[0]) / 4
        steps = np.r_[np.full(cuts[0], known / 4 + 1), known * patterns + _NUDGE, known * sizes + _SIZE_GENES] ** -0.5
        options, bounds = {"ftol": 1e-10, "gtol": 1e-3, "maxcor": 30, "maxiter": most}, np.outer(25 / steps, [-1, 1])
        best = steps * minimize(loss, best / steps, (steps,), "L-BFGS-B", jac=True, bounds=bounds, options=options).x
    surfaces, patterns, sizes = unpack(best)
    change, lean = cap * expit(features @ surfaces[0]), sizes * np.exp(np.outer(features @ surfaces[1], _SIZE))
    weights = np.column_stack([1 - change, lean * (change / lean.sum(axis=1))[:, None]])
    # The shares are the genes' mean posterior, at which the plain mixture has its maximum too.
    joint = weights * np.column_stack([table.null, np.einsum("ghk,h->gk", table.changed, patterns)])
    counts = (1 / joint.sum(axis=1) @ joint)[2:]
    share = (counts.sum() + _NUDGE) / (n_genes + NULL_GENES + _NUDGE)
    omega = (counts + _SIZE_GENES) / (counts + _SIZE_GENES).sum()
    return Prior(np.r_[1 - share, share * patterns], omega, weights / np.r_[1 - share, 1 - share, share * omega])
