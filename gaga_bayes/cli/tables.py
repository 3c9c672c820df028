"""A table in the format that its file's name says."""

import bz2
import gzip
import lzma
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaga_bayes.errors import InputError
from gaga_bayes.output import new_file

if TYPE_CHECKING:
    import pandas as pd

_COMPRESSED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# A name that says nothing, such as `calls_0.05`, gets tab-separated text. These say something else.
_NOT_WRITTEN = re.compile(
    r"\.(xl[st][bm]?|xlsx|ods|numbers|parquet|pq|feather|arrow|nc|h5|hdf5?|h5ad|loom|zarr|rds|rda|rdata|mat|pkl|pickle"
    r"|np[yz]|db|sqlite|jsonl?|ya?ml|xml|html?|md|tex|pdf|docx?|png|svg|jpe?g|gct|gmt|zip|zst|lz4|7z|tar|tgz|gz|bz2|xz)"
)


def check_name(path: Path) -> None:
    if path.suffix.lower() != ".xlsx" and _NOT_WRITTEN.fullmatch(_format(path)):
        raise InputError(
            f"Cannot write a table in the format that the name {path.name} says. End it in .tsv, .csv or .xlsx; "
            "the first two may be followed by .gz, .bz2 or .xz."
        )


def write_table(table: "pd.DataFrame", path: Path) -> None:
    from gaga_bayes.analysis.results import stream_tsv
    from gaga_bayes.report.workbook import write_workbook

    if path.suffix.lower() == ".xlsx":
        write_workbook(table, path)
        return
    with new_file(path) as temporary, open_table(temporary, "wb") as file:
        stream_tsv(table, file, separator="," if _format(path) == ".csv" else "\t")


def open_table(path: Path, mode: str) -> Any:
    return _COMPRESSED.get(path.suffix.lower(), open)(path, mode)


def _format(path: Path) -> str:
    return (path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path).suffix.lower()
