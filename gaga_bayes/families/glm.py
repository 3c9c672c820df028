"""gaga-glm for one test: a regression for each gene, and a learned prior on the size of effects.

The stages in `regression` are fitted first. What is left is a finite mixture, whose shares `pi` and `omega` are the
hyper-parameters that EM and MCMC work on. The earlier stages' own are integrated out of each gene's likelihood, and
drawn from their own posteriors: the effects have no say in them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design, Verdicts
from gaga_bayes.design.questions import Test, ask
from gaga_bayes.design.study import make_study
from gaga_bayes.families.base import INTERVAL, Arrays, Traits
from gaga_bayes.families.glm_findings import Findings, GlmOptions, find, flattened, gathered
from gaga_bayes.families.glm_words import methods_of, warnings_of
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.families.tiled import TiledFamily
from gaga_bayes.numerics.shares import mixture_likelihood, packed
from gaga_bayes.regression.chance import Chance, Evidence, chance_of, without_luck
from gaga_bayes.regression.draws import choose
from gaga_bayes.regression.effects import SIZES
from gaga_bayes.regression.folds import FoldLaw
from gaga_bayes.regression.mixture import Mixture, Patterns
from gaga_bayes.regression.prior import NULL_GENES, Prior, Table

LOG2 = math.log(2)
_LEAST_NOISE = 0.3  # In log2. No change counts that samples with this much noise could not show.
_ENDS = ("", "_low", "_high")


def least_effect(findings: Findings) -> float:
    """Technical replicates agree more closely than separate preparations do. Counts have Poisson noise for a floor."""
    return 0.0 if findings.about.counts else _LEAST_NOISE * LOG2


@dataclass(eq=False, repr=False)
class OneTestGLM(TiledFamily):
    traits = Traits(
        "gaga-glm",
        "the gaga-glm model, an extension of GaGa with a log link, covariates and a learned prior on effects",
        GlmOptions,
        needs_linear=True,
        adjusts_brightness=True,
        takes_counts=True,
    )
    n_extras = 0

    findings: Findings
    chance: Chance
    mixture: Mixture
    design: Design
    options: GlmOptions

    @classmethod
    def bind(cls, data: Prepared, design: Design, options: GlmOptions) -> "OneTestGLM":
        study = make_study(options.formula, data)
        question, *_ = [ask(study, text) for text in options.test]  # A slip in any is refused before the work.
        return OneTestGLM.of(find(data, study, question, options), Verdicts.of(design.levels), options)

    @classmethod
    def of(cls, findings: Findings, design: Design, options: GlmOptions) -> Self:
        chance = chance_of(findings.estimates)
        evidence = without_luck(findings.estimates, chance)
        return cls(findings, chance, Mixture.fitted(evidence, cls._patterns(findings, design)), design, options)

    @staticmethod
    def _patterns(findings: Findings, design: Design) -> Patterns:
        sizes = findings.learned.sizes
        apart = sizes.sum() - (sizes.max() if len(sizes) > 1 else 0)
        return Patterns([np.eye(len(findings.estimates.units))], np.array([apart]), least_effect(findings))

    def saved(self) -> Arrays:
        own = flattened(chance=self.chance, evidence=self.mixture.evidence, prior=self.mixture.prior)
        return {**self.findings.saved(), **own, "error": np.array(self.mixture.error)}

    @classmethod
    def restore(cls, saved: Arrays, design: Design, options: GlmOptions) -> Self:
        findings, design = Findings.restore(saved), Verdicts.of(design.levels) if options.test else design
        evidence, prior = gathered(saved, "evidence", Evidence), gathered(saved, "prior", Prior)
        mixture = Mixture(evidence, cls._patterns(findings, design), float(saved["error"]), prior)
        return cls(findings, gathered(saved, "chance", Chance), mixture, design, options)

    def subset(self, genes: np.ndarray) -> Self:
        """Its likelihood and draws are those of these genes. It answers no new question."""
        learned = self.findings.learned.rows(genes)
        return replace(self, findings=self.findings._replace(learned=learned), mixture=self.mixture.rows(genes))

    @property
    def n_genes(self) -> int:
        return len(self.mixture.evidence.df)

    # What it has to tell.

    @property
    def test(self) -> Test:
        return self.findings.about.test

    @property
    def n_factors(self) -> int:
        return int(self.findings.learned.n_factors)

    @property
    def methods(self) -> list[str]:
        return methods_of(self.findings, self.options, self.chance)

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.findings, self.mixture.evidence, self.design.levels)

    @property
    def details(self) -> dict[str, Any]:
        learned, names, units = self.findings.learned, self.findings.about.samples, self.findings.estimates.units
        return {
            "tested": self.test.sentence,
            "n_factors": self.n_factors,
            "sample_weights": dict(zip(names, learned.weights.tolist(), strict=True)),
            "sample_log2_offsets": dict(zip(names, (learned.offsets / LOG2).tolist(), strict=True)),
            "shape_prior_beta": math.exp(self.findings.variance_prior.coefficients[0]),
            "effect_log2_scales": (SIZES * self.mixture.error * np.linalg.norm(units[0]) / LOG2).tolist(),
            "null_inflation": float(self.chance.inflation.mean()),
            "chance_share": float(self.chance.share.mean()),
            "dropout_slope_per_log2": float(learned.dropout_slope * LOG2),
        }

    @property
    def dispersions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        learned = self.findings.learned
        return np.exp(learned.baseline), learned.dispersion, learned.typical_dispersion

    def earlier_draws(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The shape and variance of the prior on precisions at the middle level; and what luck accounts for."""
        shape, variance = self.findings.variance_prior.draw_middle(size, rng)
        found = {"precision_shape": shape, "typical_variance": variance / LOG2**2}
        return found | ({"chance_share": self.chance.draw_share(size, rng)} if self.chance.is_learned else {})

    # The mixture.

    @cached_property
    def parameters(self) -> Parameters:
        labels = tuple(range(1, len(SIZES) + 1))
        omega = Parameter("omega", ("Dirichlet", {"a": np.ones(len(labels))}), "simplex", "effect_scale", labels)
        return Parameters(pattern_shares(self.design, NULL_GENES), omega)

    @property
    def kernel(self) -> Any:
        return mixture_likelihood

    @property
    def table(self) -> Table:
        return self.mixture.teaching_table

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return packed(*self.table)

    @property
    def place(self) -> np.ndarray:
        return np.arange(self.n_genes)

    def starts(self) -> list[np.ndarray]:
        return [np.log(np.r_[self.mixture.prior.pi, self.mixture.prior.omega])]

    def maximum(self) -> tuple[np.ndarray, bool]:
        return self.starts()[0], True

    def log_jacobian(self) -> np.ndarray:
        """Nothing: the likelihood is that of a gene's estimates given its residuals, and not that of its values."""
        return np.zeros(self.n_genes)

    def _shares(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hyper = self.parameters.to_hyper(draws)
        return hyper["pi"], hyper["omega"]

    def pattern_probabilities(self, draws: np.ndarray, advance: Callable[[float], None] | None = None) -> np.ndarray:
        null, changed = self.mixture.table.posterior(*self._shares(draws))
        if advance:
            advance(len(draws))
        return np.column_stack([null, changed.sum(axis=2)])

    def _draw_labels(self, vector: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's pattern, and its component if that is not the null."""
        null, changed = self.mixture.table.posterior(*self._shares(vector[None]))
        chosen = choose(np.column_stack([null, changed.reshape(self.n_genes, -1)]), rng)
        pattern, component = np.divmod(chosen - 1, changed.shape[2])
        return pattern + 1, component

    # Fold changes.

    @property
    def is_one_number(self) -> bool:
        return len(self.findings.estimates.units) == 1

    def _law(self, draws: np.ndarray, sign: float = 1.0) -> tuple[np.ndarray, FoldLaw]:
        return self.mixture.law(sign * self.findings.estimates.units[0, 0] / LOG2, *self._shares(draws))

    def fold_changes(self, draws: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        return np.zeros((self.n_genes, 0, len(INTERVAL)))

    def test_cdf(self, draws: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._law(draws)[1].cdf(points)

    def extra_columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        if not self.is_one_number:
            return {}
        null, law = self._law(draws)
        columns = {f"log2fc{end}": column for end, column in zip(_ENDS, law.quantiles(INTERVAL).T, strict=True)}
        return columns | self._columns(null, law, np.ones(1), "")

    def _columns(self, null: np.ndarray, law: FoldLaw, combination: np.ndarray, name: str) -> dict[str, np.ndarray]:
        """The posterior mean, null included; the chance of being 0 or of the other sign; and what each study says."""
        mean, down = (1 - null) * law.mean(), law.cdf(np.zeros(1))[:, 0]
        wrong = np.clip(1 - (1 - null) * np.where(mean < 0, down, 1 - down), 0, 1)
        columns = {f"shrunken_log2fc{name}": mean, f"prob_wrong_sign{name}": wrong}
        if (effects := self.study_effects(combination)).size:
            found = self.findings
            spread = np.sum((combination @ found.studies.loads) ** 2) * found.learned.ratio * found.estimates.variance
            columns[f"study_sd_log2fc{name}"] = np.sqrt(spread) / LOG2
            columns |= {f"in_{study}_log2fc{name}": effects[:, k, 0] for k, study in enumerate(found.about.studies)}
        return columns

    def study_effects(self, combination: np.ndarray) -> np.ndarray:
        """(genes, studies, 3): each study's own log2 estimate of a combination of the numbers, and its interval."""
        from scipy.special import stdtrit

        effect, variance = self.findings.studies.along(combination)
        found = self.findings.estimates
        reach = np.sqrt(variance * found.variance[:, None]) * stdtrit(np.median(found.df), INTERVAL[2])
        return np.stack([effect, effect - reach, effect + reach], axis=-1) / LOG2
