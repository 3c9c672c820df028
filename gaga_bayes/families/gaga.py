"""GaGa: gamma data, with a gamma prior on each gene's shape and an inverse gamma prior on its means.

The inverse gamma's lower tail is so thin that it loses the strongest down-regulation. So a gene comes, with the small
probability `tail_weight`, from a *tail* component: its means are IGa(0.03, far below the data), its shape has the
rough prior, and it is as likely changed as not. Nothing of the tail is fitted, so its likelihood is one
constant for each gene and costs the samplers nothing.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.design.statistics import GroupStatistics
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import INTERVAL, LOG_OF_BASE, Traits
from gaga_bayes.families.grouped import SHAPE_PRIOR, GroupedFamily, gene_means, log_normal_prior
from gaga_bayes.families.latent import Genes, Sweep, gamma_values
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.numerics.contrasts import PairMeans, contrast_cdf, contrast_quantiles, mean_logs
from gaga_bayes.numerics.gamma_fit import fit_precisions, gamma_log_likelihood, gamma_step
from gaga_bayes.numerics.grid import grid_likelihood, grid_likelihood_by_block
from gaga_bayes.numerics.laplace import gamma_likelihood
from gaga_bayes.numerics.mixture import unpack
from gaga_bayes.numerics.simd import LANES
from gaga_bayes.numerics.sweep import N_MEANS, N_SHAPES, draw_means, draw_shapes, new_state
from gaga_bayes.numerics.tiles import Tiles, aligned

_TAIL_SHAPE = 0.03
_NEGLIGIBLE = 1e-5  # A pattern's probability, given that a pair of groups differs.
ALPHA0_PRIOR = log_normal_prior(3.0, 3.0)


@dataclass(frozen=True)
class GaOptions:
    tail_weight: float = 1e-4

    def __post_init__(self) -> None:
        if not (isinstance(self.tail_weight, int | float) and 0 <= self.tail_weight < 1):
            raise InputError(f"--tail-weight must be at least 0 and below 1, not {self.tail_weight!r}.")


@dataclass(frozen=True)
class GaGaOptions(GaOptions):
    integral: str = "quadrature"
    unequal_cv: bool = False


class GaGa(GroupedFamily):
    traits = Traits(
        "gaga",
        "the GaGa model, in which values are gamma-distributed and each feature has its own mean and CV",
        GaGaOptions,
    )

    @classmethod
    def _estimates(cls, statistics: GroupStatistics, options: Any) -> dict[str, np.ndarray]:
        """With the tail's hyper-parameters, other than pi."""
        found = super()._estimates(statistics, options)
        scale = min(1e-6 * float(found["level"]), 1e-2 * float(np.nanmin(statistics.mean)))
        beta, mu = found["shape_prior"]
        return found | {"tail": np.array([_TAIL_SHAPE, _TAIL_SHAPE / max(scale, 1e-60), min(beta, 4.0), mu])}

    @property
    def methods(self) -> list[str]:
        return ["The CV was allowed to differ wherever the mean did."] if self.shape_by_group else []

    @property
    def warnings(self) -> list[str]:
        if not self.shape_by_group:
            return []
        return [
            "With unequal CVs the model tests the whole distribution, not the mean alone: a gene can be called for a "
            "difference in spread, or for one outlying value. Look at the data of the genes that you follow up."
        ]

    @cached_property
    def parameters(self) -> Parameters:
        alpha0 = Parameter("alpha0", ALPHA0_PRIOR)
        return Parameters(alpha0, self.level_parameter(), *SHAPE_PRIOR, pattern_shares(self.design))

    @property
    def kernel(self) -> Any:
        if self.options.integral == "gamma":
            return gamma_likelihood
        return grid_likelihood_by_block if self.shape_by_group else grid_likelihood

    # The tail.

    @cached_property
    def _tail_vector(self) -> np.ndarray:
        n = len(self.design.patterns) - 1
        return np.log([*self.estimates["tail"], *([0.5, *[0.5 / n] * n] if n else [1.0])])

    @cached_property
    def _tail(self) -> tuple[np.ndarray, np.ndarray]:
        """In tiles: the tail's weighted log likelihood, and the patterns' probabilities under it."""
        out = aligned((len(self.tiles.blocks), len(self._tail_vector) + 3, LANES))
        self.kernel(self._tail_vector, out, self.tiles)
        return out[:, 0] + math.log(self.options.tail_weight), out[:, -2 - len(self.design.patterns) : -2].copy()

    @cached_property
    def arrays(self) -> Tiles:
        weight = self.options.tail_weight
        return self.tiles.with_floor(self._tail[0], math.log1p(-weight)) if weight else self.tiles

    def _mixture(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The components, the tail last, and the log prior probability of each with each pattern."""
        components, log_weights = unpack(np.array(vector), len(self.design.patterns))
        if not (weight := self.options.tail_weight):
            return components, log_weights
        tail, of_tail = unpack(self._tail_vector, len(self.design.patterns))
        return np.append(components, tail), np.vstack([log_weights + math.log1p(-weight), of_tail + math.log(weight)])

    # Fitting.

    def starts(self) -> list[np.ndarray]:
        alpha0, nu = fit_precisions(gene_means(self.statistics))
        return [np.log([alpha0, nu, *self.estimates["shape_prior"], *self.first_pi()])]

    def em_step(self, vector: np.ndarray, totals: np.ndarray) -> np.ndarray:
        m, gradient, n_means = self.n_components, totals[1:], totals[1 + len(vector) : -1]
        step = np.zeros(len(vector))
        for k in range(m):
            step[k], step[m + k] = gamma_step(vector[k], gradient[k], gradient[m + k], n_means[k])
        shared = slice(2 * m, self.parameters.slices["pi"].start)
        n_shapes = n_means.sum() if self.shape_by_group else gradient[self.parameters.slices["pi"]].sum()
        step[shared] = self._shape_step(vector[shared], gradient[shared], n_shapes)
        return step

    def _shape_step(self, shared: np.ndarray, gradient: np.ndarray, n_shapes: float) -> Sequence[float]:
        return gamma_step(shared[0], gradient[0], gradient[1], n_shapes)

    def sweep(self) -> Sweep:
        (state, means), m, pi = new_state(self.tiles), self.n_components, self.parameters.slices["pi"]

        def advance(vector: np.ndarray, rng: np.random.Generator) -> tuple[Callable[[np.ndarray], float], float]:
            mixture = self._mixture(vector)
            acceptance = draw_shapes(mixture, self.tiles, state, 1, rng)
            tally, totals = (part[:m] for part in draw_means(mixture[0], self.tiles, state, means, rng))
            counts = np.concatenate([tally.sum(axis=0), tally.sum(axis=1)])[: len(vector) - pi.start]
            of_means, pooled = totals[:, N_MEANS : N_MEANS + 3].tolist(), totals.sum(axis=0).tolist()

            def log_density(candidate: np.ndarray) -> float:
                values = candidate[: pi.start].tolist()
                return (
                    sum(gamma_log_likelihood(values[k], values[m + k], *of_means[k]) for k in range(m))
                    + self._shape_log_density(values[2 * m :], pooled)
                    + float(counts @ candidate[pi.start :])
                )

            return log_density, acceptance

        return advance

    def _shape_log_density(self, shared: list[float], totals: list[float]) -> float:
        return gamma_log_likelihood(shared[0], shared[1], *totals[N_SHAPES : N_SHAPES + 3])

    # Each gene's posterior.

    def pattern_probabilities(self, draws: np.ndarray, advance: Callable[[float], None] | None = None) -> np.ndarray:
        return self.tiles.by_gene(self._probabilities(self.evaluate(draws, advance)))[self._first_alike()] / len(draws)

    def _probabilities(self, out: np.ndarray) -> np.ndarray:
        """Of the patterns, in tiles, from the kernel's results."""
        own = out[:, 1:][:, self.parameters.slices["pi"]]
        return own + out[:, -1:] * self._tail[1] if self.options.tail_weight else own

    def _first_alike(self) -> np.ndarray:
        """The first gene with each gene's statistics. In two tiles they meet other nodes, yet must tie exactly."""
        same, rough = np.arange(self.n_genes), self.statistics.spread @ np.ones(len(self.design.levels))
        # Most data have none, so only genes with nearly another's spread are compared in full.
        order = np.argsort(rough)
        near = np.flatnonzero(np.diff(rough[order]) <= 1e-14 * rough[order[1:]])
        if len(alike := np.unique(order[[near, near + 1]])):
            keys = pd.util.hash_pandas_object(pd.DataFrame(np.hstack(self.statistics)[alike]), index=False).to_numpy()
            _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
            same[alike] = alike[first[inverse]]
        return same

    def _pair_means(self, draws: np.ndarray, pairs: Sequence[tuple[int, int]]) -> Iterator[PairMeans]:
        """Of each pair, given that its groups differ. A group that is paired with itself is given nothing."""
        components, log_weights = map(np.concatenate, zip(*map(self._mixture, draws), strict=True))
        passes = [self.evaluate(vector[None]) for vector in draws]
        log_likelihoods, probabilities = np.array([out[:, 0] for out in passes]), sum(map(self._probabilities, passes))
        for a, b in pairs:
            given = probabilities * (self.design.splits(a, b) | (a == b))[:, None]
            patterns = (given > _NEGLIGIBLE * given.sum(axis=1, keepdims=True)).any(axis=2)
            yield PairMeans(self.tiles, components, log_weights, log_likelihoods, patterns, (int(a), int(b)))

    @property
    def _to_log2(self) -> float:
        """What one unit of a contrast is in log2: a natural log ratio on linear values, else a difference of logs."""
        return LOG_OF_BASE.get(self.fit_scale, 1.0) / math.log(2)

    def fold_changes(self, draws: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        levels, normal, found = np.array(INTERVAL), np.array([*map(NormalDist().inv_cdf, INTERVAL)]), []
        for means in self._pair_means(draws, pairs):
            quantiles = self.tiles.by_gene(contrast_quantiles(means, self.fit_scale != "linear", levels, normal))
            found.append(self.hide_unseen(quantiles * self._to_log2, means.groups))
        return np.stack(found, axis=1)

    def fold_cdf(self, draws: np.ndarray, pair: tuple[int, int], points: np.ndarray) -> np.ndarray:
        (means,) = self._pair_means(draws, [pair])
        cdf = self.tiles.by_gene(contrast_cdf(means, self.fit_scale != "linear", points / self._to_log2))
        return self.hide_unseen(np.clip(cdf, 0.0, 1.0), pair)

    def group_means(self, draws: np.ndarray) -> np.ndarray:
        groups = self._pair_means(draws, [(g, g) for g in range(len(self.design.levels))])
        logs = self.tiles.by_gene(np.stack([*map(mean_logs, groups)], axis=1))
        return np.where(self.statistics.count > 0, np.exp(logs), np.nan)

    # Simulation.

    def draw_posterior(self, vector: np.ndarray, rng: np.random.Generator) -> Genes:
        tiles, mixture, (state, means) = self.tiles, self._mixture(vector), new_state(self.tiles)
        # Each step is an all but exact independent draw, so three leave no trace of the approximation.
        draw_shapes(mixture, tiles, state, 3, rng)
        draw_means(mixture[0], tiles, state, means, rng)
        component, pattern = np.divmod(tiles.by_gene(state[:, 0]).astype(np.intp), len(tiles.parts))
        shape = np.exp(np.take_along_axis(tiles.by_gene(state[:, 1:]), tiles.part_of[pattern], 1))
        return Genes(pattern, component, shape, np.take_along_axis(tiles.by_gene(means), tiles.block_of[pattern], 1))

    draw_values = staticmethod(gamma_values)

    def draw_prior(self, vector: np.ndarray, n_genes: int, rng: np.random.Generator) -> Genes:
        components, log_weights = unpack(np.array(vector), len(self.design.patterns))
        weights = np.exp(log_weights).ravel()
        choice = rng.choice(len(weights), n_genes, p=weights / weights.sum())
        component, pattern = np.divmod(choice, len(self.design.patterns))
        own, blocks = components[component, None], self.design.patterns[pattern]
        means = own["r"] / np.maximum(rng.standard_gamma(own["d"], blocks.shape), 1e-100)
        shapes = np.maximum(rng.standard_gamma(own["beta"], blocks.shape), 1e-100) / own["rate"]
        shape = np.take_along_axis(shapes, blocks * self.shape_by_group, 1)
        return Genes(pattern, component, shape, np.take_along_axis(means, blocks, 1))
