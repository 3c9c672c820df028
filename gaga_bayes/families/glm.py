"""gaga-glm for one test, as a model that EM and MCMC can work on.

The steps in `glm` leave one finite mixture, or two, whose shares `pi` and `omega` are the hyper-parameters. Those of
the earlier steps are integrated out of each gene's likelihood, and drawn from their own posteriors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design, Verdicts
from gaga_bayes.design.questions import Question
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.design.terms import Test
from gaga_bayes.families.base import Arrays, Traits
from gaga_bayes.families.glm_answers import Answered, GlmOptions, Regression, answer
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.families.tiled import TableFamily
from gaga_bayes.findings import Finding
from gaga_bayes.glm.prior import GENES_OF_A_SIZE, NULL_GENES
from gaga_bayes.glm.shrink import Posterior, Shares

ADJUSTED = "_adjusted"  # Ends the names of the second mixture's hyper-parameters.


@dataclass(eq=False, repr=False)
class OneTestGLM(TableFamily):
    traits = Traits(
        "gaga-glm",
        "the gaga-glm model, an extension of GaGa with a log link, covariates and a learned prior on effects",
        GlmOptions,
        needs_linear=True,
        takes_counts=True,
    )

    answered: Answered
    design: Design
    options: GlmOptions
    regression: Regression | None = None  # A saved fit has none, until it is asked for more than it holds.

    @classmethod
    def bind(cls, data: Prepared, design: Design, options: GlmOptions, study: Study | None = None) -> "OneTestGLM":
        study = study or make_study(options.formula, data)
        options = options.expanded(study)
        question, *_ = [options.ask(study, name) for name in options.test]  # A slip in any is refused before the work.
        return OneTestGLM.of(Regression(data, study, options), question, options)

    @staticmethod
    def of(regression: Regression, question: Question, options: GlmOptions) -> "OneTestGLM":
        return OneTestGLM(answer(regression, question, None), Verdicts.of(regression.data.levels), options, regression)

    def question(self, study: Study) -> Question:
        return self.options.ask(study, self.options.test[0])

    def saved(self) -> Arrays:
        return self.answered.saved()

    @classmethod
    def restore(cls, saved: Arrays, design: Design, options: GlmOptions) -> Self:
        return cls(Answered.restore(saved, None), Verdicts.of(design.levels), options)

    def subset(self, genes: np.ndarray) -> Self:
        return replace(self, answered=self.answered.rows(genes), regression=None)

    @property
    def posterior(self) -> Posterior:
        return self.answered.posterior

    @property
    def n_genes(self) -> int:
        return len(self.posterior.expressed)

    # What it has to tell.

    @property
    def test(self) -> Test:
        test = Test(*self.answered.about["test"])  # JSON has made lists of its tuples.
        return test._replace(columns=tuple(test.columns), pair=tuple(test.pair), at=tuple((c, v) for c, v in test.at))

    @property
    def is_one_number(self) -> bool:
        return len(self.posterior.units) == 1

    @property
    def methods(self) -> list[str]:
        return self.answered.about["methods"]

    @property
    def warnings(self) -> list[str]:
        return list(map(Finding.from_dict, self.answered.about["warnings"]))

    @property
    def details(self) -> dict[str, Any]:
        return self.answered.about["details"]

    @property
    def dispersions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        genes = self.answered.genes
        return np.exp(genes.baseline), genes.dispersion, genes.typical_dispersion

    def earlier_draws(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The prior on precisions at the median level; and the share of what follows hidden factors that is removed."""
        (mean, covariance), (shares, chances) = (self.answered.about[k] for k in ("precision_prior", "chance_shares"))
        shape, variance = np.exp(rng.multivariate_normal(mean, covariance, size)).T
        found = {"precision_shape": shape, "typical_variance": variance}
        return found | ({"chance_share": rng.choice(shares, size, p=chances)} if shares[1:] else {})

    # The mixtures.

    @cached_property
    def parameters(self) -> Parameters:
        labels = tuple(range(1, self.posterior.mixtures[0].widths.shape[1] + 1))
        omega = Parameter(
            "omega", ("Dirichlet", {"a": np.full(len(labels), GENES_OF_A_SIZE)}), "simplex", "effect_scale", labels
        )
        own = pattern_shares(self.design, NULL_GENES, GENES_OF_A_SIZE * len(labels) - 1), omega
        return Parameters(*(replace(p, name=p.name + end) for end in self._endings for p in own))

    @property
    def _endings(self) -> tuple[str, ...]:
        return ("", ADJUSTED)[: len(self.posterior.mixtures)]

    def shares(self, draws: np.ndarray) -> Shares:
        hyper = self.parameters.to_hyper(np.atleast_2d(draws))
        return [(hyper[f"pi{end}"], hyper[f"omega{end}"]) for end in self._endings]

    @cached_property
    def tables(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        return [mixture.table_of(self.posterior.expressed) for mixture in self.posterior.mixtures]

    def starts(self) -> list[np.ndarray]:
        return [np.log(np.hstack([shares for pair in self.posterior.estimated for shares in pair])[0])]

    def maximum(self) -> tuple[np.ndarray, float]:
        return self.starts()[0], float(self.log_densities(self.starts()[0]).sum())

    def log_densities(self, vector: np.ndarray) -> np.ndarray:
        """Of each gene's estimates given its residuals. Each mixture's shares are learned apart, so their logs add."""
        total = np.zeros(self.n_genes)
        for mixture, ((pi,), (omega,)) in zip(self.posterior.mixtures, self.shares(vector), strict=True):
            null, changed, offset = mixture.table
            total += offset + np.log(pi[0] * null + changed.reshape(len(null), -1) @ np.kron(pi[1:], omega) + 1e-300)
        return total * self.posterior.expressed

    def _memberships(self, vector: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each mixture: (genes, shares), the chance that a gene is of each; and the genes by pattern and size."""
        says = self.posterior.expressed
        for mixture, ((pi,), (omega,)) in zip(self.posterior.mixtures, self.shares(vector), strict=True):
            null, changed = pi[0] * mixture.table[0][says], mixture.table[1][says]
            patterns, sizes = changed @ omega * pi[1:], np.einsum("gpk,p->gk", changed, pi[1:]) * omega
            inverse = 1 / (null + patterns.sum(axis=1) + 1e-300)
            both = np.tensordot(inverse, changed, 1) * np.outer(pi[1:], omega)
            yield np.column_stack([null, patterns, sizes]) * inverse[:, None], both

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        return np.concatenate([each.sum(axis=0) for each, _ in self._memberships(vector)])

    def hessian(self, vector: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The sum over the genes of the covariance of their memberships (Louis, 1982)."""
        blocks = []
        for k, (each, both) in enumerate(self._memberships(vector)):
            own = kept[kept // each.shape[1] == k] % each.shape[1]
            is_size, joint = own > len(both), np.zeros((len(own), len(own)))
            joint[:, is_size] = np.pad(both, ((1, both.shape[1]), (0, 0)))[own][:, own[is_size] - len(both) - 1]
            blocks.append(np.diag(each[:, own].sum(axis=0)) + joint + joint.T - each[:, own].T @ each[:, own])
        return block_diag(*blocks)

    def pattern_probabilities(self, draws: np.ndarray, advance: Callable[[float], None] | None = None) -> np.ndarray:
        return self.posterior.probabilities(self.shares(draws)).patterns
