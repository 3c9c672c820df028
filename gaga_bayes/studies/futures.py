"""Possible futures of an experiment: a truth drawn from what is known, and the data that more samples would give."""

import string
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.record import Record
from gaga_bayes.data.wording import count
from gaga_bayes.design.patterns import PatternList
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family, require, require_of_groups
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.families.latent import Genes
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.decisions import check_bound, decide
from gaga_bayes.posterior.latent import Simulates
from gaga_bayes.posterior.replicates import sample_of
from gaga_bayes.studies.arguments import whole_number
from gaga_bayes.studies.simulation import DEFAULT_FEATURES, feature_count, stated_model
from gaga_bayes.studies.uncertainty import hyperparameter_draws

_PER_TASK = 10
FEW_CALLS = 10


class Future(NamedTuple):
    """One truth, and the model bound to the data at each stage. `rng` may be used between stages."""

    vector: np.ndarray
    genes: Genes
    stages: Iterator[Simulates]
    rng: np.random.Generator


@dataclass(frozen=True)
class Futures:
    """Where simulations start. There is one for each row of `draws`."""

    family: Simulates  # Bound to the samples that will be analysed with the new ones, which may be none.
    held: np.ndarray  # How many of those each group has.
    pilot: Simulates | None  # What is known of the genes. Without it, they are new ones from the prior.
    draws: np.ndarray
    n_genes: int
    seed: int
    warnings: tuple[str, ...] = ()
    alter: Callable[[Genes, np.random.Generator], Genes] | None = None  # Applied to each truth.

    def run(
        self, measure: Callable[[Future], Any], totals: np.ndarray, executor: Executor, *, most: int | None = None
    ) -> np.ndarray:
        """`measure` of each future, stacked. `totals[stage]` has the size of each group at that stage."""
        numbers = range(len(self.draws))[:most]
        tasks = [numbers[start : start + _PER_TASK] for start in numbers[1::_PER_TASK]]
        # The first is done here, so that a refusal comes at once and forked workers inherit the compiled code.
        context = self, measure, totals
        first = Executor(workers=1, show_progress=False).map(partial(_measure_some, context), [numbers[:1]], label="")
        return np.concatenate(first + executor.map(partial(_measure_some, context), tasks, label="Simulations"))

    def future(self, number: int, totals: np.ndarray) -> Future:
        rng, vector = np.random.default_rng([self.seed, 1, number]), self.draws[number]
        if self.pilot is None:
            genes = self.family.draw_prior(vector, self.n_genes, rng)
        else:
            genes = self.pilot.draw_posterior(vector, rng)
        if self.alter is not None:
            genes = self.alter(genes, rng)

        def stages() -> Iterator[Simulates]:
            family = self.family
            for extra in np.diff(totals, axis=0, prepend=self.held[None]):
                family = family.grown(vector, genes, extra, rng) if extra.any() else family
                yield family

        return Future(vector, genes, stages(), rng)

    def topped_up(self, sizes: Sequence[int]) -> np.ndarray:
        """Totals by stage and group. A group that already has more than a size keeps what it has."""
        return np.maximum(np.array(sizes)[:, None], self.held)


def _measure_some(context: tuple[Futures, Any, np.ndarray], numbers: range) -> np.ndarray:
    futures, measure, totals = context
    return np.array([measure(futures.future(number, totals)) for number in numbers])


def futures_of(fit: Fit | None, simulations: int, seed: int, *, fresh: bool = False, **stated: Any) -> Futures:
    """From a pilot's fit, or without one from `stated`: the arguments of `_stated` after the seed."""
    simulations = whole_number("--simulations", simulations, 10)
    if fit is None:
        return _stated(simulations, seed, **stated)
    if any(value is not None for value in stated.values()):
        raise InputError("Give either a fit or a model with its hyper-parameters, not both.")
    record = record_of(fit).current
    pilot, held = require_of_groups(record.family, Simulates, "planning"), np.bincount(record.data.codes)
    family = _without_samples(pilot, pilot.n_genes) if fresh else pilot
    draws = hyperparameter_draws(record, simulations, np.random.default_rng([seed, 0]))
    warnings = _pilot_warnings(record, draws, pilot_calls(fit))
    return Futures(family, held * (not fresh), pilot, draws, pilot.n_genes, seed, warnings)


def _stated(
    simulations: int,
    seed: int,
    model: str | None,
    hyperparameters: Mapping[str, Any] | None,
    n_features: int | None,
    groups: int | None,
    patterns: PatternList,
) -> Futures:
    if not hyperparameters:
        raise InputError("Give the fit of a pilot, or state hyper-parameters, as in --hyper mu=30 --hyper pi=0.9,0.1.")
    n_groups = whole_number("--groups", 2 if groups is None else groups, 2)
    if n_groups > len(string.ascii_uppercase):
        raise InputError(f"--groups can be at most {len(string.ascii_uppercase)}, not {n_groups}.")
    n_genes = feature_count(DEFAULT_FEATURES if n_features is None else n_features, n_groups)
    family, vector = stated_model(
        [*string.ascii_uppercase[:n_groups]], model or "gaga", hyperparameters, patterns, False
    )
    assumed = [
        f"{name}={','.join(f'{value:.3g}' for value in np.ravel(values))}"
        for name, values in family.parameters.to_hyper(vector).items()
        if name not in hyperparameters
    ]
    assumed += [f"{n_genes:,} features"] * (n_features is None)
    warnings = [f"Not stated, and so assumed: {'; '.join(assumed)}."] * bool(assumed) + [*family.design.warnings]
    draws = np.tile(vector, (simulations, 1))
    return Futures(_without_samples(family, n_genes), np.zeros(n_groups, int), None, draws, n_genes, seed, (*warnings,))


def _without_samples(family: Family, n_genes: int) -> Any:
    return require(family, GroupedFamily, "--fresh, a plan that leaves the pilot's samples out").without_samples(
        n_genes
    )


def pilot_calls(fit: Fit) -> int:
    """At one bound for all, so that whether a pilot is weak does not depend on the plan."""
    return int(decide(record_of(fit).genes.probabilities[:, 0], 0.05).call.sum())


def _pilot_warnings(record: Record, draws: np.ndarray, calls: int) -> tuple[str, ...]:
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
    return tuple(warnings)


def bound_for(fit: Fit | None, fdr: float | None) -> float:
    """The FDR bound: as given, or the fit's own, or 5%."""
    bound = record_of(fit).bound(fdr) if fit is not None else 0.05 if fdr is None else fdr
    check_bound(bound)
    return float(bound)
