"""gaga-glm for groups: the test of all their differences, with patterns, pairs, means and simulation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design
from gaga_bayes.design.questions import group_question
from gaga_bayes.design.study import make_study
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import INTERVAL
from gaga_bayes.families.glm import LOG2, OneTestGLM, least_effect
from gaga_bayes.families.glm_findings import Findings, GlmOptions, find
from gaga_bayes.families.latent import Genes, gamma_values
from gaga_bayes.regression.chance import chance_of, without_luck
from gaga_bayes.regression.draws import choose, draw_effects, draw_new_effects, with_more_samples
from gaga_bayes.regression.effects import errors, log_likelihoods, posterior_mean
from gaga_bayes.regression.folds import FoldLaw
from gaga_bayes.regression.linear import power
from gaga_bayes.regression.mixture import Mixture, Patterns

_MOST_GENE_PATTERNS = 20_000_000

type Pair = tuple[int, int]


class GroupsGLM(OneTestGLM):
    """The tested numbers are each group's log mean less the first's."""

    shape_by_group = False

    @classmethod
    def bind(cls, data: Prepared, design: Design, options: GlmOptions) -> OneTestGLM:  # type: ignore[override]
        if options.test:
            return OneTestGLM.bind(data, design, options)
        if (n_genes := int(data.usable.sum())) * len(design.patterns) > _MOST_GENE_PATTERNS:
            raise InputError(
                f"{len(design.patterns):,} patterns for {n_genes:,} features are too many for gaga-glm's memory. List "
                f"at most {max(_MOST_GENE_PATTERNS // n_genes, 2):,} with --patterns."
            )
        study = make_study(options.formula, data)
        return cls.of(find(data, study, group_question(study, data.group), options), design, options)

    @staticmethod
    def _patterns(findings: Findings, design: Design) -> Patterns:
        sizes, changes = findings.learned.sizes, design.patterns[1:]
        apart = np.array([sizes.sum() - np.bincount(pattern, sizes).max() for pattern in changes])
        return Patterns([_subspace(findings.estimates.units, p) for p in changes], apart, least_effect(findings))

    # Pairs. Each is a test of its own, with its own luck and prior, so that no other group has a say in it.

    def _combination(self, pair: Pair) -> np.ndarray:
        return np.diff(np.eye(len(self.design.levels))[list(pair), 1:], axis=0)[0]

    @cached_property
    def _pairs(self) -> dict[Pair, tuple[Mixture, float]]:
        return {}

    def _pair_law(self, draws: np.ndarray, pair: Pair) -> tuple[np.ndarray, FoldLaw]:
        if self.is_one_number:
            return self._law(draws, pair[1] - pair[0])
        if pair not in self._pairs:
            own = self.findings.estimates.along(self._combination(pair))
            patterns = Patterns([np.eye(1)], self._sizes[list(pair)].min(keepdims=True), least_effect(self.findings))
            self._pairs[pair] = Mixture.fitted(without_luck(own, chance_of(own)), patterns), own.units[0, 0] / LOG2
        return Mixture.law(*self._pairs[pair])

    def pair_null(self, draws: np.ndarray, pair: Pair) -> np.ndarray:
        return self._pair_law(draws, pair)[0]

    def fold_changes(self, draws: np.ndarray, pairs: Sequence[Pair]) -> np.ndarray:
        return np.stack([self._pair_law(draws, pair)[1].quantiles(INTERVAL) for pair in pairs], axis=1)

    def fold_cdf(self, draws: np.ndarray, pair: Pair, points: np.ndarray) -> np.ndarray:
        return self._pair_law(draws, pair)[1].cdf(points)

    def pair_columns(self, draws: np.ndarray, pair: Pair) -> dict[str, np.ndarray]:
        name = f"_{self.design.levels[pair[1]]}_vs_{self.design.levels[pair[0]]}"
        return self._columns(*self._pair_law(draws, pair), self._combination(pair), name)

    def extra_columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        pairs = (self.pair_columns(draws, pair) for pair in self.design.pairs)
        return {name: column for columns in pairs for name, column in columns.items()}

    def pattern_evidence(self, vector: np.ndarray, genes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The log likelihood of each of these genes under its own pattern.

        Sizes are equally likely: those that were learned are of the listed patterns, which spread a change thinly.
        """
        found, sizes, mixture = np.empty(len(genes)), blocks.max(axis=1), self.mixture
        for size in np.unique(sizes):
            at = sizes == size
            subspaces = [_subspace(self.findings.estimates.units, blocks[at])] if size else []
            null, changed = log_likelihoods(mixture.evidence.rows(genes[at]), subspaces, mixture.error)
            found[at] = np.logaddexp.reduce(changed[:, 0], axis=1) - np.log(changed.shape[2]) if size else null
        return found

    # Means and simulation.

    @property
    def _sizes(self) -> np.ndarray:
        return self.findings.learned.sizes

    def _log_means(self, baseline: np.ndarray, effect: np.ndarray) -> np.ndarray:
        differences = np.pad(effect @ self.findings.estimates.units.T, ((0, 0), (1, 0)))
        return baseline[:, None] + differences - (differences @ self._sizes / self._sizes.sum())[:, None]

    @property
    def _seen(self) -> np.ndarray:
        return self.findings.learned.seen

    def group_means(self, draws: np.ndarray) -> np.ndarray:
        mixture, changed = self.mixture, self.mixture.table.posterior(*self._shares(draws))[1]
        effect = posterior_mean(mixture.evidence, mixture.patterns.subspaces, mixture.error, changed)
        return np.where(self._seen, np.exp(self._log_means(self.findings.learned.baseline, effect)), np.nan)

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        evidence, learned = self.mixture.evidence, self.findings.learned
        noise = np.log1p(learned.dispersion + self.findings.about.counts * np.exp(-learned.baseline))
        worth = (
            np.trace(power(_information(self._sizes, self.findings.estimates.units), -1.0)) / evidence.effect.shape[1]
        )
        counts = self._seen * self._sizes * np.clip(worth * noise / errors(evidence), 1e-3, 10)[:, None]
        return counts, self._log_means(learned.baseline, evidence.effect)

    def _latent(self, like: np.ndarray, pattern: np.ndarray, ratio: np.ndarray, effect: np.ndarray) -> Genes:
        learned, blocks = self.findings.learned, self.design.patterns[pattern]
        shape = np.repeat((1 / (ratio * learned.dispersion[like]))[:, None] + 0.5, blocks.shape[1], axis=1)
        first = (blocks[:, :, None] == blocks[:, None, :]).argmax(axis=2)  # Equal means must be equal to the last bit.
        logs = np.take_along_axis(self._log_means(learned.baseline[like], effect), first, 1)
        logs += 0 if self.findings.about.counts else 0.5 / shape  # From the mean log to the log mean.
        return Genes(pattern, np.zeros_like(pattern), shape, np.exp(np.clip(logs, -500, 500)))

    def draw_posterior(self, vector: np.ndarray, rng: np.random.Generator) -> Genes:
        (pattern, component), mixture = self._draw_labels(vector, rng), self.mixture
        ratio, effect = np.empty(self.n_genes), np.empty(mixture.evidence.effect.shape)
        for h in np.unique(pattern):
            at, subspace = pattern == h, mixture.patterns.subspaces[h - 1] if h else np.zeros((effect.shape[1], 0))
            ratio[at], effect[at] = draw_effects(mixture.evidence.rows(at), subspace, mixture.error, component[at], rng)
        return self._latent(np.arange(self.n_genes), pattern, ratio, effect)

    def draw_prior(self, vector: np.ndarray, n_genes: int, rng: np.random.Generator) -> Genes:
        """New genes take their level and noise from fitted ones, as the prior on effects follows those."""
        (pi, omega), mixture = self._shares(vector), self.mixture
        like = rng.integers(self.n_genes, size=n_genes)
        weights = mixture.prior.tilt[like] * np.r_[pi[0], pi[0], (1 - pi[0]) * omega]
        component, own = choose(weights, rng) - 2, np.minimum(errors(mixture.evidence), 1e3 * mixture.error**2)[like]
        pattern = (component >= 0) * (1 + choose(np.broadcast_to(pi[1:], (n_genes, len(pi) - 1)), rng))
        effect = np.zeros((n_genes, mixture.evidence.effect.shape[1]))
        for h in np.unique(pattern[pattern > 0]):
            at = pattern == h
            effect[at] = draw_new_effects(own[at], mixture.patterns.subspaces[h - 1], mixture.error, component[at], rng)
        return self._latent(like, pattern, np.ones(n_genes), effect)

    def draw_values(self, genes: Genes, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts are those of libraries of the typical size."""
        values = gamma_values(genes, codes, rng)
        return rng.poisson(np.minimum(values, 1e15)).astype(float) if self.findings.about.counts else values

    def grown(self, vector: np.ndarray, genes: Genes, extra: np.ndarray, rng: np.random.Generator) -> Self:
        """The new samples are like the old: as noisy, as correlated, and in the same design."""
        units, learned, logs = self.findings.estimates.units, self.findings.learned, np.log(genes.mean)
        effect = np.linalg.solve(units, (logs[:, 1:] - logs[:, :1]).T).T
        ratio = 1 / (np.maximum(genes.shape[:, 0] - 0.5, 1e-12) * learned.dispersion)
        root = power(_information(self._sizes, units), -0.5)
        gain = root @ _information(self._sizes + extra, units) @ root - np.eye(len(units))
        evidence = with_more_samples(self.mixture.evidence, effect, ratio, gain, int(np.sum(extra)), rng)
        findings = self.findings._replace(learned=learned._replace(sizes=self._sizes + extra))
        return replace(self, findings=findings, mixture=replace(self.mixture, evidence=evidence))


def _subspace(units: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Orthonormal columns for the effects under a pattern, or under each of several with as many blocks."""
    members = np.eye(blocks.max() + 1)[blocks[..., 1:]][..., 1:]  # The first group is always in the first block.
    return np.linalg.qr(np.linalg.inv(units) @ members)[0]


def _information(sizes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """What groups of these sizes, with unit noise, tell of the effects."""
    return units.T @ (np.diag(sizes) - np.outer(sizes, sizes) / sizes.sum())[1:, 1:] @ units
