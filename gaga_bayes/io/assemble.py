"""A table to a `Dataset`: every value cell is a number or missing, or the table is refused."""

import re
from collections import Counter
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gaga_bayes.data import Dataset, limits
from gaga_bayes.data.names import distinct
from gaga_bayes.data.vocabulary import names_samples
from gaga_bayes.data.wording import count, listing
from gaga_bayes.errors import InputError
from gaga_bayes.io.build import Spool, build_dataset
from gaga_bayes.io.columns import LONG_TABLE, MEASURES, FirstRows, infer_roles
from gaga_bayes.io.formats import recognise
from gaga_bayes.io.formats.declaration import Long, PerSample, Wide, with_options
from gaga_bayes.io.formats.sequencing import SUMMARY_ROWS
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.pivot import pivot
from gaga_bayes.io.table import Batch, Header, Roles, Table, as_mask, decimal_mark, is_text, thousands_warnings, trimmed

_TOTAL = r"(?i)(grand |column )?(totals?|sums?|mean|average|median):?"
# Some of these are genes too, so they are totals only below one of the above.
_SPREAD = r"(?i)(s\.?d\.?|sem?|cv|std?\.? ?(dev)?|standard deviation|min|max|n|count):?"


def assemble(table: Table, options: ReadOptions) -> Dataset:
    """Read a table to its end. Unless its format is known, the first batch decides the part of each column."""
    header, roles, notes = table.header, table.header.roles, list[str]()
    form = None if roles else recognise(header.titles)
    if isinstance(form, Long):
        return pivot(form, table, options)
    titles = header.titles if roles or form else _told_apart(header)
    if not (options.samples_in_rows or options.columns or names_samples(titles[0])):
        limits.check_shape(1, len(titles) - 1)
    batches = (_without_remarks(batch, roles, notes) for batch in table.batches(range(len(titles))))
    if (first := next((batch for batch in batches if len(batch.rows)), None)) is None:
        raise InputError("The table has a header but no rows of values.")
    mark = decimal_mark(list(first.columns.values())[1:], table.separator)
    missing = options.missing | (roles.missing if roles else frozenset())
    parsed: dict[int, np.ndarray] = {}
    if roles:
        roles = with_options(roles, titles, options)
    elif isinstance(form, PerSample) and options.columns is None:
        roles = form.roles(titles, options)
    else:
        top, declared = FirstRows(titles, first, mark, missing), not options.samples_in_rows
        roles = form.roles(top, options) if isinstance(form, Wide) and declared else infer_roles(top, options)
        parsed = top.parsed
    columns, names = list(roles.values), roles.values.values()
    warnings = [*header.warnings, *roles.warnings]
    warnings += thousands_warnings({titles[j]: first.columns[j] for j in columns[:200]}, mark)

    spool, empty = Spool(len(columns), transposed=roles.samples_in_rows), []
    parts = {j: list[pa.Array]() for j in (0, roles.id or 0, *roles.id_parts, *roles.annotations)}
    for batch in chain([first], batches):
        table.refuse_short_lines(batch, max(columns))
        if batch is first and parsed.keys() >= set(columns):
            block = np.array([parsed[j] for j in columns]).T
        else:
            block = table.numbers(batch, columns, mark, missing, roles.id)
        spool.add(block)
        empty.append(np.isnan(block).all(axis=1))
        for j, part in parts.items():
            part.append(trimmed(batch.columns[j]))
    text = pd.DataFrame({j: pa.chunked_array(part).to_pandas() for j, part in parts.items()}, dtype="str")
    kept = _rows_of_data(text, np.concatenate(empty), roles, notes, warnings)
    values, text = spool.matrix(kept), text.iloc[kept]

    ids = _ids(text, roles, warnings)
    if not roles.format and len(columns) <= 2 and roles.annotations and 2 < ids.nunique() <= len(ids) / 4:
        raise InputError(LONG_TABLE)
    if notes:
        warnings.append(f"Skipped {count(len(notes), 'row')} of notes or totals: {listing(notes, 3)}.")
    about = distinct([titles[j] or f"column {j + 1}" for j in roles.annotations])
    by_row = {title: text[j] for title, j in zip(about, roles.annotations, strict=True)}
    by_column = {title: [row[j] for j in columns] for title, row in header.labels.items()}
    by_column |= {title: [row.get(j, "") for j in columns] for title, row in roles.labels.items()}
    format = roles.format or table.format
    if roles.samples_in_rows:
        return build_dataset(values, names, by_column, ids, by_row, format, warnings, roles.scale)
    return build_dataset(values, ids, by_row, names, by_column, format, warnings, roles.scale)


def _told_apart(header: Header) -> list[str]:
    """Titles that repeat get their labels in front, if that makes them differ: 'WT_1', or 'Raw S1'."""
    titles = header.titles
    times = Counter(filter(None, titles))
    repeats = [j for j, title in enumerate(titles) if times[title] > 1]
    for row in list(header.labels.values())[:3]:
        joint = " " if any(map(MEASURES.search, row)) else "_"
        titles = [row[j] + joint + title if times[header.titles[j]] > 1 else title for j, title in enumerate(titles)]
        if len({titles[j] for j in repeats}) == len(repeats):
            return titles
    return header.titles


def _without_remarks(batch: Batch, roles: Roles | None, notes: list[str]) -> Batch:
    """Drop blank rows and those that a format declares; and comments and lone remarks, which go to `notes`."""
    if roles and roles.skipped:
        ids = trimmed(batch.columns[roles.id or 0])
        batch = batch.only(~as_mask(pc.match_substring_regex(ids, f"^(?:{roles.skipped})$")))
    first, *others = batch.columns.values()
    rows = np.arange(len(batch.rows) if others and all(map(is_text, others)) else 0)
    for column in reversed(others):
        if len(rows):
            rows = rows[as_mask(pc.equal(trimmed(column.take(rows)), ""))]
    kept = np.ones(len(batch.rows), dtype=bool)
    for row, cell in zip(rows, trimmed(first.take(rows)).to_pylist(), strict=True):
        if not cell or cell.startswith(("#", "```", "!series_matrix")) or not others[0][row].is_valid:
            kept[row] = False
            notes += filter(None, [cell])
    return batch.only(kept)


def _rows_of_data(
    text: pd.DataFrame, empty: np.ndarray, roles: Roles, notes: list[str], warnings: list[str]
) -> np.ndarray:
    """The positions of all rows but those that count unassigned reads, totals, and sentences under the table."""
    ids = text[roles.id or 0]
    if n := (summary := ids.isin(SUMMARY_ROWS)).sum():
        warnings.append(f"Left out {count(n, 'summary row')} of reads in no gene: {listing(ids[summary], 3)}.")
    blank = ids == ""
    total = blank & text[0].str.fullmatch(_TOTAL) if blank.any() else blank
    ids = ids[~(summary | total | (blank & empty & bool(roles.format)))]
    end, spaced = len(ids), ids[:50].str.contains(" ").mean() > 0.5
    for k in range(len(ids) - 1, 0, -1):
        if re.fullmatch(_TOTAL, cell := ids.iloc[k]) or (empty[ids.index[k]] and cell.count(" ") > 1 and not spaced):
            end = k
        elif not re.fullmatch(_SPREAD, cell):
            break
    notes += [*text[0][total], *ids[end:]]
    return ids.index[:end].to_numpy()


def _ids(text: pd.DataFrame, roles: Roles, warnings: list[str]) -> pd.Series:
    if roles.id is None:
        warnings.append("No column names the rows, so they are numbered from 1. Use --id-column if one does.")
        return pd.Series(np.arange(1, len(text) + 1)).astype("str")
    ids = text[roles.id]
    for part in (text[j] for j in roles.id_parts):
        # A residue and its position stand together, as in P12345_S42.
        ids = ids + np.where((part == "") | (ids.str.contains("_[A-Z]$") & part.str.match(r"\d")), "", "_") + part
    return ids
