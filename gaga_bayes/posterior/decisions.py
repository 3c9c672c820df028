"""The Bayes rule: the longest list of genes whose expected share of false calls is within a bound."""

from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.errors import InputError


class Decision(NamedTuple):
    q_value: np.ndarray
    call: np.ndarray
    expected_fdr: float  # The mean null probability of the genes that are called.
    expected_fnr: float  # The mean probability of change of the others.


def check_bound(fdr: float) -> None:
    if not (isinstance(fdr, int | float | np.number) and 0 < fdr < 1):
        raise InputError(f"--fdr must be above 0 and below 1, such as 0.05, not {fdr!r}.")


def q_values(null_probability: np.ndarray) -> np.ndarray:
    """The smallest bound that calls each gene. Tied genes enter the list together."""
    values, inverse, counts = np.unique(null_probability, return_inverse=True, return_counts=True)
    return np.maximum.accumulate(np.cumsum(values * counts) / np.cumsum(counts))[inverse]


def decide_by_sign(false_sign: np.ndarray, fdr: float, p_value: np.ndarray | None = None) -> Decision:
    """No gene rides into the list on others' evidence.

    Its own error, and its own p-value as Benjamini and Hochberg adjust it, are at most five times the bound.
    """
    own = false_sign
    if p_value is not None:
        order, adjusted = np.argsort(-np.nan_to_num(p_value, nan=1.0)), np.empty(len(own))
        adjusted[order] = np.fmin.accumulate(p_value[order] * len(own) / np.arange(len(own), 0, -1))
        own = np.fmax(own, adjusted)
    return decide(false_sign, fdr, own / 5)


def decide(null_probability: np.ndarray, fdr: float, least: np.ndarray | float = 0.0) -> Decision:
    check_bound(fdr)
    q_value = np.maximum(q_values(null_probability), least)
    call = q_value <= fdr
    called, others = null_probability[call], 1 - null_probability[~call]
    return Decision(q_value, call, float(called.sum() / max(called.size, 1)), float(others.sum() / max(others.size, 1)))


def for_all(values: np.ndarray, among: np.ndarray, blank: Any = np.nan) -> np.ndarray:
    """The results of the genes that are true in `among`, with a blank for each of the others."""
    full = np.full((len(among), *values.shape[1:]), blank)
    full[among] = values
    return full
