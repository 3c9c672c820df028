"""A saved mixture over patterns and scales of effect, and the questions that it answers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.wording import count
from gaga_bayes.design.patterns import Design
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import INTERVAL, Arrays, Traits
from gaga_bayes.families.format_1.effects import SHARED, Effects, Summaries, contrast_basis
from gaga_bayes.families.format_1.evidence import weigh
from gaga_bayes.families.format_1.folds import Mixture, fold_mixtures
from gaga_bayes.families.format_1.simulation import draw_effects, draw_new_effects, with_more_samples
from gaga_bayes.families.latent import Genes, gamma_values
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.families.tiled import TiledFamily
from gaga_bayes.numerics.shares import mixture_likelihood, packed
from gaga_bayes.regression.draws import choose

_LOG2 = math.log(2)


@dataclass(frozen=True)
class Options:
    formula: str | None = None
    factors: int | str = "auto"


@dataclass(eq=False, repr=False)
class SavedGLM(TiledFamily):
    traits = Traits(
        "gaga-glm",
        "the gaga-glm model, an extension of GaGa with a log link, covariates and a learned prior on effects",
        Options,
        needs_linear=True,
        adjusts_brightness=True,
    )
    n_extras = 0
    shape_by_group = False

    state: Arrays
    design: Design
    options: Options

    @classmethod
    def bind(cls, data: Prepared, design: Design, options: Options) -> Self:
        raise InputError("This fit is from an earlier gaga-glm, which cannot be fitted to other data. Fit again first.")

    def saved(self) -> Arrays:
        return self.state

    @classmethod
    def restore(cls, saved: Arrays, design: Design, options: Options) -> Self:
        return cls(saved, design, options)

    @property
    def n_genes(self) -> int:
        return len(self.state["gene_shape"])

    @property
    def n_factors(self) -> int:
        return int(self.state["n_factors"])

    @property
    def methods(self) -> list[str]:
        design = [f"The design was {self.options.formula}."] if self.options.formula else []
        return [*design, f"It allowed for {count(self.n_factors, 'hidden factor')}."]

    def subset(self, genes: np.ndarray) -> Self:
        return replace(self, state={k: v[genes] if k.startswith("gene_") else v for k, v in self.state.items()})

    def draw_values(self, genes: Genes, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return gamma_values(genes, codes, rng)

    @property
    def details(self) -> dict[str, Any]:
        """What the posterior is conditional on."""
        state, names = self.state, self.state["sample_names"].tolist()
        return {
            "n_factors": int(state["n_factors"]),
            "sample_weights": dict(zip(names, state["sample_weights"].tolist(), strict=True)),
            "sample_log2_offsets": dict(zip(names, (state["sample_offsets"] / _LOG2).tolist(), strict=True)),
            "shape_prior_beta": float(state["beta"]),
            "effect_log2_scales": (state["scales"] / _LOG2).tolist(),
            "null_inflation": float(np.median(state["gene_inflation"])),
            "dropout_slope_per_log2": float(state["slope"] * _LOG2),
        }

    @cached_property
    def genes(self) -> Summaries:
        return Summaries(*(self.state[name if name in SHARED else f"gene_{name}"] for name in Summaries._fields))

    @cached_property
    def parameters(self) -> Parameters:
        labels = tuple(range(1, len(self.state["scales"]) + 1))
        prior = ("Dirichlet", {"a": np.ones(len(labels))})
        return Parameters(pattern_shares(self.design), Parameter("omega", prior, "simplex", "effect_scale", labels))

    # The likelihood.

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each gene's likelihood under the null, and by pattern and scale, over the exponential of the third."""
        exact, wide, changed, offset = weigh(self.genes, self.design.patterns[1:], self.state["scales"])
        tilt = self.state["gene_tilt"]
        changed *= tilt[:, 1, None, None]
        return tilt[:, 0] * ((1 - self.state["wide"]) * exact + self.state["wide"] * wide), changed, offset

    @property
    def kernel(self) -> Any:
        return mixture_likelihood

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return packed(*self._table)

    @property
    def place(self) -> np.ndarray:
        return np.arange(len(self.state["gene_shape"]))

    def starts(self) -> list[np.ndarray]:
        return [self.state["start"]]

    def _posterior(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's probability of the null, and of each other pattern and scale, averaged over the draws."""
        (null, changed, _), hyper = self._table, self.parameters.to_hyper(draws)
        pi, table = np.maximum(hyper["pi"], 1e-40), changed.reshape(self.n_genes, -1)
        shares = (pi[:, 1:, None] * np.maximum(hyper["omega"], 1e-40)[:, None]).reshape(len(draws), -1)
        of_null, of_changed = np.zeros(self.n_genes), np.zeros(table.shape)
        for part in np.array_split(np.arange(len(draws)), math.ceil(len(draws) / 32)):
            over = 1 / (np.outer(null, pi[part, 0]) + table @ shares[part].T) / len(draws)
            of_null += over @ pi[part, 0]
            of_changed += over @ shares[part]
        return null * of_null, changed * of_changed.reshape(changed.shape)

    def pattern_probabilities(self, draws: np.ndarray, advance: Callable[[float], None] | None = None) -> np.ndarray:
        null, changed = self._posterior(draws)
        if advance:
            advance(len(draws))
        return np.column_stack([null, changed.sum(axis=2)])

    # Fold changes.

    def _folds(self, changed: np.ndarray, pair: tuple[int, int]) -> Iterator[tuple[np.ndarray, Mixture]]:
        split = self.design.splits(*pair)[1:]
        if split.any():
            patterns = self.design.patterns[1:][split]
            yield from fold_mixtures(self.genes, patterns, self.state["scales"], changed[:, split] + 1e-300, pair)

    def fold_changes(self, draws: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        out, changed = np.full((self.n_genes, len(pairs), len(INTERVAL)), np.nan), self._posterior(draws)[1]
        for k, pair in enumerate(pairs):
            for rows, mixture in self._folds(changed, pair):
                out[rows, k] = np.column_stack([mixture.quantile(level) for level in INTERVAL]) / _LOG2
        return out

    def fold_cdf(self, draws: np.ndarray, pair: tuple[int, int], points: np.ndarray) -> np.ndarray:
        out = np.full((self.n_genes, len(points)), np.nan)
        for rows, mixture in self._folds(self._posterior(draws)[1], pair):
            out[rows] = np.column_stack([mixture.cdf(point * _LOG2) for point in points])
        return out

    def extra_columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Each log2 fold change's posterior mean, null included, and its chance of being 0 or of the other sign."""
        columns, changed, (reference, *others) = {}, self._posterior(draws)[1], self.design.levels
        for g, level in enumerate(others, 1):
            differ = changed[:, self.design.splits(0, g)[1:]].sum(axis=(1, 2))
            mean, wrong = np.full((2, self.n_genes), np.nan)
            for rows, mixture in self._folds(changed, (0, g)):
                mean[rows], down = differ[rows] * mixture.mean() / _LOG2, mixture.cdf(0.0)
                wrong[rows] = np.clip(1 - differ[rows] * np.where(mean[rows] < 0, down, 1 - down), 0, 1)
            columns[f"shrunken_log2fc_{level}_vs_{reference}"] = mean
            columns[f"prob_wrong_sign_{level}_vs_{reference}"] = wrong
        return columns

    def group_means(self, draws: np.ndarray) -> np.ndarray:
        genes, changed = self.genes, self._posterior(draws)[1]
        theta = np.zeros(genes.score.shape)
        for pattern, weights in zip(self.design.patterns[1:], changed.transpose(1, 0, 2), strict=True):
            effects = Effects(genes, pattern, self.state["scales"])
            theta += np.einsum("gk,gka,gia->gi", weights, effects.conditional.mean, effects.directions)
        return np.where(genes.observed > 0, np.exp(_log_means(genes, theta)), np.nan)

    # Simulation.

    def _draw_labels(self, vector: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's pattern, and its scale if that is not the null."""
        null, changed = self._posterior(vector[None])
        chosen = choose(np.column_stack([null, changed.reshape(self.n_genes, -1)]), rng)
        pattern, scale = np.divmod(chosen - 1, changed.shape[2])
        return pattern + 1, scale

    def _latent(self, genes: Summaries, pattern: np.ndarray, precision: np.ndarray, theta: np.ndarray) -> Genes:
        shape = np.repeat(precision[:, None] + 0.5, len(self.design.levels), axis=1)
        blocks = self.design.patterns[pattern]
        first = (blocks[:, :, None] == blocks[:, None, :]).argmax(axis=2)  # Equal means must be equal to the last bit.
        logs = np.take_along_axis(_log_means(genes, theta), first, 1) + 0.5 / shape
        return Genes(pattern, np.zeros_like(pattern), shape, np.exp(np.clip(logs, -500, 500)))

    def draw_posterior(self, vector: np.ndarray, rng: np.random.Generator) -> Genes:
        pattern, scale = self._draw_labels(vector, rng)
        drawn = draw_effects(self.genes, self.design.patterns, pattern, self.state["scales"][scale], rng)
        return self._latent(self.genes, pattern, *drawn)

    def draw_prior(self, vector: np.ndarray, n_genes: int, rng: np.random.Generator) -> Genes:
        """New genes take their level and precision from fitted ones, as the prior on those follows the level."""
        hyper, tilt = self.parameters.to_hyper(vector), self.state["gene_tilt"]
        pattern, scale = (rng.choice(len(p), n_genes, p=p / p.sum()) for p in (hyper["pi"], hyper["omega"]))
        like = np.where(pattern == 0, *(rng.choice(self.n_genes, n_genes, p=p / p.sum()) for p in tilt.T))
        genes = self.genes.rows(like)
        scales = self.state["scales"][scale] * genes.stretch
        theta = draw_new_effects(genes.lean, self.design.patterns, pattern, scales, rng)
        return self._latent(genes, pattern, 1 / genes.variance, theta)

    def grown(self, vector: np.ndarray, genes: Genes, extra: np.ndarray, rng: np.random.Generator) -> Self:
        theta = np.log(genes.mean) @ contrast_basis(len(self.design.levels))
        sizes, precision = self.state["sizes"], np.maximum(genes.shape[:, 0] - 0.5, 1e-12)
        more = with_more_samples(self.genes, precision, theta, sizes, np.asarray(extra), rng)
        return type(self)({**self.state, **_stored(more), "sizes": sizes + extra}, self.design, self.options)

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        genes = self.genes
        covariance = np.linalg.pinv(genes.information, 1e-9, hermitian=True)[genes.kind]
        theta = np.einsum("gij,gj->gi", covariance, genes.score) * genes.inflation[:, None]
        return genes.observed / genes.inflation[:, None], _log_means(genes, theta)


def _stored(genes: Summaries) -> Arrays:
    return {name if name in SHARED else f"gene_{name}": values for name, values in genes._asdict().items()}


def _log_means(genes: Summaries, theta: np.ndarray) -> np.ndarray:
    return genes.level[:, None] + np.einsum("gki,gi->gk", genes.from_level, theta)
