"""The data beside replicates of it: whole experiments simulated from the fitted model.

A replicate has new genes, drawn at one posterior draw of the hyper-parameters. Redrawing only the values of the same
genes would hide a wrong prior, since each gene's own mean and shape would follow its data.
"""

import math
from typing import NamedTuple

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.counts import COUNTS, HALF_COUNT
from gaga_bayes.design.layout import orthonormal
from gaga_bayes.families.base import Family
from gaga_bayes.glm.factors import fit_factors
from gaga_bayes.parallel.threads import in_threads
from gaga_bayes.posterior.latent import new_values
from gaga_bayes.posterior.regression import regression_of
from gaga_bayes.posterior.values import sampled_rows

REPLICATES = 24
_REPLICATED_CELLS, _REPLICATED_ROWS = 150_000, (500, 5000)


class Profile(NamedTuple):
    """What an experiment looks like without a model. All but `values` and `residuals` have one entry a gene."""

    values: np.ndarray
    mean: np.ndarray
    cv: np.ndarray  # Pooled within the groups; NaN where no group has two values.
    freedom: np.ndarray
    f_ratio: np.ndarray  # Of the logs: the variance between the groups over that within them.
    residuals: np.ndarray  # (genes, samples): squared, and studentised so that their mean is one.


class Adjustment(NamedTuple):
    """Takes out of the values what a model with covariates allows for, to set them beside replicates."""

    codes: np.ndarray
    offsets: np.ndarray  # Each sample's, in natural logs,
    roots: np.ndarray  # and the root of its weight.
    space: np.ndarray  # What the design leaves. Replicates are projected on it too, to lose the same freedom.
    stretch: float  # So that the CVs keep their size.
    pad: float  # Added to counts, so that they have logarithms.

    def of_data(self, values: np.ndarray, *, whiten: bool = False) -> np.ndarray:
        """To `whiten` takes out hidden factors. Replicates have each gene's whole variance, so the checks do not."""
        fitted, residuals = self._split(np.log(values * np.exp(-self.offsets) + self.pad), self.roots**2)
        weighted = residuals * self.roots
        residuals = weighted @ (self.space @ self.space.T)
        if whiten:
            residuals = fit_factors(weighted, self.space, np.nanmean(fitted, axis=1), None).whiten(residuals)
        return np.exp(fitted + self.stretch * residuals)

    def of_replicate(self, values: np.ndarray) -> np.ndarray:
        """Its samples are alike in scale and noise, and are first given the data's weights."""
        fitted, residuals = self._split(np.log(values + self.pad), 1.0)
        fitted, residuals = self._split(fitted + residuals / self.roots, self.roots**2)
        return np.exp(fitted + self.stretch * (residuals * self.roots) @ (self.space @ self.space.T))

    def _split(self, logs: np.ndarray, weights: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Each value's group mean, and its residual: NaN and 0 where it is missing."""
        residuals = by_group(logs, self.codes, weights)[2]
        return logs - residuals, residuals


class Replicates(NamedTuple):
    observed: Profile
    simulated: list[Profile]
    adjustment: Adjustment | None  # What both have been through.


def by_group(values: np.ndarray, codes: np.ndarray, weights: np.ndarray | float = 1.0) -> tuple[np.ndarray, ...]:
    """Each group's total weight and mean, and each value's residual. All are zero where there is no value."""
    seen, members = ~np.isnan(values), (np.eye(codes.max() + 1)[:, codes] * weights).T
    count = seen @ members
    means = np.where(seen, values, 0.0) @ members / np.maximum(count, 1e-300)
    return count, means, np.where(seen, values - means[:, codes], 0.0)


def adjustment_of(data: Prepared, family: Family) -> Adjustment | None:
    """None for a model that takes the samples as they are."""
    if "sample_weights" not in (details := family.details):
        return None
    offsets, weights = (np.array(list(details[name].values())) for name in ("sample_log2_offsets", "sample_weights"))
    layout, roots = regression_of(data, family).study.layout, np.sqrt(weights)
    design = orthonormal(roots[:, None] * np.hstack([layout.basis, layout.random_columns]))
    space = np.linalg.qr(design, mode="complete")[0][:, design.shape[1] :]
    stretch = math.sqrt((len(space) - len(data.levels)) / space.shape[1])
    return Adjustment(data.codes, math.log(2) * offsets, roots, space, stretch, HALF_COUNT * (data.scale == COUNTS))


def sample_of(data: Prepared) -> tuple[np.ndarray, np.ndarray]:
    """The fitted rows and their values, or an evenly spread share of them if they are very many."""
    rows = sampled_rows(data)
    return rows, data.values[rows]


def profile(values: np.ndarray, codes: np.ndarray) -> Profile:
    """Summarise positive values, each gene by those that it has."""
    (count, means, departures), (_, centres, residuals) = by_group(values, codes), by_group(np.log(values), codes)
    total, present = count.sum(axis=1), (count > 0).sum(axis=1)
    freedom, overall = total - present, np.sum(count * centres, axis=1) / total
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = np.sqrt(np.nansum((departures / means[:, codes]) ** 2, axis=1) / freedom)
        within = np.sum(residuals**2, axis=1) / freedom
        within[within < 1e-24] = np.nan  # Tied values, but for rounding.
        between = (count * (centres - overall[:, None]) ** 2).sum(axis=1) / np.where(present > 1, present - 1, np.nan)
        variance = within[:, None] * np.where(count > 1, 1 - 1 / count, np.nan)
        squares = np.where(np.isnan(values), np.nan, residuals**2 / variance[:, codes])
        return Profile(values, np.sum(count * means, axis=1) / total, cv, freedom, between / within, squares)


def replicate(
    values: np.ndarray,
    data: Prepared,
    family: Family,
    vectors: np.ndarray,
    rng: np.random.Generator,
    n: int = REPLICATES,
) -> Replicates:
    """Some rows of the data's `values`, and replicates of the same size with the same cells missing."""
    most = int(np.clip(_REPLICATED_CELLS // len(data.codes), *_REPLICATED_ROWS))
    chosen = values[np.sort(rng.permutation(len(values))[:most])]  # At random: a file's rows may repeat in a cycle.
    adjustment = adjustment_of(data, family)

    def simulate(own: np.random.Generator) -> Profile:
        drawn = new_values(family, data.codes, len(chosen), own.choice(np.concatenate(vectors)), own)
        drawn = np.where(np.isnan(chosen), np.nan, drawn)
        return profile(adjustment.of_replicate(drawn) if adjustment else drawn, data.codes)

    simulated = in_threads(simulate, rng.spawn(n))
    return Replicates(profile(adjustment.of_data(chosen) if adjustment else chosen, data.codes), simulated, adjustment)
