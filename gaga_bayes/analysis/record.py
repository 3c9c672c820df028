"""All that a fit consists of. `Fit` is its public face; the layers below read it directly."""

from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from gaga_bayes.analysis.settings import Settings
from gaga_bayes.data import Prepared
from gaga_bayes.data.observed import Observed
from gaga_bayes.families import REGRESSION
from gaga_bayes.families.base import Family
from gaga_bayes.findings import Finding, by_severity
from gaga_bayes.inference.em import bic
from gaga_bayes.inference.trace import make_trace
from gaga_bayes.legacy import EarlierGLM
from gaga_bayes.parallel import Executor, one_thread
from gaga_bayes.parallel.threads import threads
from gaga_bayes.posterior.answers import Answer, Answers, AnswersTest, GenePosterior, is_one_number
from gaga_bayes.posterior.draws import Estimates
from gaga_bayes.posterior.pairs import Pair
from gaga_bayes.posterior.table import gene_table

if TYPE_CHECKING:
    import xarray as xr

QUIET = Executor(show_progress=False)

type Question = tuple[str, ...] | Pair  # One test, a pair of groups, or if it is empty all the groups.


@dataclass(frozen=True, eq=False)
class Record:
    data: Prepared
    family: Family
    vectors: np.ndarray  # (chains, draws, vector); EM has one of each
    genes: GenePosterior
    log_likelihood: float  # At its maximum, on the scale of the fit.
    settings: Settings
    versions: dict[str, str]
    estimates: Estimates
    observed: Observed | None
    statistics: dict[str, np.ndarray] = field(default_factory=dict)  # The sampler's, each (chains, draws).
    log_priors: dict[str, np.ndarray] = field(default_factory=dict)  # At the draws, unless the trace was given.
    given_trace: "xr.DataTree | None" = None  # A trace that was read or brought, and may hold more than the above.
    priors: Any = None  # The user's own, which a file does not hold.
    executor: Executor = QUIET  # For further questions, within the user's limit on workers.
    warnings: tuple[Finding, ...] = ()  # The most severe first.
    checks: dict[str, Any] = field(default_factory=dict)  # Further entries of the summary.
    asked: dict[Question, "Record"] = field(default_factory=dict)  # Others that have been put to the same fit.

    def saying(self, *warnings: str, **checks: Any) -> Self:
        return replace(self, warnings=tuple(by_severity([*self.warnings, *warnings])), checks=self.checks | checks)

    def with_genes(self, genes: GenePosterior) -> Self:
        """For gaga-glm: with these results for its own question, and those of each group against the reference."""
        return replace(self, genes=cast(Any, replace(self, genes=genes).answers).with_pairs())

    @property
    def is_regression(self) -> bool:
        return self.family.traits.name == REGRESSION

    @property
    def tests(self) -> tuple[str, ...]:
        return getattr(self.family.options, "test", ())

    def ask(self, question: Question) -> "Record":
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

    @cached_property
    def answers(self) -> Answers:
        if not self.is_regression:
            return Answers(self.data, self.family, self.vectors, self.genes)
        from gaga_bayes.posterior.regression import RegressionAnswers

        def ask(pair: Pair | None) -> Any:
            return self.ask(pair or self.tests[:1]).answers

        return RegressionAnswers(self.data, self.family, self.vectors, self.genes, ask)

    @property
    def current(self) -> "Record":
        """Itself; or if its model is of an earlier release and is gone, today's model's answer to the same question."""
        return self.ask(self.tests[:1]) if isinstance(self.family, EarlierGLM) else self

    @property
    def of_groups(self) -> "Record":
        """The one to ask about a pair. A fit that has no groups refuses that itself."""
        return self.ask(()) if self.tests and self.data.group else self

    def __getstate__(self) -> dict[str, Any]:
        """What goes to another process leaves its caches behind."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def answer(self, fdr: float | None = None, between: Any = None, min_fold: float | None = None) -> Answer:
        """With the fit's own bound and least fold, unless others are given."""
        if min_fold is None and (between is not None or is_one_number(self.family)):
            min_fold = self.settings.min_fold
        return self.answers.to(self.bound(fdr), between, min_fold)

    @property
    def n_called(self) -> int:
        return int(self.answer().decision.call.sum())

    def table(self, *, sort: bool = True, **question: Any) -> pd.DataFrame:
        answer, family = self.answer(**question), self.family
        pair = family.test.pair if isinstance(family, AnswersTest) and not answer.pairs else ()
        # The tests of `fit_contrasts` are known by their names.
        if pair and (self.tests[0] != f"{pair[1]}_vs_{pair[0]}" or not set(pair) <= set(self.data.levels)):
            pair = ()
        return gene_table(self.answers, answer, self.observed, sort=sort, pair=pair)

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
