"""The answers of gaga-glm. Each question has one posterior, and a pair of groups is a question of its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.study import make_study
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import INTERVAL, require_of_groups
from gaga_bayes.families.glm import OneTestGLM
from gaga_bayes.families.glm_answers import LOG2, Regression
from gaga_bayes.families.glm_groups import GroupsGLM
from gaga_bayes.glm.draws import Draw, draw_posterior
from gaga_bayes.glm.folds import FoldChanges
from gaga_bayes.glm.predictive import Predictive
from gaga_bayes.glm.shrink import Probabilities
from gaga_bayes.inference.trace import SAMPLE_DIMS
from gaga_bayes.posterior import latent
from gaga_bayes.posterior.answers import Answer, Answers, GenePosterior, checked_fold
from gaga_bayes.posterior.decisions import Decision, decide, decide_by_sign
from gaga_bayes.posterior.draws import for_probabilities
from gaga_bayes.posterior.pairs import Pair, find_pair
from gaga_bayes.posterior.table import named_for_pair

if TYPE_CHECKING:
    import xarray as xr


def regression_of(data: Prepared, family: Any) -> Regression:
    """A saved fit's is made from its values, once."""
    if family.regression is None:
        family.regression = Regression(data, make_study(family.options.formula, data), family.options)
    return family.regression


def _probabilities(family: OneTestGLM, vectors: np.ndarray) -> Probabilities:
    return family.posterior.probabilities(family.shares(for_probabilities(family, vectors)))


def own_posterior(family: OneTestGLM, vectors: np.ndarray) -> GenePosterior:
    """Of the fit's own question. `RegressionAnswers.with_pairs` adds those of its pairs of groups."""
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


@dataclass(frozen=True, eq=False)
class RegressionAnswers(Answers):
    """`ask` gives the answers for a pair of groups; or for None, today's model's for the same question."""

    ask: Callable[[Pair | None], "RegressionAnswers"]

    def about(self, pair: Pair | None = None) -> "RegressionAnswers":
        if pair is not None and [pair] != self.family.design.pairs:
            return self.ask(pair)
        return self if isinstance(self.family, OneTestGLM) else self.ask(None)

    @property
    def model(self) -> OneTestGLM:
        assert isinstance(self.family, OneTestGLM)
        return self.family

    def with_pairs(self) -> GenePosterior:
        """The genes' results, with those of each group against the reference."""
        pairs = self.family.design.pairs
        if not pairs:
            return self.genes
        folds, named = zip(*(self.about(pair)._named(pair) for pair in pairs), strict=True)
        columns = self.genes.columns | {name: column for one in named for name, column in one.items()}
        return replace(self.genes, fold_changes=np.stack(folds, axis=1), columns=columns)

    def _named(self, pair: Pair) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return named_for_pair(self.genes.columns, *(self.data.levels[g] for g in pair))

    def to(self, fdr: float, between: Sequence[Any] | None = None, min_fold: float | None = None) -> Answer:
        pair = None if between is None else find_pair(self.family, between)
        own = self if min_fold is None and (pair is None or [pair] == self.family.design.pairs) else self.about(pair)
        pairs, folds, columns = self.family.design.pairs, own.genes.fold_changes, own.genes.columns
        if pair is not None and own is not self:
            folds, named = own._named(pair)
            pairs, folds, columns = [pair], folds[:, None], columns | named
        null, error = own._errors() if min_fold is None else own._within(checked_fold(min_fold))
        decision = overall = own._decide(error, fdr)
        if own is not self or min_fold is not None:
            overall = self.to(fdr).decision
        patterns = self.patterns.assign(decision.call, overall.call, pair)
        return Answer(null, error, decision, patterns, pairs, folds, columns)

    def _decide(self, error: np.ndarray, fdr: float) -> Decision:
        if self.genes.false_sign is None:  # A fit of an earlier format keeps its own rule.
            return decide(error, fdr)
        shared = self.genes.folds is not None  # A gene's evidence is then more than this stratum's p-value.
        return decide_by_sign(error, fdr, None if shared else self.genes.columns["p_value"])

    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        null = np.minimum(self.genes.probabilities[:, 0], 1.0)
        return null, null if self.genes.false_sign is None else self.genes.false_sign

    def _within(self, log2: float) -> tuple[np.ndarray, np.ndarray]:
        """The probability of no change beyond this size; and of none beyond it on the likelier side."""
        if not self.model.is_one_number:
            of_groups = "With more than two groups, --min-fold needs the two to compare: give --between A,B."
            of_test = '--min-fold needs a test of one number, such as a slope or --test "B - A". This has several.'
            raise InputError(of_groups if self.family.design.pairs else of_test)
        down, up = np.nan_to_num(np.abs([0, 1] - self._folds.cdf(np.array([-log2, log2])))).T
        changed = 1 - self._errors()[0]
        return np.clip(1 - changed * (down + up), 0, 1), np.clip(1 - changed * np.maximum(down, up), 0, 1)

    @cached_property
    def _folds(self) -> FoldChanges:
        if self.genes.folds is not None:
            return FoldChanges.of_terms(self.genes.folds, self.model.posterior.mixtures[0].evidence.df)
        return self.model.posterior.fold_changes(_probabilities(self.model, self.vectors))

    def group_means(self) -> np.ndarray:
        own = self.about()
        family, (first, *others) = require_of_groups(own.family, GroupsGLM, "group means"), self.data.levels
        folds = np.column_stack([own.genes.columns[f"shrunken_log2fc_{other}_vs_{first}"] for other in others])
        return np.where(family.answered.genes.seen, np.exp(family.log_means(np.nan_to_num(folds) * LOG2)), np.nan)

    def _draws(self, genes: np.ndarray, draws: int, rng: np.random.Generator) -> Draw:
        """Each array begins (chains, draws, genes). The effects are the tested numbers, in natural logs."""
        part, chosen = self.model.subset(genes), latent.per_chain(self.vectors, draws)[0]
        drawn = [draw_posterior(part.posterior, part.shares(vector), rng) for vector in np.vstack(list(chosen))]
        found = Draw(*(np.reshape(same, (*chosen.shape[:2], *same[0].shape)) for same in zip(*drawn, strict=True)))
        if self.genes.folds is not None:
            pattern = (rng.random(found.pattern.shape) < self.genes.probabilities[genes, 1]).astype(int)
            effect = LOG2 * pattern * self._folds.draw(np.broadcast_to(genes, pattern.shape), rng)
            return Draw(pattern, effect[..., None], found.ratio)
        return found._replace(effect=found.effect @ part.posterior.units.T)

    def gene_draws(self, features: Any, draws: int, rng: np.random.Generator) -> "xr.DataTree":
        import xarray as xr

        own, data = self.about(), self.data
        family, dims = own.model, (*SAMPLE_DIMS, "feature")
        genes, _, coords = latent.plan(data, own.vectors, features, draws, 3 * len(family.posterior.units) + 3)
        pattern, effect, ratio = own._draws(genes, draws, rng)
        variables: dict[str, Any] = {"shape": (dims, 1 / (ratio * family.answered.genes.dispersion[genes]) + 0.5)}
        name, size = family.test.name, effect.shape[-1]
        coords["contrast"] = [name] if size == 1 else [f"{name}[{k + 1}]" for k in range(size)]
        if isinstance(family, GroupsGLM):
            if size > 1:
                pairs = [own.about(pair)._draws(genes, draws, rng).effect for pair in family.design.pairs]
                effect = np.concatenate([np.resize(one, effect[..., :1].shape) for one in pairs], axis=-1)
            means, scale = latent.as_given(data, np.exp(np.clip(family.log_means(effect, genes), -500, 500)))
            variables["mean"] = (*dims, "group"), means, {"scale": scale}
            coords |= {"group": list(data.levels), "contrast": [f"{g}_vs_{data.levels[0]}" for g in data.levels[1:]]}
        variables["log2fc"] = (*dims, "contrast"), effect / math.log(2)
        variables["pattern"] = dims, pattern, {"labels": family.design.labels}
        return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)})

    def posterior_predictive(self, features: Any, draws: int, rng: np.random.Generator) -> "xr.DataTree":
        from gaga_bayes.posterior.predictive_tree import predictive_tree

        own, data = self.about(), self.data
        genes, _, coords = latent.plan(data, own.vectors, features, draws, len(data.codes))
        regression, (_, effect, ratio) = regression_of(data, own.model), own._draws(genes, draws, rng)
        asked, order = own.model.question(regression.study).contrast, np.argsort(genes)
        fit, values = regression.fit_for(asked), np.empty((*ratio.shape, len(data.codes)))
        for block, some, offsets in regression.values.blocks(fit.model.layout, genes[order]):
            predictive = Predictive.of(fit, asked.rows, block, some, offsets)
            at = order[np.searchsorted(genes[order], block)]
            for draw in np.ndindex(ratio.shape[:2]):
                values[draw][at] = predictive.draw(effect[draw][at], ratio[draw][at], rng)
        observed = data.values[np.flatnonzero(data.usable)[genes]]
        return predictive_tree("posterior_predictive", data, values, coords, observed)
