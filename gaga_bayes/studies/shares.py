"""Scoring simulated data as an analyst would, who does not know how many features have changed."""

import numpy as np

from gaga_bayes.families.base import Family

_MOST_ITERATIONS = 200
_TOLERANCE = 0.02  # In features.


def refitted_null(family: Family, vector: np.ndarray) -> np.ndarray:
    """Each feature's null probability, with the patterns' shares estimated afresh by EM.

    The other hyper-parameters, which every feature informs, stay as in `vector`. So one pass of the kernel is enough.
    """
    pi, vector = family.parameters.slices["pi"], vector.copy()
    vector[pi] = np.maximum(vector[pi], -20.0)  # A stated share may be zero.
    shares = np.exp(vector[pi])
    evidence = family.pattern_probabilities(vector[None]) / shares
    prior = np.array([1.0, *[1 / (len(shares) - 1)] * (len(shares) - 1)])  # One null and one changed feature.
    for _ in range(_MOST_ITERATIONS):
        before, shares = shares, (shares * (1 / (evidence @ shares) @ evidence) + prior) / (len(evidence) + 2)
        if np.abs(shares - before).sum() * len(evidence) < _TOLERANCE:
            break
    return evidence[:, 0] * shares[0] / (evidence @ shares)
