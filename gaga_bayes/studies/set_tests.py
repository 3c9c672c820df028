"""Competitive tests of gene sets that allow for correlation between genes, and for their levels of expression.

Each gene is a vector: its effects along the tested directions, and then its residuals. If it has not changed, no
direction is special, however it is correlated with other genes. So the residuals of a set's sum show how large the
effects of that sum may be by chance. A gene is always set against genes of its own level.
"""

from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import brentq
from scipy.special import chdtrc, fdtrc

_PRIOR_FREEDOM = 4  # Of a gene's variance, about that of its level.
_MOST_BINS, _LEAST_BIN = 20, 100
_LOG_GRID = np.linspace(-30, 3, 661)
_STEPS = 100  # A set's score is the sum of its genes' probabilities, each rounded to a percent.
_MIXED_WEIGHT = 0.1  # The share of the error rate that is spent on sets whose genes go both ways.


class SetTests:
    """`coordinates` is (genes, effects + residuals), and `probability` is of the change that was asked about."""

    def __init__(self, coordinates: np.ndarray, n_effects: int, levels: np.ndarray, probability: np.ndarray) -> None:
        n_genes, size = coordinates.shape
        self.n_effects, self.freedom, self.probability = n_effects, size - n_effects, probability
        ranks = np.argsort(np.argsort(levels, kind="stable"))
        self.bins = ranks * np.clip(n_genes // _LEAST_BIN, 1, _MOST_BINS) // n_genes
        # In units of a moderated SD that takes in the effects too, so that no direction is made special.
        squares = np.sum(coordinates**2, axis=1)
        variance = (squares + _PRIOR_FREEDOM * self.expected(squares, np.median) / size) / (size + _PRIOR_FREEDOM)
        self.scaled = coordinates / np.sqrt(variance + 1e-300)[:, None]

    def expected(self, values: np.ndarray, average: Callable[..., np.ndarray] = np.mean) -> np.ndarray:
        """For each gene, the average over the genes of its level."""
        return np.array([average(values[self.bins == k], axis=0) for k in range(self.bins.max() + 1)])[self.bins]

    def test(self, sets: list[np.ndarray], direction: str | None, *, by_pattern: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each set's p-value, by Bonferroni's rule with weights, and its direction. A pattern has no shift to test."""
        shift, p_shift = self.shifts(sets)
        ways = np.where(shift > 0, "up", "down") if self.n_effects == 1 else np.full(len(sets), "mixed")
        if direction is not None:
            p_shift = np.where(ways == direction, p_shift / 2, 1 - p_shift / 2)
        p_value = self.over_representation(sets, 1.0 if by_pattern else _MIXED_WEIGHT)
        if not by_pattern:
            p_value = np.minimum(np.minimum(p_shift / (1 - _MIXED_WEIGHT), p_value / _MIXED_WEIGHT), 1.0)
        return np.maximum(p_value, 1e-300), np.where((p_value < p_shift) & (p_shift > 0.05), direction or "mixed", ways)

    def shifts(self, sets: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Whether each set's genes move together: the sum of their first effect, and a two-sided p-value.

        The sum's variance has two parts. That of the samples is known only from its residuals, and is averaged over as
        in a t test, but is never less than for independent genes. The other is of true changes, which any genes have.
        """
        centred, q = self.scaled - self.expected(self.scaled), self.n_effects
        total, noise = (self.expected(np.mean(part**2, axis=1)) for part in (centred[:, :q], centred[:, q:]))
        sums = np.array([centred[rows].sum(axis=0) for rows in sets])
        least, real = np.array([[noise[rows].sum(), np.maximum(total - noise, 0)[rows].sum()] for rows in sets]).T
        # The grid is of the log of a chi-square over its degrees of freedom.
        grid = _LOG_GRID * min(1, 2 / np.sqrt(self.freedom))
        weights = np.exp(self.freedom / 2 * (grid - np.expm1(grid)))
        sampled = np.mean(sums[:, q:] ** 2, axis=1, keepdims=True) / np.exp(grid)
        variance = np.maximum(sampled, least[:, None]) + real[:, None] + 1e-300
        p_value = chdtrc(q, np.sum(sums[:, :q] ** 2, axis=1, keepdims=True) / variance) @ weights / weights.sum()
        return sums[:, 0], p_value

    def over_representation(self, sets: list[np.ndarray], below: float) -> np.ndarray:
        """Whether each set has many changed genes, whichever way they go. A p-value over `below` is given as 1.

        A set must beat both random genes of its levels, and what a factor that its own genes share would give.
        """
        scores, q = np.round(self.probability * _STEPS).astype(int), self.n_effects
        histograms = np.zeros((self.bins.max() + 1, scores.max() + 1))
        np.add.at(histograms, (self.bins, scores), 1 / np.bincount(self.bins)[self.bins])
        squares = np.sum(self.scaled[:, :q] ** 2, axis=1)
        excess, p_value = squares - self.expected(squares), np.ones(len(sets))
        for k, rows in enumerate(sets):
            if (extra := excess[rows].sum()) <= 0:
                continue
            # What the first principal component of their residuals has beyond the others, summed over the genes.
            first, *others = np.linalg.svd(self.scaled[rows, q:], compute_uv=False) ** 2
            shared = (first - sum(others) / max(self.freedom - 1, 1)) / self.freedom + 1e-300
            if (by_factor := fdtrc(q, self.freedom, extra / q / shared)) < below:
                by_draw = upper_tail(histograms[self.bins[rows]].mean(axis=0), len(rows), int(scores[rows].sum()))
                p_value[k] = max(by_factor, by_draw)
        return np.where(p_value < below, p_value, 1.0)


def upper_tail(weights: np.ndarray, size: int, total: int) -> float:
    """The chance that `size` whole numbers sum to at least `total`, if each is k with probability `weights[k]`.

    It is a convolution power, found by FFT. Exponential tilting, to a mean of `total`, keeps tiny tails accurate.
    Drawing genes with replacement errs on the safe side, by little unless a set holds much of the genome.
    """
    weights = np.trim_zeros(weights, "b")
    steps = np.arange(len(weights))
    if total <= size * np.flatnonzero(weights)[0]:
        return 1.0

    def tilted(slope: float) -> np.ndarray:
        return weights * np.exp(slope * (steps - steps[-1]))

    def excess(slope: float) -> float:
        return size * (tilted(slope) @ steps) / tilted(slope).sum() - (total - 0.5)

    slope = brentq(excess, 0, 60, xtol=1e-5) if excess(0) < 0 else 0.0
    shares = tilted(slope) / tilted(slope).sum()
    mean = shares @ steps
    # Only the sums near the mean have any weight, so the others may wrap around.
    reach = int(10 * np.sqrt(size * shares @ (steps - mean) ** 2)) + 20 * len(weights)
    first, last = max(round(size * mean) - reach, 0), min(round(size * mean) + reach, size * int(steps[-1]))
    length = next_fast_len(max(last - first + 1, len(weights)), real=True)
    sums = np.arange(max(total, first), last + 1)
    tail = irfft(rfft(shares, length) ** size, length)[sums % length] @ np.exp(-slope * (sums - total))
    log_scale = size * (np.log(tilted(slope).sum()) + slope * steps[-1]) - slope * total
    return float(np.clip(tail * np.exp(log_scale), 1e-300, 1.0))
