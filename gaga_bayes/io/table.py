"""What every tabular reader hands on: titled columns, in batches of rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import count, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.numbers import as_mask, is_number, is_text, parse_numbers

type Rows = list[list[str]]
type Names = dict[int, str]


class Batch(NamedTuple):
    """Some rows, as text or numeric columns by position, and their numbers. In text, null is an absent field."""

    columns: dict[int, pa.Array]
    rows: np.ndarray

    def only(self, kept: np.ndarray) -> "Batch":
        return self if kept.all() else Batch({j: c.filter(kept) for j, c in self.columns.items()}, self.rows[kept])


class Roles(NamedTuple):
    """The part that each column plays, by position. `values` has the name that each of those columns goes by.

    From `format` on is what a known format declares.
    """

    id: int | None
    values: Names
    annotations: list[int]
    samples_in_rows: bool = False
    warnings: Sequence[str] = ()
    format: str = ""
    scale: str = "auto"
    id_parts: Sequence[int] = ()  # Further columns of the id.
    labels: Mapping[str, Names] = {}  # Those that the titles hold.
    missing: frozenset[str] = frozenset()  # The format's own words for 'no value'.
    skipped: str = ""  # A pattern for the ids of rows that are not data.


class Header(NamedTuple):
    """The columns' titles, further rows of labels, the index of the first row after them, and any declared roles."""

    titles: list[str]
    labels: dict[str, list[str]]
    end: int = 0
    warnings: Sequence[str] = ()
    roles: Roles | None = None


class Table(NamedTuple):
    """`batches` reads the rows once, for the columns that it is given. Only text has a `separator`."""

    format: str
    header: Header
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    separator: str = ""

    def refuse_short_lines(self, batch: Batch, needed: int) -> None:
        """Refuse a line of text that ends before this column."""
        if self.separator and (last := batch.columns[needed]).null_count:
            row = int(np.argmax(as_mask(last.is_null())))
            fields = sum(column[row].is_valid for column in batch.columns.values())
            has = count(fields, "field") if len(batch.columns) == len(self.header.titles) else "fewer fields"
            raise InputError(
                f"Line {batch.rows[row]:,} has {has} where the header has {len(self.header.titles):,}. "
                "The file may be cut short; a missing value needs its separator, or NA."
            )

    def numbers(
        self, batch: Batch, wanted: list[int], mark: str, missing: frozenset[str], key: int | None = None
    ) -> np.ndarray:
        """Rows by the wanted columns. A cell of text is refused, with its row's id if the column `key` has ids."""
        columns = [batch.columns[j] for j in wanted]
        # Text is converted in one call, since there may be very many columns.
        parts = [pa.concat_arrays(columns)] if all(map(is_text, columns)) else columns
        parsed = [parse_numbers(part, mark, missing) for part in parts]
        if all(text is None for _, text in parsed):
            return np.concatenate([numbers for numbers, _ in parsed]).reshape(len(columns), -1).T
        bad = np.concatenate([np.zeros(len(numbers), bool) if text is None else text for numbers, text in parsed])
        row, k = np.argwhere(bad.reshape(len(columns), -1).T)[0].tolist()
        cell, title = columns[k][row].as_py(), self.header.titles[wanted[k]]
        name = "" if key is None else f" ({quote(trimmed(batch.columns[key])[row])})"
        place = f"{'line' if self.separator else 'row'} {batch.rows[row]:,}{name}"
        said = f"{quote(cell)} in {place}, column {quote(title)},"
        if is_number(cell):
            raise InputError(f"{said} has another decimal mark than the rest of the table. Use one mark throughout.")
        more = f" (nor are {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        advice = " If the column is not a sample, use --columns." if key is not None or len(wanted) > 1 else ""
        raise InputError(
            f"{said} is not a number{more}. Correct it, or if it stands for a missing value, "
            f"use --missing {quote(cell.strip())}.{advice}"
        )


def text_batch(rows: Rows, numbers: Sequence[int], wanted: Sequence[int]) -> Batch:
    """Some columns of rows of text."""
    columns = {j: pa.array([row[j] if j < len(row) else None for row in rows], pa.string()) for j in wanted}
    return Batch(columns, np.asarray(numbers, dtype=np.int64))


def padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))


def filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def trimmed(column: pa.Array) -> pa.Array:
    """A column as text without surrounding spaces, with '' for missing."""
    if not is_text(column):
        return pa.array([as_text(cell) for cell in column.to_pylist()], pa.string())
    return pc.utf8_trim_whitespace(column.fill_null(""))
