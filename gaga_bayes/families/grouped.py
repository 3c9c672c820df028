"""What the models that need only each group's sufficient statistics have in common."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design
from gaga_bayes.design.statistics import GroupStatistics, draw_statistics, group_statistics, merge_statistics
from gaga_bayes.families.base import LOG_OF_BASE, Family, Genes, Parameter, State
from gaga_bayes.numerics.gamma_fit import shape_for_gap
from gaga_bayes.numerics.tiles import Layout, Tiles, pack


def log_normal_prior(median: float, sigma: float) -> tuple[str, dict[str, Any]]:
    return "LogNormal", {"mu": math.log(median), "sigma": sigma}


SHAPE_PRIOR = (Parameter("beta", log_normal_prior(2.0, 2.0)), Parameter("mu", log_normal_prior(100.0, 4.0)))


class GroupedFamily(Family):
    """A model of group means with no covariate.

    Beside the statistics, the state has rough estimates from them: `level`, the median of the genes' means, and
    `shape_prior`, beta and mu. They give the starts, and free the priors of the data's unit.
    """

    normal: ClassVar[bool] = False  # Whether the statistics are those of normal logs.
    n_extras = 1

    @classmethod
    def summarise(cls, data: Prepared, design: Design, options: Mapping[str, Any]) -> State:
        statistics = group_statistics(data.values, data.codes, len(data.levels), rows=data.usable, normal=cls.normal)
        return cls.state_of(statistics)

    @classmethod
    def state_of(cls, statistics: GroupStatistics) -> State:
        middle = np.median(_gene_means(statistics))
        return {
            **_by_gene(statistics),
            "level": np.array(math.exp(middle) if cls.normal else middle),
            "shape_prior": np.array(_rough_shape_prior(statistics)),
        }

    @property
    def statistics(self) -> GroupStatistics:
        return GroupStatistics(self.state["gene_count"], self.state["gene_mean"], self.state["gene_spread"])

    def with_statistics(self, statistics: GroupStatistics) -> Self:
        """The same model, priors included, for other data."""
        return type(self)({**self.state, **_by_gene(statistics)}, self.design, self.options, self.fit_scale)

    def grown(self, vector: np.ndarray, genes: Genes, extra: np.ndarray, rng: np.random.Generator) -> Self:
        new = draw_statistics(genes.shape, genes.mean, extra, rng, normal=self.normal)
        return self.with_statistics(merge_statistics(self.statistics, new, normal=self.normal))

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        count, mean, _ = self.statistics
        return count, np.nan_to_num(mean if self.normal else np.log(mean))

    def sum_of_logs(self) -> np.ndarray:
        count, mean, spread = self.statistics
        if self.normal or self.fit_scale != "linear":
            logs = count * mean * LOG_OF_BASE.get(self.fit_scale, 1.0)
        else:
            logs = count * np.log(mean) - spread
        return np.column_stack([count.sum(axis=1), np.nansum(logs, axis=1)])

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.design.patterns, unit_per_block=bool(self.options.get("unequal_cv")))

    @cached_property
    def tiles(self) -> Tiles:
        return pack(*self.statistics, self.layout, normal=self.normal)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.tiles.arrays

    @property
    def place(self) -> np.ndarray:
        return self.tiles.place

    @property
    def gene_means(self) -> np.ndarray:
        return _gene_means(self.statistics)

    def level_parameter(self, **vector: Any) -> Parameter:
        return Parameter("nu", log_normal_prior(1 / float(self.state["level"]), 4.0), **vector)

    def first_pi(self) -> np.ndarray:
        n = len(self.design.patterns) - 1
        return np.array([0.9, *[0.1 / n] * n])

    def hide_unseen(self, results: np.ndarray, pair: tuple[int, int]) -> np.ndarray:
        """Blank the genes with no value in one of the two groups, whose fold change would be the prior's."""
        results[(self.state["gene_count"][:, pair] == 0).any(axis=1)] = np.nan
        return results


def _by_gene(statistics: GroupStatistics) -> State:
    return {f"gene_{name}": values for name, values in statistics._asdict().items()}


def _gene_means(statistics: GroupStatistics) -> np.ndarray:
    return np.nansum(statistics.count * statistics.mean, axis=1) / statistics.count.sum(axis=1)


def _rough_shape_prior(statistics: GroupStatistics) -> tuple[float, float]:
    """Beta and mu by moments: a gene's spread is about chi-squared on its residual freedom, over twice its shape."""
    freedom = np.maximum(statistics.count - 1, 0).sum(axis=1)
    spread = statistics.spread.sum(axis=1)
    informative = (freedom > 0) & (spread > 1e-14)
    if not informative.any():
        return 1.0, 100.0
    half = freedom[informative] / 2
    # The first terms of the series for digamma and trigamma, one step up, are ample for a start.
    log_shape = np.log(half + 0.5) - 1 / half - np.log(spread[informative])
    noise = np.mean(1 / half**2 + 1 / (half + 0.5))
    log_shape = np.clip(log_shape, *np.quantile(log_shape, [0.002, 0.998]))
    variance = max(float(log_shape.var() - noise), 0.05)
    beta = (1 + math.sqrt(1 + 2 * variance)) / (2 * variance)
    return beta, math.exp(log_shape.mean() + 1 / (2 * beta) + 1 / (12 * beta**2))


def fit_precisions(means: np.ndarray) -> tuple[float, float]:
    """Alpha0 and nu for these means, less the few most extreme."""
    precision = 1 / np.clip(means, *np.quantile(means, [0.005, 0.995]))
    nu = float(precision.mean())
    return min(shape_for_gap(math.log(nu) - float(np.log(precision).mean())), 1e4), nu
