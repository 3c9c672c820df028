"""Metropolis-Hastings on the collapsed likelihood."""

import math
from typing import Any

import numpy as np

from gaga_bayes.inference.curvature import LogDensity, NormalFit

_FREEDOM = 9.0
_TRIAL = 40  # Draws after which the independent proposal is judged.
_MOST_MOVES = 40


class MetropolisStep:
    """Independent proposals from a multivariate t with the centre and scale of a normal fit.

    With many genes the posterior is close to that, and most are accepted. If it is not known to be close, or fewer
    than 60% are accepted during tuning, each draw also takes some local moves that leave the t invariant
    (Crank-Nicolson steps), with their length and number tuned. That falls back to a random walk where the t fits badly.
    """

    def __init__(self, log_density: LogDensity, normal: NormalFit) -> None:
        self._log_density, self._normal = log_density, normal

    def start(self, rng: np.random.Generator) -> None:
        self._rng, self._point = rng, np.zeros(0)
        self._length, self._moves, self._tuned, self._accepted = 0.7, 0, 0, 0.0

    def move(self, point: np.ndarray, *, tuning: bool) -> tuple[np.ndarray, dict[str, Any]]:
        rng, size = self._rng, len(point)
        if point is not self._point:
            self._point, self._white = point, np.linalg.solve(self._normal.factor, point - self._normal.centre)
            self._lp = self._log_density(point)[0]
        chance = self._try(rng.standard_normal(size) * math.sqrt(_FREEDOM / rng.chisquare(_FREEDOM)))
        for _ in range(self._moves):
            spread = math.sqrt((_FREEDOM + self._white @ self._white) / rng.chisquare(_FREEDOM + size))
            noise = self._length * spread * rng.standard_normal(size)
            local = self._try(math.sqrt(1 - self._length**2) * self._white + noise)
            if tuning:
                self._length = min(self._length * math.exp(0.05 * (local - 0.3)), 0.95)
        if tuning:
            self._tuned += 1
            self._accepted += chance
            if self._tuned >= _TRIAL:
                poor = not self._normal.close or self._accepted < 0.6 * self._tuned
                self._moves = min(math.ceil(4 / self._length**2), _MOST_MOVES) if poor else 0
        return self._point, {"lp": self._lp, "acceptance_rate": chance, "local_moves": self._moves}

    def _try(self, white: np.ndarray) -> float:
        """Accept or refuse a proposal that is reversible for the t. Returns its chance."""
        point = self._normal.centre + self._normal.factor @ white
        lp = self._log_density(point)[0]
        tails = math.log((_FREEDOM + white @ white) / (_FREEDOM + self._white @ self._white))
        chance = math.exp(min(lp - self._lp + 0.5 * (_FREEDOM + len(white)) * tails, 0.0))
        if self._rng.random() < chance:
            self._point, self._white, self._lp = point, white, lp
        return chance
