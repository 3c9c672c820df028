"""Possible futures of an experiment: a truth drawn from what is known, and the data that more samples would give."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.record import Record
from gaga_bayes.data.wording import count
from gaga_bayes.design.patterns import PatternList
from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.families.base import Family, require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.families.latent import Genes
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.decisions import check_bound, decide
from gaga_bayes.posterior.latent import Simulates, simulator_of
from gaga_bayes.posterior.replicates import sample_of
from gaga_bayes.studies.arguments import settled_seed
from gaga_bayes.studies.simulation import DEFAULT_FEATURES, NOT_BOTH, feature_count, stated_model

# From the true hyper-parameters and genes, the model bound to the data at each stage, and the path's random numbers.
type Measure = Callable[[np.ndarray, Genes, Iterator[Simulates], np.random.Generator], Any]

FEW_CALLS = 10
_PER_TASK = 10
_WARM_UP, _LONGEST_RUN = 50, 500
_MOST_ITERATIONS, _TOLERANCE = 200, 0.02  # The second is in features.
_HERE = Executor(workers=1, show_progress=False)


class Stated(NamedTuple):
    """The arguments of `plan` that take the place of a fit."""

    model: str | None = None
    hyperparameters: Mapping[str, Any] | None = None
    n_features: int | None = None
    groups: int | None = None
    patterns: PatternList = None


@dataclass(frozen=True)
class Futures:
    """Where simulations start. There is one for each row of `draws`."""

    family: Simulates  # Bound to the samples that will be analysed with the new ones, which may be none.
    held: np.ndarray  # How many of those each group has.
    draws: np.ndarray
    truth: Callable[[np.ndarray, np.random.Generator], Genes]  # Draws the genes, given the hyper-parameters.
    pilot_calls: float  # At 5%, so that whether a pilot is weak does not depend on the plan. Infinite with no pilot.
    warnings: list[str]
    bound: float
    seed: int
    executor: Executor

    def topped_up(self, sizes: Sequence[int]) -> np.ndarray:
        """Totals by stage and group. A group that already has more than a size keeps what it has."""
        return np.maximum(np.array(sizes)[:, None], self.held)

    def run(self, measure: Measure, totals: np.ndarray) -> np.ndarray:
        """`measure` of each future, stacked. `totals[stage]` has the size of each group at that stage."""

        def stages(vector: np.ndarray, genes: Genes, rng: np.random.Generator) -> Iterator[Simulates]:
            family = self.family
            for extra in np.diff(totals, axis=0, prepend=self.held[None]):
                family = family.grown(vector, genes, extra, rng) if extra.any() else family
                yield family

        def follow(number: int) -> Any:
            rng, vector = np.random.default_rng([self.seed, 1, number]), self.draws[number]
            genes = self.truth(vector, rng)
            return measure(vector, genes, stages(vector, genes, rng), rng)

        # The first is done here, so that a refusal comes at once and forked workers inherit the compiled code.
        first, others = _HERE.map(follow, [0], label=""), range(1, len(self.draws))
        tasks = [others[start : start + _PER_TASK] for start in range(0, len(others), _PER_TASK)]
        rest = self.executor.map(lambda numbers: list(map(follow, numbers)), tasks, label="Simulations")
        return np.concatenate([first, *rest])

    def outcomes(self, null_of: Callable[[Family, np.ndarray], np.ndarray], totals: np.ndarray) -> np.ndarray:
        """Each (futures, stages): true calls, calls, changed features, and those that the analyst expects to miss.

        `null_of` gives the null probabilities by which features are called, from a stage and the true vector.
        """

        def counts(vector: np.ndarray, genes: Genes, stages: Iterator[Simulates], _: object) -> list[Any]:
            changed, found = genes.pattern > 0, []
            for family in stages:
                call = decide(null := null_of(family, vector), self.bound).call
                found.append((np.sum(call & changed), call.sum(), changed.sum(), np.sum(1 - null[~call])))
            return found

        return np.moveaxis(self.run(counts, totals), 2, 0)


def futures_of(
    fit: Fit | None, stated: Stated, simulations: int, fdr: float | None, seed: int | None, executor: Executor
) -> Futures:
    """From a pilot's posterior, or with no pilot from the prior."""
    simulations, seed = whole_number("--simulations", simulations, 10), settled_seed(seed)
    check_bound(bound := record_of(fit).bound(fdr) if fit is not None else 0.05 if fdr is None else fdr)
    if fit is None:
        family, vector, warnings = _from_stated(stated)
        held, draws = np.zeros(len(family.design.levels), int), np.tile(vector, (simulations, 1))
        truth, calls = lambda vector, rng: family.draw_prior(vector, family.n_genes, rng), math.inf
    elif any(value is not None for value in stated):
        raise InputError(NOT_BOTH)
    else:
        record, calls = record_of(fit).current, int(decide(record_of(fit).genes.probabilities[:, 0], 0.05).call.sum())
        family, held = simulator_of(record.family, "planning"), np.bincount(record.data.codes)
        draws = hyperparameter_draws(record, simulations, np.random.default_rng([seed, 0]))
        truth, warnings = family.draw_posterior, _pilot_warnings(record, draws, calls)
    return Futures(family, held, draws, truth, calls, warnings, float(bound), seed, executor)


def without_samples(family: Family, n_genes: int) -> Simulates:
    grouped = require(family, GroupedFamily, "--fresh, a plan that leaves the pilot's samples out")
    return simulator_of(grouped.without_samples(n_genes))


def _from_stated(stated: Stated) -> tuple[Simulates, np.ndarray, list[str]]:
    model, given, n_features, groups, patterns = stated
    if not given:
        raise InputError("Give the fit of a pilot, or state hyper-parameters, as in --hyper mu=30 --hyper pi=0.9,0.1.")
    if (n_groups := whole_number("--groups", 2 if groups is None else groups, 2)) > len(ascii_uppercase):
        raise InputError(f"--groups can be at most {len(ascii_uppercase)}, not {n_groups}.")
    n_genes = feature_count(DEFAULT_FEATURES if n_features is None else n_features, n_groups)
    family, vector = stated_model(ascii_uppercase[:n_groups], model, given, patterns)
    others = {name: np.ravel(v) for name, v in family.parameters.to_hyper(vector).items() if name not in given}
    assumed = [f"{name}={','.join(f'{value:.3g}' for value in values)}" for name, values in others.items()]
    assumed += [f"{n_genes:,} features"] * (n_features is None)
    warnings = [f"Not stated, and so assumed: {'; '.join(assumed)}."] * bool(assumed)
    return without_samples(family, n_genes), vector, [*warnings, *family.design.warnings]


def hyperparameter_draws(record: Record, n: int, rng: np.random.Generator) -> np.ndarray:
    """(n, vector): the fit's own draws in random order, or after EM those of a short run of NUTS.

    A normal distribution about EM's estimate would not do: after a weak pilot the estimated share of changed genes is
    zero, on the boundary, where the curvature says nothing.
    """
    if len(draws := np.concatenate(record.vectors)) == 1:
        from gaga_bayes.inference.mcmc import Sampling, sample

        asked = Sampling("nuts", 1, min(2 * n, _LONGEST_RUN), _WARM_UP)
        (draws,) = sample(record.family, draws[0], asked, int(rng.integers(2**31)), _HERE).vectors
    return draws[np.resize(rng.permutation(len(draws)), n)]


def _pilot_warnings(record: Record, draws: np.ndarray, calls: int) -> list[str]:
    family, warnings = record.family, []
    low, high = np.quantile(-np.expm1(draws[:, family.parameters.slices["pi"].start]), [0.05, 0.95]) * family.n_genes
    if calls < FEW_CALLS or high > 3 * low:
        warnings.append(
            f"The pilot is weak: it has {count(calls, 'call')} at an FDR of 5%, and the model puts the number of "
            f"changed features between {low:,.0f} and {high:,.0f}. It cannot see small changes, so a low forecast is "
            "no evidence that there is nothing to find. Add a few samples, and plan again."
        )
    if (missing := np.isnan(sample_of(record.data)[1]).mean()) > 0.05:
        warnings.append(
            f"{missing:.0%} of the pilot's values are missing, but the new samples are simulated with none "
            "missing. Allow for more samples than the forecast asks for."
        )
    if "|" in (getattr(family.options, "formula", None) or ""):
        warnings.append(
            "The sizes count samples. The forecast takes the new ones to come from new subjects or studies, with as "
            "many samples each as in the pilot. More samples of the same subjects may add far less."
        )
    return warnings


def refitted_null(family: Family, vector: np.ndarray) -> np.ndarray:
    """Each feature's null probability for an analyst who must estimate the patterns' shares, by EM.

    The other hyper-parameters, which every feature informs, stay as in `vector`. So one pass of the kernel is enough.
    """
    pi, vector = family.parameters.slices["pi"], vector.copy()
    vector[pi] = np.maximum(vector[pi], -20.0)  # A stated share may be zero.
    shares = np.exp(vector[pi])
    evidence = family.pattern_probabilities(vector[None]) / shares
    prior = np.array([1.0, *[1 / (len(shares) - 1)] * (len(shares) - 1)])  # One null and one changed feature.
    for _ in range(_MOST_ITERATIONS):
        before, shares = shares, (shares * (1 / (evidence @ shares) @ evidence) + prior) / (len(evidence) + 2)
        if np.abs(shares - before).sum() * len(evidence) < _TOLERANCE:
            break
    return evidence[:, 0] * shares[0] / (evidence @ shares)
