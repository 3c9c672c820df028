"""The formula to start from: the sheet's subjects and batches, and then any column that the values follow."""

import numpy as np
import pandas as pd

from gaga_bayes.checks.replication import ContradictedError, judge_replication
from gaga_bayes.checks.samples import centred, log2_rows
from gaga_bayes.data import Prepared
from gaga_bayes.data.wording import spelled
from gaga_bayes.design.layout import orthonormal
from gaga_bayes.design.questions import ask
from gaga_bayes.design.sheet import Column
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.design.suggestion import Role, role_of
from gaga_bayes.design.variables import categorical_term
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Severity

_P_VALUE = 0.01
_LEAST_SHARE = 0.05  # Of the features, at that p-value: five times what chance gives.
_LEAST_FREEDOM = 2


def sheet_formula(data: Prepared, slope: str | None) -> tuple[str | None, list[str]]:
    """The formula that the sheet calls for, as far as the data bear it out, and the reasons for its terms.

    It is None if the groups alone will do. Data with no groups are tested for a `slope` in that column.
    """
    tested = _tested_term(data, slope)
    classes = data.codes if slope is None else pd.factorize(data.samples[slope])[0]
    terms, reasons = [tested], list[str]()
    for column in sorted((str(column) for column in data.samples if column not in (data.group, slope)), key=role_of):
        # A column whose name gives no hint is only a last resort.
        if reasons and role_of(column) > Role.BATCH:
            break
        if offer := _blocking_term(column, data.samples[column], classes):
            more = [*terms, offer[0]] if "|" in offer[0] else [offer[0], *terms]
            if _size(more, tested, data) > _size(terms, tested, data):
                terms, reasons = more, [*reasons, offer[1]]
    formula = f"~ {' + '.join(terms)}" if reasons or slope else None
    try:
        judged, study, said = judge_replication(data, centred(log2_rows(data)), make_study(formula, data), amend=True)
    except ContradictedError as error:
        return error.formula, ["The data show that one label names different subjects in different groups."]
    if judged is not data:  # A command cannot name a column that we made.
        return formula, reasons
    notes = [one for one in said if one.severity == Severity.NOTE]
    return study.text, [*reasons, *(f"{note.partition(', so the')[0]}." for note in notes)]


def _tested_term(data: Prepared, slope: str | None) -> str:
    return f"I({spelled(slope)})" if slope else spelled(data.group)


def _blocking_term(column: str, labels: pd.Series, classes: np.ndarray) -> tuple[str, str] | None:
    """With its reason, if the column's title or layout is that of subjects or batches."""
    blocks, role = pd.factorize(labels)[0], role_of(column)
    if blocks.min() < 0 or not 0 < blocks.max() < len(blocks) - 1 or role in (Role.REPLICATE, Role.CONDITION):
        return None
    table = pd.crosstab(blocks, classes).to_numpy()
    nested = bool(np.all(np.count_nonzero(table, axis=1) == 1))
    replicated = np.count_nonzero(table, axis=0).min() > 1 and table.sum(axis=1).min() > 1
    paired = len(table) > 2 and bool(np.all(table == 1))
    numbered = pd.to_numeric(labels, errors="coerce").notna().all()
    if role == Role.UNKNOWN and (numbered or not (paired or (nested and replicated))):
        return None
    fixed, random = categorical_term(column, labels), f"(1 | {spelled(column)})"
    if nested:
        return random, f"Samples with the same {column} are not independent, and each {column} is in one group."
    if paired:
        return fixed, f"The samples are matched by {column}."
    if role == Role.SUBJECT:
        return random, f"Some samples come from the same {column}."
    return fixed, f"The samples come in batches, by {column}."


def _size(terms: list[str], tested: str, data: Prepared) -> int:
    """Zero if they cannot be fitted. It does not grow with a term that only repeats the others."""
    try:
        study = make_study(f"~ {' + '.join(terms)}", data)
        ask(study, tested)
        return study.layout.basis.shape[1] + len(study.layout.random)
    except InputError:
        return 0


def suggest(data: Prepared, slope: str | None, columns: list[Column], logs: np.ndarray) -> tuple[str | None, list[str]]:
    """With its reasons. Columns join one at a time, the strongest first; then their interactions with the test."""
    if not (data.group or slope):
        return None, ["No column of the sheet holds groups, or a number to test."]
    tested = _tested_term(data, slope)
    likely, reasons = sheet_formula(data, slope)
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
    return categorical_term(column.name, pd.Series(column.levels)) if column.levels else f"I({spelled(column.name)})"


def _share_following(data: Prepared, formula: str, term: str, tested: str, logs: np.ndarray) -> float | None:
    """The share of the genes in which an F test finds the term, or None if the formula cannot take it."""
    from scipy.special import fdtri  # `inspect` loads this module, and needs no SciPy.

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
