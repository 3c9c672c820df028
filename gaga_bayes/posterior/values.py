"""The matrices that people plot and pass on: normalized, stabilized and adjusted values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.matrix import row_chunks
from gaga_bayes.data.normalize import column_medians, log2_ratios, row_means
from gaga_bayes.data.scale import LOG2_PER_UNIT
from gaga_bayes.design.formula import term_name
from gaga_bayes.design.layout import orthonormal
from gaga_bayes.design.study import Study
from gaga_bayes.errors import InputError

KINDS = ("normalized", "stabilized", "adjusted")
# Of columns that missing values make alike, these leave the shared part with the tested ones.
RIDGE_REMOVED, RIDGE_KEPT = 1e-6, 1e-11

_SAMPLED_CELLS, _SAMPLED_ROWS, _SAMPLED_BLOCKS = 4_000_000, 60_000, 6
_LEAST_MEAN = 5  # Fainter genes say little of the dispersion.
_OUTLYING = 15  # Times the trend.
_LEAST_DISPERSION = 1e-4


class Trend(NamedTuple):
    """Counts with mean m have variance (1 + extra) m + asymptote m²."""

    asymptote: float
    extra: float

    def stabilize(self, counts: np.ndarray) -> np.ndarray:
        """The integral of 1 / SD, scaled to approach log2 (Anders and Huber, 2010)."""
        return 2 * np.log2((np.sqrt(counts) + np.sqrt(counts + (1 + self.extra) / self.asymptote)) / 2)


class Removal(NamedTuple):
    """The terms to take out of log values, by least squares beside those that stay."""

    terms: tuple[str, ...]
    removed: np.ndarray  # (samples, coefficients)
    kept: np.ndarray

    def apply(self, logs: np.ndarray) -> np.ndarray:
        if not (k := self.removed.shape[1]):
            return logs
        design, seen = np.hstack([self.removed, self.kept]), ~np.isnan(logs)
        centred = np.nan_to_num(logs - row_means(logs))
        effects = centred @ np.linalg.pinv(design)[:k].T
        ridge = np.diag([RIDGE_REMOVED] * k + [RIDGE_KEPT] * self.kept.shape[1])
        partial = np.flatnonzero(~seen.all(axis=1))
        for rows in np.array_split(partial, len(partial) * design.size // _SAMPLED_CELLS + 1):
            gram = (design.T * seen[rows, None]) @ design + ridge
            effects[rows] = np.linalg.solve(gram, (centred[rows] @ design)[..., None])[:, :k, 0]
        return logs - effects @ self.removed.T


@dataclass(frozen=True, eq=False)
class ScaledValues:
    """A study's values with each sample's log2 size factor. `rows` are those of the input."""

    data: Prepared
    offsets: np.ndarray

    @property
    def counts(self) -> bool:
        return self.data.scale == COUNTS

    def matrix(self, kind: str, removal: Removal) -> np.ndarray:
        """Every row. Normalized values are on the scale of the input."""
        if kind not in KINDS:
            raise InputError(f"The values are {', '.join(KINDS[:-1])} or {KINDS[-1]}, not {kind!r}.")
        found = np.empty(self.data.given.shape)
        for rows, block in row_chunks(self.data.given):
            values = self.normalized(rows, block) if kind == "normalized" else self.stabilized(rows, block)
            found[rows] = removal.apply(values) if kind == "adjusted" else values
        return found

    def normalized(self, rows: np.ndarray | slice, block: np.ndarray | None = None) -> np.ndarray:
        """`block` holds these rows as given, if they have been read already."""
        block = self.data.given[rows] if block is None else block
        if self.data.given_scale != "linear":
            return block - self.offsets / LOG2_PER_UNIT[self.data.scale]
        return block / (2**self.offsets * self.length_factors(rows))

    def length_factors(self, rows: np.ndarray | slice) -> np.ndarray | float:
        if self.data.lengths is None:
            return 1.0
        logs = np.log(self.data.lengths[rows])
        return np.exp(logs - logs.mean(axis=1, keepdims=True))

    def stabilized(self, rows: np.ndarray | slice, block: np.ndarray | None = None) -> np.ndarray:
        values = self.normalized(rows, block)
        return self.trend.stabilize(values) if self.counts else self.data.log2(values)

    @cached_property
    def trend(self) -> Trend:
        """Blind to the design, so that no picture of the samples owes anything to their labels."""
        return dispersion_trend(self.normalized(sampled_rows(self.data)), float(np.mean(2**-self.offsets)))


def sampled_rows(data: Prepared) -> np.ndarray:
    """The fitted rows, or an even share of very many. Of a matrix on disk they lie in a few blocks."""
    rows = np.flatnonzero(data.usable)
    block = rows // getattr(data.given, "block_rows", len(data.usable))
    blocks = np.unique(block)
    rows = rows[np.isin(block, blocks[spread_evenly(len(blocks), _SAMPLED_BLOCKS)])]
    return rows[spread_evenly(len(rows), min(_SAMPLED_ROWS, max(_SAMPLED_CELLS // len(data.codes), 200)))]


def spread_evenly(n: int, most: int) -> np.ndarray:
    """At most `most` of the indices below `n`."""
    return np.arange(n) if n <= most else np.linspace(0, n - 1, most).astype(int)


def median_offsets(data: Prepared) -> np.ndarray:
    """Log2 size factors with no model: each sample's median ratio to the mean sample.

    Where too few features are counted in every sample, counts go by their totals.
    """
    rows = sampled_rows(data)
    values = ScaledValues(data, np.zeros(len(data.codes))).normalized(rows)
    logs = data.log2(values)
    if data.scale != COUNTS:
        offsets = column_medians(log2_ratios(logs, logs))
    elif (whole := np.isfinite(logs).all(axis=1)).sum() >= min(50, len(logs) / 2):
        offsets = column_medians(logs[whole] - row_means(logs[whole]))
    else:
        offsets = np.log2(np.maximum(np.nansum(values, axis=0), 1))
    return offsets - offsets.mean()


def dispersion_trend(normalized: np.ndarray, poisson: float) -> Trend:
    """A gamma regression of the genes' moment estimates on 1 / mean. Sampling alone gives `poisson` times the mean."""
    normalized = normalized[np.sum(~np.isnan(normalized), axis=1) > 1]
    mean = np.nanmean(normalized, axis=1)
    counted = mean >= min(_LEAST_MEAN, np.median(mean[mean > 0]))
    mean = mean[counted]
    own = (np.nanvar(normalized[counted], axis=1, ddof=1) - poisson * mean) / mean**2
    design, trend = np.column_stack([np.ones(len(mean)), 1 / mean]), np.array([max(np.median(own), 0.01), 1.0])
    for _ in range(20):
        fitted = design @ trend + poisson / mean
        weights = (own < _OUTLYING * fitted) / fitted
        trend = np.linalg.lstsq(design * weights[:, None], own * weights)[0]
        if trend[1] < 0:
            trend = np.array([np.average(own, weights=weights**2), 0.0])
        trend[0] = max(trend[0], _LEAST_DISPERSION)
    return Trend(*map(float, trend))


def beside(study: Study, tested: Sequence[str]) -> tuple[str, ...]:
    """These columns of the sheet, and those that they interact with."""
    terms = [term for term in study.formula.fixed if any(factor.column in tested for factor in term)]
    return tuple(dict.fromkeys([*tested, *(factor.column for term in terms for factor in term)]))


def removal_of(study: Study, tested: Sequence[str]) -> Removal:
    """Every term that has none of the tested columns, nor any that these interact with.

    Random subjects go too if a tested column varies within them. If none does, their spread is the test's noise.
    """
    staying = beside(study, tested)
    terms = [term for term in study.formula.fixed if any(factor.column in staying for factor in term)]
    others = {term_name(term): columns for term, columns in study.columns.items() if term not in terms}
    for random in (random for random in study.formula.random if not random.slopes):
        blocks = study.cells(random.blocks[0])
        members = np.eye(blocks.max() + 1)[blocks]
        own = [v.values - v.centre for factor, v in study.variables.items() if factor.column in tested]
        if orthonormal(np.hstack([members, *own])).shape[1] > members.shape[1]:
            others[term_name(random.blocks[0])] = members - 1 / members.shape[1]
    kept = study.span(terms)
    removed = orthonormal(np.hstack([np.zeros((study.n_samples, 1)), *others.values()]))
    # What a term shares with the tested ones stays with those.
    _, sizes, turns = np.linalg.svd(removed - kept @ (kept.T @ removed), full_matrices=False)
    removed = removed @ turns[sizes > 1e-8].T
    return Removal(tuple(others) if removed.size else (), removed, kept)
