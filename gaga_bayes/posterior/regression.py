"""The answers of gaga-glm. Each question has one posterior, and a pair of groups is a question of its own."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from gaga_bayes.data import Prepared
from gaga_bayes.design.study import make_study
from gaga_bayes.families.base import INTERVAL, Family, require_of_groups
from gaga_bayes.families.glm import OneTestGLM
from gaga_bayes.families.glm_answers import LOG2, Regression
from gaga_bayes.families.glm_groups import GroupsGLM
from gaga_bayes.glm.folds import FoldChanges
from gaga_bayes.glm.predictive import Predictive
from gaga_bayes.glm.shrink import Probabilities
from gaga_bayes.posterior.answers import GenePosterior
from gaga_bayes.posterior.draws import for_probabilities


def regression_of(data: Prepared, family: Any) -> Regression:
    """A saved fit's is made from its values, once."""
    if family.regression is None:
        family.regression = Regression(data, make_study(family.options.formula, data), family.options)
    return family.regression


def _probabilities(family: OneTestGLM, vectors: np.ndarray) -> Probabilities:
    return family.posterior.probabilities(family.shares(for_probabilities(family, vectors)))


def own_posterior(family: OneTestGLM, vectors: np.ndarray) -> GenePosterior:
    """Of the fit's own question. `Record.with_genes` adds those of its pairs of groups."""
    found, facts, none = _probabilities(family, vectors), family.answered.genes, np.zeros((family.n_genes, 0, 3))
    columns = own_test = {"statistic": facts.statistic, "p_value": facts.p_value}
    if family.is_one_number:
        folds = family.posterior.fold_changes(found)
        median, low, high = folds.quantiles(INTERVAL).T
        columns = {"log2fc": median, "log2fc_se": facts.log2fc_se, "log2fc_low": low, "log2fc_high": high}
        columns |= {"shrunken_log2fc": found.patterns[:, 1] * folds.mean()}
        columns |= {"prob_wrong_sign": np.where(folds.known, found.false_sign, np.nan)}
        columns |= own_test
        if facts.by_study.size:
            columns["study_sd_log2fc"] = facts.study_sd
            studies = enumerate(family.answered.about["studies"])
            columns |= {f"in_{study}_log2fc": facts.by_study[:, k, 0] for k, study in studies}
    return GenePosterior(found.patterns, none, columns, found.false_sign)


def change_of(family: OneTestGLM, vectors: np.ndarray, genes: GenePosterior) -> FoldChanges:
    if genes.folds is not None:
        return FoldChanges.of_terms(genes.folds, family.posterior.mixtures[0].evidence.df)
    return family.posterior.fold_changes(_probabilities(family, vectors))


def beyond(genes: GenePosterior, change: FoldChanges, log2: float) -> GenePosterior:
    """With a change of up to this size counted as none. A call is false unless it is larger, on the likelier side."""
    down, up = np.nan_to_num(np.abs([0, 1] - change.cdf(np.array([-log2, log2])))).T
    null, error = (np.clip(1 - (1 - genes.null) * share, 0, 1) for share in (down + up, np.maximum(down, up)))
    return replace(genes, probabilities=np.column_stack([null, 1 - null]), false_sign=error)


def group_means(family: Family, genes: GenePosterior) -> np.ndarray:
    family, (first, *others) = require_of_groups(family, GroupsGLM, "group means"), family.design.levels
    folds = np.column_stack([genes.columns[f"shrunken_log2fc_{other}_vs_{first}"] for other in others])
    return np.where(family.answered.genes.seen, np.exp(family.log_means(np.nan_to_num(folds) * LOG2)), np.nan)


def predicted_values(
    data: Prepared, family: OneTestGLM, genes: np.ndarray, effect: np.ndarray, ratio: np.ndarray, rng: Generator
) -> np.ndarray:
    """(chains, draws, genes, samples), given draws of these genes' tested numbers and variances."""
    regression, order = regression_of(data, family), np.argsort(genes)
    asked = family.question(regression.study).contrast
    fit, values = regression.fit_for(asked), np.empty((*ratio.shape, len(data.codes)))
    for block, some, offsets in regression.values.blocks(fit.model.layout, genes[order]):
        predictive = Predictive.of(fit, asked.rows, block, some, offsets)
        at = order[np.searchsorted(genes[order], block)]
        for draw in np.ndindex(ratio.shape[:2]):
            values[draw][at] = predictive.draw(effect[draw][at], ratio[draw][at], rng)
    return values
