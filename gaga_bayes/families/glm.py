"""gaga-glm for one test, as a model that EM and MCMC can work on.

The steps in `glm` leave one finite mixture, or two, whose shares `pi` and `omega` are the hyper-parameters. Those of
the earlier steps are integrated out of each gene's likelihood, and drawn from their own posteriors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design, Verdicts
from gaga_bayes.design.questions import Question
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.design.terms import Test
from gaga_bayes.families.base import Arrays, Traits
from gaga_bayes.families.glm_answers import Answered, GlmOptions, Regression, answer
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.families.tables import TableFamily
from gaga_bayes.findings import Finding
from gaga_bayes.glm.prior import GENES_OF_A_SIZE, NULL_GENES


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

    def __post_init__(self) -> None:
        self.posterior = self.answered.posterior
        self.mixtures, self.expressed = self.posterior.mixtures, self.posterior.expressed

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
        prior = "Dirichlet", {"a": np.full(len(labels), GENES_OF_A_SIZE)}
        pi = pattern_shares(self.design, NULL_GENES, GENES_OF_A_SIZE * len(labels) - 1)
        return self.for_each_mixture(pi, Parameter("omega", prior, "simplex", "effect_scale", labels))

    def pattern_probabilities(self, draws: np.ndarray, advance: Callable[[float], None] | None = None) -> np.ndarray:
        return self.posterior.probabilities(self.shares(draws)).patterns
