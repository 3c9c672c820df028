"""A fit's values, with the size factors and the design that it used."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gaga_bayes.analysis.record import Record
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.families.glm_answers import GlmOptions
from gaga_bayes.posterior.values import ScaledValues, removal_of


def per_sample(record: Record, name: str) -> np.ndarray | None:
    """One of the model's details, if it has a number for each sample."""
    details = record.family.details
    return np.array(list(details[name].values())) if name in details else None


def values_of(record: Record) -> ScaledValues:
    offsets = per_sample(record, "sample_log2_offsets")
    return ScaledValues(record.data, np.zeros(len(record.data.codes)) if offsets is None else offsets)


def study_of(record: Record) -> Study:
    if regression := getattr(record.family, "regression", None):
        return regression.study
    return make_study(getattr(record.family.options, "formula", None), record.data)


def each_test(record: Record, tests: Sequence[str]) -> list[str]:
    """These tests, with one for each level wherever simple effects were asked for."""
    if not tests or not record.is_regression:
        return list(tests)
    return list(record.family.options.expanded(study_of(record), tests).test)


def tested_columns(record: Record, tests: Sequence[str]) -> list[str]:
    """Those that these tests ask about, or else the groups'."""
    if not tests:
        return [record.data.group]
    study = study_of(record)
    options = (record.family.options if record.is_regression else GlmOptions()).expanded(study, tests)
    return list(dict.fromkeys(column for name in options.test for column in options.ask(study, name).test.columns))


def matrix(record: Record, kind: str, tests: Sequence[str]) -> pd.DataFrame:
    """See `Fit.values`. What these tests ask about, or else the groups, stays in the adjusted values."""
    data, removal = record.data, removal_of(study_of(record), tested_columns(record, tests))
    values = values_of(record).matrix(kind, removal)
    index, names = pd.Index(data.features["feature"]), list(map(str, data.samples.index))
    table = pd.DataFrame(values, index=index, columns=names, copy=False)
    table.attrs["scale"] = data.scale if kind == "normalized" else "log2"
    return table
