"""All that a fit consists of. `Fit` is its public face; the layers below read it directly."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from gaga_bayes.analysis.settings import Settings
from gaga_bayes.data import Prepared
from gaga_bayes.data.observed import Observed
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.design.terms import Test
from gaga_bayes.errors import InputError
from gaga_bayes.families import REGRESSION
from gaga_bayes.families.base import Family
from gaga_bayes.families.glm import OneTestGLM
from gaga_bayes.families.glm_answers import GlmOptions
from gaga_bayes.findings import Finding, by_severity
from gaga_bayes.glm.folds import FoldChanges
from gaga_bayes.inference.em import bic
from gaga_bayes.inference.trace import make_trace
from gaga_bayes.legacy import EarlierGLM
from gaga_bayes.parallel import Executor, one_thread
from gaga_bayes.parallel.threads import threads
from gaga_bayes.posterior.answers import Answer, GenePosterior, checked_fold, is_one_number
from gaga_bayes.posterior.draws import HyperEstimates, for_probabilities, mean_vector
from gaga_bayes.posterior.pairs import Pair, compare_pair, find_pair
from gaga_bayes.posterior.patterns import AnyPattern, ListedPatterns, WeighsPatterns
from gaga_bayes.posterior.regression import beyond, regression_of
from gaga_bayes.posterior.table import gene_table
from gaga_bayes.posterior.values import ScaledValues, removal_of

if TYPE_CHECKING:
    import xarray as xr

QUIET = Executor(show_progress=False)
_FOLD_OF_GROUPS = "With more than two groups, --min-fold needs the two to compare: give --between A,B."
_FOLD_OF_TEST = '--min-fold needs a test of one number, such as a slope or --test "B - A". This has several.'

type QuestionKey = tuple[str, ...] | Pair  # One test, a pair of groups, or if it is empty all the groups.


@dataclass(frozen=True, eq=False)
class Record:
    data: Prepared
    family: Family
    vectors: np.ndarray  # (chains, draws, vector); EM has one of each
    genes: GenePosterior
    log_likelihood: float  # At its maximum, on the scale of the fit.
    settings: Settings
    versions: dict[str, str]
    estimates: HyperEstimates
    observed: Observed | None
    statistics: dict[str, np.ndarray] = field(default_factory=dict)  # The sampler's, each (chains, draws).
    log_priors: dict[str, np.ndarray] = field(default_factory=dict)  # At the draws, unless the trace was given.
    given_trace: "xr.DataTree | None" = None  # A trace that was read or brought, and may hold more than the above.
    priors: Any = None  # The user's own, which a file does not hold.
    executor: Executor = QUIET  # For further questions, within the user's limit on workers.
    warnings: tuple[Finding, ...] = ()  # The most severe first.
    checks: dict[str, Any] = field(default_factory=dict)  # Further entries of the summary.
    asked: dict[QuestionKey, "Record"] = field(default_factory=dict)  # Others that have been put to the same fit.

    def saying(self, *warnings: str, **checks: Any) -> Self:
        return replace(self, warnings=tuple(by_severity([*self.warnings, *warnings])), checks=self.checks | checks)

    def with_genes(self, genes: GenePosterior) -> Self:
        """For gaga-glm: with these results for its own question, and those of each group against the reference."""
        pairs = self.family.design.pairs
        tests = {self.pair_name(pair): self.ask(pair).genes if pairs[1:] else genes for pair in pairs}
        return replace(self, genes=genes.with_pairs(tests))

    def pair_name(self, pair: Pair) -> str:
        return f"{self.data.levels[pair[1]]}_vs_{self.data.levels[pair[0]]}"

    @property
    def is_regression(self) -> bool:
        return self.family.traits.name == REGRESSION

    @property
    def tests(self) -> tuple[str, ...]:
        return getattr(self.family.options, "test", ())

    @property
    def test(self) -> Test | None:
        """The one that it answers, if it does not compare the groups."""
        return cast(OneTestGLM, self.family).test if self.tests else None

    def ask(self, question: QuestionKey) -> "Record":
        """For gaga-glm: another question, with the same linear fit, method and priors."""
        from gaga_bayes.analysis.run import ask  # A record is made by a run, and can start another.

        if question not in self.asked:
            with one_thread(), threads(self.executor.cores):
                self.asked[question] = ask(self, question)
        return self.asked[question]

    @cached_property
    def trace(self) -> "xr.DataTree":
        if self.given_trace is not None:
            return self.given_trace
        return make_trace(self.family, self.vectors, sample_stats=self.statistics, log_prior=self.log_priors)

    def bound(self, fdr: float | None) -> float:
        return self.settings.fdr if fdr is None else fdr

    @property
    def current(self) -> "Record":
        """Itself; or if its model is of an earlier release and is gone, today's model's answer to the same question."""
        return self.ask(self.tests[:1]) if isinstance(self.family, EarlierGLM) else self

    @property
    def model(self) -> OneTestGLM:
        """For gaga-glm: today's family."""
        return cast(OneTestGLM, self.current.family)

    def about(self, pair: Pair | None) -> "Record":
        """For gaga-glm: the one that has a posterior of this pair, or of the fit's own question."""
        return self.current if pair is None or [pair] == self.family.design.pairs else self.ask(pair)

    @property
    def of_groups(self) -> "Record":
        """The one to ask about a pair. A fit that has no groups refuses that itself."""
        return self.ask(()) if self.tests and self.data.group else self

    def __getstate__(self) -> dict[str, Any]:
        """What goes to another process leaves its caches behind."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def patterns(self) -> ListedPatterns:
        family, probabilities = self.family, self.genes.probabilities
        if family.design.is_open and isinstance(family, WeighsPatterns):
            return AnyPattern(family.design, probabilities, family, mean_vector(family, self.vectors))
        return ListedPatterns(family.design, probabilities)

    @cached_property
    def change(self) -> FoldChanges:
        """For gaga-glm: the posterior of the one tested number."""
        posterior, shares = self.model.posterior, self.model.shares(for_probabilities(self.model, self.vectors))
        if self.genes.folds is not None:
            return FoldChanges.of_terms(self.genes.folds, posterior.mixtures[0].evidence.df)
        return posterior.fold_changes(posterior.probabilities(shares))

    def answer(self, fdr: float | None = None, between: Any = None, min_fold: float | None = None) -> Answer:
        """With the fit's own bound and least fold, unless others are given."""
        pair, pairs = None if between is None else find_pair(self.family, between), self.family.design.pairs
        if pair or is_one_number(self.family):
            min_fold = self.settings.min_fold if min_fold is None else min_fold
        elif min_fold is not None:
            raise InputError(_FOLD_OF_GROUPS if pairs else _FOLD_OF_TEST)
        genes = self.genes
        decision = overall = genes.decide(self.bound(fdr))
        if min_fold is not None or (pair and [pair] != pairs):
            genes = self._narrowed(pair, None if min_fold is None else checked_fold(min_fold))
            decision = genes.decide(self.bound(fdr))
        patterns = self.patterns.assign(decision.call, overall.call, pair)
        return Answer(**vars(genes), decision=decision, patterns=patterns, pairs=[pair] if pair else pairs)

    def _narrowed(self, pair: Pair | None, log2: float | None) -> GenePosterior:
        """Of a pair, or else the fit's one number; and of changes beyond this size, or else of any."""
        if self.is_regression:
            own = self.about(pair)
            genes = own.genes.with_pairs({self.pair_name(pair): own.genes}) if pair and own.tests else own.genes
            return genes if log2 is None else beyond(genes, own.change, log2)
        first, second = pair = pair or (0, 1)
        known = None if first else self.genes.fold_changes[:, second - 1]
        null, folds = compare_pair(self.family, self.vectors, self.genes.probabilities, pair, log2, known)
        return GenePosterior(np.column_stack([null, 1 - null]), folds[:, None], self.genes.columns)

    @property
    def n_called(self) -> int:
        return int(self.answer().decision.call.sum())

    def table(self, *, sort: bool = True, **question: Any) -> pd.DataFrame:
        answer, design = self.answer(**question), self.family.design
        pair = self.test.pair if self.test else ()
        # A test of `fit_contrasts` is known by its name, and also gets the columns that a fit of its two groups has.
        if pair and self.tests[0] == f"{pair[1]}_vs_{pair[0]}" and set(pair) <= set(design.levels):
            answer = answer.with_pairs({self.tests[0]: answer})
            answer = replace(answer, pairs=[(design.index(pair[0]), design.index(pair[1]))])
        return gene_table(self.data, design, self.genes.probabilities, answer, self.observed, sort=sort)

    @cached_property
    def study(self) -> Study:
        return regression_of(self.data, self.family).study if self.is_regression else make_study(None, self.data)

    def each_test(self, tests: Sequence[str]) -> Sequence[str]:
        """These tests, with one for each level wherever simple effects were asked for."""
        return self.family.options.expanded(self.study, tests).test if tests and self.is_regression else tests

    def tested_columns(self, tests: Sequence[str]) -> list[str]:
        """Those that these tests ask about, or else the groups'."""
        if not tests:
            return [self.data.group]
        options = (self.family.options if self.is_regression else GlmOptions()).expanded(self.study, tests)
        return list(dict.fromkeys(c for name in options.test for c in options.ask(self.study, name).test.columns))

    def per_sample(self, name: str) -> np.ndarray | None:
        """One of the model's details, if it has a number for each sample."""
        return np.array(list(self.family.details[name].values())) if name in self.family.details else None

    @cached_property
    def scaled(self) -> ScaledValues:
        offsets = self.per_sample("sample_log2_offsets")
        return ScaledValues(self.data, np.zeros(len(self.data.codes)) if offsets is None else offsets)

    def matrix(self, kind: str, tests: Sequence[str]) -> pd.DataFrame:
        """See `Fit.values`. What these tests ask about, or else the groups, stays in the adjusted values."""
        values = self.scaled.matrix(kind, removal_of(self.study, self.tested_columns(tests)))
        names = list(map(str, self.data.samples.index))
        table = pd.DataFrame(values, pd.Index(self.data.features["feature"]), names, copy=False)
        table.attrs["scale"] = self.data.scale if kind == "normalized" else "log2"
        return table

    def all_settings(self, fdr: float) -> dict[str, Any]:
        """All that is needed to run it again, in one table."""
        data, family = self.data, self.family
        options = {name: list(v) if isinstance(v, tuple) else v for name, v in asdict(family.options).items()}
        options = {name: value for name, value in options.items() if value != {} and (value or name != "informed_by")}
        return {
            "model": family.traits.name,
            **options,
            "group": data.group,
            "levels": list(family.design.levels),
            "patterns": family.design.codes,
            "scale": data.scale,
            "fit_on": data.fit_scale,
            "floor": None if data.floor is None else float(data.floor),
            "normalize": data.normalize,
            **self.settings.as_dict(),
            "fdr": float(fdr),
        }

    def summary(self, fdr: float | None = None) -> dict[str, Any]:
        design, probabilities, fdr = self.family.design, self.genes.probabilities, self.bound(fdr)
        answer = self.answer(fdr)
        decision, found = answer.decision, answer.patterns
        labels, tally = found.design.labels, np.bincount(found.index)
        # The last of an open design's patterns stands for all that are not listed.
        listed = np.bincount(np.minimum(found.index, len(design.patterns) - 1), minlength=len(design.patterns))
        return {
            "n_features": len(self.data.usable),
            "n_fitted": len(probabilities),
            "n_samples": len(self.data.codes),
            "groups": dict(zip(design.levels, np.bincount(self.data.codes).tolist(), strict=True)),
            "fdr": float(fdr),
            "n_de": int(decision.call.sum()),
            "expected_fdr": decision.expected_fdr,
            "expected_fnr": decision.expected_fnr,
            "patterns": design.labels,
            "per_pattern": listed.tolist(),
            "calls_by_pattern": {labels[k]: int(tally[k]) for k in np.argsort(-tally, kind="stable") if k and tally[k]},
            "log_likelihood": self.log_likelihood,
            "bic": bic(self.family, self.log_likelihood),
            "hyperparameters": self.estimates,
            **({"model_details": self.family.details} if self.family.details else {}),
            **self.checks,
            "findings": [one.as_dict() for one in self.warnings],
            "warnings": list(map(str, self.warnings)),
            "settings": self.all_settings(fdr),
            "seed": self.settings.seed,
            "versions": self.versions,
        }
