"""What a command may replace: an earlier result of the same kind, and never its own input."""

import lzma
import mmap
import os
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from gaga_bayes.cli.writing import open_table
from gaga_bayes.errors import InputError
from gaga_bayes.output import PathLike, check_folder

# Each kind of result goes by its usual name, and is known by what every release has written into it.
_TABLES = {
    "genes.tsv": {"feature", "prob_de"},
    "strata.tsv": {"feature", "prob_any"},
    "comparison.tsv": {"fit", "bic"},
    "contrasts.tsv": {"contrast", "n_de", "folder"},
    "enrichment.tsv": {"set", "changed"},
    "plan.tsv": {"size", "true_calls"},
    "sequential.tsv": {"stop_probability"},
    "classes.tsv": {"sample", "predicted"},
    "cross_validation.tsv": {"sample", "predicted", "fold"},
    "accuracy.tsv": {"size", "accuracy_se"},
    "components.tsv": {"sample", "detected", "PC1"},
    "effects.tsv": {"feature", "curve", "at", "shrunken_log2fc"},
    "shapes.tsv": {"feature", "shape", "curve"},
    "variance.tsv": {"feature", "residual"},
}
_MARKS = {
    "summary.json": b'"per_pattern"',
    "fit.nc": b"gaga_bayes_format",
    "report.html": b'<script id="gene-data"',
    "explore.html": b'<script id="exploration"',
    "plan.json": b'"size_for_power"',
    "sequential.json": b'"fixed_batches"',
    "cross_validation.json": b'"mean_probability"',
    **{
        f"{name}.png": b"Matplotlib"
        for name in ("heatmap", "shapes", "enrichment", "plan", "sequential", "classes", "calibration")
    },
}
_HEAD = 1 << 20


def check_files(folder: Path | None, names: Iterable[str], *inputs: PathLike | None) -> None:
    """Refuse, before any long work, a folder in which these results would take the place of something else."""
    if folder is not None:
        for name in names:
            check_file(folder / name, name, *inputs)


def check_file(path: Path, kind: str, *inputs: PathLike | None) -> None:
    """The same for one file, whatever its name."""
    if _is_among(path, inputs):
        raise InputError(f"{path} is an input of this command, and the results would replace it. Choose another --out.")
    if path.exists() and (not path.is_file() or (path.stat().st_size and not _is_result(path, kind))):
        raise InputError(
            f"{path} exists and is not an earlier result of this kind, so it is left as it is. "
            "Choose another --out, or move the file."
        )


def check_beside_fit(path: Path, fit: Path) -> None:
    """Refuse a file that is the fit or one of its folder's results."""
    folder = fit if fit.is_dir() else fit.parent
    own = [folder / name for name in ("fit.nc", "genes.tsv", "strata.tsv", "summary.json")]
    if _is_among(path, [fit, *own, *folder.glob("tests/*.tsv")]):
        raise InputError(f"{path} is part of the fit's results, and would be replaced. Choose another --out.")


def _is_among(path: Path, files: Iterable[PathLike | None]) -> bool:
    """A path that could not be written is refused."""
    check_folder(path.parent)
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    present = filter(os.path.exists, filter(None, files))  # Path.exists would fail on a long list of control features.
    return path.exists() and any(map(path.samefile, present))


def earlier(folder: Path, names: Iterable[str], kind: str | None = None) -> list[str]:
    """Those of these files that an earlier run wrote, and that a new one may therefore remove."""
    return [name for name in names if (folder / name).is_file() and _is_result(folder / name, kind or Path(name).name)]


def _is_result(path: Path, kind: str) -> bool:
    try:
        if path.suffix.lower() == ".xlsx":
            with zipfile.ZipFile(path) as book, book.open("xl/worksheets/sheet1.xml") as sheet:
                titles = re.findall(rb"<t>([^<]*)</t>", sheet.read(_HEAD).partition(b"</row>")[0])
        elif kind in _TABLES:
            with open_table(path, "rb") as table:
                titles = re.split(rb"[\t,]", table.readline(_HEAD).strip())
        else:
            with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                return content.find(_MARKS[kind]) >= 0
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error, lzma.LZMAError):
        return False
    return _TABLES[Path(kind).stem + ".tsv"] <= {title.decode(errors="replace") for title in titles}
