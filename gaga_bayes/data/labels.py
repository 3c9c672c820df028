"""Sample labels as text, and their join to a dataset by sample name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.names import file_stem, match_numbers, naming_column
from gaga_bayes.data.vocabulary import RUN_WORDS, SUBJECT_WORDS, has_word, stem
from gaga_bayes.data.wording import count, listing, quote, shell_word
from gaga_bayes.errors import InputError

_NO_LABEL = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
_TITLE_OF_NAMES = re.compile("sample|name|id|library", re.IGNORECASE)
_INDEX = "\0index"
# A number with each decimal mark. The other mark, a space or an apostrophe may part its thousands.
NUMBERS = {
    mark: re.compile(
        rf"(?i)^[-+]?(?:(?:(?:[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:e[-+]?[0-9]+)?|inf|infinity)$"
    )
    for mark, other in ((".", ", '\u2019\u00a0\u202f\u2009"), (",", ". '\u2019\u00a0\u202f\u2009"))
}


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
    """Numbers such as '31,5' and '1,200.5' as a formula can use them. '1,000' alone could mean either, and stays."""
    cells = {label for label in labels if label is not None}
    marks = [mark for mark, number in NUMBERS.items() if all(map(number.match, cells))]
    if len(marks) != 1 or not any(marks[0] in cell for cell in cells):
        return labels
    return [label and re.sub(rf"[^-+\w{marks[0]}]", "", label).replace(",", ".") for label in labels]


def label_table(columns: Mapping[Any, Iterable[Any]], names: Iterable[str]) -> pd.DataFrame:
    """Sample metadata in the form that `Dataset.samples` has."""
    labels = {}
    for title, cells in columns.items():
        codes, kinds = pd.factorize(cells if isinstance(cells, pd.Series) else pd.Series(list(cells), dtype=object))
        labels[as_text(title)] = np.array([*_with_points([as_label(kind) for kind in kinds]), None], object)[codes]
    return pd.DataFrame(labels, index=pd.Index(list(names), name="sample", dtype="str"), dtype="str")


def group_candidates(samples: pd.DataFrame) -> dict[str, dict[str, int]]:
    """The columns that could be groups (two labels or more, some replicated), with the size of each group."""
    sizes = {str(column): Counter(samples[column].dropna()) for column in samples}
    return {column: dict(size) for column, size in sizes.items() if 2 <= len(size) < size.total()}


def column_titled(samples: Iterable[str], name: str) -> str | None:
    """The column with this very title, or else the only one that has it in another letter case."""
    alike = [str(title) for title in samples if str(title).casefold() == name.strip().casefold()]
    return name if name in samples else alike[0] if len(alike) == 1 else None


def find_column(dataset: Dataset, name: str, flag: str) -> str:
    """The column of the samples that an option names."""
    if column := column_titled(dataset.samples, name):
        return column
    if lost := column_titled(dataset.varying, name):
        by = dataset.varying[lost]
        raise InputError(
            f"{quote(lost)} varies within the sums by {listing(by)}, so they have no one label for it. Add it to "
            f"--sum-by: --sum-by {shell_word(','.join([*by, lost]))}."
        )
    if dataset.samples.shape[1] == 0:
        raise InputError(
            "The data do not say which group each sample is in. Give a sample sheet with --samples, "
            "or take the groups from the sample names with --name-pattern."
        )
    choices = list(group_candidates(dataset.samples)) or list(dataset.samples)
    raise InputError(f"The samples have no column {quote(name)}. Choose one with {flag}: {listing(choices, 12)}.")


def with_columns(dataset: Dataset, columns: Mapping[Any, Iterable[Any]]) -> Dataset:
    """Add labels that are already in the order of the samples. They replace any columns of the same name."""
    added = label_table(columns, dataset.samples.index)
    kept = dataset.samples.drop(columns=added.columns, errors="ignore").set_axis(added.index)
    return replace(dataset, samples=pd.concat([added, kept], axis=1))


def with_labels(dataset: Dataset, labels: Any, by: Sequence[str] = ()) -> Dataset:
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
        labels = labels.to_frame("group")
    if isinstance(labels, pd.DataFrame):
        return with_sheet(dataset, labels, by)
    if not pd.api.types.is_list_like(labels, allow_sets=False) or getattr(labels, "ndim", 1) != 1:
        raise InputError(f"Sample labels must be a table, a mapping or a sequence, not {type(labels).__name__}.")
    labels = list(labels.to_numpy() if hasattr(labels, "to_numpy") else labels)
    if len(labels) != len(dataset.samples):
        hint = " The matrix must have features in rows." if len(labels) == len(dataset.features) else ""
        raise InputError(f"There are {count(len(labels), 'label')} for {count(len(dataset.samples), 'sample')}.{hint}")
    return with_columns(dataset, {"group": labels})


def _numbered(dataset: Dataset) -> bool:
    return list(dataset.samples.index) == [str(number) for number in range(len(dataset.samples))]


def name_columns(samples: pd.DataFrame) -> list[list[str]]:
    """The samples' names, then those without a raw file's folder and ending, then any names among their labels."""
    names, titles = list(samples.index), [t for t in samples if has_word(t, "title|(sample|library) name")]
    return [names, [file_stem(name) for name in names], *(samples[t].fillna("").tolist() for t in titles)]


def with_name_pattern(dataset: Dataset, pattern: re.Pattern[str]) -> Dataset:
    """Add a column for each named capture of a regular expression; without any, its first capture as `group`."""
    for names in name_columns(dataset.samples):
        if any(matches := [pattern.search(name) for name in names]):
            captures = dict(pattern.groupindex) or {"group": 1}
            return with_columns(dataset, {title: [m and m[k] for m in matches] for title, k in captures.items()})
    names = list(dataset.samples.index)
    raise InputError(f"--name-pattern {quote(pattern.pattern)} matches none of the sample names: {listing(names)}.")


def sheet_names(dataset: Dataset, columns: Sequence[Sequence[str]], by: Sequence[str] = ()) -> list[str]:
    """What a sheet with these columns calls each sample: its name, or else its title or its label in one of `by`."""
    titles = filter(None, (column_titled(dataset.samples, name) for name in ("title", *by)))
    choices = [list(dataset.samples.index), *(dataset.samples[title].fillna("").tolist() for title in titles)]
    return max(choices, key=lambda names: len(naming_column(columns, list(dict.fromkeys(names)))[1]))


def with_sheet(dataset: Dataset, sheet: pd.DataFrame, by: Sequence[str] = (), how: str = "does not list") -> Dataset:
    """Join a sample sheet by whichever of its columns names the samples. `how` is how it leaves some out."""
    if sheet.empty:
        raise InputError("The sample sheet lists no samples.")
    if len(twice := sheet.columns[sheet.columns.duplicated()]):
        raise InputError(f"The sample sheet has two columns named {listing(twice)}. Rename or remove one.")
    columns = {as_text(title): cells for title, cells in sheet.items()}
    if not isinstance(sheet.index, pd.RangeIndex) or _numbered(dataset):
        columns = {_INDEX: sheet.index, **columns}
    sheet = pd.DataFrame({title: [as_text(cell).strip() for cell in cells] for title, cells in columns.items()})
    # Row numbers and replicate numbers can pass for samples named 1, 2, 3: a column titled as names comes first.
    titles = sorted(sheet, key=lambda title: not _TITLE_OF_NAMES.match(title))
    cells = [sheet[title].tolist() for title in titles]
    names = pd.Series(sheet_names(dataset, cells, by), dataset.samples.index)
    known = list(names.unique())
    j, found = naming_column(cells, known)
    for k, title in enumerate(titles):
        if not found and (title == _INDEX or _TITLE_OF_NAMES.match(title) or stem(title) == stem(known[0]) != ""):
            found = match_numbers(list(dict.fromkeys(cells[k])), known)
            j = k if found else j
    _require_all_found(cells[j], found, known)
    sheet = _one_row_each(sheet, titles[j])
    rows = names.map({known[found[name]]: row for row, name in enumerate(sheet[titles[j]])})
    labels = sheet.drop(columns=[titles[j], _INDEX], errors="ignore").reindex(rows)
    warnings = []
    if respelled := [name for name, position in found.items() if name != known[position]]:
        warnings.append(
            f"Matched {count(len(respelled), 'sample name')} that the sheet spells differently"
            f"{' or by number' * respelled[0].isdecimal()}, such as {quote(respelled[0])} for "
            f"{quote(known[found[respelled[0]]])}."
        )
    if len(left_out := rows.index[rows.isna()]):
        warnings.append(f"Left out {count(len(left_out), 'sample')} that the sheet {how}: {listing(left_out, 20)}.")
    order = tuple(rows.dropna().sort_values(kind="stable").index)
    return with_columns(dataset, dict(labels.items())).noting(*warnings, sheet_order=order)


def _require_all_found(wanted: list[str], found: dict[str, int], names: list[str]) -> None:
    if not found:
        raise InputError(
            f"No column of the sample sheet holds the samples' names. The data have {listing(names, 4)}; "
            f"the sheet has {listing(wanted, 4)}."
        )
    if "" in wanted:
        raise InputError(f"Entry {wanted.index('') + 1} of the sample sheet has no sample name. Add or remove it.")
    if lacking := [name for name in dict.fromkeys(wanted) if name not in found]:
        spare = np.delete(np.array(names, object), list(found.values()))
        raise InputError(
            f"The sample sheet lists {listing(lacking)}, which the data lack. Correct or remove "
            f"{'that row' if len(lacking) == 1 else 'those rows'}."
            + (f" Samples in the data that the sheet does not list: {listing(spare)}." if len(spare) else "")
        )


def _one_row_each(sheet: pd.DataFrame, key: str) -> pd.DataFrame:
    """A sample may have a row for each lane or fraction, if those rows differ only in what describes the run."""
    if sheet[key].is_unique:
        return sheet
    differs = sheet.groupby(key, sort=False).nunique() > 1
    ids = [t for t in differs if has_word(t, "id|accession") and not has_word(t, SUBJECT_WORDS) and sheet[t].is_unique]
    of_runs = [title for title in differs if has_word(title, RUN_WORDS) or title in ids]
    for title in differs.columns.drop([*of_runs, _INDEX, "column 1"], errors="ignore"):
        if len(split := differs.index[differs[title]]):
            raise InputError(
                f"The sample sheet lists {listing(split)} more than once, with different labels in {quote(title)}. "
                "Correct those rows."
            )
    if len(twice := sheet[key][sheet[[key, *of_runs]].duplicated()].unique()):
        raise InputError(f"The sample sheet lists {listing(twice)} more than once. Keep one row for each sample.")
    return sheet.drop(columns=differs.columns[differs.any()]).drop_duplicates(key).reset_index(drop=True)
