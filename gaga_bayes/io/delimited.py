"""Delimited text. Arrow parses its rows; it takes only full ones, so ragged lines go to Python's `csv`."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gaga_bayes.data import limits
from gaga_bayes.errors import InputError
from gaga_bayes.io.formats import header_of
from gaga_bayes.io.header import HEAD_ROWS, is_comment
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.source import Lines
from gaga_bayes.io.table import Batch, Table, is_number, text_batch

_ALIGNED = "  "
_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space", _ALIGNED: "space"}
_LONGEST_CELL_LINES = 50


def read_delimited(lines: Lines, options: ReadOptions) -> Table:
    """A table of values with a header."""
    separator, head = find_separator(lines, numeric=True), lines.head(HEAD_ROWS)
    limits.check_shape(max((line.count(separator) for line in head[:5]), default=0), 1)
    # Of a wide table, fewer rows show the header just as well. HTSeq is known by its last ones.
    head = head[: max(int(np.searchsorted(np.cumsum([len(line) for line in head]), 60_000)), 40)]
    tail = [lines.ahead[i] for i in range(max(len(lines.ahead) - 10, len(head)), len(lines.ahead))]
    records = list(split_records(head + tail, separator))
    header = header_of([cells for _, cells in records], options)
    for _ in range(min(records[header.end][0], len(head)) if header.end < len(records) else len(head)):
        lines.take()
    rows = partial(batches, lines, separator, len(header.titles))
    return Table(f"{_NAMES[separator]}-separated text", header, rows, separator)


def find_separator(lines: Lines, *, numeric: bool) -> str:
    """The separator that splits the lines evenly; of several, the one that lays bare the most numbers, or a tab."""
    if declared := re.fullmatch(r'"?sep=([\t;,| ])"?[\t,; ]*', "".join(lines.head(1))):
        lines.take()
        return declared[1]
    head = [line for line in lines.head(HEAD_ROWS) if line.strip()]
    head = [line for line in head if not is_comment(line)] or head
    head = head[:: len(head) // 24 + 1]
    scores = {}
    for separator in _NAMES:
        rows = [cells for _, cells in split_records(head, separator)]
        if widths := Counter(len(row) for row in rows if len(row) > 1):
            # Spaces also stand inside cells, so they have to do much better than a real separator.
            weight, even = 0.4 if separator.startswith(" ") else 1, max(widths.values()) / len(rows)
            numbers = sum(is_number(cell) for row in rows for cell in row[1:50]) if numeric else 0
            if separator == "\t" and even > 0.8 and numbers > len(rows):
                return separator
            scores[separator] = (weight * numbers * (even > 0.3), weight * even)
    return max(scores, key=scores.__getitem__, default="\t")


def split_records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record's first line and its trimmed cells. A quote that opens no proper cell is a character."""
    i, aligned = 0, separator == _ALIGNED
    lines = [line.replace("\t", " ").strip() for line in lines] if aligned else lines
    while i < len(lines):
        cells, used = lines[i].split(None if aligned else separator) or [""], 1
        for strict in (True, False) if '"' in lines[i] else ():
            source = (line + "\n" for line in lines[i : i + (_LONGEST_CELL_LINES if strict else 1)])
            reader = csv.reader(source, delimiter=separator[0], strict=strict, skipinitialspace=separator != " ")
            with suppress(csv.Error):
                found = next(reader)
                # A cell that runs over a line's end and holds a row's worth of separators has swallowed other rows.
                most = max(len(found) - 1, 1) if strict else 0
                if not any("\n" in cell and cell.count(separator[0]) >= most for cell in found):
                    cells, used = found, reader.line_num
                    break
        yield i, list(map(str.strip, cells))
        i += used


def batches(lines: Lines, separator: str, width: int, wanted: Sequence[int], until: str = "") -> Iterator[Batch]:
    """The remaining lines, or those before the line `until`, which must then come."""
    # Each column of a batch costs some time, so a wide table has larger ones.
    for numbers, text in lines.chunks(500 * width):
        if ended := bool(until) and until in text:
            text = text[: text.rfind("\n", 0, text.index(until)) + 1]
            numbers = numbers[: text.count("\n")]
        if text and not text.isspace():
            full = _full_rows(text, numbers, separator, width, wanted)
            yield full or _any_rows(text, numbers, separator, width, wanted)
        if ended:
            return
    if until:
        raise InputError(f"The file is cut short: it ends before the line {until}. Download it again.")


def _full_rows(text: str, numbers: range, separator: str, width: int, wanted: Sequence[int]) -> Batch | None:
    if separator == _ALIGNED or f'{separator} "' in text[:10_000]:
        return None
    types = {str(j): pa.string() for j in wanted}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(block_size=max(2**20, 1000 * width), column_names=list(map(str, range(width)))),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=types, include_columns=list(types)),
        )
    except pa.ArrowInvalid:
        return None
    columns = dict(zip(wanted, table.combine_chunks().to_batches()[0].columns, strict=True))
    return Batch(columns, np.arange(numbers.start, numbers.stop)) if len(table) == len(numbers) else None


def _any_rows(text: str, numbers: range, separator: str, width: int, wanted: Sequence[int]) -> Batch:
    rows = {}
    for i, cells in split_records(text.split("\n")[:-1], separator):
        rows[numbers[i]] = cells = cells[:1] if len(cells) != width and is_comment(cells[0]) else cells
        if any(cells[width:]):
            raise InputError(
                f"Line {numbers[i]:,} has {len(cells):,} fields where the header has {width:,}. "
                "Put quotes around any text or number that contains the separator."
            )
    return text_batch(list(rows.values()), list(rows), wanted)
