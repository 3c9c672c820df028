"""How much of a broad difference is the luck of the draw?

Across genes, effects regress on residuals with some slopes, and leave some spread. Exchangeable samples give both by
luck, and the unevenness of the residual covariance says how much. Real, broad change gives both too. The prior alone
divides them: in one likelihood with the effects, thousands of genes would let any flaw in that prior decide it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import beta, fdtri, softmax, stdtrit

from gaga_bayes.regression.estimates import Estimates
from gaga_bayes.regression.linear import of_genes, power, times
from gaga_bayes.regression.variances import widened

# The prior on a real, broad change: a grid for its slopes' variance over luck's, and a flat density for what it adds
# to the log of the spread, from the least that counts as broad.
_REAL_SLOPES = np.r_[0, 2.0 ** np.arange(8)]
_REAL_SPREAD_DENSITY, _LEAST_REAL_SPREAD = 0.44, 0.1
_NODES = (np.arange(32) + 0.5) / 32
_SHARES = 1 / (1 + _REAL_SLOPES)
_NO_BROAD_CHANGE = 0.5  # Its odds are divided by how much heavier the tails are than a t law's: luck gives none.
_UNRELATED = 4.0  # The weight, beside 1 for each other row, on a change that has nothing to do with the factors.
_HEAVY_TAILS = 0.99
_EVEN_TAILS, _FEWEST_FOR_TAILS, _FEW_RESIDUALS = 1.25, 1000, 20
# Weights absorb some unevenness, and a median spread is itself inexact. These keep luck from ever being ruled out.
_UNSEEN_UNEVENNESS = 0.15
_SPREAD_VARIANCE = 0.01
# Several directions can hold a factor whole. Genes load on it unevenly, so tails are heavier than residuals show.
_UNSEEN_LOADINGS = 2.0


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
    typical = fdtri(q, np.median(df), 0.5) * q
    information = np.broadcast_to(0.0 if unit is None else unit @ unit, (len(effect), q, q))
    slopes, predicted = np.zeros((residuals.shape[1], q)), 0 * effect
    for step in range(12):
        target = effect if unit is None else effect - unit @ centre
        if step % 3 == 1:  # The slopes settle sooner than the centre, and cost more.
            weighted = residuals.T * weights
            slopes = np.linalg.solve(weighted @ residuals + 1e-9 * np.eye(len(weighted)), weighted @ target)
            predicted = residuals @ slopes
        left = target - predicted
        scatter = (left.T * weights) @ left + 1e-12 * np.eye(q)
        squares = np.einsum("gi,gi->g", left @ np.linalg.inv(scatter), left) / variance
        squares *= typical / max(np.median(squares), 1e-300)
        weights = 1 / variance / (1 + squares / (2 + q))
        if unit is not None:
            near = np.exp(-squares / (1 + q)) / variance
            gram = np.tensordot(near, information, 1)
            centre = centre + np.linalg.solve(gram, near @ times(unit, left))
    return slopes, centre


class Chance(NamedTuple):
    """For each of the `axes` of the effects, the posterior of what is luck's."""

    axes: np.ndarray
    shares: np.ndarray  # The probability of each of `_SHARES`, as luck's share of the slopes.
    inflation: np.ndarray  # The mean of luck's spread. It never makes genes more precise than their replicates do.

    @property
    def is_learned(self) -> bool:
        return bool(self.shares[:, 1:].any())

    @property
    def share(self) -> np.ndarray:
        return self.shares @ _SHARES

    def draw_share(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """As a mean over the axes."""
        return np.mean([rng.choice(_SHARES, size, p=weights) for weights in self.shares], axis=0)


def _spread_and_tail(squares: np.ndarray, df: float) -> tuple[float, float]:
    """The median and a far quantile, over a t law's. The median leaves out the genes that are plainly changed."""
    middle, far = fdtri(1, df, [0.5, _HEAVY_TAILS])
    spread, tail = np.quantile(squares, [0.5, _HEAVY_TAILS]) / [middle, far]
    changed = max(np.mean(squares > spread * far) - (1 - _HEAVY_TAILS), 0)
    return max(np.quantile(squares, (1 - changed) / 2) / middle, 1e-9), tail


def _axes(standard: np.ndarray, more: np.ndarray | float = 0.0) -> np.ndarray:
    """Those of the genes' scatter, in which a plainly changed gene has no more say than another."""
    return np.linalg.eigh((standard.T / (2 + standard.shape[1] + np.sum(standard**2, axis=1))) @ standard + more)[1]


def chance_of(found: Estimates) -> Chance:
    q, (unevenness, df), rows = found.effect.shape[1], found.unevenness, found.teaches
    if not df:
        return Chance(np.eye(q), np.eye(len(_SHARES))[[0] * q], np.ones(q))
    root = power(of_genes(found.covariance, rows), -0.5)
    left = times(root, (found.effect - found.explained)[rows]) / np.sqrt(found.variance[rows, None])
    axes = _axes(left, found.slopes.T @ found.slopes)
    spread, tail = np.transpose(
        [_spread_and_tail(squares, np.median(found.df[rows])) for squares in (left @ axes).T ** 2]
    )
    odds = (_NO_BROAD_CHANGE ** (-1 / q) - 1) * np.maximum(tail / spread, 1)

    # Both have t laws about what luck gives. The largest of q directions is larger by luck than one direction is.
    reach = (q + 1) / 2
    variances = reach * found.luck * (1 + _REAL_SLOPES[:, None])
    ratios = (found.slopes @ axes).T[:, None] ** 2 / variances
    of_slopes = softmax(-0.5 * np.sum(np.log(variances) + (df + 3) * np.log1p(ratios / (df + 2)), axis=2), axis=1)
    scale, logged = np.sqrt(reach * (2 * unevenness / df + _SPREAD_VARIANCE)), np.log(spread)
    lucky = scale * stdtrit(df, _NODES)
    possible = np.clip((logged[:, None] - _LEAST_REAL_SPREAD - lucky) / np.gradient(lucky) + 0.5, 1e-9, 1) / len(_NODES)

    none = (
        of_slopes[:, 0]
        * (1 + (logged / scale) ** 2 / df) ** (-(df + 1) / 2)
        / (scale * np.sqrt(df) * beta(0.5, df / 2))
    )
    weights = np.r_[_UNRELATED, np.ones(len(_SHARES) - 1)] / len(_SHARES)
    broad = weights * of_slopes * (odds * _REAL_SPREAD_DENSITY * possible.sum(axis=1))[:, None]
    total, left = none + broad.sum(axis=1), possible @ np.maximum(np.exp(lucky), 1) / possible.sum(axis=1)
    inflation = (none * np.maximum(spread, 1) + broad.sum(axis=1) * left) / total
    broad[:, 0] += none
    return Chance(axes, broad / total[:, None], inflation)


class Evidence(NamedTuple):
    """Given the truth, `effect` has a t law with `df` degrees of freedom and scale matrix ``variance * covariance``."""

    effect: np.ndarray
    covariance: np.ndarray
    variance: np.ndarray
    df: np.ndarray
    level: np.ndarray

    def rows(self, genes: np.ndarray) -> "Evidence":
        covariance = of_genes(self.covariance, genes)
        return Evidence(self.effect[genes], covariance, self.variance[genes], self.df[genes], self.level[genes])


def without_luck(found: Estimates, chance: Chance) -> Evidence:
    """Average over the posterior of chance, by matching the mean and variance of each gene's error."""
    root, axes, share = power(found.covariance, 0.5), chance.axes, chance.share
    explained = times(np.linalg.inv(root), found.explained) @ axes
    doubt = chance.shares @ _SHARES**2 - share**2
    kept = np.mean((np.outer(found.exposure, 1 - share) + doubt * explained**2) / chance.inflation, axis=1)
    unevenness, n_residuals = found.unevenness
    df = widened(found.df, _UNSEEN_LOADINGS * unevenness * (len(axes) - 1) / (len(axes) + n_residuals))
    effect = found.effect - times(root, (explained * share) @ axes.T)
    return Evidence(effect, root @ (axes * chance.inflation) @ axes.T @ root, found.variance + kept, df, found.level)


def kept_share(found: Estimates, evidence: Evidence) -> float:
    """How much of the differences that are left, across genes, still follows the hidden factors.

    It is 0 unless one factor leads: a batch is one factor, and biology is many.
    """
    rows, sizes = found.teaches, np.sum(found.slopes**2, axis=1) / found.luck
    if sizes.max(initial=0) <= 0.75 * sizes.sum():
        return 0.0
    kept = (found.explained - found.effect + evidence.effect)[rows]
    return float(np.median(np.sum(kept**2, axis=1)) / (np.median(np.sum(evidence.effect[rows] ** 2, axis=1)) + 1e-300))


def even_spread(found: Estimates, evidence: Evidence) -> float:
    """The variance of the differences that are left over their errors', if no genes stand out from it; otherwise 1.

    A few samples that share a trait by luck give just this, and the residuals cannot tell. Many samples seldom do.
    """
    if found.teaches.sum() < _FEWEST_FOR_TAILS or not 0 < found.unevenness[1] <= _FEW_RESIDUALS:
        return 1.0
    kept = evidence.rows(found.teaches)
    left = times(power(kept.covariance, -0.5), kept.effect) / np.sqrt(kept.variance[:, None])
    spread, tail = max(_spread_and_tail(squares, np.median(kept.df)) for squares in (left @ _axes(left)).T ** 2)
    return spread if tail < _EVEN_TAILS * spread else 1.0
