"""What the models that need only each group's sufficient statistics have in common."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from gaga_bayes.data import Matrix, Prepared
from gaga_bayes.design.patterns import Design
from gaga_bayes.design.statistics import (
    GroupStatistics,
    draw_statistics,
    group_statistics,
    merge_statistics,
    pool_statistics,
)
from gaga_bayes.families import model_options
from gaga_bayes.families.base import LOG_OF_BASE, Arrays, Family
from gaga_bayes.families.latent import Genes
from gaga_bayes.families.parameters import Parameter
from gaga_bayes.numerics.simd import LANES
from gaga_bayes.numerics.tiles import Tiles, aligned, pack
from gaga_bayes.parallel.threads import in_threads

_PART_TERMS = 35_000  # Genes times patterns: about a millisecond, which repays starting a thread.
_MOST_PARTS = 16


def log_normal_prior(median: float, sigma: float) -> tuple[str, dict[str, Any]]:
    return "LogNormal", {"mu": math.log(median), "sigma": sigma}


SHAPE_PRIOR = (Parameter("beta", log_normal_prior(2.0, 2.0)), Parameter("mu", log_normal_prior(100.0, 4.0)))


# Like an array experiment on the linear scale: means in the hundreds, and CVs near 20%.
_TYPICAL = {"alpha0": 2.0, "nu": 0.005, "beta": 3.0, "mu": 30.0, "alpha": 30.0, "kappa": 0.04}


@dataclass(eq=False, repr=False)
class GroupedFamily(Family):
    """A model of group means with no covariate.

    Its `estimates` are rough ones, which are saved: `level`, the median of the genes' means, and `shape_prior`, beta
    and mu. They give the starts, and free the priors of the data's unit.
    """

    normal: ClassVar[bool] = False  # Whether the statistics are those of normal logs.

    design: Design
    options: Any
    fit_scale: str
    statistics: GroupStatistics
    estimates: Arrays

    @classmethod
    def bind(cls, data: Prepared, design: Design, options: Any) -> Self:
        statistics = group_statistics(data.values, data.codes, len(data.levels), rows=data.usable, normal=cls.normal)
        return cls.of_statistics(statistics, design, options, data.fit_scale)

    @classmethod
    def of_statistics(cls, statistics: GroupStatistics, design: Design, options: Any, fit_scale: str) -> Self:
        return cls(design, options, fit_scale, statistics, cls._estimates(statistics, options))

    @classmethod
    def _estimates(cls, statistics: GroupStatistics, options: Any) -> dict[str, np.ndarray]:
        middle = np.median(gene_means(statistics))
        level = np.exp(middle) if cls.normal else middle
        return {"level": np.array(level), "shape_prior": np.array(_rough_shape_prior(statistics))}

    def saved(self) -> Arrays:
        return {**self.statistics._asdict(), "fit_scale": np.array(self.fit_scale), **self.estimates}

    @classmethod
    def restore(cls, saved: Arrays, design: Design, options: Any) -> Self:
        rest = dict(saved)
        statistics = GroupStatistics(rest.pop("count"), rest.pop("mean"), rest.pop("spread"))
        return cls(design, options, str(rest.pop("fit_scale")), statistics, rest)

    @classmethod
    def stated(cls, design: Design, hyper: Mapping[str, Any], **options: Any) -> tuple[Self, dict[str, Any]]:
        """With no tail, so that it is the paper's model."""
        placeholder = GroupStatistics(*np.ones((3, 1, len(design.levels))) * np.array([2, 1, 1])[:, None, None])
        checked = model_options(cls.traits.name, {**options, "tail_weight": 0})
        family = cls.of_statistics(placeholder, design, checked, "linear")
        return family, _TYPICAL | {"pi": family.first_pi()}

    @property
    def n_genes(self) -> int:
        return len(self.statistics.count)

    @property
    def n_components(self) -> int:
        return int(self.estimates.get("n_components", 1))

    @property
    def shape_by_group(self) -> bool:
        return bool(getattr(self.options, "unequal_cv", False))

    @abstractmethod
    def fold_cdf(self, draws: np.ndarray, pair: tuple[int, int], points: np.ndarray) -> np.ndarray:
        """(genes, points): the distribution function of log2(second / first), given that the two groups differ."""

    @abstractmethod
    def group_means(self, draws: np.ndarray) -> np.ndarray:
        """(genes, groups): the posterior geometric mean of each group's mean, on the scale of the fit."""

    # The same model, priors included, for other data.

    def with_statistics(self, statistics: GroupStatistics) -> Self:
        return replace(self, statistics=statistics)

    def subset(self, genes: np.ndarray) -> Self:
        return self.with_statistics(GroupStatistics(*(part[genes] for part in self.statistics)))

    def pattern_evidence(self, vector: np.ndarray, genes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        apart = np.arange(len(self.design.levels))
        own, vector = self.subset(genes).regrouped(apart.tolist(), apart[None], vector)
        return own.with_statistics(pool_statistics(own.statistics, blocks, normal=self.normal)).per_gene(vector)[:, 0]

    def regrouped(self, groups: Sequence[int], patterns: np.ndarray, vector: np.ndarray) -> tuple[Self, np.ndarray]:
        """The model of these groups and patterns, and the vector as it reads it, with the patterns equally likely."""
        design, pi = Design(tuple(self.design.levels[g] for g in groups), patterns), self.parameters.slices["pi"]
        statistics = GroupStatistics(*(part[:, groups] for part in self.statistics))
        shares = np.full(len(patterns), -math.log(len(patterns)))
        return replace(self, design=design, statistics=statistics), np.r_[vector[: pi.start], shares, vector[pi.stop :]]

    def for_values(self, values: Matrix, codes: np.ndarray, rows: np.ndarray) -> Self:
        """For those of the true `rows` that have two values or more."""
        found = group_statistics(values, codes, len(self.design.levels), rows=rows, normal=self.normal)
        return self.with_statistics(found).subset(found.count.sum(axis=1) > 1)

    def without_samples(self, n_genes: int) -> Self:
        none = np.zeros((n_genes, len(self.design.levels)))
        return self.with_statistics(GroupStatistics(none, none * np.nan, none))

    def joined(self, samples: np.ndarray) -> Self:
        """With each gene copied for every row of `samples` and every group, and that sample's value in that group."""
        n_genes, n_groups = self.statistics.count.shape
        shape = (len(samples), n_groups, n_genes, n_groups)
        joins = ~np.isnan(samples)[:, None, :, None] & np.eye(n_groups, dtype=bool)[:, None]
        value = np.where(joins, (np.log(samples) if self.normal else samples)[:, None, :, None], np.nan)
        old, new = (
            GroupStatistics(*(np.broadcast_to(part, shape).reshape(-1, n_groups) for part in parts))
            for parts in (self.statistics, (joins * 1.0, value, np.zeros(1)))
        )
        return self.with_statistics(merge_statistics(old, new, normal=self.normal))

    def grown(self, vector: np.ndarray, genes: Genes, extra: np.ndarray, rng: np.random.Generator) -> Self:
        new = draw_statistics(genes.shape, genes.mean, extra, rng, normal=self.normal)
        return self.with_statistics(merge_statistics(self.statistics, new, normal=self.normal))

    # What the data say, with no prior.

    def mean_logs(self) -> np.ndarray:
        count, mean, spread = self.statistics
        return mean if self.normal else np.log(mean) - spread / np.maximum(count, 1)

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        count, mean, _ = self.statistics
        return count, np.nan_to_num(mean if self.normal else np.log(mean))

    def sum_of_logs(self) -> np.ndarray:
        """(genes, 2): how many values each gene has, and the sum of their natural logs on the linear scale."""
        count, mean, _ = self.statistics
        logs = self.mean_logs() if self.fit_scale == "linear" else mean * LOG_OF_BASE[self.fit_scale]
        return np.column_stack([count.sum(axis=1), np.nansum(count * logs, axis=1)])

    def log_densities(self, vector: np.ndarray) -> np.ndarray:
        """Of the linear values."""
        return self.per_gene(vector)[:, 0] + self.log_jacobian

    @cached_property
    def log_jacobian(self) -> np.ndarray:
        if self.fit_scale == "linear":
            return np.zeros(self.n_genes)
        count, logs = self.sum_of_logs().T
        return -logs - count * math.log(LOG_OF_BASE[self.fit_scale])

    # The likelihood.

    @property
    @abstractmethod
    def kernel(self) -> Any:
        """As `numerics.mixture` describes."""

    @property
    def n_extras(self) -> int:
        return self.n_components + 1

    @cached_property
    def tiles(self) -> Tiles:
        return pack(self.statistics, self.design.patterns, unit_per_block=self.shape_by_group, normal=self.normal)

    @property
    def arrays(self) -> Tiles:
        """What the kernel is given."""
        return self.tiles

    def totals(self, vector: np.ndarray) -> np.ndarray:
        return np.einsum("pkl->k", self.evaluate(vector[None], by_tile=False))

    def per_gene(self, vector: np.ndarray) -> np.ndarray:
        return self.tiles.by_gene(self.evaluate(vector[None]))

    def evaluate(
        self, draws: np.ndarray, advance: Callable[[float], None] | None = None, *, by_tile: bool = True
    ) -> np.ndarray:
        """The kernel's results, summed over the draws.

        Long work is cut into parts by its size alone, so that its sums are the same on any number of cores.
        """
        assert draws.shape[1] == self.parameters.size  # Kernels check no bounds.
        tiles, n_tiles, draws = self.arrays, len(self.tiles.blocks), np.array(draws, dtype=float, order="C")
        terms = self.n_genes * len(self.design.patterns) * min(len(draws), 8)
        n_parts = min(terms // _PART_TERMS, n_tiles // 2, _MOST_PARTS) // 2 * 2 or 1
        out = aligned((n_tiles if by_tile else n_parts, 1 + draws.shape[1] + self.n_extras, LANES))

        def work(k: int) -> None:
            at = slice(k * n_tiles // n_parts, (k + 1) * n_tiles // n_parts)
            part = tiles._replace(blocks=tiles.blocks[at], genes=tiles.genes[at]) if n_parts > 1 else tiles
            for vector in draws:
                self.kernel(vector, out[at] if by_tile else out[k : k + 1], part)
                if advance:
                    advance(1 / n_parts)

        in_threads(work, range(n_parts))
        return out

    def level_parameter(self, **vector: Any) -> Parameter:
        return Parameter("nu", log_normal_prior(1 / float(self.estimates["level"]), 4.0), **vector)

    def first_pi(self) -> np.ndarray:
        n = len(self.design.patterns) - 1
        return np.array([0.9, *[0.1 / n] * n])

    def hide_unseen(self, results: np.ndarray, pair: tuple[int, int]) -> np.ndarray:
        """Blank a pair that no pattern splits, and a gene with no value in one group, whose change is the prior's."""
        results[(self.statistics.count[:, pair] == 0).any(axis=1) | ~self.design.splits(*pair).any()] = np.nan
        return results


def gene_means(statistics: GroupStatistics) -> np.ndarray:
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
