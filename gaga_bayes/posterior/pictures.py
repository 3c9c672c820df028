"""The statistics behind the plots, other than the checks of fit."""

import numpy as np

from gaga_bayes.families.base import Family
from gaga_bayes.inference.em import climb
from gaga_bayes.posterior.draws import mean_vector
from gaga_bayes.posterior.values import RIDGE_KEPT

_BINS = 512
_MOST_LEVERAGE = 1e4
_SMALLEST_PROBABILITY = 1e-300


def log10_odds(null: np.ndarray) -> np.ndarray:
    """The odds of a difference, which still rank genes whose probability rounds to one.

    A null probability that has rounded to zero is taken as a little below the smallest that has not.
    """
    least = max(null.min(where=null > 0, initial=1e-15) / 2, _SMALLEST_PROBABILITY)
    return np.log10(np.maximum(1 - null, 1e-16)) - np.log10(np.maximum(null, least))


def t_multipliers(most: int) -> np.ndarray:
    """For 0 to `most` degrees of freedom, the standard errors in half a 95% interval."""
    from scipy.special import stdtrit

    return np.concatenate([[np.nan], stdtrit(np.arange(1, most + 1), 0.975)])


def densities(samples: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A grid over the first sample, and each one's kernel density on it, all with the same bandwidth."""
    samples = [sample[np.isfinite(sample)] for sample in samples]
    low, lower, upper, high = np.quantile(samples[0], [0.001, 0.25, 0.75, 0.999]) if samples[0].size else np.zeros(4)
    span = high - low or 1.0
    edges = np.linspace(low - 0.4 * span, high + 0.4 * span, _BINS + 1)
    step = edges[1] - edges[0]
    width = max(0.7 * (upper - lower) * max(samples[0].size, 1) ** -0.2 / step, 2.0)
    kernel = np.exp(-0.5 * (np.arange(-100, 101) / width) ** 2)
    places = (np.clip((s - edges[0]) / step + 1, 0, _BINS + 1).astype(int) for s in samples)  # The ends are outside.
    shares = (np.bincount(at, minlength=_BINS + 2)[1:-1] / max(at.size, 1) for at in places)
    curves = [np.convolve(share, kernel / kernel.sum(), "same") for share in shares]
    grid = edges[:-1] + step / 2
    shown = (grid > low - 0.15 * span) & (grid < high + 0.15 * span)
    return grid[shown], np.array(curves)[:, shown] / step


def running_median(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The medians of both, in up to 30 equal bins of x."""
    bins = np.array_split(np.argsort(x, kind="stable"), int(np.clip(len(x) // 50, 1, 30)))
    return np.array([np.median(x[at]) for at in bins]), np.array([np.median(y[at]) for at in bins])


def violin(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A grid from 0 to 1, and the density there over its greatest. The ends reflect."""
    counts = np.bincount(np.round(100 * shares).astype(int), minlength=101)
    density = np.convolve(np.pad(counts, 10, "symmetric"), np.exp(-0.5 * (np.arange(-10, 11) / 3) ** 2), "valid")
    return np.linspace(0, 1, 101), density / density.max()


def _directions(centred: np.ndarray) -> np.ndarray:
    """Rows of length one. A missing value counts as its row's mean."""
    rows = np.nan_to_num(centred)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)


def angles(centred: np.ndarray) -> np.ndarray:
    """Where each row points in the plane of the first two principal components: a quick order for a heatmap."""
    scores = np.linalg.svd(_directions(centred), full_matrices=False)[0]
    return np.arctan2(scores[:, 0], scores[:, :2][:, -1])


def clustered(centred: np.ndarray) -> np.ndarray:
    """The order of the rows by average linkage on their correlations."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    rows = _directions(centred)
    return leaves_list(linkage(rows, "average", "sqeuclidean")) if len(rows) > 2 else np.arange(len(rows))


def fitted_at(
    values: np.ndarray, design: np.ndarray, weights: np.ndarray, at: np.ndarray, spent: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """One gene's least-squares fit at these rows, and half its 95% interval. NaN where its values do not fix them."""
    seen = ~np.isnan(values)
    centre = values[seen].mean() if seen.any() else np.nan
    x, y, w = design[seen], values[seen] - centre, weights[seen]
    inverse = np.linalg.inv((x.T * w) @ x + RIDGE_KEPT * np.eye(x.shape[1]))
    coefficients, leverage = inverse @ (x.T @ (w * y)), np.sum(at @ inverse * at, axis=1)
    freedom = max(len(y) - round(w @ np.sum(x @ inverse * x, axis=1)) - spent, 0)
    variance = w @ (y - x @ coefficients) ** 2 / max(freedom, 1)
    fitted = np.where(leverage < _MOST_LEVERAGE, centre + at @ coefficients, np.nan)
    return fitted, t_multipliers(freedom)[-1] * np.sqrt(variance * leverage)


def em_beside(family: Family, vectors: np.ndarray) -> np.ndarray:
    """The maximum of the likelihood nearest to the draws, so that a mixture's components keep their order."""
    found = family.maximum()
    return found[0] if found else climb(family, mean_vector(family, vectors)).vector
