"""How many false calls a fault in the data causes, at this sample size and for this very list.

The fitted model is shown the same features with no true change, once as it expects them and once with the fault.
What it calls only with the fault is false.
"""

import math
from functools import cached_property

import numpy as np

from gaga_bayes.audit.samples import FEWEST_ROWS
from gaga_bayes.data import Prepared
from gaga_bayes.data.wording import count
from gaga_bayes.design.statistics import GroupStatistics
from gaga_bayes.families.base import LOG_OF_BASE
from gaga_bayes.posterior.decisions import decide
from gaga_bayes.posterior.draws import representatives
from gaga_bayes.posterior.pairs import Regroups

HARMFUL_SHARE = 0.04  # Of the calls, on top of the bound.
_SHOWN = 12_000  # Features without a change, drawn from the data's.
_MEASURED = 3000  # Features from which the groups' noise is measured.
_PRIOR_FREEDOM = 3.0
_MOST_SCATTER = 3.0  # Times the noise. Beyond it most features change, and the typical one says nothing of brightness.


class Groups:
    """Each feature's groups on a scale on which their noise is about normal: the log of the fitted values."""

    def __init__(self, data: Prepared, family: Regroups) -> None:
        count, logs = family.group_logs()
        freedom = np.maximum(count - 1, 0)
        rows = np.flatnonzero((freedom.sum(axis=1) > 0) & (family.statistics.spread.sum(axis=1) > 0))
        self.rows = rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SHOWN)).astype(int)]
        self.count, self.logs, self.freedom = count[rows], logs[rows], freedom[rows]
        self.squares = 2 * family.statistics.spread[rows]
        self.level = np.sum(self.count * self.logs, axis=1, keepdims=True) / self.count.sum(axis=1, keepdims=True)
        # One doubling of the measured value, on this scale.
        linear = data.fit_scale == "linear"
        self.doubling = math.log(2) / (
            np.ones((len(rows), 1)) if linear else LOG_OF_BASE[data.fit_scale] * np.exp(self.level)
        )

    def variances(self, noise: np.ndarray | float = 1.0) -> np.ndarray:
        return np.sum(self.squares / noise, axis=1, keepdims=True) / self.freedom.sum(axis=1, keepdims=True)

    def noise(self) -> np.ndarray:
        """Each group's variance over the pooled one, by maximum likelihood with a free scale for each feature."""
        step = len(self.rows) // _MEASURED + 1
        squares, own = self.squares[::step], self.freedom[::step]
        freedom, by_feature, noise = own.sum(axis=0), own.sum(axis=1), np.ones(own.shape[1])
        for _ in range(20):
            noise = np.where(freedom > 0, (by_feature / (squares @ (1 / noise))) @ squares / (freedom + 1e-9), 1.0)
            noise = np.maximum(noise * freedom.sum() / (noise @ freedom), 1e-6)
        return noise

    def inflation(self, noise: np.ndarray, offsets: np.ndarray) -> float:
        """The mean F ratio of a typical unchanged feature, if the groups have this noise and these offsets."""
        sizes = self.count.mean(axis=0)
        shifts = (offsets - sizes @ offsets / sizes.sum()) ** 2 * np.median(self.doubling**2 / self.variances())
        return float(((1 - sizes / sizes.sum()) @ noise + sizes @ shifts) / (len(sizes) - 1))

    def brightness(self) -> np.ndarray:
        """Each group's log2 offset: the mode of the differences, which true changes hardly move, less its error."""
        base, offsets = int(self.count.sum(axis=0).argmax()), np.zeros(self.count.shape[1])
        for g in np.flatnonzero(np.arange(len(offsets)) != base):
            both = self.count[:, [g, base]].all(axis=1)
            if len(change := ((self.logs[:, g] - self.logs[:, base]) / self.doubling[:, 0])[both]) < FEWEST_ROWS:
                continue
            mode = np.median(change)
            width = 1.5 * np.median(np.abs(change - mode)) + 1e-12
            errors = np.sqrt(self.variances()[both, 0] * np.sum(1 / self.count[both][:, [g, base]], axis=1))
            if width > _MOST_SCATTER * np.median(errors / self.doubling[both, 0]):
                continue
            for _ in range(10):
                weights = np.exp(-0.5 * np.minimum(((change - mode) / width) ** 2, 200))
                mode = weights @ change / weights.sum()
            offsets[g] = math.copysign(max(abs(mode) - 2 * width / math.sqrt(len(change)), 0.0), mode)
        return offsets


class Trial:
    """The fitted model, shown features that do not change."""

    def __init__(self, family: Regroups, vectors: np.ndarray, groups: Groups, null: np.ndarray, fdr: float) -> None:
        self.family, self.vector, self.groups = family, representatives(family, vectors, 1), groups
        self.call = decide(null, fdr).call
        # The null probability below which one more feature would be called.
        room = fdr * (self.call.sum() + 1) - null[self.call].sum()
        self.cut = max(null[self.call].max(initial=0.0), min(room, null[~self.call].min(initial=1.0)))

    def rate(self, noise: np.ndarray | float = 1.0, offsets: np.ndarray | float = 0.0) -> float:
        """The share of them that it calls, when the groups have these relative variances and log2 offsets."""
        groups, rng = self.groups, np.random.default_rng(0)
        shown = np.resize(np.arange(len(groups.rows)), _SHOWN)
        variance, count = groups.variances(noise)[shown], groups.count[shown]
        freedom = groups.freedom.sum(axis=1, keepdims=True)[shown]
        variance = (freedom * variance + _PRIOR_FREEDOM * np.median(variance)) / rng.chisquare(freedom + _PRIOR_FREEDOM)
        means = groups.level[shown] + offsets * groups.doubling[shown]
        means = means + np.sqrt(variance * noise / np.maximum(count, 1)) * rng.standard_normal(count.shape)
        means = np.where(count > 0, means if self.family.normal else np.exp(np.clip(means, -300, 300)), np.nan)
        unchanged = self.family.with_statistics(GroupStatistics(count, means, groups.squares[shown] / 2))
        return float(np.mean(unchanged.pattern_probabilities(self.vector)[:, 0] <= self.cut))

    @cached_property
    def fair(self) -> float:
        """That share with no fault."""
        return self.rate() if self.call.any() else 0.0

    def unchanged(self, rate: float) -> float:
        """How many features do not change, if this share of them is called and all that change are."""
        return min(float(np.sum(~self.call)) / max(1 - rate, 1e-9), len(self.call)) if rate < 0.9 else len(self.call)


def false_share(share: float, n_calls: int, fdr: float) -> str:
    size = "most" if share > 0.6 else f"about {round(20 * share) * 5}%"
    return f"{size} of the {count(n_calls, 'call')} may be false, not {100 * fdr:g}%"
