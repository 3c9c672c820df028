"""A stopping boundary from simulated paths, by backward induction. Arrays are (paths, stages); stage 0 is now."""

from typing import NamedTuple

import numpy as np

_FOLDS = 10


class Rule(NamedTuple):
    """Go on from a stage while its signal is above `boundary[stage]`."""

    boundary: np.ndarray
    stops: np.ndarray  # Where each path stops, under a boundary that was not learnt from it.
    best_fixed: int


def stopping_stages(signal: np.ndarray, boundary: np.ndarray) -> np.ndarray:
    return np.argmax(signal <= boundary, axis=1)


def best_rule(signal: np.ndarray, utility: np.ndarray) -> Rule:
    """The boundary with the highest expected utility, or the best fixed stage unless the boundary clearly beats it.

    A boundary fits the noise of the paths that it is learnt from, so it is judged on others, by cross-validation.
    """
    paths, fixed = np.arange(len(signal)), int(utility.mean(axis=0).argmax())
    stops = np.empty(len(signal), dtype=int)
    for fold in range(_FOLDS):
        held_out = paths % _FOLDS == fold
        stops[held_out] = stopping_stages(signal[held_out], _induce(signal[~held_out], utility[~held_out]))
    gain = utility[paths, stops] - utility[:, fixed]
    if gain.mean() > 2 * gain.std() / np.sqrt(len(gain)):
        return Rule(_induce(signal, utility), stops, fixed)
    return Rule(np.where(np.arange(signal.shape[1]) < fixed, -np.inf, np.inf), np.full(len(signal), fixed), fixed)


def _induce(signal: np.ndarray, utility: np.ndarray) -> np.ndarray:
    """The boundary for going on now, and stopping at best afterwards."""
    boundary, onward = np.full(signal.shape[1], np.inf), utility[:, -1]
    for stage in range(signal.shape[1] - 2, 0, -1):
        values, inverse = np.unique(-signal[:, stage], return_inverse=True)
        gains = np.cumsum([0.0, *np.bincount(inverse, onward - utility[:, stage])])
        boundary[stage] = -np.array([-np.inf, *(values[1:] + values[:-1]) / 2, np.inf])[gains.argmax()]
        onward = np.where(signal[:, stage] > boundary[stage], onward, utility[:, stage])
    boundary[0] = -np.inf
    return boundary
