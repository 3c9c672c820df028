"""Sample labels as text, and their join to a dataset by sample name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.names import match_names
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError

_NO_LABEL = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})


def as_text(cell: Any) -> str:
    """A cell as its user would write it: 2.0 is '2', and a missing value is ''."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, tuple):
        return "_".join(map(as_text, cell))
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer() and abs(float(cell)) < 1e15:
        return str(int(cell))
    return str(cell)


def as_label(cell: Any) -> str | None:
    """A label without stray spaces, or None where there is none."""
    text = " ".join(unicodedata.normalize("NFC", as_text(cell)).replace("\u200b", "").split())
    return None if text in _NO_LABEL else text


def _with_points(labels: list[str | None]) -> list[str | None]:
    """Numbers such as '31,5' as a formula can use them. '1,000' alone could mean either, and stays."""
    cells = {label for label in labels if label is not None}
    if not any("," in cell for cell in cells) or not all(
        re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", cell) for cell in cells
    ):
        return labels
    if all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for cell in cells if "," in cell):
        return labels
    return [label and label.replace(",", ".") for label in labels]


def label_table(columns: Mapping[Any, Iterable[Any]], names: Iterable[str]) -> pd.DataFrame:
    """Sample metadata in the form that `Dataset.samples` has."""
    labels = {as_text(title): _with_points([as_label(cell) for cell in cells]) for title, cells in columns.items()}
    return pd.DataFrame(labels, index=pd.Index(list(names), name="sample", dtype="str"), dtype="str")


def group_candidates(samples: pd.DataFrame) -> dict[str, dict[str, int]]:
    """The columns that could be groups (two labels or more, some replicated), with the size of each group."""
    sizes = {str(column): Counter(samples[column].dropna()) for column in samples}
    return {column: dict(size) for column, size in sizes.items() if 2 <= len(size) < size.total()}


def with_columns(dataset: Dataset, columns: Mapping[Any, Iterable[Any]]) -> Dataset:
    """Add labels that are already in the order of the samples. They replace any columns of the same name."""
    added = label_table(columns, dataset.samples.index)
    kept = dataset.samples.drop(columns=added.columns, errors="ignore").set_axis(added.index)
    return replace(dataset, samples=pd.concat([added, kept], axis=1))


def with_labels(dataset: Dataset, labels: Any, column: str = "group") -> Dataset:
    """Add a DataFrame, Series or mapping by sample name, or a plain sequence of labels by position."""
    if isinstance(labels, Mapping):
        if labels and all(pd.api.types.is_list_like(value) for value in labels.values()):
            raise InputError("Give the labels as {sample: label}, or a table of samples as a DataFrame.")
        labels = pd.Series(dict(labels), dtype=object)
    if isinstance(labels, pd.Series):
        if isinstance(labels.index, pd.RangeIndex) and not _numbered(dataset):
            raise InputError(
                "The Series of labels has no sample names in its index. Index it by sample name, or pass "
                "list(labels) if it is in the order of the columns."
            )
        labels = labels.to_frame(column)
    if isinstance(labels, pd.DataFrame):
        return with_sheet(dataset, labels)
    if not pd.api.types.is_list_like(labels, allow_sets=False) or getattr(labels, "ndim", 1) != 1:
        raise InputError(f"Sample labels must be a table, a mapping or a sequence, not {type(labels).__name__}.")
    labels = list(labels.to_numpy() if hasattr(labels, "to_numpy") else labels)
    if len(labels) != len(dataset.samples):
        hint = " The matrix must have features in rows." if len(labels) == len(dataset.features) else ""
        raise InputError(f"There are {count(len(labels), 'label')} for {count(len(dataset.samples), 'sample')}.{hint}")
    return with_columns(dataset, {column: labels})


def _numbered(dataset: Dataset) -> bool:
    return list(dataset.samples.index) == [str(number) for number in range(len(dataset.samples))]


def with_sheet(dataset: Dataset, sheet: pd.DataFrame) -> Dataset:
    """Join a sample sheet by whichever of its columns holds the samples' names."""
    if sheet.empty:
        raise InputError("The sample sheet lists no samples.")
    if not sheet.columns.is_unique:
        raise InputError(
            f"The sample sheet has two columns named {listing(sheet.columns[sheet.columns.duplicated()])}."
        )
    names = [str(name) for name in dataset.samples.index]
    key, wanted, found = _key_column(dataset, sheet)
    if twice := [name for name, times in Counter(wanted).items() if name and times > 1]:
        raise InputError(f"The sample sheet lists {listing(twice)} more than once. Keep one row for each sample.")
    if "" in wanted:
        raise InputError(
            f"Entry {wanted.index('') + 1} of the sample sheet has no sample name. Add it or remove the row."
        )
    if lacking := [name for name, position in zip(wanted, found, strict=True) if position is None]:
        spare = [name for position, name in enumerate(names) if position not in found]
        raise InputError(
            f"The sample sheet lists {listing(lacking)}, which the data lack. Correct or remove "
            f"{'that row' if len(lacking) == 1 else 'those rows'}."
            + (f" Samples in the data that the sheet does not list: {listing(spare)}." if spare else "")
        )
    row_of = {position: row for row, position in enumerate(found)}
    columns = {title: sheet[title].tolist() for title in sheet if title != key}
    joined = with_columns(
        dataset,
        {
            title: [cells[row_of[j]] if j in row_of else None for j in range(len(names))]
            for title, cells in columns.items()
        },
    )
    order = tuple(names[position] for position in row_of if position is not None)
    warnings = list(dataset.warnings)
    if respelled := [(ours, theirs) for ours, theirs in zip(wanted, order, strict=True) if ours != theirs]:
        warnings.append(
            f"Matched {count(len(respelled), 'sample name')} that the sheet spells differently, such as "
            f"{quote(respelled[0][0])} for {quote(respelled[0][1])}."
        )
    if left_out := [name for position, name in enumerate(names) if position not in row_of]:
        warnings.append(
            f"Left out {count(len(left_out), 'sample')} that the sheet does not list: {listing(left_out, 20)}."
        )
    return replace(joined, warnings=tuple(warnings), sheet_order=order)


def _key_column(dataset: Dataset, sheet: pd.DataFrame) -> tuple[Any, list[str], list[int | None]]:
    """The column (None for the index) that names the most samples, its names, and where they are in the data."""
    names = [str(name) for name in dataset.samples.index]
    keys = {title: sheet[title] for title in sheet}
    if not isinstance(sheet.index, pd.RangeIndex) or _numbered(dataset):
        keys = {None: sheet.index, **keys}
    texts = {key: [as_text(cell).strip() for cell in cells] for key, cells in keys.items()}
    known = set(names)
    # Row numbers and replicate numbers can pass for samples named 1, 2, 3: a column titled as names comes first.
    ranked = sorted(texts, key=lambda key: not as_text(key).casefold().startswith(("sample", "name", "id")))
    exact = [key for key in ranked if known.issuperset(texts[key]) and len(set(texts[key])) == len(sheet)]
    options = [(key, texts[key], match_names(texts[key], names)) for key in exact[:1] or ranked]
    if not exact and "title" in dataset.samples:
        titles = [as_text(title) for title in dataset.samples["title"]]
        options += [(key, texts[key], match_names(texts[key], titles)) for key in ranked]

    def score(option: tuple[Any, list[str], list[int | None]]) -> int:
        return sum(position is not None or name in known for name, position in zip(*option[1:], strict=True))

    best = max(options, key=score)
    if not score(best):
        raise InputError(
            f"No column of the sample sheet holds the samples' names. The data have {listing(names, 4)}; "
            f"the sheet has {listing(best[1], 4)}."
        )
    return best
