"""Unwanted variation: how much of a broad difference arose by chance, from the factors that also vary in replicates?

Across genes, effects regress on the residuals' loadings with some slopes (Leek and Storey, 2007), and leave some
spread, the empirical null (Efron, 2007). Exchangeable samples give both by chance, and the unevenness of the residual
covariance says how much. Real, broad change gives both too. The prior alone divides them: in one likelihood with the
effects, thousands of genes would let any flaw in the prior on effects decide it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import beta, fdtri, softmax, stdtrit

from gaga_bayes.glm.least_squares import power, quadratic, times
from gaga_bayes.numerics.quantiles import median

if TYPE_CHECKING:
    from gaga_bayes.glm.contrast import Estimates

# The prior on a real, broad change: a grid for the share of the slopes' variance that is unwanted, and a flat density
# for what it adds to the log of the spread, from the least that counts as broad.
SHARES = 1 / (1 + np.r_[0, 2.0 ** np.arange(8)])
_REAL_SPREAD_DENSITY, _LEAST_REAL_SPREAD = 0.44, 0.1
_UNRELATED = 4.0  # The weight, beside 1 for each other share, on a change that has nothing to do with the factors.
_NO_BROAD_CHANGE = 0.5
_TAIL = 0.99
_FEWEST_FOR_TREND = 1000
# Residuals do not show all the unevenness, and a median spread is inexact. These keep chance from ever being ruled out.
_UNSEEN_UNEVENNESS, _SPREAD_VARIANCE = 0.15, 0.02
_NODES = (np.arange(32) + 0.5) / 32


def regress_on_loadings(
    effect: np.ndarray, loadings: np.ndarray, variance: np.ndarray, unit: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Across genes, for standard effects: the slopes, and the centre if `unit` has each gene's unit.

    The slopes are those of a t distribution. The centre is a mode, seen through a kernel as wide as the spread, so
    that it withstands changes that go one way, and sits between two humps that touch.
    """
    q, weights = effect.shape[1], 1 / variance
    centre, slopes, predicted = np.zeros(q), np.zeros((loadings.shape[1], q)), 0 * effect
    typical, information = fdtri(q, 20, 0.5) * q, None if unit is None else unit @ unit
    for step in range(4 if unit is None else 12):
        target = effect if unit is None else effect - unit @ centre
        if step % 3 == 1 or (unit is None and step):  # The slopes settle sooner than the centre, and cost more.
            weighted = loadings * np.sqrt(weights)[:, None]
            slopes = np.linalg.solve(
                weighted.T @ weighted + 1e-9 * np.eye(len(slopes)), loadings.T @ (target.T * weights).T
            )
            predicted = loadings @ slopes
        left = target - predicted
        scatter = (left.T * weights) @ left + 1e-12 * np.eye(q)
        squares = quadratic(np.linalg.inv(scatter)[None], left) / variance
        squares *= typical / max(median(squares), 1e-300)
        weights = 1 / variance / (1 + squares / (2 + q))
        if unit is not None and information is not None:
            near = np.exp(-squares / (1 + q)) / variance
            gram = np.einsum("g,gij->ij", near, information)
            centre = centre + np.linalg.solve(gram, near @ times(unit, left))
    return slopes, centre


class Unwanted(NamedTuple):
    """For each of some axes of the effects, the posterior of what is due to chance."""

    shares: np.ndarray  # (axes, shares): the probability of each of `SHARES`, as the slopes' unwanted share.
    inflation: np.ndarray  # The variance of the empirical null. It never makes genes more precise than replicates do.
    effect: np.ndarray  # By gene from here on: its estimate less the expected share,
    covariance: np.ndarray  # its covariance, inflated,
    variance: np.ndarray  # and its variance, with the uncertainty of the share.
    kept: float  # If one factor leads, as a batch does: the share of the differences left that still follows it.
    spread: float  # The variance of what is left over the errors', if no genes stand out from it; otherwise 1.
    by_level: bool  # Whether a trend with level was taken out.


def unwanted_variation(found: "Estimates", *, by_level: bool = False) -> Unwanted | None:
    """None if hidden factors were not estimated, or too few genes have every one of the tested numbers.

    With `by_level`, a straight trend of the effects in the genes' level is all unwanted, as it is on arrays.
    """
    genes, (n_axes, q) = found.reference[found.known[found.reference]], (found.loadings.shape[1], len(found.units))
    if not len(found.spectrum) or len(genes) <= max(2 * n_axes, 20):
        return None
    root, df = power(found.covariance, 0.5), float(median(found.specific_df[genes]))
    standard, error = times(np.linalg.inv(root) if q > 1 else 1 / root, found.effect), np.sqrt(found.specific)[:, None]
    trend = np.zeros((len(standard), 0))
    if by_level and len(genes) >= _FEWEST_FOR_TREND:
        level = found.level - median(found.level[genes])
        trend = (level / np.sqrt(np.einsum("gii->g", found.covariance)))[:, None]
    slopes = regress_on_loadings(
        standard[genes], np.hstack([found.loadings[genes], trend[genes]]), found.specific[genes]
    )[0]
    if slopes[n_axes:].size:  # A large change moves its gene's level too, so the trend is Tukey's resistant line.
        slopes, thirds = slopes[:n_axes], np.array_split(genes[np.argsort(trend[genes, 0])], 3)
        points = np.hstack([trend, standard - found.loadings @ slopes])
        low, _, high = (median(points[at]) for at in thirds)
        standard = standard - trend * (high - low)[1:] / max((high - low)[0], 1e-9)
    left = ((standard - found.loadings @ slopes) / error)[genes]
    # The axes of the genes' scatter, in which a plainly changed gene has no more say than another.
    axes = np.linalg.eigh((left.T / (2 + q + np.sum(left**2, axis=1))) @ left + slopes.T @ slopes)[1]
    unevenness = (1 - 1 / found.spectrum) ** 2
    mean = (unevenness.sum() + _UNSEEN_UNEVENNESS) / len(unevenness) + np.var(np.log(found.weights))
    by_chance = (unevenness[:n_axes] + mean / 3) / len(unevenness) + 1 / len(genes)
    shares, inflation = _posterior(slopes @ axes, by_chance, _spreads(left @ axes, df)[0], mean, len(unevenness))

    share, explained = shares @ SHARES, found.loadings @ slopes @ axes
    adjusted = standard @ axes - explained * share
    # What is kept as real still holds some chance, and more in a gene that loads heavily.
    loads = np.einsum("gk,gk,k->g", found.loadings, found.loadings, by_chance)
    unsure = (shares @ SHARES**2 - share**2) * explained**2 + np.outer(loads, 1 - share) / 2
    variance = found.specific + np.mean(unsure / inflation, axis=1)

    sizes, kept = np.sum(slopes**2, axis=1) / by_chance, (explained * (1 - share))[genes]
    leads = sizes.max(initial=0) > 0.75 * sizes.sum()
    spread, tail = max(zip(*_spreads(adjusted[genes] / np.sqrt(variance[genes, None] * inflation), df), strict=True))
    return Unwanted(
        shares,
        inflation,
        times(root, adjusted @ axes.T),
        root @ (axes * inflation) @ axes.T @ root if q > 1 else found.covariance * inflation,
        variance,
        float(leads * median(np.sum(kept**2, axis=1)) / (median(np.sum(adjusted[genes] ** 2, axis=1)) + 1e-300)),
        float(spread if tail < 1.25 * spread else 1.0),
        bool(trend.size),
    )


def _spreads(standard: np.ndarray, df: float) -> tuple[np.ndarray, np.ndarray]:
    """By column, the median square and a far quantile, over a t's. The median leaves out plainly changed genes."""
    squares, (middle, far) = np.sort(standard**2, axis=0), fdtri(1, df, [0.5, _TAIL])
    last, columns = len(squares) - 1, np.arange(squares.shape[1])
    changed = np.maximum(np.mean(squares > squares[last // 2] / middle * far, axis=0) - (1 - _TAIL), 0)
    spread = squares[((1 - changed) / 2 * last).round().astype(int), columns] / middle
    return np.maximum(spread, 1e-9), squares[round(_TAIL * last)] / far


def _posterior(
    slopes: np.ndarray, by_chance: np.ndarray, spread: np.ndarray, unevenness: float, df: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `shares` and `inflation` of `Unwanted`. Slopes and log spreads are t-distributed about what chance gives."""
    q = slopes.shape[1]  # The largest of q directions is larger by chance than one direction is.
    odds = _NO_BROAD_CHANGE ** (-1 / q) - 1
    variances = q * by_chance / SHARES[:, None]
    ratios = slopes.T[:, None] ** 2 / variances
    of_slopes = softmax(-0.5 * np.sum(np.log(variances) + (df + 3) * np.log1p(ratios / (df + 2)), axis=2), axis=1)

    scale, logged = np.sqrt(q * (2 * unevenness / df + _SPREAD_VARIANCE)), np.log(spread)
    nodes = scale * stdtrit(df, _NODES)
    possible = np.clip((logged[:, None] - _LEAST_REAL_SPREAD - nodes) / np.gradient(nodes) + 0.5, 1e-9, 1) / len(nodes)
    density = (1 + (logged / scale) ** 2 / df) ** (-(df + 1) / 2) / (scale * np.sqrt(df) * beta(0.5, df / 2))

    none, weights = of_slopes[:, 0] * density, np.r_[_UNRELATED, np.ones(len(SHARES) - 1)] / len(SHARES)
    broad = weights * of_slopes * (odds * _REAL_SPREAD_DENSITY * possible.sum(axis=1))[:, None]
    total, left = none + broad.sum(axis=1), possible @ np.maximum(np.exp(nodes), 1) / possible.sum(axis=1)
    inflation = (none * np.maximum(spread, 1) + broad.sum(axis=1) * left) / total
    broad[:, 0] += none
    return broad / total[:, None], inflation
