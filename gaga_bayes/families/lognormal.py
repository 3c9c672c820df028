"""The lognormal model: normal logs with a variance for each gene, all in closed form.

A gene's precision is tau ~ Ga(beta, beta / mu), as its shape is in GaGa. The mean log of each block is
N(-log nu, 1 / (kappa tau)). A group's "mean" is its geometric mean, and a gene's "shape" is tau.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from gaga_bayes.families.base import INTERVAL, Traits
from gaga_bayes.families.grouped import SHAPE_PRIOR, GroupedFamily, gene_means, log_normal_prior
from gaga_bayes.families.latent import Genes, Sweep
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.numerics.closed_form import lognormal_likelihood
from gaga_bayes.numerics.gamma_fit import gamma_log_likelihood, gamma_step
from gaga_bayes.numerics.quantiles import invert_cdf
from gaga_bayes.numerics.tiles import COUNT, LOG_MEAN, SPREAD

_CHUNK_VALUES = 1_000_000


class LogNormal(GroupedFamily):
    traits = Traits(
        "lognormal",
        "a hierarchical lognormal model, in which each feature has its own mean and variance",
        needs_linear=True,
    )
    kernel, normal = staticmethod(lognormal_likelihood), True

    @cached_property
    def parameters(self) -> Parameters:
        kappa = Parameter("kappa", log_normal_prior(0.01, 4.0))
        return Parameters(kappa, self.level_parameter(), *SHAPE_PRIOR, pattern_shares(self.design))

    def starts(self) -> list[np.ndarray]:
        beta, mu = self.estimates["shape_prior"]
        kappa = 1 / (mu * gene_means(self.statistics).var() + 1)
        return [np.log([kappa, 1 / self.estimates["level"], beta, mu, *self.first_pi()])]

    def em_step(self, vector: np.ndarray, totals: np.ndarray) -> np.ndarray:
        gradient, n_means = totals[1:], totals[-2]
        step = np.zeros(len(vector))
        step[2:4] = gamma_step(vector[2], gradient[2], gradient[3], self.n_genes)
        step[0] = -math.log(max(1 - 2 * gradient[0] / n_means, 1e-6))
        step[1] = gradient[1] / (n_means * math.exp(vector[0] + vector[3] + step[3]))
        return step

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, ...]:
        """Count, mean log and spread, each (genes, blocks)."""
        return tuple(self.tiles.by_gene(self.tiles.blocks[:, :, field]) for field in (COUNT, LOG_MEAN, SPREAD))

    def _conditional(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each block's posterior mean and its precision over tau; tau's shape, and its rate under each pattern."""
        kappa, _, beta, mu = np.exp(vector[:4])
        count, mean, spread = self._blocks
        distance, weight = mean + vector[1], count + kappa
        squares = spread + 0.5 * kappa * count / weight * distance**2
        rate = beta / mu + np.column_stack([squares[:, np.unique(row)].sum(axis=1) for row in self.tiles.block_of])
        shape = beta + self.statistics.count.sum(axis=1, keepdims=True) / 2
        return distance * count / weight - vector[1], weight, shape, rate

    def _contrast(self, draws: np.ndarray, pair: tuple[int, int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For chunks of genes, a mixture of t distributions: weight, centre, width and freedom, by gene and term."""
        split = self.design.splits(*pair)
        first, second = self.tiles.block_of[split][:, pair].T
        n_chunks = math.ceil(self.n_genes * len(draws) * len(first) / _CHUNK_VALUES)
        for rows in np.array_split(np.arange(self.n_genes), n_chunks) if n_chunks else ():
            part, terms = self.subset(rows), []
            for vector in draws:
                centre, weight, shape, rate = part._conditional(vector)
                width = np.sqrt(rate[:, split] / shape * (1 / weight[:, first] + 1 / weight[:, second]))
                probability = part.pattern_probabilities(vector[None])[:, split]
                terms.append(np.broadcast_arrays(probability, centre[:, second] - centre[:, first], width, 2 * shape))
            mixture = np.concatenate(terms, axis=2)
            mixture[0] /= mixture[0].sum(axis=1, keepdims=True)
            mixture[1:3] /= math.log(2)
            yield rows, mixture

    def fold_changes(self, draws: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        from scipy.special import stdtrit

        out = np.full((self.n_genes, len(pairs), len(INTERVAL)), np.nan)
        for k, pair in enumerate(pairs):
            for rows, mixture in self._contrast(draws, pair):
                freedom, inverse = np.unique(mixture[3], return_inverse=True)
                for j, level in enumerate(INTERVAL):
                    own = mixture[1] + mixture[2] * stdtrit(freedom, level)[inverse]
                    out[rows, k, j] = invert_cdf(partial(_t_cdf, mixture), level, own.min(axis=1), own.max(axis=1))
            self.hide_unseen(out[:, k], pair)
        return out

    def fold_cdf(self, draws: np.ndarray, pair: tuple[int, int], points: np.ndarray) -> np.ndarray:
        out = np.full((self.n_genes, len(points)), np.nan)
        for rows, mixture in self._contrast(draws, pair):
            out[rows] = np.column_stack([_t_cdf(mixture, np.full(len(rows), point)) for point in points])
        return self.hide_unseen(out, pair)

    def group_means(self, draws: np.ndarray) -> np.ndarray:
        total = np.zeros(self.statistics.count.shape)
        for vector in draws:
            centre, probability = self._conditional(vector)[0], self.pattern_probabilities(vector[None])
            for blocks, weight in zip(self.tiles.block_of, probability.T, strict=True):
                total += weight[:, None] * centre[:, blocks]
        return np.where(self.statistics.count > 0, np.exp(total / len(draws)), np.nan)

    def draw_posterior(self, vector: np.ndarray, rng: np.random.Generator) -> Genes:
        running = self.pattern_probabilities(vector[None]).cumsum(axis=1)
        pattern = (running < rng.random((self.n_genes, 1)) * running[:, -1:]).sum(axis=1)
        centre, weight, shape, rate = self._conditional(vector)
        tau = rng.standard_gamma(shape) / np.take_along_axis(rate, pattern[:, None], 1)
        blocks = self.tiles.block_of[pattern]
        log_mean = np.take_along_axis(centre + rng.standard_normal(centre.shape) / np.sqrt(weight * tau), blocks, 1)
        return _genes(pattern, tau, log_mean)

    def draw_prior(self, vector: np.ndarray, n_genes: int, rng: np.random.Generator) -> Genes:
        kappa, _, beta, mu, *pi = np.exp(vector)
        pattern = rng.choice(len(pi), n_genes, p=np.array(pi) / sum(pi))
        tau = rng.standard_gamma(beta, (n_genes, 1)) * mu / beta
        blocks = self.design.patterns[pattern]
        log_mean = rng.standard_normal(blocks.shape) / np.sqrt(kappa * tau) - vector[1]
        return _genes(pattern, tau, np.take_along_axis(log_mean, blocks, 1))

    def draw_values(self, genes: Genes, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return genes.mean[:, codes] * np.exp(np.clip(rng.normal(0.0, genes.shape[:, codes] ** -0.5), -100, 100))

    def sweep(self) -> Sweep:
        # The first group of each block stands for it.
        patterns = self.design.patterns
        leads = np.diff(np.maximum.accumulate(patterns, axis=1), axis=1, prepend=-1) > 0

        def advance(vector: np.ndarray, rng: np.random.Generator) -> tuple[Callable[[np.ndarray], float], float]:
            genes = self.draw_posterior(vector, rng)
            tau, lead = genes.shape[:, 0], leads[genes.pattern]
            weight, distance = genes.shape[lead], np.log(genes.mean[lead]) + vector[1]
            moments = [float(np.sum(weight * distance**power)) for power in range(3)]
            shapes = len(tau), float(np.log(tau).sum()), float(tau.sum())
            tally = np.bincount(genes.pattern, minlength=len(patterns))

            def log_density(candidate: np.ndarray) -> float:
                shift = candidate[1] - vector[1]
                squares = moments[2] + 2 * shift * moments[1] + shift**2 * moments[0]
                of_means = 0.5 * (len(weight) * candidate[0] - math.exp(candidate[0]) * squares)
                return of_means + gamma_log_likelihood(candidate[2], candidate[3], *shapes) + tally @ candidate[4:]

            return log_density, 1.0

        return advance


def _genes(pattern: np.ndarray, tau: np.ndarray, log_mean: np.ndarray) -> Genes:
    mean = np.exp(np.clip(log_mean, -500, 500))
    return Genes(pattern, np.zeros_like(pattern), np.broadcast_to(tau, mean.shape), mean)


def _t_cdf(mixture: np.ndarray, x: np.ndarray) -> np.ndarray:
    from scipy.special import stdtr

    weight, centre, width, freedom = mixture
    return (weight * stdtr(freedom, (x[:, None] - centre) / width)).sum(axis=1)
