"""What a larger experiment would find."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.paper import paper_record
from gaga_bayes.analysis.record import Record
from gaga_bayes.design.patterns import PatternList
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family
from gaga_bayes.parallel import Executor
from gaga_bayes.studies.arguments import announced, total_sizes
from gaga_bayes.studies.correlation import WIDEST_SPREAD, evidence_spread, genes_are_correlated
from gaga_bayes.studies.futures import Futures, Stated, futures_of, refitted_null, without_samples
from gaga_bayes.studies.small_changes import with_small_changes

_LARGEST_SEARCHED = 10_000
_SCOUTS = 60  # Simulations for the first, rough search for a power.
_BLIND = 5  # A pilot with fewer calls has not shown how large its changes are.
_WITH_SMALL_CHANGES = 100
_CERTAIN = 0.001  # A feature with a lower null probability stays called, whatever samples are added.
_AROUND = np.array([0.6, 0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.25, 1.6, 3])


@dataclass(frozen=True, eq=False)
class Plan:
    """The forecast of `gaga_bayes.plan`.

    Attributes
    ----------
    table
        A row for each `size`: the `new_samples` needed in all; the expected `true_calls`, `calls` and `power`, each
        with the `_low` and `_high` ends of a 90% interval; and the expected `fdr`.
    size_for_power
        The least size whose expected power reaches `power`. None if none was asked for, or none does.
    """

    table: pd.DataFrame
    power: float | None
    size_for_power: int | None
    fdr: float
    simulations: int
    seed: int
    warnings: tuple[str, ...]


def plan(
    fit: Fit | None = None,
    *,
    sizes: int | Iterable[int] | None = None,
    power: float | None = None,
    fdr: float | None = None,
    fresh: bool = False,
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
) -> Plan:
    """Forecast the true calls, power and FDR of a larger experiment.

    Each simulation draws the hyper-parameters and every feature's truth from the pilot's posterior, adds samples, and
    calls features as `Fit.genes` does. If the pilot's features are correlated, the intervals for calls are widened.

    Parameters
    ----------
    sizes
        Total samples in each group, the pilot's included. By default five sizes from the pilot's upwards.
    power
        Also find the least size that is expected to call this share of the changed features.
    fdr
        The bound at which features will be called. By default the fit's.
    fresh
        Plan a new experiment, to be analysed without the pilot's samples.
    model, hyperparameters, n_features, groups, patterns
        In place of a fit: as for `simulate`, with `groups` the number of groups (2 by default).
    seed, workers, scheduler, progress
        As for `fit`.
    """
    if power is not None and not (isinstance(power, int | float | np.number) and 0 < power < 1):
        raise InputError(f"--power must be above 0 and below 1, such as 0.8, not {power!r}.")
    if fit is not None and fresh:
        fit = Fit(paper_record(record_of(fit), "--fresh"))
    stated = Stated(model, hyperparameters, n_features, groups, patterns)
    futures = futures_of(fit, stated, simulations, fdr, seed, Executor(workers, scheduler, progress))
    pilot, warnings = futures.family, futures.warnings
    if fresh:
        futures = replace(futures, family=without_samples(pilot, pilot.n_genes), held=0 * futures.held)
    least = max(int(futures.held.min()), 2)
    sizes = max(least, 3) * np.array([1, 2, 3, 5, 8]) if sizes is None else sizes
    listed = total_sizes(sizes, futures.held, " For a new experiment without the pilot's samples, add --fresh.")

    tried, needed = [] if power is None else _near_power(futures, power, least), None
    table = _forecast(futures, sorted({*listed, *tried}))
    if power is not None:
        if (needed := min(table["size"][table["power"] >= power], default=None)) is None:
            warnings.append(f"No size up to {table['size'].max():,} a group is expected to reach a power of {power:g}.")
        table = table[table["size"].isin([*listed, needed])].reset_index(drop=True)
    if futures.pilot_calls < _BLIND:
        truth = with_small_changes(pilot, futures.draws[0], np.random.default_rng([futures.seed, 2]))
        altered = replace(futures, truth=truth, draws=futures.draws[:_WITH_SMALL_CHANGES])
        tops = ["true_calls_high", "calls_high"]
        table[tops] = np.maximum(table[tops], _forecast(altered, table["size"].tolist(), refit=True)[tops])
        warnings.append(
            "The tops of the intervals for calls allow for changes too small for this pilot to see. The expected "
            "values and the power do not, and may be far from what a larger study finds."
        )
    if fit is not None and genes_are_correlated(record_of(fit)):
        _widen_for_correlation(table, futures, record_of(fit))
        warnings.append(
            "The pilot's features are correlated, which the model leaves out, so other samples would have given "
            "another forecast. The intervals for calls are widened for that, but a larger study often finds more "
            "than their tops, as a pilot misses small changes. Read the power, and any size found for it, as rough."
        )
    return Plan(table, power, needed, futures.bound, len(futures.draws), futures.seed, announced(warnings))


def _forecast(futures: Futures, sizes: list[int], *, refit: bool = False) -> pd.DataFrame:
    """Without `refit`, features are called under the true hyper-parameters."""
    totals = futures.topped_up(sizes)
    true_calls, calls, changed, _ = futures.outcomes(refitted_null if refit else _known_null, totals).astype(int)
    table = pd.DataFrame({"size": sizes, "new_samples": (totals - futures.held).sum(axis=1)})
    some = changed[:, 0] > 0  # Power means nothing in a future where no feature has changed.
    powers = true_calls[some] / changed[some] if some.any() else np.full((1, len(sizes)), np.nan)
    for name, values in {"true_calls": true_calls, "calls": calls, "power": powers}.items():
        table[name] = values.mean(axis=0)
        table[f"{name}_low"], table[f"{name}_high"] = np.quantile(values, [0.05, 0.95], axis=0, method="inverted_cdf")
    return table.assign(fdr=((calls - true_calls) / np.maximum(calls, 1)).mean(axis=0))


def _known_null(family: Family, vector: np.ndarray) -> np.ndarray:
    return family.pattern_probabilities(vector[None])[:, 0]


def _near_power(futures: Futures, power: float, least: int) -> list[int]:
    """Sizes on both sides of the one that gives this power, from a few simulations at doubling sizes."""
    most, scouts = max(_LARGEST_SEARCHED, least), replace(futures, draws=futures.draws[:_SCOUTS])
    ladder = sorted({min(least * 2**k, most) for k in range(most.bit_length())})
    found = np.maximum.accumulate(_forecast(scouts, ladder)["power"].fillna(0).to_numpy())
    if (above := int(np.searchsorted(found, power))) == len(ladder):
        return [most]
    between = slice(max(above - 1, 0), above + 1)
    guess = np.exp(np.interp(power, found[between], np.log(ladder[between])))
    near = np.concatenate([np.round(guess * _AROUND), np.round(guess) + np.array([-1, 1]), [most]])
    return np.clip(near, least, most).astype(int).tolist()


def _widen_for_correlation(table: pd.DataFrame, futures: Futures, pilot: Record) -> None:
    """Widen the intervals for calls, in logs, by what correlation adds to the pilot's error.

    The variance falls as one over the samples. An experiment that holds the pilot shares that part of its error.
    """
    n, kept = len(pilot.data.codes), futures.held.any()
    spread = WIDEST_SPREAD if futures.pilot_calls < _BLIND else evidence_spread(pilot)
    share = n / (futures.held.sum() + table["new_samples"])
    reach = stdtrit(n - len(futures.held), 0.95) * spread * np.sqrt(1 - share if kept else 1 + share)
    certain = kept * np.sum(pilot.genes.probabilities[:, 0] < _CERTAIN)
    for name in ("true_calls", "calls"):
        centre = np.log1p(table[name])
        for column, side in ((f"{name}_low", -1), (f"{name}_high", 1)):
            own = np.maximum(side * (np.log1p(table[column]) - centre), 0)
            end = np.expm1(centre + side * np.hypot(own, reach))
            table[column] = end.clip(np.minimum(table[column], certain), futures.family.n_genes).round().astype(int)
