"""Which samples are compared, and in which groups."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.labels import as_label, as_text, find_column
from gaga_bayes.data.matrix import map_rows, sample_rows
from gaga_bayes.data.wording import count, input_warning, listing, quote, spelled
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, Severity

# A column, and its wanted labels as a list or with commas between them.
type Condition = tuple[str, Any]

_MANY_VALUES = 8
_FEWEST_DISTINCT = 20  # Columns with fewer distinct values can agree by chance.


class Groups(NamedTuple):
    """The samples in use, as positions among the columns, and the level of each."""

    column: str
    levels: tuple[str, ...]
    used: np.ndarray
    codes: np.ndarray
    warnings: tuple[str, ...]


def is_measurement(column: pd.Series) -> bool:
    """Whether it holds numbers such as ages: many different ones, a good share of them met only once."""
    numbers = pd.to_numeric(column, errors="coerce")
    times = numbers.value_counts()
    return len(times) >= _MANY_VALUES and numbers.notna().mean() > 0.5 and (times == 1).mean() >= 0.2


def select_groups(dataset: Dataset, column: str | None, levels: Sequence[Any] | str | None) -> Groups:
    """Read the groups from a column of the samples, and refuse a comparison that cannot be made.

    With no column, all the samples of the sheet are one group.
    """
    if column is None:
        used = np.flatnonzero(dataset.samples.index.isin(dataset.listed_samples().index))
        return Groups("", ("all",), used, np.zeros(len(used), dtype=np.intp), ())
    column = find_column(dataset, column, "--group")
    labels, chosen = _labels_and_levels(dataset, column, levels)
    slope = f'For a slope, use --formula "~ I({spelled(column)})" --test "{spelled(column)}".'
    if levels is None and is_measurement(dataset.samples[column]):
        raise InputError(
            f"Column {quote(column)} holds {len(chosen)} different numbers, which look like measurements and not "
            f"groups. {slope} To compare some of its values as groups, list them with --levels."
        )
    if len(chosen) < 2:
        found = f"only {listing(chosen)}" if chosen else "no labels"
        where = f"Column {quote(column)} has" if levels is None else "--levels names"
        raise InputError(f"{where} {found}: a comparison needs two groups or more.")
    codes = pd.Index(chosen).get_indexer([labels.get(name) or "" for name in dataset.samples.index])
    used = np.flatnonzero(codes >= 0)
    if len(used) == len(chosen):
        raise InputError(
            f"Every group in column {quote(column)} has one sample, so a difference cannot be told from noise. "
            "At least one group needs two samples or more."
        )
    warnings = tuple(_label_warnings(labels, column))
    if levels is None and len(chosen) >= _MANY_VALUES and pd.notna(pd.to_numeric(chosen, errors="coerce")).all():
        warnings = (f"Took the {len(chosen)} numbers in column {quote(column)} as separate groups. {slope}", *warnings)
    return Groups(column, chosen, used, codes[used], warnings)


def _labels_and_levels(dataset: Dataset, column: str, levels: Any) -> tuple[dict[str, str | None], tuple[str, ...]]:
    """Each listed sample's label; and the levels that are asked for, or else all, in the sheet's order."""
    labels = {name: as_label(cell) for name, cell in dataset.listed_samples()[column].to_dict().items()}
    present = tuple(filter(None, dict.fromkeys(labels.values())))
    asked = present if levels is None else levels.split(",") if isinstance(levels, str) else levels
    chosen = tuple(as_label(level) or str(level) for level in asked)
    if unknown := [level for level in chosen if level not in present]:
        raise InputError(f"Column {quote(column)} has no group {listing(unknown)}. It has {listing(present, 12)}.")
    if twice := [level for level, times in Counter(chosen).items() if times > 1]:
        raise InputError(f"--levels names {listing(twice)} twice.")
    return labels, chosen


def _label_warnings(labels: dict[str, str | None], column: str) -> Iterator[str]:
    if bare := [name for name, label in labels.items() if label is None]:
        yield f"Left out {count(len(bare), 'sample')} with no label in column {quote(column)}: {listing(bare, 20)}."
    present = filter(None, labels.values())
    plain = {level: unicodedata.normalize("NFKC", level).casefold().replace(" ", "").rstrip(".,;") for level in present}
    spellings = Counter(plain.values())
    if alike := listing(level for level, spelling in plain.items() if spellings[spelling] > 1):
        yield input_warning(f"The labels {alike} look like one label typed in different ways, but are separate groups.")


def only_group(dataset: Dataset, column: str, levels: Sequence[Any] | str | None) -> Dataset | None:
    """The dataset with a sheet of that group's samples alone, if `levels` names just one."""
    if levels is None or len(levels.split(",") if isinstance(levels, str) else levels) != 1:
        return None
    column = find_column(dataset, column, "--group")
    labels, (level,) = _labels_and_levels(dataset, column, levels)
    kept = tuple(name for name, label in labels.items() if label == level)
    note = Finding(f"Used only the {count(len(kept), 'sample')} whose {quote(column)} is {quote(level)}.", "samples")
    return dataset.noting(note, sheet_order=kept)


def without_copies(dataset: Dataset, groups: Groups) -> Groups:
    """Of columns that hold the same values, as when one was pasted over another, keep each group's first.

    Copies in different groups stay: neither is known to be right.
    """
    rows = sample_rows(dataset.values, 1000)[:, groups.used]
    alike: dict[bytes, list[int]] = {}
    for j, column in enumerate(np.where(np.isnan(rows), np.nan, rows + 0.0).T):  # One NaN and one zero, of any sign.
        alike.setdefault(column.tobytes(), []).append(j)
    names, kept, found = dataset.samples.index[groups.used].astype(str), np.ones(len(groups.used), dtype=bool), []
    for columns in alike.values():
        if len(columns) == 1 or len(np.unique(rows[:, columns[0]])) < _FEWEST_DISTINCT:
            continue
        codes = groups.codes[columns]
        kept[columns] = ~pd.Series(codes).duplicated()
        said = f"The samples {listing(names[columns])} hold the same values"
        if dropped := [names[j] for j in columns if not kept[j]]:
            said += f". Copies would pass for replicates with no noise, so the fit leaves out {listing(dropped)}"
        if len(set(codes)) > 1:
            said += f". Yet they are in different groups of {quote(groups.column)}, which hides real differences"
        severity = Severity.WRONG if len(set(codes)) > 1 else Severity.DOUBT
        advice = "Mend the file, or leave the wrong one out of the sample sheet."
        found.append(Finding(f"{said}. {advice}", "copies", severity, names[columns]))
    if found and kept.sum() == len(groups.levels):
        raise InputError(f"No group has two different samples, so a difference cannot be told from noise. {found[0]}")
    return groups._replace(used=groups.used[kept], codes=groups.codes[kept], warnings=(*groups.warnings, *found))


def conditions(subset: Any) -> list[Condition]:
    """From 'COLUMN=A,B', a list of those, or a mapping of columns to labels."""
    if isinstance(subset, Mapping):
        return [(str(column), labels) for column, labels in subset.items()]
    items = [] if subset is None else subset if isinstance(subset, list | tuple) else [subset]
    if wrong := [item for item in items if not isinstance(item, str) or "=" not in item]:
        raise InputError(f"--subset takes a column and its labels, as in tissue=liver,lung, not {quote(wrong[0])}.")
    return [(column.strip(), labels) for column, _, labels in (item.partition("=") for item in items)]


def with_subset(dataset: Dataset, wanted: list[Condition]) -> Dataset:
    """List only the samples that meet every condition."""
    if not wanted:
        return dataset
    listed = kept = dataset.listed_samples()
    said = []
    for name, given in wanted:
        column = find_column(dataset, name, "--subset")
        present = list(listed[column].dropna().unique())
        if not pd.api.types.is_list_like(given):
            given = [given] if as_label(given) in present else as_text(given).split(",")
        labels = [as_label(label) or "" for label in given]
        if unknown := [label for label in labels if label not in present]:
            raise InputError(
                f"--subset asks for {listing(unknown)}, but no sample has that in column {quote(column)}. "
                f"It has {listing(present, 12)}."
            )
        kept = kept[kept[column].isin(labels)]
        said.append(f"{quote(column)} is {' or '.join(map(quote, labels))}")
    if not len(kept):
        raise InputError(f"--subset leaves no sample: there is none whose {' and whose '.join(said)}.")
    note = f"Used only the {count(len(kept), 'sample')} of {len(listed):,} whose {' and whose '.join(said)}."
    return dataset.noting(note, sheet_order=tuple(kept.index))


def only_listed(dataset: Dataset) -> Dataset:
    """Without the columns that no fit would use."""
    used = np.flatnonzero(dataset.samples.index.isin(dataset.listed_samples().index))
    values = map_rows(dataset.values, lambda block: block.take(used, axis=1), len(used))
    lengths = None if dataset.lengths is None else dataset.lengths[:, used]
    return replace(dataset, values=values, samples=dataset.samples.iloc[used], lengths=lengths)
