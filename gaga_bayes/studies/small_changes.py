"""Changes too small for a pilot to have seen.

Under GaGa a changed gene's means are two draws from the whole range of expression, so a pilot with no calls seems to
prove that almost nothing has changed. Real changes are mostly far smaller. This is the other explanation: a `share`
of the null genes have group effects that are normal, with an SD of `size` times that of their samples.

With Q a gene's chi-squared statistic between groups of n samples, Q is `width` times chi-squared for an unchanged
gene, and `width + n size^2` times for a changed one. The width is left free, because correlation between genes moves
it away from one, and that is why a pilot cannot rule out many small changes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gaga_bayes.families.base import Genes
from gaga_bayes.families.grouped import GroupedFamily

# The prior is uniform on these grids.
_SHARES = np.geomspace(0.001, 0.5, 16)
_SIZES = np.geomspace(0.1, 1.5, 12)
_WIDTHS = np.geomspace(0.4, 2.5, 150)
_BINS = 100
# Genes are correlated, so the shape of their histogram is only as sure as that of about this many independent ones.
_INDEPENDENT = 500


@dataclass(frozen=True)
class SmallChanges:
    pilot: GroupedFamily
    settings: np.ndarray  # Rows of share, size and width.
    weights: np.ndarray  # The posterior probability of each.

    @classmethod
    def weighed(cls, pilot: GroupedFamily, genes: Genes) -> Self:
        """`genes` is one posterior draw, which supplies the shapes."""
        count, root = pilot.statistics.count, np.sqrt(_departures(pilot, genes)[1])
        used = (genes.pattern == 0) & (count > 0).all(axis=1)
        tally, edges = np.histogram(root[used], _BINS)
        statistic = ((edges[1:] + edges[:-1]) / 2) ** 2
        settings = np.stack(np.meshgrid(_SHARES, _SIZES, _WIDTHS), axis=-1).reshape(-1, 3)
        log_weights = np.logaddexp(*_log_densities(pilot, statistic, *settings.T[..., None])) @ tally
        weights = np.exp((log_weights - log_weights.max()) * _INDEPENDENT / max(used.sum(), _INDEPENDENT))
        return cls(pilot, settings, weights / weights.sum())

    def added_to(self, genes: Genes, rng: np.random.Generator) -> Genes:
        """These genes, after some of the null ones are given changes that agree with their pilot data."""
        share, size, width = rng.choice(self.settings, p=self.weights)
        departure, statistic = _departures(self.pilot, genes)
        same, changed = _log_densities(self.pilot, statistic, share, size, width)
        chosen = (genes.pattern == 0) & (rng.logistic(size=len(statistic)) < changed - same)
        information = self.pilot.statistics.count[chosen] / width
        precision = information + size**-2
        noise = rng.standard_normal(precision.shape) / np.sqrt(precision * np.maximum(genes.shape[chosen], 0.1))
        mean = genes.mean.copy()
        mean[chosen] *= np.exp(departure[chosen] * information / precision + noise)
        return genes._replace(pattern=np.where(chosen, len(self.pilot.design.patterns) - 1, genes.pattern), mean=mean)


def _departures(pilot: GroupedFamily, genes: Genes) -> tuple[np.ndarray, np.ndarray]:
    """The log of each group's mean about the gene's own, and Q."""
    count, mean, _ = pilot.statistics
    logs = np.nan_to_num(mean if pilot.normal else np.log(mean))
    departure = logs - (count * logs).sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True)
    return departure, (count * genes.shape * departure**2).sum(axis=1)


def _log_densities(pilot: GroupedFamily, statistic: np.ndarray, *setting: np.ndarray) -> list[np.ndarray]:
    """Of Q jointly with no change, and with a change, less a term that depends on Q alone."""
    (share, size, width), count = setting, pilot.statistics.count
    n, freedom = 1 / np.mean(1 / count.mean(axis=0)), count.shape[1] - 1
    return [
        np.log(weight) - (freedom * np.log(scale) + statistic / scale) / 2
        for weight, scale in ((1 - share, width), (share, width + n * size**2))
    ]
