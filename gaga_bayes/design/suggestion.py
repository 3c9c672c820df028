"""The formula that a sample sheet calls for: its pairs, batches and repeated samples."""

import re
from enum import IntEnum

import numpy as np
import pandas as pd

from gaga_bayes.data import Prepared
from gaga_bayes.data.vocabulary import GROUP_WORDS, SUBJECT_WORDS, words
from gaga_bayes.data.wording import spelled
from gaga_bayes.design.questions import ask
from gaga_bayes.design.study import make_study
from gaga_bayes.errors import InputError

_SUBJECTS = (
    f"{SUBJECT_WORDS}|litter|cage|tank|pair|block|cell ?line|clone|culture|specimen|biopsy|bio ?sample|source name"
)
_REPLICATES = "(bio(logical)? ?)?rep(licate)?"
_BATCHES = (
    "batch|plate|plex|run|lane|flow ?cell|chip|slide|site|cent(er|re)|lab|study|(?<!release )(?<!create )(?<!load )date"
)
_CONDITIONS = (
    f"{GROUP_WORDS}|sex|gender|age|order|title|description|characteristics|outcome|grade|drug|diet|hour|minute|week|"
    "n cells"
)


class Role(IntEnum):
    """What the title of a column says that it holds."""

    SUBJECT = 0
    REPLICATE = 1
    BATCH = 2
    UNKNOWN = 3
    CONDITION = 4


def role_of(column: str) -> Role:
    """The last word decides, so that 'patient age' is no subject and 'treatment batch' is a batch."""
    known = {Role.SUBJECT: _SUBJECTS, Role.REPLICATE: _REPLICATES, Role.BATCH: _BATCHES, Role.CONDITION: _CONDITIONS}
    title = words(column)
    ends = {role: m.end() for role, names in known.items() for m in re.finditer(rf"\b({names})(e?s|id|\d)?\b", title)}
    return max(ends, key=ends.__getitem__, default=Role.UNKNOWN)


def likely_formula(data: Prepared, slope: str | None = None) -> tuple[str | None, list[str]]:
    """A formula that can be fitted, and why it has each further term. None if the groups alone will do.

    Data with no groups are tested for a `slope` in that column.
    """
    tested = spelled(data.group) if slope is None else f"I({spelled(slope)})"
    classes = data.codes if slope is None else pd.factorize(data.samples[slope])[0]
    terms, reasons = [tested], list[str]()
    columns = [str(column) for column in data.samples if column not in (data.group, slope)]
    for column in sorted(columns, key=role_of):
        # A column whose name gives no hint is only a last resort.
        if reasons and role_of(column) > Role.BATCH:
            break
        if offer := _term(column, data.samples[column], classes):
            more = [*terms, offer[0]] if "|" in offer[0] else [offer[0], *terms]
            if _size(more, tested, data) > _size(terms, tested, data):
                terms, reasons = more, [*reasons, offer[1]]
    return (f"~ {' + '.join(terms)}" if reasons or slope else None), reasons


def _term(column: str, labels: pd.Series, classes: np.ndarray) -> tuple[str, str] | None:
    blocks, name, role = pd.factorize(labels)[0], spelled(column), role_of(column)
    if blocks.min() < 0 or not 0 < blocks.max() < len(blocks) - 1 or role in (Role.REPLICATE, Role.CONDITION):
        return None
    table = pd.crosstab(blocks, classes).to_numpy()
    numeric = pd.to_numeric(labels, errors="coerce").notna()
    subjects, batches = role == Role.SUBJECT, role == Role.BATCH
    nested = bool(np.all(np.count_nonzero(table, axis=1) == 1))
    replicated = np.count_nonzero(table, axis=0).min() > 1 and table.sum(axis=1).min() > 1
    paired = len(table) > 2 and bool(np.all(table == 1))
    if not (subjects or batches or (not numeric.all() and (paired or (nested and replicated)))):
        return None
    fixed, random = f"C({name})" if numeric.any() else name, f"(1 | {name})"
    if nested:
        return random, f"Samples with the same {column} are not independent, and each {column} is in one group."
    if paired:
        return fixed, f"The samples are matched by {column}."
    if subjects:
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
