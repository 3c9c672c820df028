"""How much of a broad difference is the luck of the draw?

Across genes, effects regress on residuals with some slopes, and leave some spread. Exchangeable samples give both by
luck, and the unevenness of the residual covariance says how much. Real, broad change gives both too. The prior alone
divides them: in one likelihood with the effects, thousands of genes would let any flaw in that prior decide it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, softmax

from gaga_bayes.regression.estimates import Estimates
from gaga_bayes.regression.linear import power, times

# The prior on what is real, on a grid: the slopes' variance over luck's, and what is added to the log of the spread.
_REAL_SLOPES = np.r_[0, 2.0 ** np.arange(8)]
_REAL_SPREADS = np.r_[0, np.linspace(0.2, 2.2, 8)]
_SHARES = 1 / (1 + _REAL_SLOPES)
_NO_BROAD_CHANGE = 0.5  # Its odds are divided by how much heavier the tails are than a t law's: luck gives none.
_UNRELATED = 4.0  # The weight, beside 1 for each other row, on a change that has nothing to do with the factors.
_HEAVY_TAILS = 0.99
# Weights absorb some unevenness, and a median spread is itself inexact. These keep luck from ever being ruled out.
_UNSEEN_UNEVENNESS = 0.15
_SPREAD_VARIANCE = 0.01


def luck_of(spectrum: np.ndarray, n_axes: int, n_genes: int) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each axis's slope when no gene has changed; the mean unevenness and its degrees of freedom."""
    unevenness, df = (1 - 1 / spectrum) ** 2, len(spectrum)
    mean = (unevenness.sum() + _UNSEEN_UNEVENNESS) / df
    return (unevenness[:n_axes] + mean / 3) / df + 1 / n_genes, np.array([mean, df])


def overlap(
    effect: np.ndarray, residuals: np.ndarray, unit: np.ndarray | None, variance: np.ndarray, df: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress standard effects on residuals across genes: the slopes, and the centre if `unit` is each gene's unit.

    The slopes are those of a t law. The centre is a mode, seen through a kernel as wide as the spread, so that it
    withstands changes that go one way, and sits between two humps that touch.
    """
    q, centre, weights = effect.shape[1], np.zeros(effect.shape[1]), 1 / variance
    typical, left, scatter = fdtri(q, np.median(df), 0.5) * q, effect, np.eye(q)
    for _ in range(12):
        weighted = residuals.T * weights
        target = effect if unit is None else effect - times(unit, centre[None].repeat(len(effect), 0))
        slopes = np.linalg.solve(weighted @ residuals + 1e-9 * np.eye(len(weighted)), weighted @ target)
        left = target - residuals @ slopes
        scatter = (left.T * weights) @ left + 1e-12 * np.eye(q)
        squares = np.einsum("gi,gi->g", left @ np.linalg.inv(scatter), left) / variance
        squares *= typical / max(np.median(squares), 1e-300)
        weights = 1 / variance / (1 + squares / (2 + q))
        if unit is not None:
            near = np.exp(-squares / (1 + q)) / variance
            gram = np.tensordot(near, np.broadcast_to(unit @ unit, (len(near), q, q)), 1)
            centre = centre + np.linalg.solve(gram, near @ times(unit, left))
    return slopes, centre


class Chance(NamedTuple):
    """For each of the `axes` of the effects: the posterior of what is real, on the grid of slopes by spreads."""

    axes: np.ndarray
    posterior: np.ndarray
    spread: np.ndarray

    @property
    def is_learned(self) -> bool:
        return bool(self.posterior[:, 1:].any())

    @property
    def share(self) -> np.ndarray:
        """The mean share of the slopes that is luck's."""
        return self.posterior.sum(axis=2) @ _SHARES

    @property
    def inflation(self) -> np.ndarray:
        """The mean spread that is luck's. It is never taken to make genes more precise than their replicates do."""
        return np.sum(self.posterior.sum(axis=1) * self._inflations, axis=1)

    @property
    def _inflations(self) -> np.ndarray:
        return np.maximum(self.spread[:, None] / np.exp(_REAL_SPREADS), 1)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The share and the inflation, each as a mean over the axes."""
        cells = np.array([rng.choice(grid.size, size, p=grid.ravel()) for grid in self.posterior])
        rows, columns = np.divmod(cells, len(_REAL_SPREADS))
        return _SHARES[rows].mean(axis=0), np.take_along_axis(self._inflations, columns, 1).mean(axis=0)


def _spread_and_tail(squares: np.ndarray, df: float) -> tuple[float, float]:
    """The median and a far quantile, over a t law's. The median leaves out the genes that are plainly changed."""
    middle, far = fdtri(1, df, [0.5, _HEAVY_TAILS])
    spread, tail = np.quantile(squares, [0.5, _HEAVY_TAILS]) / [middle, far]
    changed = max(np.mean(squares > spread * far) - (1 - _HEAVY_TAILS), 0)
    return max(np.quantile(squares, (1 - changed) / 2) / middle, 1e-9), tail


def chance_of(found: Estimates) -> Chance:
    q, (unevenness, df), rows = found.effect.shape[1], found.unevenness, found.teaches
    prior = np.zeros((q, len(_REAL_SLOPES), len(_REAL_SPREADS)))
    prior[:, 0, 0] = 1
    if not df:
        return Chance(np.eye(q), prior, np.ones(q))
    root = power(found.covariance[rows] if len(found.covariance) > 1 else found.covariance, -0.5)
    left = times(root, (found.effect - found.explained)[rows]) / np.sqrt(found.variance[rows, None])
    axes = np.linalg.eigh((left.T / (2 + q + np.sum(left**2, axis=1))) @ left + found.slopes.T @ found.slopes)[1]
    spread, tail = np.transpose(
        [_spread_and_tail(squares, np.median(found.df[rows])) for squares in (left @ axes).T ** 2]
    )
    odds = (_NO_BROAD_CHANGE ** (-1 / q) - 1) * np.maximum(tail / spread, 1)
    prior[:, :, 1:] = odds[:, None, None] / prior[0, :, 1:].size
    prior[:, 0, 1:] *= _UNRELATED

    # Both have t laws about what luck gives. The largest of q directions is larger by luck than one direction is.
    reach = (q + 1) / 2
    variances = reach * found.luck * (1 + _REAL_SLOPES[:, None])
    ratios = (found.slopes @ axes).T[:, None] ** 2 / variances
    of_slopes = -0.5 * np.sum(np.log(variances) + (df + 3) * np.log1p(ratios / (df + 2)), axis=2)
    ratios = (np.log(spread)[:, None] - _REAL_SPREADS) ** 2 / (reach * (2 * unevenness / df + _SPREAD_VARIANCE))
    of_spread = -(df + 1) / 2 * np.log1p(ratios / df)
    return Chance(axes, softmax(of_slopes[..., None] + of_spread[:, None] + np.log(prior + 1e-300), (1, 2)), spread)


class Evidence(NamedTuple):
    """Given the truth, `effect` has a t law with `df` degrees of freedom and scale matrix ``variance * covariance``."""

    effect: np.ndarray
    covariance: np.ndarray
    variance: np.ndarray
    df: np.ndarray
    level: np.ndarray

    def rows(self, genes: np.ndarray) -> "Evidence":
        covariance = self.covariance[genes] if len(self.covariance) > 1 else self.covariance
        return Evidence(self.effect[genes], covariance, self.variance[genes], self.df[genes], self.level[genes])


def without_luck(found: Estimates, chance: Chance) -> Evidence:
    """Average over the posterior of chance, by matching the mean and variance of each gene's error."""
    root, axes, share = power(found.covariance, 0.5), chance.axes, chance.share
    explained = times(np.linalg.inv(root), found.explained) @ axes
    doubt = chance.posterior.sum(axis=2) @ _SHARES**2 - share**2
    kept = np.mean((np.outer(found.exposure, 1 - share) + doubt * explained**2) / chance.inflation, axis=1)
    effect = found.effect - times(root, (explained * share) @ axes.T)
    return Evidence(
        effect, root @ (axes * chance.inflation) @ axes.T @ root, found.variance + kept, found.df, found.level
    )


def kept_share(found: Estimates, evidence: Evidence) -> float:
    """How much of the differences that are left, across genes, still follows the hidden factors."""
    rows = found.teaches
    kept = (found.explained - found.effect + evidence.effect)[rows]
    return float(np.median(np.sum(kept**2, axis=1)) / (np.median(np.sum(evidence.effect[rows] ** 2, axis=1)) + 1e-300))
