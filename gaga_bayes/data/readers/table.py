"""What every tabular reader hands on: titled columns, in batches of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gaga_bayes.data.labels import as_text


class Batch(NamedTuple):
    """Some rows, as text or numeric columns, and their numbers in the file. In text, null is an absent field."""

    columns: Sequence[pa.Array]
    rows: np.ndarray


@dataclass
class Table:
    """`labels` holds any further header rows, and `row_word` is what messages call a row."""

    format: str
    titles: list[str]
    batches: Iterator[Batch]
    labels: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    row_word: str = "row"
    separator: str = ""


@dataclass
class Layout:
    """The part that each column plays, by position. `names` are those of the value columns."""

    id: int | None
    values: list[int]
    names: list[str]
    annotations: list[int]
    samples_in_rows: bool = False
    warnings: list[str] = field(default_factory=list)


def text_batch(rows: Sequence[Sequence[str | None]], numbers: Sequence[int], width: int) -> Batch:
    """Rows of text as a batch, cut or padded to `width`."""
    padded = [[*row[:width], *[None] * (width - len(row))] for row in rows]
    columns = zip(*padded, strict=True) if padded else [()] * width
    return Batch([pa.array(column, pa.string()) for column in columns], np.asarray(numbers, dtype=np.int64))


def is_text(column: pa.Array) -> bool:
    """Whether a column holds text rather than numbers."""
    return pa.types.is_string(column.type)


def trimmed(column: pa.Array) -> pa.Array:
    """A column as text without surrounding spaces, with '' for missing."""
    if not is_text(column):
        return pa.array([as_text(cell) for cell in column.to_pylist()], pa.string())
    return pc.utf8_trim_whitespace(column.fill_null(""))


def as_mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans as a NumPy mask, with null as False."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)
