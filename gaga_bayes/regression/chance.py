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
from gaga_bayes.regression.variances import widened

TUNE = {
    "broad": 0.5,
    "tail": 1.0,
    "widen": 0.0,
    "mv": 0,
    "div": 0,
    "known": 1.0,
    "um": 0.15,
    "floor": 1.0,
    "couple": 0.0,
    "scale": 1.0,
    "zero": 1.0,
    "least": 0.01,
}
_REAL_SLOPES = np.r_[0, 2.0 ** np.arange(8)]  # Their variance, over luck's.
_REAL_SPREADS = np.r_[0, np.linspace(0.2, 2.2, 8)]  # What they add to the log of the spread.


def _real_slopes() -> np.ndarray:
    return np.outer(_REAL_SLOPES, TUNE["scale"] * np.expm1(_REAL_SPREADS) ** TUNE["couple"])


def luck_of(spectrum: np.ndarray, n_axes: int, n_genes: int) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each axis's slope when no gene has changed; the mean unevenness and its degrees of freedom."""
    unevenness, df = (1 - 1 / spectrum) ** 2, len(spectrum)
    mean = (unevenness.sum() + TUNE["um"]) / df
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
    """For each of the `axes` of the effects: the posterior of what is real, on a grid of slopes by spreads."""

    axes: np.ndarray
    posterior: np.ndarray
    spread: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        """The chance share of the slopes, at each point of the grid."""
        return 1 / (1 + _real_slopes())

    @property
    def inflations(self) -> np.ndarray:
        """(axes, columns of the grid): the spread that is luck's."""
        return np.maximum(self.spread[:, None] / np.exp(_REAL_SPREADS), TUNE["floor"])

    @property
    def share(self) -> np.ndarray:
        return np.tensordot(self.posterior, self.shares, 2)

    @property
    def inflation(self) -> np.ndarray:
        return np.sum(self.posterior.sum(axis=1) * self.inflations, axis=1)

    @property
    def is_learned(self) -> bool:
        return bool(self.posterior[:, 1:].any())

    def draw(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The chance share and the inflation, each as a mean over the axes."""
        cells = np.array([rng.choice(grid.size, size, p=grid.ravel()) for grid in self.posterior])
        rows, columns = np.divmod(cells, len(_REAL_SPREADS))
        return self.shares[rows, columns].mean(axis=0), np.take_along_axis(self.inflations, columns, 1).mean(axis=0)


def chance_of(found: Estimates) -> Chance:
    q, (unevenness, df), rows = found.effect.shape[1], found.unevenness, found.teaches
    if not df:
        return Chance(np.eye(q), np.pad(np.ones((q, 1, 1)), ((0, 0), (0, 8), (0, 8))), np.ones(q))
    root = power(found.covariance[rows] if len(found.covariance) > 1 else found.covariance, -0.5)
    left = times(root, (found.effect - found.explained)[rows]) / np.sqrt(found.variance[rows, None])
    axes = np.linalg.eigh((left.T / (2 + q + np.sum(left**2, axis=1))) @ left + found.slopes.T @ found.slopes)[1]
    middle, tail = np.quantile((left @ axes) ** 2, [0.5, 0.99], axis=0) / fdtri(
        1, np.median(found.df[rows]), [[0.5], [0.99]]
    )
    middle = np.maximum(middle, 1e-9)
    slopes = (found.slopes @ axes).T

    # The largest of several directions is larger by luck than one direction is.
    reach = (q + 1) / 2
    variances = reach * found.luck * (1 + _real_slopes()[..., None])
    ratios = slopes[:, None, None] ** 2 / variances
    of_slopes = -0.5 * np.log(variances).sum(axis=-1) - (
        (df + 2 + len(found.luck)) / 2 * np.log1p(ratios.sum(axis=-1) / (df + 2))
        if TUNE["mv"]
        else (df + 3) / 2 * np.log1p(ratios / (df + 2)).sum(axis=-1)
    )
    expected = TUNE["div"] * np.log((1 + np.sum(slopes**2, axis=1)) / (1 + unevenness))
    distance = (np.log(middle) - expected)[:, None] - _REAL_SPREADS
    of_spread = -(df + 1) / 2 * np.log1p(distance**2 / (reach * (2 * unevenness / df + TUNE["least"])) / df)
    odds = ((1 - TUNE["broad"]) ** (-1 / q) - 1) * np.maximum(tail / middle, 1) ** TUNE["tail"]
    odds = odds * np.minimum(np.maximum(tail / middle - 1, 0.01) / TUNE.get("gate", 1e-9), 1)
    prior = np.zeros((q, len(_REAL_SLOPES), len(_REAL_SPREADS)))
    prior[:, 0, 0], prior[:, :, 1:] = 1, odds[:, None, None] / prior[0, :, 1:].size
    prior[:, 0, 1:] *= TUNE["zero"]
    return Chance(axes, softmax(of_slopes + of_spread[:, None] + np.log(prior + 1e-300), axis=(1, 2)), middle)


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
    """Average over the posterior of chance, by matching each gene's mean, variance and weight of tails."""
    root, axes, inflation = power(found.covariance, 0.5), chance.axes, chance.inflation
    explained = times(np.linalg.inv(root), found.explained) @ axes
    doubt = np.tensordot(chance.posterior, chance.shares**2, 2) - chance.share**2
    kept = TUNE["known"] * np.mean(
        (np.outer(found.exposure, 1 - chance.share) + doubt * explained**2) / inflation, axis=1
    )
    logs, weights = np.log(chance.inflations), chance.posterior.sum(axis=1)
    spread = TUNE["widen"] * np.mean(np.sum(weights * logs**2, axis=1) - np.sum(weights * logs, axis=1) ** 2)
    return Evidence(
        found.effect - times(root, (explained * chance.share) @ axes.T),
        root @ (axes * inflation) @ axes.T @ root,
        found.variance + kept,
        widened(found.df, spread),
        found.level,
    )
