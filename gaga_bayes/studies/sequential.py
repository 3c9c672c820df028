"""Sequential design (Rossell and Müller, 2013): whether another batch of samples is worth its cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.design.patterns import PatternList
from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.families.base import Family
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.draws import mean_vector
from gaga_bayes.studies.arguments import LARGEST_SIZE, announced
from gaga_bayes.studies.correlation import genes_are_correlated
from gaga_bayes.studies.futures import FEW_CALLS, Stated, futures_of, refitted_null

_FOLDS = 10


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
    stated, batches = Stated(model, hyperparameters, n_features, groups, patterns), np.arange(max_batches + 1)
    futures = futures_of(fit, stated, simulations, fdr, seed, Executor(workers, scheduler, progress))
    # The rule may see only what the analyst will, so each simulation's own hyper-parameters are kept from it.
    centre, in_hand = mean_vector(futures.family, futures.draws), futures.family
    now = np.ones(in_hand.n_genes) if fit is None else record_of(fit).genes.probabilities[:, 0]

    def null_of(family: Family, _: np.ndarray) -> np.ndarray:
        return now if family is in_hand else refitted_null(family, centre)

    true_calls, _, _, missed = futures.outcomes(null_of, futures.held + added * batches[:, None])
    if fit is None:  # With no samples nothing is called, and every change is missed.
        missed[:, 0] = -np.expm1(centre[in_hand.parameters.slices["pi"].start]) * in_hand.n_genes
    utility = true_calls - cost * batches
    boundary, stops, fixed = best_rule(missed, utility)
    reached = utility[np.arange(len(utility)), stops]
    gain, (low, high) = reached - utility[:, fixed], np.quantile(missed, [0.05, 0.95], axis=0)
    table = {
        "batches": batches,
        "new_samples": batches * added * len(futures.held),
        "true_calls": true_calls.mean(axis=0),
        "utility": utility.mean(axis=0),
        "missed": missed.mean(axis=0),
        "missed_low": low,
        "missed_high": high,
        "boundary": boundary,
        "stop_probability": np.bincount(stops, minlength=len(batches)) / len(utility),
    }
    warnings = futures.warnings
    if fit is not None and genes_are_correlated(record_of(fit)):
        warnings.append(
            "The features are correlated, which the model leaves out, so a batch may add far more or far fewer calls "
            "than this expects. Fit and decide again after each batch; `plan` gives intervals that allow for it."
        )
    if boundary[0] >= 0 and futures.pilot_calls < FEW_CALLS:
        warnings.append("The advice to stop counts only the changes that so weak a pilot can see. Do not rely on it.")
    if np.mean(stops == max_batches) > 0.5:
        warnings.append("The rule mostly runs to the last batch, so more than --max-batches may be worth their cost.")
    return SequentialDesign(
        decision="go on" if boundary[0] < 0 else "stop",
        table=pd.DataFrame(table),
        utility=float(reached.mean()),
        fixed_utility=float(utility[:, fixed].mean()),
        fixed_batches=fixed,
        gain=float(gain.mean()),
        gain_se=float(gain.std(ddof=1) / math.sqrt(len(gain))),
        cost=float(cost),
        fdr=futures.bound,
        simulations=len(utility),
        seed=futures.seed,
        warnings=announced(warnings),
    )


def best_rule(signal: np.ndarray, utility: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """From (paths, stages): the boundary above which to go on, where each path stops, and the best fixed stage.

    A boundary fits the noise of the paths that it is learnt from, so it is judged on others, by cross-validation.
    Unless it clearly wins, the rule is to stop at the fixed stage.
    """
    paths, fixed = np.arange(len(signal)), int(utility.mean(axis=0).argmax())
    stops = np.empty(len(signal), dtype=int)
    for fold in range(_FOLDS):
        held_out = paths % _FOLDS == fold
        stops[held_out] = np.argmax(signal[held_out] <= _induce(signal[~held_out], utility[~held_out]), axis=1)
    gain = utility[paths, stops] - utility[:, fixed]
    if gain.mean() > 2 * gain.std() / np.sqrt(len(gain)):
        return _induce(signal, utility), stops, fixed
    return np.where(np.arange(signal.shape[1]) < fixed, -np.inf, np.inf), np.full(len(signal), fixed), fixed


def _induce(signal: np.ndarray, utility: np.ndarray) -> np.ndarray:
    """By backward induction: the boundary for going on now, and stopping at best afterwards."""
    boundary, onward = np.full(signal.shape[1], np.inf), utility[:, -1]
    for stage in range(signal.shape[1] - 2, 0, -1):
        values, inverse = np.unique(-signal[:, stage], return_inverse=True)
        gains = np.cumsum([0.0, *np.bincount(inverse, onward - utility[:, stage])])
        boundary[stage] = -np.array([-np.inf, *(values[1:] + values[:-1]) / 2, np.inf])[gains.argmax()]
        onward = np.where(signal[:, stage] > boundary[stage], onward, utility[:, stage])
    boundary[0] = -np.inf
    return boundary
