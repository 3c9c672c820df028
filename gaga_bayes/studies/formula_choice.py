"""The formula to start from: the sheet's subjects and batches, and then any column that the values follow."""

import numpy as np
import pandas as pd
from scipy.special import fdtri

from gaga_bayes.checks.replication import suggested_formula
from gaga_bayes.data import Prepared
from gaga_bayes.data.wording import spelled
from gaga_bayes.design.layout import orthonormal
from gaga_bayes.design.questions import ask
from gaga_bayes.design.sheet import Column
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.errors import InputError

_P_VALUE = 0.01
_LEAST_SHARE = 0.05  # Of the features, at that p-value: five times what chance gives.
_LEAST_FREEDOM = 2


def suggest(data: Prepared, slope: str | None, columns: list[Column], logs: np.ndarray) -> tuple[str | None, list[str]]:
    """With its reasons. Columns join one at a time, the strongest first; then their interactions with the test."""
    if not (data.group or slope):
        return None, ["No column of the sheet holds groups, or a number to test."]
    tested = f"I({spelled(slope)})" if slope else spelled(data.group)
    likely, reasons = suggested_formula(data, slope)
    formula, reasons = likely or f"~ {tested}", [f"{slope or data.group} is taken as what to test.", *reasons]
    used = {factor.column for factor in make_study(formula, data).variables}
    waiting = {_term(column): column for column in columns if column.name not in used}
    crossed = []
    while True:
        shares = {term: _share_following(data, formula, term, tested, logs) for term in waiting}
        if not shares or (share := shares[best := max(shares, key=lambda term: shares[term] or 0)] or 0) < _LEAST_SHARE:
            break
        formula, column = f"~ {best} + {formula[2:]}", waiting.pop(best)
        reasons.append(
            f"{share:.0%} of the features follow {column.name}, beyond the other terms (p < {_P_VALUE}). Leave it out "
            f"if it is a result of {slope or data.group}."
        )
        crossed += [best] if column.levels and pd.crosstab(column.values, data.codes).min(axis=None) > 1 else []
    for term in crossed:
        both = f"{term}:{tested}"
        if (share := _share_following(data, formula, both, tested, logs) or 0) >= 2 * _LEAST_SHARE:
            formula += f" + {both}"
            reasons.append(
                f"In {share:.0%} of the features the effect of {tested} depends on {term}. The test of {tested} is "
                f"then of its average; test {both} to find those features."
            )
    reasons += [_why_not(waiting[term], share) for term, share in shares.items()]
    return formula, reasons


def _why_not(column: Column, share: float | None) -> str:
    if share is not None:
        return f"{column.name} is left out: only {share:.1%} of the features follow it."
    if column.has_blanks:
        return f"{column.name} is left out: some samples have no value of it."
    return f"{column.name} is left out: these samples cannot part it from the other terms."


def _term(column: Column) -> str:
    if not column.levels:
        return f"I({spelled(column.name)})"
    numeric = pd.to_numeric(pd.Series(column.levels), errors="coerce").notna().any()
    return f"C({spelled(column.name)})" if numeric else spelled(column.name)


def _share_following(data: Prepared, formula: str, term: str, tested: str, logs: np.ndarray) -> float | None:
    """The share of the genes in which an F test finds the term, or None if the formula cannot take it."""
    try:
        without, study = make_study(formula, data), make_study(f"{formula} + {term}", data)
        ask(study, tested)
        small, large, values = _at_its_level(without, study, logs)
    except InputError:
        return None
    added, left = large.shape[1] - small.shape[1], len(large) - large.shape[1]
    if not added or left < _LEAST_FREEDOM:
        return None
    before, after = (np.sum((values - values @ basis @ basis.T) ** 2, axis=1) for basis in (small, large))
    return float(np.mean((before - after) / added > fdtri(added, left, 1 - _P_VALUE) * after / left))


def _at_its_level(without: Study, study: Study, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both bases and the values. Beside a random effect a term is judged within the blocks, or else by their means."""
    bases, random = (without.layout.basis, study.layout.basis), study.layout.random
    if not random:
        return *bases, values
    members = random[0].matrix
    small, large = (orthonormal(np.hstack([basis, members])) for basis in bases)
    if large.shape[1] > small.shape[1]:
        return small, large, values
    means = members / members.sum(axis=0)
    averaged = [means.T @ basis for basis in bases]
    small, large = (orthonormal(np.where(np.abs(basis) > 1e-10, basis, 0)) for basis in averaged)
    return small, large, values @ means
