"""Tables, JSON and pictures, each in the format that its file's name says."""

import bz2
import gzip
import lzma
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gaga_bayes as gb
from gaga_bayes.errors import InputError
from gaga_bayes.output import new_file, new_files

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


def write_table(table: "pd.DataFrame", path: Path | None) -> None:
    """Without a path, to standard output."""
    from gaga_bayes.analysis.results import stream_tsv

    if path is None:
        sys.stdout.flush()
        stream_tsv(table, sys.stdout.buffer)
        sys.stdout.flush()
    elif path.suffix.lower() == ".xlsx":
        gb.write_workbook(table, path)
    else:
        with new_file(path) as temporary, open_table(temporary, "wb") as file:
            stream_tsv(table, file, separator="," if _format(path) == ".csv" else "\t")


def write_all(folder: Path, contents: dict[str, Any]) -> None:
    """Each file from a table, a dict, or a function that writes to a path. None removes an earlier run's file."""
    from gaga_bayes.analysis.results import write_json, write_tsv

    with new_files(folder, outdated=contents) as stage:
        for name, content in contents.items():
            if callable(content):
                content(stage / name)
            elif content is not None:
                (write_json if isinstance(content, dict) else write_tsv)(content, stage / name)


def picture(result: Any, *plots: Callable[..., Any], size: tuple[float, float] = (5.2, 4.0)) -> Callable[[Path], None]:
    """For `write_all`: these plots of one result, side by side, with no need for a display."""

    def save(path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(size[0] * len(plots), size[1]), layout="constrained")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # The table beside it has the name whole.
            for k, plot in enumerate(plots, 1):
                plot(result, ax=figure.add_subplot(1, len(plots), k))
            figure.savefig(path, dpi=150)

    return save


def open_table(path: Path, mode: str) -> Any:
    return _COMPRESSED.get(path.suffix.lower(), open)(path, mode)


def _format(path: Path) -> str:
    return (path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path).suffix.lower()
