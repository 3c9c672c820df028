"""gaga-glm for groups: the test of all their differences, with patterns, means and simulation."""

from dataclasses import replace
from typing import Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design
from gaga_bayes.design.questions import Question, group_question
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Arrays
from gaga_bayes.families.glm import OneTestGLM
from gaga_bayes.families.glm_answers import Answered, GlmOptions, Regression, answer, subspace_of
from gaga_bayes.families.latent import Genes, gamma_values
from gaga_bayes.glm.contrast import eigenvalues
from gaga_bayes.glm.draws import Draw, draw_posterior, draw_prior, with_more_samples
from gaga_bayes.glm.least_squares import power

_MOST_GENE_PATTERNS = 20_000_000


class GroupsGLM(OneTestGLM):
    """The tested numbers are each group's log mean less the first's."""

    shape_by_group = False

    @classmethod
    def bind(cls, data: Prepared, design: Design, options: GlmOptions, study: Study | None = None) -> OneTestGLM:  # type: ignore[override]
        """`study` is the formula's design, if the checks have built it already."""
        if options.test:
            return OneTestGLM.bind(data, design, options, study)
        return cls.of_groups(Regression(data, study or make_study(options.formula, data), options), design, options)

    @classmethod
    def of_groups(cls, regression: Regression, design: Design, options: GlmOptions) -> Self:
        if (n_genes := regression.values.n_genes) * len(design.patterns) > _MOST_GENE_PATTERNS:
            raise InputError(
                f"{len(design.patterns):,} patterns for {n_genes:,} features are too many for gaga-glm's memory. List "
                f"at most {max(_MOST_GENE_PATTERNS // n_genes, 2):,} with --patterns."
            )
        question = group_question(regression.study, regression.data.group)
        return cls(answer(regression, question, design.patterns[1:]), design, options, regression)

    def question(self, study: Study) -> Question:
        return group_question(study, self.test.columns[0])

    @classmethod
    def restore(cls, saved: Arrays, design: Design, options: GlmOptions) -> Self:
        return cls(Answered.restore(saved, design.patterns[1:]), design, options)

    def pattern_evidence(self, vector: np.ndarray, genes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The log likelihood of each of these genes under its own pattern, without adjustment.

        Sizes are equally likely: those that were learned are of the listed patterns, which spread a change thinly.
        """
        found, sizes, mixture = np.empty(len(genes)), blocks.max(axis=1), self.posterior.mixtures[0]
        for size in np.unique(sizes):
            at = sizes == size
            evidence, widths = mixture.evidence.rows(genes[at]), mixture.widths[genes[at]]
            axes = evidence.within(
                subspace_of(self.posterior.units, blocks[at] if size else np.arange(blocks.shape[1]))
            )
            found[at] = np.logaddexp.reduce(evidence.log_density(axes, widths * (size > 0)), axis=1) - np.log(
                widths.shape[1]
            )
        return found

    # Means and simulation.

    @property
    def _sizes(self) -> np.ndarray:
        return np.array(self.answered.about["sizes"])

    def log_means(self, differences: np.ndarray, like: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(..., genes, groups), from the differences to the first group of genes with the baselines of those `like`."""
        differences = np.concatenate([0 * differences[..., :1], differences], axis=-1)
        centre = differences @ self._sizes / self._sizes.sum()
        return differences + (self.answered.genes.baseline[like] - centre)[..., None]

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        evidence, genes, units = self.posterior.mixtures[0].evidence, self.answered.genes, self.posterior.units
        noise = np.log1p(genes.dispersion + self.answered.about["counts"] * np.exp(-genes.baseline))
        worth = np.trace(power(_information(self._sizes, units), -1.0)) / len(units)
        errors = evidence.variance * np.median(eigenvalues(evidence.covariance), axis=1)
        counts = genes.seen * self._sizes * np.clip(worth * noise / errors, 1e-3, 10)[:, None]
        return counts, self.log_means(evidence.effect @ units.T)

    def _latent(self, like: np.ndarray, drawn: Draw) -> Genes:
        blocks = self.design.patterns[drawn.pattern]
        shape = np.repeat((1 / (drawn.ratio * self.answered.genes.dispersion[like]))[:, None] + 0.5, blocks.shape[1], 1)
        first = (blocks[:, :, None] == blocks[:, None, :]).argmax(axis=2)  # Equal means must be equal to the last bit.
        logs = np.take_along_axis(self.log_means(drawn.effect @ self.posterior.units.T, like), first, 1)
        logs += 0 if self.answered.about["counts"] else 0.5 / shape  # From the mean log to the log mean.
        return Genes(drawn.pattern, np.zeros_like(drawn.pattern), shape, np.exp(np.clip(logs, -500, 500)))

    def draw_posterior(self, vector: np.ndarray, rng: np.random.Generator) -> Genes:
        return self._latent(np.arange(self.n_genes), draw_posterior(self.posterior, self.shares(vector), rng))

    def draw_prior(self, vector: np.ndarray, n_genes: int, rng: np.random.Generator) -> Genes:
        """New genes take their level and noise from fitted ones, as the prior on effects follows those."""
        like = rng.integers(self.n_genes, size=n_genes)
        return self._latent(like, draw_prior(self.posterior, self.shares(vector), like, rng))

    def draw_values(self, genes: Genes, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts are those of libraries of the typical size."""
        values = gamma_values(genes, codes, rng)
        return rng.poisson(np.minimum(values, 1e15)).astype(float) if self.answered.about["counts"] else values

    def grown(self, vector: np.ndarray, genes: Genes, extra: np.ndarray, rng: np.random.Generator) -> Self:
        """The new samples are like the old: as noisy, as correlated, and in the same design."""
        (_, facts, about), units, logs = self.answered, self.posterior.units, np.log(genes.mean)
        ratio = 1 / (np.maximum(genes.shape[:, 0] - 0.5, 1e-12) * facts.dispersion)
        truth = Draw(genes.pattern, np.linalg.solve(units, (logs[:, 1:] - logs[:, :1]).T).T, ratio)
        root = power(_information(self._sizes, units), -0.5)
        gain = root @ _information(self._sizes + extra, units) @ root - np.eye(len(units))
        posterior = with_more_samples(self.posterior, truth, gain, int(np.sum(extra)), rng)
        about = about | {"sizes": (self._sizes + extra).tolist()}
        return replace(self, answered=Answered(posterior, facts, about), regression=None)


def _information(sizes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """What groups of these sizes, with unit noise, tell of the effects."""
    return units.T @ (np.diag(sizes) - np.outer(sizes, sizes) / sizes.sum())[1:, 1:] @ units
