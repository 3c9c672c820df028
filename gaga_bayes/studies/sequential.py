"""Sequential design (Rossell and Müller, 2013): whether another batch of samples is worth its cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.design.patterns import PatternList
from gaga_bayes.errors import InputError
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.decisions import decide
from gaga_bayes.posterior.draws import representatives
from gaga_bayes.studies.arguments import LARGEST_SIZE, announced, settled_seed, whole_number
from gaga_bayes.studies.correlation import genes_are_correlated
from gaga_bayes.studies.futures import FEW_CALLS, Future, Futures, bound_for, futures_of, pilot_calls
from gaga_bayes.studies.shares import refitted_null
from gaga_bayes.studies.stopping import best_rule


@dataclass(frozen=True, eq=False)
class SequentialDesign:
    """The advice of `gaga_bayes.sequential`. A utility is the expected true calls less the cost of further batches.

    Attributes
    ----------
    decision
        'stop' or 'go on', for the data in hand.
    table
        A row for each number of further `batches`: the `new_samples` in all; the `true_calls` and `utility` of
        stopping there whatever is seen; the expected number of changed features still `missed`, with its 90%
        interval; the `boundary` that `missed` must exceed for the rule to go on; and its `stop_probability` there.
    utility, fixed_utility, fixed_batches
        The rule's utility, and that of the best fixed number of further batches.
    gain, gain_se
        The difference between the two, and its Monte Carlo standard error.
    """

    decision: str
    table: pd.DataFrame
    utility: float
    fixed_utility: float
    fixed_batches: int
    gain: float
    gain_se: float
    cost: float
    fdr: float
    simulations: int
    seed: int
    warnings: tuple[str, ...]


def sequential(
    fit: Fit | None = None,
    *,
    cost: float,
    max_batches: int,
    batch_size: int = 1,
    fdr: float | None = None,
    model: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    n_features: int | None = None,
    groups: int | None = None,
    patterns: PatternList = None,
    simulations: int = 500,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> SequentialDesign:
    """Say whether to stop or to go on sampling, and find the boundary at which to stop later.

    Parameters
    ----------
    cost
        What one batch costs, in true calls: how many it must add to be worth having.
    max_batches
        The most further batches that could be run.
    batch_size
        The samples that a batch adds to each group.

    The other arguments are as for `plan`.
    """
    if not (isinstance(cost, int | float | np.number) and 0 <= cost < math.inf):
        raise InputError(f"--cost is the true calls that a batch must add: a number of at least 0, not {cost!r}.")
    added = whole_number("--batch-size", batch_size)
    if added * whole_number("--max-batches", max_batches) > LARGEST_SIZE:
        raise InputError(f"--batch-size times --max-batches must be at most {LARGEST_SIZE:,}.")
    stated: dict[str, Any] = {
        "model": model,
        "hyperparameters": hyperparameters,
        "n_features": n_features,
        "groups": groups,
    }
    bound, executor = bound_for(fit, fdr), Executor(workers, scheduler, progress)
    futures = futures_of(fit, simulations, settled_seed(seed), patterns=patterns, **stated)

    batches = np.arange(max_batches + 1)
    true_calls, missed = simulate_paths(fit, futures, batches[1:] * added, bound, executor)
    utility = true_calls - cost * batches
    rule = best_rule(missed, utility)
    reached = utility[np.arange(len(utility)), rule.stops]
    gain = reached - utility[:, rule.best_fixed]
    low, high = np.quantile(missed, [0.05, 0.95], axis=0)
    table = {
        "batches": batches,
        "new_samples": batches * added * len(futures.held),
        "true_calls": true_calls.mean(axis=0),
        "utility": utility.mean(axis=0),
        "missed": missed.mean(axis=0),
        "missed_low": low,
        "missed_high": high,
        "boundary": rule.boundary,
        "stop_probability": np.bincount(rule.stops, minlength=len(batches)) / len(utility),
    }
    warnings = list(futures.warnings)
    if fit is not None and genes_are_correlated(record_of(fit)):
        warnings.append(
            "The features are correlated, which the model leaves out, so a batch may add far more or far fewer calls "
            "than this expects. Fit and decide again after each batch; `plan` gives intervals that allow for it."
        )
    if fit is not None and rule.boundary[0] >= 0 and pilot_calls(fit) < FEW_CALLS:
        warnings.append("The advice to stop counts only the changes that so weak a pilot can see. Do not rely on it.")
    if np.mean(rule.stops == max_batches) > 0.5:
        warnings.append("The rule mostly runs to the last batch, so more than --max-batches may be worth their cost.")
    return SequentialDesign(
        decision="go on" if rule.boundary[0] < 0 else "stop",
        table=pd.DataFrame(table),
        utility=float(reached.mean()),
        fixed_utility=float(utility[:, rule.best_fixed].mean()),
        fixed_batches=rule.best_fixed,
        gain=float(gain.mean()),
        gain_se=float(gain.std(ddof=1) / math.sqrt(len(gain))),
        cost=float(cost),
        fdr=bound,
        simulations=len(utility),
        seed=futures.seed,
        warnings=announced(warnings),
    )


def simulate_paths(
    fit: Fit | None, futures: Futures, added: np.ndarray, bound: float, executor: Executor
) -> np.ndarray:
    """(2, paths, stages): the true calls, and the changed features that the analyst would expect to have missed."""
    centre = representatives(futures.family, futures.draws, 1)[0]
    pi = futures.family.parameters.slices["pi"]
    if fit is None:
        null, call = np.full(futures.n_genes, math.exp(centre[pi.start])), np.zeros(futures.n_genes, dtype=bool)
    else:
        null = record_of(fit).genes.probabilities[:, 0]
        call = decide(null, bound).call
    follow = partial(_follow, centre, bound, call, float(np.sum(1 - null[~call])))
    return np.moveaxis(futures.run(follow, futures.held + added[:, None], executor), 2, 0)


def _follow(centre: np.ndarray, bound: float, call: np.ndarray, missed: float, future: Future) -> list[Any]:
    """The rule may see only what the analyst will, so the simulation's own hyper-parameters are kept from it."""
    changed = future.genes.pattern > 0
    path = [(np.sum(call & changed), missed)]
    for family in future.stages:
        null = refitted_null(family, centre)
        call = decide(null, bound).call
        path.append((np.sum(call & changed), float(np.sum(1 - null[~call]))))
    return path
