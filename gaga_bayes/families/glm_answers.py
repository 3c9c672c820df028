"""One question to gaga-glm, from the data to all that a saved fit keeps of the answer."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.cells import cell_weights
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.offsets import FEWEST_FOR_OFFSETS
from gaga_bayes.data.wording import count, quote
from gaga_bayes.design.layout import Contrast
from gaga_bayes.design.questions import Question, ask, simple_effects
from gaga_bayes.design.study import Study
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import INTERVAL, Arrays
from gaga_bayes.families.glm_words import details_of, methods_of, warnings_of
from gaga_bayes.glm.annotation import annotation_covariates
from gaga_bayes.glm.contrast import Estimates, contrast
from gaga_bayes.glm.counts import Counts
from gaga_bayes.glm.factors import GENES_PER_FACTOR, MOST_FACTORS
from gaga_bayes.glm.fit import LinearFit, fit_linear
from gaga_bayes.glm.gene_model import FEWEST_GENES, Corrections
from gaga_bayes.glm.intensities import Intensities
from gaga_bayes.glm.mixture import Evidence, Mixture
from gaga_bayes.glm.prior import Prior
from gaga_bayes.glm.shrink import Posterior, shrink
from gaga_bayes.glm.studies import study_effects
from gaga_bayes.glm.unwanted import SHARES, unwanted_variation
from gaga_bayes.glm.values import Values, joined

LOG2 = math.log(2)
_MOST_SAMPLES = 3000
# Technical replicates agree more closely than separate preparations do. Counts have Poisson noise for a floor.
_LEAST_NOISE = 0.3 * LOG2


@dataclass(frozen=True)
class GlmOptions:
    formula: str | None = None
    factors: int | str = "auto"
    test: tuple[str, ...] = ()
    offsets: bool = True
    tests: dict[str, str] = field(default_factory=dict)  # What those of `test` that are names stand for.
    informed_by: str | None = None

    def __post_init__(self) -> None:
        asked = self.test if isinstance(self.test, tuple | list) else (self.test,)
        if not all(isinstance(text, str) and text.strip() for text in asked):
            raise InputError(f'--test must be text such as age, genotype:drug or "B - A", not {self.test!r}.')
        object.__setattr__(self, "test", tuple(dict.fromkeys(text.strip() for text in asked)))
        if self.factors != "auto" and (type(self.factors) is not int or self.factors < 0):
            raise InputError(f"--factors must be auto or a whole number from 0 up, not {self.factors!r}.")

    def expanded(self, study: Study, names: Sequence[str] = ()) -> Self:
        """For these tests, or its own, with one for each level wherever simple effects were asked for."""
        texts = {name: self.tests.get(name, name) for name in names or self.test}
        each = {name: text for asked in texts.items() for name, text in simple_effects(study, *asked).items()}
        return replace(self, test=tuple(each), tests=self.tests | {n: text for n, text in each.items() if n != text})

    def ask(self, study: Study, name: str) -> Question:
        if name not in self.tests:
            return ask(study, name)
        try:
            test, asked = ask(study, self.tests[name])
        except InputError as error:
            raise InputError(f"In the test {quote(name)}: {error}") from None
        return Question(test._replace(name=name), asked)


class Regression:
    """Data and a design, with the one linear fit that all their questions share."""

    def __init__(self, data: Prepared, study: Study, options: GlmOptions) -> None:
        if len(data.codes) > _MOST_SAMPLES:
            raise InputError(
                f"gaga-glm models the covariance of the samples and takes at most {_MOST_SAMPLES:,}, not "
                f"{len(data.codes):,}. Use --model gaga, whose cost does not depend on their number, or --sum-by for "
                "cells."
            )
        self.data, self.study, self.options, self.counts = data, study, options, data.scale == COUNTS
        self._usable, self._fits = np.flatnonzero(data.usable), dict[bool, LinearFit]()
        self.annotation = annotation_covariates(data.features, options.informed_by)[self._usable]
        self.values = Values(len(self._usable), self._read)

    def _read(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        data, wanted = self.data, self._usable[rows]
        values = data.given[wanted] if self.counts else data.log2(data.given[wanted]) * LOG2
        if data.lengths is None:
            return values, 0.0
        logs = np.log(data.lengths[wanted])
        return values, logs - logs.mean(axis=1, keepdims=True)

    @property
    def trend_is_unwanted(self) -> bool:
        """A trend with level is a failure of normalisation, unless the user has taken that into their own hands."""
        return not self.counts and self.options.offsets and not self.data.fixed_offsets

    def fit_for(self, asked: Contrast) -> LinearFit:
        """A test of a factor with very many levels needs a fit that keeps more."""
        layout = self.study.layout
        if (usual := layout.answers(asked)) not in self._fits:
            layout = layout if usual else replace(layout, testable=layout.basis)
            likelihood = Counts() if self.counts else Intensities()
            self._fits[usual] = fit_linear(self.values, likelihood, layout, self._corrections())
        return self._fits[usual]

    def _corrections(self) -> Corrections:
        data, factors, n_genes = self.data, self.options.factors, self.values.n_genes
        estimated = self.options.offsets and n_genes >= FEWEST_FOR_OFFSETS
        offsets = data.offsets if data.fixed_offsets else None if estimated else np.zeros(len(data.codes))
        if isinstance(factors, str):
            return Corrections(offsets, None, cell_weights(data.samples))
        df = len(data.codes) - self.study.layout.basis.shape[1]
        if factors > (most := min(df - 1, n_genes // GENES_PER_FACTOR, MOST_FACTORS) * (n_genes >= FEWEST_GENES)):
            raise InputError(
                f"--factors {factors} is too many for {count(n_genes, 'feature')} and {count(df, 'residual degree')} "
                f"of freedom. Use at most {most}, or auto."
            )
        return Corrections(offsets, factors, cell_weights(data.samples))


class GeneFacts(NamedTuple):
    """What is known of each gene before any prior on effects."""

    statistic: np.ndarray
    p_value: np.ndarray
    log2fc_se: np.ndarray  # Of the first tested number.
    baseline: np.ndarray  # Its fitted log value, averaged over the samples.
    dispersion: np.ndarray  # The variance of its log intensity,
    typical_dispersion: np.ndarray  # and that of the typical gene at its level.
    seen: np.ndarray  # (genes, groups): whether it has a value there.
    by_study: np.ndarray  # (genes, studies, 3): each study's own log2 estimate of one number, and its interval.
    study_sd: np.ndarray


class Answered(NamedTuple):
    posterior: Posterior
    genes: GeneFacts
    about: dict[str, Any]  # Words and small numbers, fit for JSON.

    def saved(self) -> Arrays:
        """docs/output.md states what each of these is."""
        mixtures, first = self.posterior.mixtures, self.posterior.mixtures[0]
        each = [
            (m.evidence.effect, m.evidence.covariance, m.evidence.variance, m.widths, m.negligible, *m.prior)
            for m in mixtures
        ]
        shared = {name: getattr(self.posterior, name) for name in _OF_POSTERIOR} | self.genes._asdict()
        return {
            **dict(zip(_OF_MIXTURES, map(np.array, zip(*each, strict=True)), strict=True)),
            **shared,
            "df": first.evidence.df,
            "about": np.frombuffer(json.dumps(self.about).encode(), dtype=np.uint8),
        }

    @classmethod
    def restore(cls, saved: Arrays, patterns: np.ndarray | None) -> Self:
        subspaces = subspaces_of(saved["units"], patterns)
        mixtures = tuple(
            Mixture(
                Evidence(effect, covariance, variance, saved["df"]),
                subspaces,
                widths,
                negligible,
                Prior(*prior),
            )
            for effect, covariance, variance, widths, negligible, *prior in zip(
                *(saved[name] for name in _OF_MIXTURES), strict=True
            )
        )
        posterior = Posterior(mixtures, *(saved[name] for name in _OF_POSTERIOR))
        return cls(
            posterior, GeneFacts(*(saved[name] for name in GeneFacts._fields)), json.loads(saved["about"].tobytes())
        )

    def rows(self, genes: np.ndarray) -> "Answered":
        return Answered(self.posterior.rows(genes), GeneFacts(*(part[genes] for part in self.genes)), self.about)


_OF_MIXTURES = (
    "effect",
    "covariance",
    "variance",
    "widths",
    "negligible",
    "pi",
    "omega",
    "prior_factors",
    "highest_odds",
)
_OF_POSTERIOR = ("weights", "units", "expressed", "loadings")


def subspaces_of(units: np.ndarray, patterns: np.ndarray | None) -> Sequence[np.ndarray]:
    """For each pattern of change among groups; without them, for any change."""
    return [np.eye(len(units))] if patterns is None else [subspace_of(units, blocks) for blocks in patterns]


def subspace_of(units: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Orthonormal columns for the effects under a pattern, or under each of several with as many blocks."""
    members = np.eye(blocks.max() + 1)[blocks[..., 1:]][..., 1:]  # The first group is always in the first block.
    return np.linalg.qr(np.linalg.inv(units) @ members)[0]


def answer(regression: Regression, question: Question, patterns: np.ndarray | None) -> Answered:
    """With `patterns` of change, the tested numbers must be each group's log mean less the first's."""
    fit, data = regression.fit_for(question.contrast), regression.data
    found = contrast(fit, question.contrast)
    unwanted = unwanted_variation(found, by_level=regression.trend_is_unwanted)
    least = 0.0 if regression.counts else _LEAST_NOISE
    posterior = shrink(found, unwanted, subspaces_of(found.units, patterns), least, regression.annotation)

    prior, likelihood, level = fit.total.prior.expressed, fit.model.likelihood, fit.levels.level
    middle, covariance = prior.middle()
    middle[1] = np.log(likelihood.dispersion(np.median(prior.quantiles), np.exp(middle[1])) / LOG2**2)
    shares = np.zeros(0) if unwanted is None else posterior.weights[1] * unwanted.shares.mean(axis=0)
    about = {
        "test": question.test,
        "counts": regression.counts,
        "sizes": np.bincount(data.codes).tolist(),
        "studies": regression.study.studies,
        "precision_prior": [middle.tolist(), covariance.tolist()],
        "chance_shares": [[0.0, *SHARES[: len(shares)]], [1 - shares.sum(), *shares]],
        "details": details_of(data, question.test, fit, posterior, unwanted),
        "methods": methods_of(data, regression.options.formula, question.test, fit, unwanted),
        "warnings": [said.as_dict() for said in warnings_of(data, regression.study, fit, question, found, unwanted)],
    }
    error = np.sqrt(found.variance * (found.covariance @ found.units[0] @ found.units[0]))
    classes = fit.model.layout.classes(data.codes)
    seen = np.ones((1, len(data.levels))) if classes is None else fit.classes.weight[:, classes]
    genes = GeneFacts(
        *found.own_tests(),
        np.where(found.known, error / LOG2, np.nan),
        fit.baseline,
        fit.dispersion,
        likelihood.dispersion(level, fit.total.prior.at(level)[1]),
        np.broadcast_to(seen > 0, (len(level), seen.shape[1])),
        *_by_study(regression, fit, question.contrast, found),
    )
    return Answered(posterior, genes, json.loads(json.dumps(about)))


def _by_study(regression: Regression, fit: LinearFit, asked: Contrast, found: Estimates) -> tuple[np.ndarray, ...]:
    from scipy.special import stdtrit

    if not regression.study.studies or len(asked.rows) > 1 or fit.components is None:
        return np.zeros((len(found.df), 0, 3)), np.zeros(len(found.df))
    layout = fit.model.layout
    parts = regression.values.map(lambda _, x, own: study_effects(layout, asked, fit.model.fit(x, own)), layout)
    effect, variance = joined(parts)
    reach = np.sqrt(variance * fit.components[:, :1]) * stdtrit(np.median(found.df), INTERVAL[2])
    spread = np.sqrt(
        fit.components[:, 1 + (layout.by_study or 0)] * np.sum(np.bincount(asked.cells, asked.rows[0]) ** 2)
    )
    return np.stack([effect, effect - reach, effect + reach], axis=-1) / LOG2, spread / LOG2
