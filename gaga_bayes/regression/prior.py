"""Each gene's prior weights on no change, and on the patterns and sizes of change.

They vary smoothly with the ranks of the gene's standard error and level, neither of which depends on its effect. Given
that variation, what is left is a plain mixture, whose shares are the model's hyper-parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from gaga_bayes.regression.effects import SIZES

NULL_GENES = 10  # The prior on the null's share counts as this many unchanged genes.
TUNE = {"cap": 0.9, "sd": 1.0}
_NUDGE = 0.02  # A count for every share, which keeps the maximum off the boundary.
_SIZE = (np.log(SIZES) - np.log(SIZES).mean()) / np.log(SIZES).std()
_MOST_GENES = 20_000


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
    """A gene's weights are `pi` and `omega` times its `tilt`: (genes, the null and each component)."""

    pi: np.ndarray
    omega: np.ndarray
    tilt: np.ndarray


def scaled(null: np.ndarray, changed: np.ndarray) -> Table:
    """From log likelihoods. `changed` is overwritten."""
    top = np.maximum(null, changed.max(axis=(1, 2)))
    changed -= top[:, None, None]
    return Table(np.exp(np.maximum(null - top, -600)), np.exp(np.maximum(changed, -600, out=changed), out=changed), top)


def tilted(table: Table, tilt: np.ndarray) -> Table:
    return Table(table.null * tilt[:, 0], table.changed * tilt[:, None, 1:], table.offset)


def _features(error: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A quadratic surface in each rank, by orthogonal terms."""
    x, y = (np.searchsorted(np.sort(v), v) + np.searchsorted(np.sort(v), v, "right") for v in (error, level))
    x, y = x / len(x) - 1, y / len(y) - 1
    return np.column_stack([x, y, x * y, x**2 - 1 / 3, y**2 - 1 / 3])


def fit_prior(table: Table, error: np.ndarray, level: np.ndarray) -> Prior:
    """A surface moves the log odds of change, and another leans the sizes. Their priors are normal."""
    from scipy.optimize import minimize

    n_genes, n_patterns, n_sizes = table.changed.shape
    features, cap, sd = _features(error, level), TUNE["cap"], TUNE["sd"]
    n_features = features.shape[1]
    cuts = np.cumsum([1, n_features, n_features, n_patterns])
    flat = table.changed[:, 0] if n_patterns == 1 else None

    def weights(x: np.ndarray) -> tuple[np.ndarray, ...]:
        odds, by_odds, by_size, patterns, sizes = np.split(x, cuts)
        change, patterns = cap * expit(odds + features @ by_odds), softmax(patterns)
        lean = np.exp(np.outer(features @ by_size, _SIZE) + (sizes - sizes.max()))
        lean /= (lean @ np.ones(n_sizes))[:, None]
        joint = lean * (np.einsum("ghk,h->gk", table.changed, patterns) if flat is None else flat)
        changed = joint @ np.ones(n_sizes)
        return change, patterns, lean, joint, changed, (1 - change) * table.null + change * changed

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        change, patterns, lean, joint, changed, total = weights(x)
        over, share, sizes, surface = change / total, cap * expit(x[0]), softmax(x[cuts[3] :]), x[1 : cuts[2]]
        by_odds = (changed - table.null) * over * (1 - change / cap)
        by_lean = over * (joint @ _SIZE - changed * (lean @ _SIZE))
        counts = (
            over @ changed
            if flat is not None
            else patterns * np.einsum("ghk,gk->h", table.changed, lean * over[:, None])
        )
        value = np.log(total).sum() + NULL_GENES * np.log1p(-share) - surface @ surface / 2 / sd**2
        value += _NUDGE * np.log(np.r_[share, patterns, sizes]).sum()
        gradient = np.r_[
            by_odds.sum() + (_NUDGE - NULL_GENES * share / (1 - share)) * (1 - share / cap),
            np.r_[by_odds @ features, by_lean @ features] - surface / sd**2,
            counts - np.sum(counts) * patterns + _NUDGE * (1 - n_patterns * patterns),
            over @ joint - (over * changed) @ lean + _NUDGE * (1 - n_sizes * sizes),
        ]
        return -value, -gradient

    start = np.r_[-1.5, np.zeros(2 * n_features + n_patterns), -_SIZE]
    options = {"ftol": 1e-10, "gtol": 1e-3, "maxcor": 30, "maxiter": 400}
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(-25, 25)] * len(start), options=options).x
    change, patterns, lean, joint, _, total = weights(best)
    # The shares are the genes' mean posterior, at which the plain mixture has its maximum too.
    counts = change / total @ joint
    share = (counts.sum() + _NUDGE) / (n_genes + NULL_GENES + _NUDGE)
    omega = (counts + _NUDGE) / (counts + _NUDGE).sum()
    tilt = np.column_stack([(1 - change) / (1 - share), lean * change[:, None] / (share * omega)])
    return Prior(np.r_[1 - share, share * patterns], omega, tilt)
