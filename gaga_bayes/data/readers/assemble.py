"""A table to a `Dataset`: every value cell is a number or missing, or the table is refused."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.matrix import BLOCK_CELLS
from gaga_bayes.data.readers.build import build_dataset, distinct
from gaga_bayes.data.readers.cells import Cells
from gaga_bayes.data.readers.columns import LONG_TABLE, Profile, infer_layout, pick_columns, pick_id, profile
from gaga_bayes.data.readers.numbers import decimal_mark, is_number, parse_numbers
from gaga_bayes.data.readers.options import Options
from gaga_bayes.data.readers.proteomics import MAXQUANT, exclude_decoys, has_decoy_flags, proteomics_layout
from gaga_bayes.data.readers.table import Batch, Layout, Table, as_mask, is_text, trimmed
from gaga_bayes.data.readers.vocabulary import annotation_titles
from gaga_bayes.data.spool import Spool
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError

_SUMMARY_ROW = re.compile(r"(grand |column )?(totals?|sums?|mean|average|median):?", re.IGNORECASE)
# Some of these are genes too, so they are totals only below one of the above.
_SPREAD_ROW = re.compile(r"(s\.?d\.?|sem?|cv|std?\.? ?(dev)?|standard deviation|min|max|n|count):?", re.IGNORECASE)


def assemble(table: Table, options: Options, layout: Layout | None = None) -> Dataset:
    """Read a table to its end. Without a `layout`, the first batch decides the part of each column."""
    notes: list[str] = []
    batches = (kept for batch in table.batches if len((kept := _without_notes(batch, notes)).rows))
    seen, mark = _first_look(table, batches, options.missing)
    first = seen.batch
    program, layout = _choose_layout(seen, options, layout)

    spool = Spool(len(layout.values), transposed=layout.samples_in_rows)
    wanted = [j for j in (layout.id, *layout.annotations) if j is not None]
    text: dict[int, list[pa.Array]] = {j: [] for j in wanted}
    warnings = [*table.warnings, *layout.warnings, *_grouping_warnings(table, first, layout, mark)]
    empty = []
    for batch in chain([first], batches):
        block = None if batch is first else _all_at_once(batch, layout.values, mark, options.missing)
        if block is None:
            parsed = [
                seen.parsed[j] if batch is first else parse_numbers(batch.columns[j], mark, options.missing)
                for j in layout.values
            ]
            _refuse_bad_cells(table, batch, layout, [words for _, words in parsed])
            block = np.stack([numbers for numbers, _ in parsed]).T
        spool.add(block)
        empty.append(np.isnan(block).all(axis=1))
        for j in wanted:
            text[j].append(trimmed(batch.columns[j]))

    columns = {j: pa.chunked_array(parts).to_pandas().astype("str") for j, parts in text.items()}
    no_values = np.concatenate(empty)
    n_rows = len(no_values) if layout.id is None else _rows_before_footer(columns[layout.id], no_values)
    if layout.id is None:
        ids = pd.Series(np.arange(1, n_rows + 1)).astype("str")
        warnings.append("No column names the rows, so they are numbered from 1. Use --id-column if one does.")
    else:
        ids = columns[layout.id][:n_rows]
        notes += columns[layout.id][n_rows:].tolist()
    if notes:
        warnings.append(f"Skipped {count(len(notes), 'row')} of notes or totals: {listing(notes, 3)}.")
    if len(layout.values) <= 2 and len(ids) > 8 and ids.nunique() <= len(ids) / 4 and layout.annotations:
        raise InputError(LONG_TABLE)
    titles = distinct([table.titles[j] or f"column {j + 1}" for j in layout.annotations])
    by_row = {title: columns[j][:n_rows] for title, j in zip(titles, layout.annotations, strict=True)}
    by_column = {title: [row[j] for j in layout.values] for title, row in table.labels.items()}
    sides = [(ids, by_row), (layout.names, by_column)]
    features, samples = reversed(sides) if layout.samples_in_rows else sides
    dataset = build_dataset(
        spool.matrix(n_rows), *features, *samples, format=program or table.format, warnings=warnings
    )
    return exclude_decoys(dataset) if program == MAXQUANT or has_decoy_flags(dataset) else dataset


def _first_look(table: Table, batches: Iterator[Batch], missing: frozenset[str]) -> tuple[Profile, str]:
    """Profile the first batch, or many more rows if some column has not yet shown what it holds."""
    first = next(batches, None)
    if first is None:
        raise InputError("The table has a header but no rows of values.")
    mark = decimal_mark(_some_cells(first), table.separator)
    seen = profile(table.titles, first, mark, missing)
    if not table.separator or not any(np.isnan(seen.parsed[j][0]).all() for j in seen.numeric):
        return seen, mark
    parts = [first]
    while sum(len(part.rows) for part in parts) * len(table.titles) < BLOCK_CELLS and (more := next(batches, None)):
        parts.append(more)
    if len(parts) == 1:
        return seen, mark
    columns = [pa.concat_arrays([part.columns[j] for part in parts]) for j in range(len(table.titles))]
    return profile(table.titles, Batch(columns, np.concatenate([part.rows for part in parts])), mark, missing), mark


def _all_at_once(batch: Batch, values: list[int], mark: str, missing: frozenset[str]) -> np.ndarray | None:
    """The values of a batch of regular text, if every one is a number or missing."""
    if not isinstance(batch.columns, Cells):
        return None
    numbers, words = parse_numbers(batch.columns.only(values), mark, missing)
    adjacent = values[-1] - values[0] == len(values) - 1
    columns = slice(values[0], values[-1] + 1) if adjacent else values
    return numbers.reshape(len(batch.rows), -1)[:, columns] if words is None else None


def _choose_layout(seen: Profile, options: Options, layout: Layout | None) -> tuple[str | None, Layout]:
    """A known format's layout, changed as the options say; or else the inferred one."""
    program = None
    if layout is None and not options.samples_in_rows:
        program, layout = proteomics_layout(seen) or (None, None)
    if layout is None:
        return None, infer_layout(seen, options)
    if options.samples_in_rows:
        raise InputError("This format always has its samples in columns: leave out --samples-in-rows.")
    if options.columns is not None:
        values = pick_columns(options.columns, seen.titles, "--columns")
        names = dict(zip(layout.values, layout.names, strict=True))
        if program is not None:
            # The pattern 'iBAQ *' also matches 'iBAQ peptides'.
            flags = annotation_titles([seen.titles[j] for j in values])
            if sum(flags) == 1 < len(values) and "*" in str(options.columns):
                values = [j for j, flag in zip(values, flags, strict=True) if j in names or not flag]
        layout = replace(layout, values=values, names=[names.get(j, seen.titles[j]) for j in values], warnings=[])
    if options.id_column is not None:
        chosen = pick_id(options.id_column, seen.titles)
        others = sorted({j for j in (layout.id, *layout.annotations) if j is not None and j != chosen})
        layout = replace(layout, id=chosen, annotations=others)
    return program, layout


def _without_notes(batch: Batch, notes: list[str]) -> Batch:
    """Drop blank rows, and the comments and lone remarks, which are added to `notes`."""
    if isinstance(batch.columns, Cells) and not batch.columns.bare_rows():
        return batch
    if len(batch.columns) < 2 or not all(map(is_text, batch.columns)):
        return batch
    rows = np.arange(len(batch.rows))
    for column in batch.columns[1:]:
        rows = rows[as_mask(pc.equal(trimmed(column.take(rows)), ""))]
        if not rows.size:
            return batch
    keep = np.ones(len(batch.rows), dtype=bool)
    for row, cell in zip(rows, trimmed(batch.columns[0].take(rows)).to_pylist(), strict=True):
        if not cell or cell.startswith(("#", "```", "!series_matrix")) or not batch.columns[1][row].is_valid:
            keep[row] = False
            notes.extend([cell] if cell else [])
    if keep.all():
        return batch
    mask = pa.array(keep)
    return Batch([column.filter(mask) for column in batch.columns], batch.rows[keep])


def _some_cells(batch: Batch) -> Iterator[list[str]]:
    """About two thousand cells from all over a batch, by column, the first column apart."""
    columns = [column for column in batch.columns[1 :: len(batch.columns) // 100 + 1] if is_text(column)]
    rows = pa.array(np.arange(0, len(batch.rows), len(batch.rows) * len(columns) // 2000 + 1))
    for column in columns:
        yield column.take(rows).drop_null().to_pylist()


def _grouping_warnings(table: Table, batch: Batch, layout: Layout, mark: str) -> list[str]:
    """Say so where a mark that could have been a decimal one was dropped."""
    other = "," if mark == "." else "."
    for j in layout.values[:200]:
        column = batch.columns[j]
        if is_text(column) and other.encode() in (column.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
            cells = column.filter(pc.match_substring_regex(column, rf"^\s*-?\d{{1,3}}[{other}]\d{{3}}\s*$"))
            if len(cells):
                cell = cells[0].as_py().strip()
                return [f"Read {quote(cell)} under {quote(table.titles[j])} as {cell.replace(other, '')}, and so on."]
    return []


def _refuse_bad_cells(table: Table, batch: Batch, layout: Layout, text: list[np.ndarray | None]) -> None:
    last = batch.columns[layout.values[-1]]
    if table.separator and last.null_count:
        row = int(np.argmax(as_mask(last.is_null())))
        fields = sum(column[row].is_valid for column in batch.columns)
        raise InputError(
            f"Line {batch.rows[row]:,} has {count(fields, 'field')} where the header has {len(table.titles):,}. "
            "The file may be cut short; a missing value needs its separator, or NA."
        )
    bad = [
        (int(np.argmax(words)), j, int(words.sum()))
        for j, words in zip(layout.values, text, strict=True)
        if words is not None
    ]
    if bad:
        row, j, _ = min(bad)
        name = "" if layout.id is None else f" ({quote(trimmed(batch.columns[layout.id][row : row + 1])[0].as_py())})"
        cell = batch.columns[j][row].as_py()
        place = f"{quote(cell)} in {table.row_word} {batch.rows[row]:,}{name}, column {quote(table.titles[j])},"
        if is_number(cell):
            raise InputError(f"{place} has another decimal mark than the rest of the table. Use one mark throughout.")
        more = sum(n for _, _, n in bad) - 1
        raise InputError(
            f"{place} is not a number{f' (nor are {more:,} more)' if more else ''}. Correct it, or if it "
            f"stands for a missing value, use --missing {quote(cell.strip())}. "
            "If the column is not a sample, use --columns."
        )


def _rows_before_footer(ids: pd.Series, no_values: np.ndarray) -> int:
    """Totals and sentences under a table are not features."""
    n_rows = len(ids)
    rest = n_rows
    while rest > 1 and _SPREAD_ROW.fullmatch(ids.iloc[rest - 1]):
        rest -= 1
    if rest and _SUMMARY_ROW.fullmatch(ids.iloc[rest - 1]):
        n_rows = rest
    spaced = ids[:50].str.contains(" ").mean() > 0.5
    while n_rows > 1:
        last = ids.iloc[n_rows - 1]
        if not (_SUMMARY_ROW.fullmatch(last) or (no_values[n_rows - 1] and last.count(" ") > 1 and not spaced)):
            break
        n_rows -= 1
    return n_rows
