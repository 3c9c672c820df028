"""Empirical Bayes: the hyper-parameters that maximise the collapsed likelihood.

The EM step is accelerated by Jamshidian and Jennrich's quasi-Newton scheme (QN2), which learns the difference between
EM's implicit metric and the true curvature. A move is taken only if it raises the likelihood, to which
the log prior of any parameter that is `penalised` is added.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family
from gaga_bayes.numerics.quasi_newton import Correction
from gaga_bayes.progress import progress

_TOLERANCE = 1e-4  # The rise in log likelihood that is still expected, at convergence.
_MOST_ITERATIONS = 2000
_LONGEST_MOVE = 2.0
_SMALLEST_LOG_SHARE = -30.0


@dataclass(frozen=True)
class Maximum:
    family: Family
    vector: np.ndarray
    path: tuple[float, ...]  # The log likelihood and penalty at the start, and after each iteration.
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.path[-1] - float(self.family.parameters.penalty(self.vector)[0])

    @property
    def bic(self) -> float:
        return bic(self.family, self.log_likelihood)


def penalised_totals(family: Family, vector: np.ndarray) -> np.ndarray:
    """What EM climbs: the family's totals, with the penalty in the value and the gradient."""
    with np.errstate(all="ignore"):
        totals = np.array(family.totals(vector))
    totals[: 1 + len(vector)] += family.parameters.penalty(vector)
    return totals


def bic(family: Family, log_likelihood: float) -> float:
    """Genes are the independent observations."""
    return family.parameters.n_free * math.log(family.n_genes) - 2 * log_likelihood


def maximise(family: Family, *, show_progress: bool = False) -> Maximum:
    """The best maximum from the family's starts, and the best size by BIC if the family leaves that open."""
    with progress("EM iterations", None, show=show_progress) as advance:
        best = _best_of_starts(family, advance)
        while (larger := best.family.larger()) is not None:
            rival = _best_of_starts(larger, advance)
            if len(rival.vector) <= len(best.vector) or rival.bic >= best.bic:
                break
            best = rival
    return best


def sized(family: Family) -> Family:
    """The family, at the size that BIC chooses if it leaves that open."""
    return family if family.larger() is None else maximise(family).family


def _best_of_starts(family: Family, advance: Callable[[float], None]) -> Maximum:
    if found := family.maximum():
        return Maximum(family, found[0], found[1:], True)
    best = max((climb(family, start, advance) for start in family.starts()), key=lambda end: end.path[-1])
    tidied, vector = family.tidy(best.vector)
    if tidied is not family:
        best = climb(tidied, vector, advance)
        tidied, vector = tidied.tidy(best.vector)
    return Maximum(tidied, vector, best.path, best.converged)


class _Point:
    """A vector, with its simplexes made to sum to one, and what one pass over the genes tells of it."""

    def __init__(self, family: Family, vector: np.ndarray) -> None:
        self.vector = vector = vector.copy()
        for part in family.parameters.simplexes:
            vector[part] = np.maximum(vector[part] - np.logaddexp.reduce(vector[part]), _SMALLEST_LOG_SHARE)
        totals = penalised_totals(family, vector)
        self.value = float(totals[0]) if np.isfinite(totals).all() else -np.inf
        if self.value == -np.inf:
            return
        self.gradient = totals[1 : 1 + len(vector)].copy()
        self.em_step = family.em_step(vector, totals)
        for part in family.parameters.simplexes:
            counts = np.maximum(self.gradient[part], 1e-250)
            self.em_step[part] = np.log(counts / counts.sum()) - vector[part]
            self.gradient[part] -= counts.sum() * np.exp(vector[part])


def climb(family: Family, start: np.ndarray, advance: Callable[[float], None] = lambda _: None) -> Maximum:
    here = _Point(family, start)
    if here.value == -np.inf:
        raise InputError(
            "The likelihood cannot be computed for these values: they span too wide a range. Check --scale."
        )
    path, correction, quiet = [here.value], Correction(len(start)), 0
    for _ in range(_MOST_ITERATIONS):
        advance(1)
        direction = here.em_step + correction @ here.gradient
        quiet = quiet + 1 if abs(here.gradient @ direction) < _TOLERANCE else 0
        there = None if quiet > 1 else _search(family, here, direction)
        if there is None:
            correction, quiet = Correction(len(start)), 0
            there = _restart(family, here)
            if there is None:
                return Maximum(family, here.vector, tuple(path), True)
        else:
            correction.learn(there.vector - here.vector, here.gradient - there.gradient, here.em_step - there.em_step)
        here = there
        path.append(here.value)
    return Maximum(family, here.vector, tuple(path), False)


def _search(family: Family, here: _Point, direction: np.ndarray, longest: float = _LONGEST_MOVE) -> _Point | None:
    """A higher point along the direction, if there is one."""
    largest = np.abs(direction[np.abs(here.gradient) > 1e-3]).max(initial=0)
    move = np.clip(direction / max(1.0, largest / longest), -longest, longest)
    if not here.gradient @ move > 0:
        return None
    for _ in range(5):
        there = _Point(family, here.vector + move)
        if there.value > here.value:
            return there
        move /= 3
    return None


def _restart(family: Family, here: _Point) -> _Point | None:
    """When the accelerated step stalls, try a plain one, and then lift any share that has sunk too far.

    A share near zero has almost no gradient on the log scale, even when the likelihood would have it grow.
    """
    lift = np.zeros(len(here.vector))
    for part in family.parameters.simplexes:
        lift[part] = np.maximum(-math.log(family.n_genes) - here.vector[part], 0) * (here.em_step[part] > 1e-3)
    for direction, least in ((here.em_step, _TOLERANCE), (lift, 0)):
        if here.gradient @ direction > least:
            there = _search(family, here, direction, -_SMALLEST_LOG_SHARE)
            if there is not None and there.value > here.value + _TOLERANCE / 2:
                return there
    return None
