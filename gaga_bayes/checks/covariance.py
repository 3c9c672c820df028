"""The covariance of the samples' residuals, and how much of it blocks of samples account for."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.checks.samples import FEWEST_ROWS, residuals
from gaga_bayes.design.layout import indicators, orthonormal

_SHUFFLES = 100
_WILD = 3.0


class Components(NamedTuple):
    """Variance components, averaged over the features."""

    shared: np.ndarray  # For each set of blocks: the variance that the samples of a block have in common.
    own: float  # What is left to each sample.
    explained: float  # The sum of squares of the covariance that the blocks account for.

    @property
    def correlation(self) -> float:
        """Within the last set of blocks, once the others are allowed for: the intraclass correlation."""
        return float(self.shared[-1] / (self.shared[-1] + self.own))


class ResidualCovariance:
    """Between the samples, with the features on one scale. `basis` has orthonormal columns that span the design."""

    def __init__(self, logs: np.ndarray, basis: np.ndarray) -> None:
        left = residuals(logs, basis)
        noise = np.mean(left**2, axis=0) / np.maximum(1 - np.sum(basis**2, axis=1), 0.1)
        if (wild := noise > _WILD * np.quantile(noise, 0.75)).any():  # Such a sample would drown what others share.
            left = residuals(logs := np.where(wild, np.nan, logs), basis)
        variance = np.mean(left**2, axis=1, keepdims=True)
        left /= np.sqrt(variance + np.median(variance) + 1e-300)
        seen = np.isfinite(logs).astype(float)
        self.basis, self.n_shared = basis, seen.T @ seen
        self.matrix = left.T @ left / np.maximum(self.n_shared, 1)
        self.projector = np.eye(len(basis)) - basis @ basis.T
        self.freedom = len(basis) - basis.shape[1]
        # What independent noise would not give.
        self._excess = self.matrix - self.projector * np.trace(self.matrix) / max(self.freedom, 1)

    def _apart(self, blocks: np.ndarray) -> np.ndarray:
        members = indicators(blocks)
        return members - self.basis @ (self.basis.T @ members)

    def _within(self, blocks: np.ndarray) -> float:
        return float(self._excess[blocks[:, None] == blocks].sum())

    def freedom_between(self, blocks: np.ndarray) -> int:
        return orthonormal(np.hstack([self.basis, indicators(blocks)])).shape[1] - self.basis.shape[1]

    def components(self, *blockings: np.ndarray) -> Components:
        """By least squares on the covariance (Haseman and Elston's regression), with none below zero."""
        apart = [self._apart(blocks) for blocks in blockings]
        traces = np.array([np.sum(one**2) for one in apart])
        information = np.array([[np.sum((a.T @ b) ** 2) for a in apart] for b in apart])
        information -= np.outer(traces, traces) / self.freedom
        within = np.array([self._within(blocks) for blocks in blockings])
        shared, free = np.zeros(len(apart)), np.diag(information) > 1e-6
        for _ in apart:
            shared[free] = np.linalg.lstsq(information[free][:, free], within[free], rcond=1e-9)[0]
            free &= shared > 0
            shared[~free] = 0.0
        own = max((np.trace(self.matrix) - shared @ traces) / self.freedom, 1e-12)
        return Components(shared, float(own), float(shared @ within))

    def inflation(self, blocks: np.ndarray, correlation: float, tested: np.ndarray) -> float:
        """The mean F ratio of unchanged features, for orthonormal `tested` columns, if the blocks are ignored.

        Above one that gives false calls; below one it costs true ones.
        """
        between = np.sum((indicators(blocks).T @ tested) ** 2) / tested.shape[1]
        left = np.sum(self._apart(blocks) ** 2) / self.freedom
        own = 1 - correlation + 1e-9
        return float((correlation * between + own) / (correlation * left + own))

    def beyond_chance(self, blocks: np.ndarray, strata: np.ndarray) -> bool:
        """Whether shuffling the blocks within the strata all but never makes them more alike."""
        rng, observed = np.random.default_rng(0), self._within(blocks)
        order, shuffled = np.argsort(strata, kind="stable"), blocks.copy()
        more = 0
        for _ in range(_SHUFFLES):
            shuffled[order] = blocks[np.lexsort((rng.random(len(strata)), strata))]
            more += self._within(shuffled) > observed + 1e-9
            if more > 0.01 * _SHUFFLES:
                return False
        return True

    def closeness(self, strata: np.ndarray) -> np.ndarray:
        """Each pair's squared distance, over that which is usual for the two. Infinite across the strata."""

        def between(matrix: np.ndarray) -> np.ndarray:
            return np.diag(matrix)[:, None] + np.diag(matrix) - 2 * matrix

        expected = between(self.projector)
        judged = (strata[:, None] == strata) & (expected > 1) & (self.n_shared >= FEWEST_ROWS)
        ratio = np.full(judged.shape, np.inf)
        if not judged.any():
            return ratio
        squares = between(self.matrix) / np.maximum(expected, 1)
        overall = np.median(squares[judged])
        for stratum in np.unique(strata):
            # A quiet class is no sign, nor are two samples beside a noisy third.
            if (own := judged & (strata == stratum)).any():
                ratio[own] = squares[own] / max(min(overall, np.median(squares[own])), 1e-300)
        return np.where(np.isfinite(ratio) & (overall > 1e-12), ratio, np.inf)

    def recur_across(self, blocks: np.ndarray, strata: np.ndarray) -> bool:
        """Whether most blocks have a like in each other stratum, as the levels of a condition do and animals do not."""
        members = indicators(blocks)
        between = members.T @ self.matrix @ members
        sizes = np.sqrt(np.maximum(np.diag(between), 1e-300))
        stratum = strata[members.argmax(axis=0)]
        likeness = between / np.outer(sizes, sizes)
        best = [likeness[np.ix_(stratum != other, stratum == other)].max(axis=1) for other in np.unique(stratum)]
        # The best of many matches is good by chance, the more so if few patterns run through the features.
        chance = np.std(likeness[stratum[:, None] != stratum]) if len(stratum) > 8 * len(best) else 0.0
        return len(best) > 1 and bool(np.median(np.concatenate(best)) > 0.5 + chance)
