"""Matrices that are read a block of rows at a time, and code that treats them and arrays alike."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

BLOCK_CELLS = 4_000_000
_SAMPLED_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class LazyMatrix:
    """A features-by-samples matrix too large to hold. `fetch(start, stop)` returns those rows as float64.

    Indexing by rows reads only the blocks that hold them; `numpy.asarray` reads everything. A store that is slow
    to read by features has `times`, which multiplies it by a sparse matrix in one pass.
    """

    shape: tuple[int, int]
    fetch: Callable[[int, int], np.ndarray]
    block_rows: int
    times: Callable[[Any], np.ndarray] | None = None

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"LazyMatrix({self.shape[0]:,} x {self.shape[1]:,})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        wanted = np.arange(len(self))[rows]
        flat = np.ravel(wanted)
        out = np.empty((flat.size, self.shape[1]))
        blocks = flat // self.block_rows
        for block in np.unique(blocks):
            here = blocks == block
            start = int(flat[here].min())
            out[here] = self.fetch(start, int(flat[here].max()) + 1)[flat[here] - start]
        return out.reshape(*np.shape(wanted), self.shape[1])[..., columns]


type Matrix = np.ndarray | LazyMatrix


def block_rows(n_columns: int, stored_rows: int = 1) -> int:
    """The height of a block: near `BLOCK_CELLS` cells, and whole chunks of the store unless those are huge."""
    rows = max(BLOCK_CELLS // max(n_columns, 1), 1)
    if stored_rows > 4 * rows:
        return 4 * rows
    return max(rows // stored_rows, 1) * stored_rows


def row_chunks(values: Matrix) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield consecutive blocks of rows, each with its place in the matrix. Do not write to them."""
    step = block_rows(values.shape[1])
    span = values.block_rows if isinstance(values, LazyMatrix) else step
    for start in range(0, len(values), span):
        stop = min(start + span, len(values))
        block = values.fetch(start, stop) if isinstance(values, LazyMatrix) else values[start:stop]
        # A store's chunks may be large; the caller's temporaries should not be.
        for offset in range(0, len(block), step):
            part = block[offset : offset + step]
            yield slice(start + offset, start + offset + len(part)), part


def map_rows(values: Matrix, function: Callable[[np.ndarray], np.ndarray], n_columns: int) -> Matrix:
    """Apply a function that treats each row alone: now to an array, on demand to a lazy matrix."""
    if not isinstance(values, LazyMatrix):
        return function(values)
    return LazyMatrix(
        (len(values), n_columns), lambda start, stop: function(values.fetch(start, stop)), values.block_rows
    )


def column_totals(values: Matrix) -> np.ndarray:
    return np.sum([np.nansum(block, axis=0) for _, block in row_chunks(values)], axis=0)


def sample_rows(values: Matrix, most: int, among: np.ndarray | None = None) -> np.ndarray:
    """Return a fixed, evenly spread sample of at most `most` rows, and no more than a block's worth of cells.

    With `among`, only rows that are true in it.
    """
    n_rows = len(values)
    most = min(most, max(block_rows(values.shape[1]), 200))
    rows = np.arange(n_rows) if among is None else np.flatnonzero(among)
    if len(rows) <= most:
        return values[:] if among is None else values[rows]
    if isinstance(values, LazyMatrix):
        blocks = np.unique(rows // values.block_rows)
        chosen = blocks[np.linspace(0, len(blocks) - 1, _SAMPLED_BLOCKS).round().astype(int)]
        rows = rows[np.isin(rows // values.block_rows, chosen)]
    return values[rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]]
