"""The files of a results folder."""

import json
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gaga_bayes.analysis.fit import Fit

_CHUNK_CELLS = 1_000_000


def write_results(fit: Fit, folder: Path) -> None:
    """`genes.tsv`, `summary.json` and `fit.nc`; and for a fit by strata, `strata.tsv`."""
    write_tsv(fit.genes(), folder / "genes.tsv")
    write_json(fit.summary(), folder / "summary.json")
    fit.save(folder / "fit.nc")
    if fit.strata:
        write_tsv(fit.across(), folder / "strata.tsv")


def write_json(content: Any, path: Path) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        stream_tsv(table, file)


def stream_tsv(table: pd.DataFrame, file: IO[bytes], separator: str = "\t") -> None:
    """Numbers in full, `NA` for a missing one, `true` and `false`, and quotes only where text needs them.

    Arrow formats the numbers, ten times as fast as pandas does, but its own writer would quote every id.
    """
    titles = _cells(_arrow(pd.Series(list(map(str, table.columns)))), separator)
    file.write((separator.join(titles.to_pylist()) + "\n").encode())
    step, arrays = max(_CHUNK_CELLS // table.shape[1], 1), [_arrow(column) for _, column in table.items()]
    for start in range(0, len(table), step):
        columns = [_cells(array[start : start + step], separator) for array in arrays]
        lines = pc.binary_join_element_wise(*columns, separator, null_handling="replace", null_replacement="NA")
        whole = pa.table({"lines": lines})["lines"].combine_chunks()  # Columns may have come in parts.
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(whole)], whole), "\n")[0]
        file.writelines([text.as_buffer(), b"\n"])


def _arrow(column: pd.Series) -> Any:
    if column.dtype.kind in "biuf":
        return pa.array(column)
    return pa.array(column.astype("string")).cast(pa.string()).fill_null("")


def _cells(text: Any, separator: str) -> Any:
    if text.type != pa.string():
        return text.cast(pa.string())
    awkward = pc.match_substring_regex(text, f'["{separator}\r\n]')
    if not pc.any(awkward).as_py():
        return text
    return pc.if_else(awkward, pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', ""), text)
