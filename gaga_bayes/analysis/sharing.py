"""From the strata's own fits, and any earlier studies, to the answers of the prior that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.run import run_question
from gaga_bayes.analysis.settings import Settings
from gaga_bayes.data.counts import COUNTS, HALF_COUNT
from gaga_bayes.data.observed import Observed
from gaga_bayes.families.glm_answers import LOG2
from gaga_bayes.families.glm_strata import StrataGLM
from gaga_bayes.glm.annotation import annotation_covariates
from gaga_bayes.glm.least_squares import UNKNOWN
from gaga_bayes.glm.prior import covariates_of
from gaga_bayes.glm.strata import Stratum, side_by_side
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.decisions import for_all
from gaga_bayes.posterior.draws import representatives
from gaga_bayes.posterior.regression import regression_of
from gaga_bayes.posterior.strata import InStrata, in_strata

_DRAWS = 64  # Of the hyper-parameters, over which each gene's posterior is averaged.


class Shared(NamedTuple):
    joint: Record  # Its family is the shared prior, and its data have no samples.
    found: InStrata
    correlation: np.ndarray

    def answer_in(self, record: Record, stratum: int) -> Record:
        """A stratum's record, with the results that sharing gives it."""
        df = record.model.posterior.mixtures[0].evidence.df
        return record.with_genes(self.found.genes(stratum, record.data.usable, df, record.genes))


def strata_of(records: Sequence[Record], by: str | None = None) -> list[Stratum]:
    sheets = [record.data.samples for record in records]
    subjects = np.split(_subjects(pd.concat(sheets), by, records[0]), np.cumsum(list(map(len, sheets)))[:-1])
    return list(map(_stratum, records, subjects))


def _subjects(samples: pd.DataFrame, by: str | None, record: Record) -> np.ndarray:
    """A number for each sample: by the finest column whose labels come up in several strata, or else its own.

    Labels that agree by accident do no harm, since those samples' residuals are not correlated.
    """
    best, most = np.arange(len(samples)), 2
    for title in samples.columns.difference([by, "n_cells", *record.model.test.columns], sort=False) if by else ():
        labels = samples[title].astype("str")
        if (n := int(np.sum(samples[by].groupby(labels.to_numpy()).nunique() > 1))) > most:
            codes = pd.factorize(labels)[0]
            best, most = np.where(codes < 0, codes.max() + 1 + np.arange(len(codes)), codes), n
    return np.unique(best, return_inverse=True)[1]


def _stratum(record: Record, subjects: np.ndarray) -> Stratum:
    family, usable = record.model, record.data.usable
    posterior, effects, errors = family.posterior, [], []
    for mixture in (posterior.mixtures[0], posterior.mixtures[-1]):
        evidence, nulls = mixture.evidence, mixture.prior.factors[posterior.expressed, :2].mean(axis=0)
        variance = evidence.variance * evidence.covariance[:, 0, 0] + mixture.negligible**2 * nulls[1] / nulls.sum()
        unit = np.where(evidence.covariance[:, 0, 0] < UNKNOWN, posterior.units[0, 0] / LOG2, np.nan)
        effects.append(for_all(evidence.effect[:, 0] * unit, usable))
        errors.append(for_all(np.sqrt(variance) * unit, usable))
    df, level = (for_all(part, usable) for part in (evidence.df, family.answered.genes.baseline))
    present, members = np.unique(subjects, return_inverse=True)
    scores = for_all(_scores(record, np.eye(len(present))[members]), usable, np.float32(0))
    expressed = for_all(posterior.expressed, usable, False)
    noise = None if record.data.scale == COUNTS else for_all(np.sqrt(posterior.mixtures[0].evidence.variance), usable)
    return Stratum(np.array(effects), np.array(errors), df, expressed, level, present, scores, noise)


def _scores(record: Record, members: np.ndarray) -> np.ndarray:
    """Plain least squares on the logs is near enough to tell how errors move together."""
    family, data = record.model, record.data
    regression, offsets = regression_of(data, family), LOG2 * record.scaled.offsets
    basis = regression.study.layout.basis
    influence = basis @ (basis.T @ family.question(regression.study).contrast.rows[0])
    to_scores, parts = (np.eye(len(basis)) - basis @ basis.T) @ (influence[:, None] * members), []
    for _, values, own in regression.values.blocks(regression.study.layout):
        # A regression holds intensities as their logs already.
        logs = np.log(values * np.exp(-offsets - own) + HALF_COUNT) if regression.counts else values - offsets - own
        scores = np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True)) @ to_scores
        parts.append((scores / (np.linalg.norm(scores, axis=1, keepdims=True) + 1e-9)).astype(np.float32))
    return np.vstack(parts)


def expressed_in(strata: Sequence[Stratum]) -> np.ndarray:
    return np.any([one.expressed for one in strata if one.expressed is not None], axis=0)


def share(like: Record, strata: Mapping[str, Stratum], n_own: int, settings: Settings, executor: Executor) -> Shared:
    """The first `n_own` strata are this study's. `like` is any of them, for its features and options."""
    own = list(strata.values())[:n_own]
    expressed, data = expressed_in(own), like.data
    together = side_by_side(list(strata.values()), expressed)
    noise = _typical([np.log(one.error[0]) for one in own])
    covariates = covariates_of(np.exp(noise), _typical([one.level for one in own]), expressed)
    informed = annotation_covariates(data.features, like.family.options.informed_by)
    covariates = np.hstack([covariates, informed - informed[expressed].mean(axis=0)])
    family = StrataGLM.of(together.errors, n_own, covariates, expressed, list(strata))

    none = np.zeros((len(expressed), 0))
    data = replace(data, given=none, samples=data.samples.iloc[:0], codes=data.codes[:0], lengths=None, offsets=None)
    data = replace(data, usable=np.ones(len(none), bool), levels=family.design.levels, warnings=())
    joint = run_question(data, family, replace(settings, min_fold=None), executor, Observed(none, none))
    joint, family = lightened(joint), family.without_tables()
    found = in_strata(family, representatives(family, joint.vectors, _DRAWS), together)
    return Shared(joint, found, together.correlation)


def lightened(record: Record) -> Record:
    """With no more of its models than a file would hold. The rest is large, and is worked out again if it is needed."""
    family, asked = record.family, {question: lightened(other) for question, other in record.asked.items()}
    return replace(record, family=family.restore(family.saved(), family.design, family.options), asked=asked)


def _typical(values: Sequence[Any]) -> np.ndarray:
    """Each gene's mean over the strata that have it, about each stratum's median."""
    table = pd.DataFrame(np.column_stack(values))
    return (table - table.median()).mean(axis=1).fillna(0).to_numpy()
