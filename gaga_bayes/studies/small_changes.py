"""Changes too small for a pilot to have seen.

The models' priors are for changes that the pilot could have seen, so a pilot with no calls seems to prove that almost
nothing has changed. Real changes are mostly far smaller. This is the other explanation: a `share`
of the null genes have group effects that are normal, with an SD of `size` times that of their samples.

With Q a gene's chi-squared statistic between groups of n samples, Q is `width` times chi-squared for an unchanged
gene, and `width + n size^2` times for a changed one. The width is left free, because correlation between genes moves
it away from one, and that is why a pilot cannot rule out many small changes.
"""

from collections.abc import Callable

import numpy as np

from gaga_bayes.families.latent import Genes
from gaga_bayes.posterior.latent import Simulates

# The prior is uniform on these grids.
_SHARES = np.geomspace(0.001, 0.5, 16)
_SIZES = np.geomspace(0.1, 1.5, 12)
_WIDTHS = np.geomspace(0.4, 2.5, 150)
_BINS = 100
# Genes are correlated, so the shape of their histogram is only as sure as that of about this many independent ones.
_INDEPENDENT = 500


def with_small_changes(pilot: Simulates, vector: np.ndarray, rng: np.random.Generator) -> Callable[..., Genes]:
    """A `draw_posterior` in which some of the null genes are given changes that agree with their pilot data."""
    count, logs = pilot.group_logs()
    departure = logs - (count * logs).sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True)

    def statistic_of(genes: Genes) -> np.ndarray:
        return (count * genes.shape * departure**2).sum(axis=1)

    # One draw supplies the shapes, for the posterior of share, size and width.
    first = pilot.draw_posterior(vector, rng)
    used = (first.pattern == 0) & (count > 0).all(axis=1)
    tally, edges = np.histogram(np.sqrt(statistic_of(first)[used]), _BINS)
    settings = np.stack(np.meshgrid(_SHARES, _SIZES, _WIDTHS), axis=-1).reshape(-1, 3)
    middles = (edges[1:] + edges[:-1]) / 2
    log_weights = np.logaddexp(*_log_densities(count, middles**2, *settings.T[..., None])) @ tally
    weights = np.exp((log_weights - log_weights.max()) * _INDEPENDENT / max(used.sum(), _INDEPENDENT))

    def draw(vector: np.ndarray, rng: np.random.Generator) -> Genes:
        genes = pilot.draw_posterior(vector, rng)
        share, size, width = settings[rng.choice(len(settings), p=weights / weights.sum())]
        same, changed = _log_densities(count, statistic_of(genes), share, size, width)
        chosen = (genes.pattern == 0) & (rng.logistic(size=len(count)) < changed - same)
        precision = count[chosen] / width + size**-2
        noise = rng.standard_normal(precision.shape) / np.sqrt(precision * np.maximum(genes.shape[chosen], 0.1))
        mean = genes.mean.copy()
        mean[chosen] *= np.exp(departure[chosen] * count[chosen] / width / precision + noise)
        return genes._replace(pattern=np.where(chosen, len(pilot.design.patterns) - 1, genes.pattern), mean=mean)

    return draw


def _log_densities(count: np.ndarray, statistic: np.ndarray, *setting: np.ndarray) -> list[np.ndarray]:
    """Of Q jointly with no change, and with a change, less a term that depends on Q alone."""
    share, size, width = setting
    n, freedom = 1 / np.mean(1 / count.mean(axis=0)), count.shape[1] - 1
    return [
        np.log(weight) - (freedom * np.log(scale) + statistic / scale) / 2
        for weight, scale in ((1 - share, width), (share, width + n * size**2))
    ]
