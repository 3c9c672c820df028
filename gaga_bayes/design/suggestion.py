"""What a first fit of a dataset is likely to need: its groups or else a slope, and a floor."""

import re
from collections import Counter
from enum import IntEnum

import numpy as np
import pandas as pd

from gaga_bayes.data import Dataset
from gaga_bayes.data.groups import is_measurement
from gaga_bayes.data.labels import group_candidates
from gaga_bayes.data.matrix import sample_rows
from gaga_bayes.data.vocabulary import GROUP_WORDS, NUISANCE_WORDS, RUN_WORDS, SUBJECT_WORDS, has_word, words

# Each drops a replicate's mark from the end of a name, or from its start.
_NAME_PATTERNS = (
    r"^(.+)_\d+$",
    r"^(.+?)[-_. ]+[A-Za-z]*\d+$",
    r"^(.+?)[-_. ]*\d+$",
    r"^(.+)[-_. ][A-Za-z]$",
    r"([^/\\]+?)[-_. ]+[A-Za-z]*\d+(?:\.[A-Za-z]\w*)+$",
    r"^[A-Za-z]*\d+[-_. ](.+?)(?:[-_. ]*\d+)?$",
    r"^(?:GSM\d+_)?(.+?)[-_. ]*\d+[-_. ]\D+$",
)
_AMOUNT_WORDS = "age|bmi|weight|height|rin|pmi|score"
_SLOPE_WORDS = "group|dose|concentration|time|minute|hour|day|week|month|year|temperature"
_SERIAL_WORDS = "id|number|order|index|sample|patient|subject|donor|animal|mouse|pair|batch|run|rep|replicate"
_TECHNICAL = f"{RUN_WORDS}|n cells|qc|base|depth|length|coverage"
_MANY_NUMBERS = 8
_LAST_WORD = r"(\S+?)[-_.]+[A-Za-z]*\d+$"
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


def likely_group_column(dataset: Dataset) -> str | None:
    """The candidate whose title sounds most like the thing studied; among equals, the one with fewest groups."""
    candidates = {
        column: sizes
        for column, sizes in group_candidates(dataset.listed_samples()).items()
        if not (_measured(dataset, column) or has_word(column, _TECHNICAL))
    }
    preferred = GROUP_WORDS.split("|")

    def rank(column: str) -> tuple[bool, bool, bool, int, int]:
        title, sizes = words(column), candidates[column]
        place = next((k for k, word in enumerate(preferred) if re.search(rf"\b{word}s?\b", title)), len(preferred))
        nuisance = bool(re.search(rf"\b({NUISANCE_WORDS})\b", title))
        nuisance |= dataset.single_cells and has_word(column, "cell ?type|cluster|label|leiden|louvain|phase")
        return column != "group", len(sizes) > sum(sizes.values()) / 2 + 1, nuisance, place, len(sizes)

    return min(candidates, key=rank, default=None)


def likely_slope_column(dataset: Dataset) -> str | None:
    """For data with no groups: a measurement that every sample has, if it is titled as one or is all that they have."""
    samples = dataset.listed_samples()
    whole = [str(column) for column in samples if pd.to_numeric(samples[column], errors="coerce").notna().all()]
    found = [c for c in whole if _measured(dataset, c) and not has_word(c, f"{_SERIAL_WORDS}|{_TECHNICAL}")]
    found = [c for c in found if samples.shape[1] == 1 or has_word(c, f"{_AMOUNT_WORDS}|{_SLOPE_WORDS}")]
    return min(found, key=lambda column: column != "group", default=None)


def _measured(dataset: Dataset, column: str) -> bool:
    """Numbers such as ages, even if repeated samples make each of them come up several times."""
    labels = dataset.samples[column].dropna()
    numbers = pd.to_numeric(labels, errors="coerce")
    if column == "group" or numbers.nunique() < 3 or numbers.notna().mean() <= 0.5:
        return is_measurement(labels)
    named = re.search(rf"\b({_AMOUNT_WORDS})\b", words(column)) is not None
    return named or numbers.nunique() >= _MANY_NUMBERS or numbers.nunique() > len(labels) / 2


def likely_name_pattern(names: list[str]) -> str | None:
    """A pattern that puts every name in a group, nearly all of them replicated."""

    def groups(pattern: str) -> list[str]:
        matches = [re.search(pattern, name) for name in names]
        return [" ".join(match[1].split()) for match in matches if match] if all(matches) else []

    for pattern in _NAME_PATTERNS:
        labels = groups(pattern)
        sizes = Counter(labels)
        if len(sizes) < 2 or sum(size == 1 for size in sizes.values()) > len(sizes) // 3:
            continue
        if any(label != label.strip("-_. ") for label in sizes):
            continue
        short = groups(_LAST_WORD)
        same = short and len(set(short)) == len(sizes) == len(set(zip(short, labels, strict=True)))
        return _LAST_WORD if same and short != labels else pattern
    return None


def likely_floor(dataset: Dataset) -> float:
    """A round floor for linear data with negatives: the size of their noise if they are many, else a low value."""
    cells = sample_rows(dataset.values, 5000)
    cells = cells[np.isfinite(cells)]
    positive, negative = cells[cells > 0], cells[cells < 0]
    if not positive.size:
        return 1.0
    floor = np.quantile(positive, 0.001)
    if negative.size > 0.01 * cells.size:
        floor = min(-np.median(negative), np.quantile(positive, 0.25))
    return float(f"{floor:.0e}")
