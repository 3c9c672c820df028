"""Sample sheets, in any of the table formats; also SDRF and CLS files."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gaga_bayes.data import Dataset
from gaga_bayes.data.labels import sheet_names, with_sheet
from gaga_bayes.data.names import distinct, naming_column
from gaga_bayes.data.vocabulary import labels_samples, names_rows
from gaga_bayes.data.wording import quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.delimited import find_separator, split_records
from gaga_bayes.io.excel import as_rows, worksheets
from gaga_bayes.io.formats.proteomics import is_sdrf
from gaga_bayes.io.frames import read_parquet
from gaga_bayes.io.gct import is_cls, with_classes
from gaga_bayes.io.header import is_comment
from gaga_bayes.io.source import Lines, open_source
from gaga_bayes.io.table import Rows, padded, trimmed

_MOST_CHARACTERS = 256 * 2**20


def read_tables(path: Path) -> list[Rows]:
    """A small file's cells: a table for each worksheet. A CLS file has a cell for each line."""
    with open_source(path) as (kind, stream):
        if kind == "workbook":
            tables = [as_rows(cells) for cells in worksheets(stream, fill_down=True)[0].values()]
        elif kind == "parquet":
            titles = (table := read_parquet(stream)).header.titles
            parts = ([trimmed(c).to_pylist() for c in b.columns.values()] for b in table.batches(range(len(titles))))
            tables = [[titles, *(row for part in parts for row in columns_of(part))]]
        elif kind == "text":
            lines, text = Lines(stream), ""
            separator = "\n" if is_cls(lines.head(5)) else find_separator(lines, numeric=False)
            for _, chunk in lines.chunks():
                if len(text := text + chunk) > _MOST_CHARACTERS:
                    raise InputError("This is too large to be a sample sheet. Are the two files the wrong way round?")
            tables = [[cells for _, cells in split_records(text.split("\n"), separator)]]
        else:
            raise InputError("A sample sheet must be text, a workbook, Parquet or a CLS file.")
    if not (tables := [rows for rows in tables if any(map(any, rows))]):
        raise InputError("The table is empty.")
    return tables


def columns_of(rows: Rows) -> Rows:
    width = max(map(len, rows), default=0)
    return [list(column) for column in zip(*(padded(row, width) for row in rows), strict=True)]


def with_sheet_file(dataset: Dataset, tables: list[Rows], by: Sequence[str]) -> Dataset:
    """Join the table in the file that names the most samples, whichever way it lies."""
    if is_cls(lines := [row[0] for row in tables[0] if len(row) == 1]):
        return with_classes(dataset, lines)
    names = list(dict.fromkeys(sheet_names(dataset, [column for rows in tables for column in columns_of(rows)], by)))
    # The worksheet of values names every sample too, so a table that is not turned comes first.
    choices = [(rows, *naming_column(columns_of(rows), names)) for rows in tables]
    if max(len(found) for _, _, found in choices) < 2:
        turned = [(columns_of(rows), *naming_column(rows, names)) for rows in tables if len(rows) <= 50]
        choices += [choice for choice in turned if len(choice[2]) >= 2]
    rows, key, found = max(choices, key=lambda choice: len(choice[2]))
    sheet = _frame(rows, key, [i for i, row in enumerate(rows) if "".join(row[key : key + 1]) in found])
    if is_sdrf(list(sheet)):
        sheet = _from_sdrf(sheet.set_axis(distinct(list(sheet)), axis=1))
        marks = sheet.filter(regex=r"(?i)characteristics ?\[pooled sample\]").map(str.lower)
        pooled = marks.map(lambda cell: cell.startswith(("pooled", "sn="))).any(axis=1)
        if pooled.any() and not pooled.all():
            return with_sheet(dataset, sheet[~pooled].reset_index(drop=True), by, "marks as pooled, or does not list")
    return with_sheet(dataset, sheet, by)


def _frame(rows: Rows, key: int, matched: list[int]) -> pd.DataFrame:
    """The rows under the header. `matched` are those that name a sample, in the column `key`."""
    kept = sorted({*matched, *(i for i in range(len(rows)) if not _is_remark(rows, i, key))})
    header = _header_row(rows, min(matched or kept[1:] or kept, default=0), key)
    if not (body := [i for i in kept if header is None or i > header]):
        raise InputError("The sample sheet lists no samples.")
    width = Counter(len(rows[i]) for i in body).most_common(1)[0][0]
    if header is None:
        titles = ["sample" if j == key else "group" if j == (key == 0) else "" for j in range(width)]
    else:
        # R leaves out the title of the row names.
        short = len(rows[header]) == width - 1 and any(rows[i][-1] for i in body)
        titles = [*[""] * short, rows[header][0].lstrip("# "), *rows[header][1:]]
    if long := [i for i in body if any(rows[i][len(titles) :])]:
        raise InputError(
            f"Row {long[0] + 1} of the sample sheet ({quote(rows[long[0]][0])}) has more fields than its header. "
            "Put quotes around any label that contains the separator."
        )
    sheet = pd.DataFrame([padded(rows[i], len(titles)) for i in body])
    filled = [j for j, title in enumerate(titles) if title or sheet[j].any()]
    return sheet[filled].set_axis([titles[j] or f"column {j + 1}" for j in filled], axis=1)


def _is_remark(rows: Rows, i: int, key: int) -> bool:
    """Whether a row is empty, a comment, a row of units, or a sentence set apart by an empty row."""
    filled = [cell for cell in rows[i] if cell]
    if not filled or is_comment(rows[i][0]):
        return True
    if not any(rows[i][key : key + 1]) and all(cell == "-" or cell[0] + cell[-1] in {"()", "[]"} for cell in filled):
        return True
    return len(filled) == 1 and filled[0].count(" ") > 2 and i > 0 and not any(rows[i - 1])


def _header_row(rows: Rows, first: int, key: int) -> int | None:
    """Above the first sample: the nearest row with a header's words, or else the top of the block of full rows."""
    filled = sum(map(bool, rows[first]))
    above = [i for i in range(first) if sum(map(bool, rows[i])) >= max(filled - 1, 1)]
    above = [i for i in above if len(rows[i]) > 1 or len(rows[first]) <= 2]

    def telling(i: int) -> int:
        return sum(names_rows(cell) or labels_samples(cell) for cell in rows[i] if cell)

    if titled := [i for i in above if telling(i)]:
        return max(titled, key=lambda i: (telling(i), i))
    full = [i for i in above if sum(map(bool, rows[i])) >= filled or not any(rows[i][key : key + 1])] or above
    while len(full) > 1 and full[-2] == full[-1] - 1:
        full.pop()
    return full[-1] if full else None


def _from_sdrf(sheet: pd.DataFrame) -> pd.DataFrame:
    """With the factor values joined as `group`, and without the comments that are the same throughout."""
    sheet = sheet.mask(sheet.map(str.lower).isin(["not available", "not applicable", "anonymized"]), "")
    sheet = sheet.map(lambda cell: match[1] if (match := re.search(r"(?:^|;)NT=([^;]+)", cell)) else cell)
    sheet = sheet[[title for title in sheet if not title.lower().startswith("comment") or sheet[title].nunique() > 1]]
    factors = [title for title in sheet if re.match(r"factor ?value", title.lower()) and sheet[title].any()]
    if factors and "group" not in sheet:
        sheet.insert(0, "group", ["_".join(row) if all(row) else "" for row in sheet[factors].to_numpy()])
    return sheet
