"""A table to a `Dataset`: every value cell is a number or missing, or the table is refused."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gaga_bayes.data import Dataset, Matrix, limits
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

    def blocks() -> Iterator[tuple[Batch, np.ndarray]]:
        for batch in chain([first], batches):
            table.refuse_short_lines(batch, max(columns))
            if batch is first and parsed.keys() >= set(columns):
                yield batch, np.array([parsed[j] for j in columns]).T
            else:
                yield batch, table.numbers(batch, columns, mark, missing, roles.id)

    values, text = _read_body(blocks(), roles, notes, warnings)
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


def _read_body(
    blocks: Iterator[tuple[Batch, np.ndarray]], roles: Roles, notes: list[str], warnings: list[str]
) -> tuple[Matrix, pd.DataFrame]:
    """The values and the columns of text, without the rows that count unassigned reads and without any footer."""
    spool, parts, summaries = Spool(len(roles.values), transposed=roles.samples_in_rows), [], []
    wanted = {0, roles.id or 0, *roles.id_parts, *roles.annotations}
    for batch, block in blocks:
        text = pd.DataFrame({j: trimmed(batch.columns[j]).to_pandas() for j in wanted}, dtype="str")
        text["empty"], ids = np.isnan(block).all(axis=1), text[roles.id or 0]
        summaries += ids[summary := ids.isin(SUMMARY_ROWS)].tolist()
        blank = ids == ""
        total = blank & text[0].str.fullmatch(_TOTAL) if blank.any() else blank
        notes += text[0][total].tolist()
        kept = ~(summary | total | (blank & text["empty"] & bool(roles.format)))
        spool.add(block if kept.all() else block[kept])
        parts.append(text[kept])
    if n := len(summaries):
        warnings.append(f"Left out {count(n, 'summary row')} of reads in no gene: {listing(summaries, 3)}.")
    text = pd.concat(parts, ignore_index=True)
    n_rows = _rows_before_footer(text[roles.id or 0], text.pop("empty"))
    notes += text[roles.id or 0][n_rows:].tolist()
    return spool.matrix(n_rows), text[:n_rows]


def _rows_before_footer(ids: pd.Series, empty: pd.Series) -> int:
    """Totals and sentences under a table are not features."""
    n_rows, spaced = len(ids), ids[:50].str.contains(" ").mean() > 0.5
    for row in range(len(ids) - 1, 0, -1):
        if re.fullmatch(_TOTAL, ids[row]) or (empty[row] and ids[row].count(" ") > 1 and not spaced):
            n_rows = row
        elif not re.fullmatch(_SPREAD, ids[row]):
            break
    return n_rows


def _ids(text: pd.DataFrame, roles: Roles, warnings: list[str]) -> pd.Series:
    if roles.id is None:
        warnings.append("No column names the rows, so they are numbered from 1. Use --id-column if one does.")
        return pd.Series(np.arange(1, len(text) + 1)).astype("str")
    ids = text[roles.id]
    for part in (text[j] for j in roles.id_parts):
        # A residue and its position stand together, as in P12345_S42.
        ids = ids + np.where((part == "") | (ids.str.contains("_[A-Z]$") & part.str.match(r"\d")), "", "_") + part
    return ids
