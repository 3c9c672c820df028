"""DataFrames and Parquet files, whose columns already have types."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gaga_bayes.data.labels import as_text
from gaga_bayes.data.matrix import block_rows
from gaga_bayes.errors import InputError
from gaga_bayes.io.source import refusing_damage
from gaga_bayes.io.table import Batch, Header, Table


def frame_table(frame: pd.DataFrame) -> Table:
    """The index comes first, as an untitled column unless it has a name; further levels of the header are labels."""
    index = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    header = [[as_text(cell) for cell in frame.columns.get_level_values(k)] for k in range(frame.columns.nlevels)]
    named = max(range(len(header)), key=lambda k: (len(set(header[k])), k))
    labels = {
        as_text(frame.columns.names[k]) or ("group" if k == (named == 0) else f"level_{k}"): [""] * len(index) + row
        for k, row in enumerate(header)
        if k != named
    }
    columns = [*index, *(column for _, column in frame.items())]
    titles = [as_text(level.name) for level in index] + [title.strip() for title in header[named]]
    rows = np.arange(1, len(frame) + 1)
    return Table(
        "DataFrame", Header(titles, labels), lambda js: iter([Batch({j: _arrow(columns[j]) for j in js}, rows)])
    )


def _arrow(column: Any) -> pa.Array:
    if column.dtype.kind in "iuf" and isinstance(column.dtype, np.dtype):
        return pa.array(column.to_numpy())
    try:
        return _plain(pa.array(column, from_pandas=True))
    except (pa.ArrowException, TypeError, OverflowError):
        return pa.array([as_text(cell) for cell in column], pa.string())


def _plain(column: Any) -> pa.Array:
    """A column as numbers or as plain text."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    if pa.types.is_large_string(column.type) or pa.types.is_string(column.type):
        column.validate(full=True)
        return column.cast(pa.string()).fill_null("")
    return pa.array([as_text(cell) for cell in column.to_pylist()], pa.string())


def read_parquet(stream: Any) -> Table:
    """A Parquet file, a batch at a time. An index that pandas stored comes first."""
    import pyarrow.parquet

    with refusing_damage("Parquet file"):
        file = pyarrow.parquet.ParquetFile(stream, pre_buffer=False)
        names = file.schema_arrow.names
        stored = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    names = [*(name for name in stored if name in names), *(name for name in names if name not in stored)]
    if len(set(names)) < len(names):
        raise InputError("Several columns of the Parquet file have one name. Give each its own.")

    def batches(wanted: Sequence[int]) -> Iterator[Batch]:
        start = 1
        with refusing_damage("Parquet file"):
            for batch in file.iter_batches(block_rows(len(wanted)), columns=[names[j] for j in wanted]):
                yield Batch({j: _plain(batch.column(names[j])) for j in wanted}, np.arange(start, start + len(batch)))
                start += len(batch)

    titles = ["" if name.startswith("__index_level_") else name.strip() for name in names]
    return Table("Parquet", Header(titles, {}), batches)
