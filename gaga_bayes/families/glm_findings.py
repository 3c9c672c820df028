"""What gaga-glm learns before it weighs any effect, for data and a question, and how a file holds it."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.wording import count
from gaga_bayes.design.questions import Question, Test
from gaga_bayes.design.study import Study
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Arrays
from gaga_bayes.regression.counts import Counts
from gaga_bayes.regression.covariance import GENES_PER_FACTOR, MOST_FACTORS
from gaga_bayes.regression.estimates import Estimates
from gaga_bayes.regression.estimation import Learned, estimate
from gaga_bayes.regression.intensities import Intensities
from gaga_bayes.regression.studies import StudyEffects
from gaga_bayes.regression.teachers import FEWEST_GENES, Switches
from gaga_bayes.regression.values import Values
from gaga_bayes.regression.variances import VariancePrior

_MOST_SAMPLES = 3000


@dataclass(frozen=True)
class GlmOptions:
    formula: str | None = None
    factors: int | str = "auto"
    test: tuple[str, ...] = ()
    offsets: bool = True

    def __post_init__(self) -> None:
        asked = self.test if isinstance(self.test, tuple | list) else (self.test,)
        if not all(isinstance(text, str) and text.strip() for text in asked):
            raise InputError(f'--test must be text such as age, genotype:drug or "B - A", not {self.test!r}.')
        object.__setattr__(self, "test", tuple(dict.fromkeys(text.strip() for text in asked)))
        if self.factors != "auto" and (type(self.factors) is not int or self.factors < 0):
            raise InputError(f"--factors must be auto or a whole number from 0 up, not {self.factors!r}.")


class About(NamedTuple):
    """The words and names that go with the numbers."""

    test: Test
    samples: list[str]
    codes: list[int]
    study_codes: list[int]
    studies: list[str]
    notes: list[str]
    counts: bool
    lengths: bool
    random: bool


class Findings(NamedTuple):
    estimates: Estimates
    learned: Learned
    variance_prior: VariancePrior
    studies: StudyEffects
    about: About

    def saved(self) -> Arrays:
        about = np.frombuffer(json.dumps(self.about).encode(), dtype=np.uint8)
        return {"about": about, **flattened(**dict(zip(self._fields, self[:4], strict=False)))}

    @classmethod
    def restore(cls, saved: Arrays) -> Self:
        (name, sentence, columns, unit), *rest = json.loads(saved["about"].tobytes())
        kinds = zip(cls._fields, (Estimates, Learned, VariancePrior, StudyEffects), strict=False)
        parts: list[Any] = [gathered(saved, field, kind) for field, kind in kinds]
        return cls(*parts, About(Test(name, sentence, tuple(columns), unit), *rest))  # type: ignore[call-arg]


def flattened(**records: Any) -> dict[str, np.ndarray]:
    return {f"{name}_{key}": np.asarray(v) for name, record in records.items() for key, v in record._asdict().items()}


def gathered(saved: Arrays, name: str, kind: Any) -> Any:
    return kind(*(saved[f"{name}_{key}"] for key in kind._fields))


def find(data: Prepared, study: Study, question: Question, options: GlmOptions) -> Findings:
    if len(data.codes) > _MOST_SAMPLES:
        raise InputError(
            f"gaga-glm models the covariance of the samples and takes at most {_MOST_SAMPLES:,}, not "
            f"{len(data.codes):,}. Use --model gaga, whose cost does not depend on their number, or --sum-by for cells."
        )
    layout, values, counts = study.layout, _values(data), data.scale == COUNTS
    factors = _checked_factors(options.factors, len(data.codes) - layout.basis.shape[1], values.n_genes)
    found = estimate(
        values, Counts() if counts else Intensities(), layout, question.contrast, Switches(options.offsets, factors)
    )
    names = list(map(str, data.samples.index))
    of_study = 0 * data.codes if layout.random is None or layout.random.studies is None else layout.random.studies
    traits = counts, data.lengths is not None, layout.random is not None
    return Findings(
        *found, About(question.test, names, data.codes.tolist(), of_study.tolist(), study.studies, study.notes, *traits)
    )


def _values(data: Prepared) -> Values:
    usable = np.flatnonzero(data.usable)

    def read(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        wanted = usable[rows]
        if data.lengths is None:
            return data.values[wanted], 0.0
        logs = np.log(data.lengths[wanted])
        return data.values[wanted], logs - logs.mean(axis=1, keepdims=True)

    return Values(len(usable), read)


def _checked_factors(factors: int | str, freedom: int, n_genes: int) -> int | None:
    if isinstance(factors, str):
        return None
    most = min(freedom - 1, n_genes // GENES_PER_FACTOR, MOST_FACTORS) if n_genes >= FEWEST_GENES else 0
    if factors > most:
        raise InputError(
            f"--factors {factors} is too many for {count(n_genes, 'feature')} and {count(freedom, 'residual degree')} "
            f"of freedom. Use at most {most}, or auto."
        )
    return factors
