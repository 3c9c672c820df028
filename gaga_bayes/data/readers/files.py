"""A path to a `Dataset`, by what the file holds and not by its name."""

from dataclasses import replace
from pathlib import Path

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.readers import gct, geo
from gaga_bayes.data.readers.annotated import read_h5ad, read_zarr
from gaga_bayes.data.readers.assemble import assemble
from gaga_bayes.data.readers.delimited import read_delimited
from gaga_bayes.data.readers.excel import read_workbook
from gaga_bayes.data.readers.frames import read_parquet
from gaga_bayes.data.readers.lines import Lines
from gaga_bayes.data.readers.options import Options
from gaga_bayes.data.readers.source import open_source
from gaga_bayes.errors import InputError


def read_file(path: Path, options: Options) -> Dataset:
    """Read any supported file, or a Zarr folder."""
    if path.is_dir():
        if not any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")):
            raise InputError("This is a folder, and not a Zarr store. Name the file that holds the values.")
        options.allow_only("a Zarr store", "samples_in_rows")
        return read_zarr(path, options.samples_in_rows)
    with open_source(path) as (kind, stream):
        if kind == "workbook":
            return assemble(read_workbook(stream, options), options)
        if kind == "hdf5":
            options.allow_only("an h5ad file")
            return read_h5ad(path if getattr(stream, "name", None) == str(path) else stream)
        options.allow_only("this file, which is not a workbook", "columns", "id_column", "samples_in_rows")
        if kind == "parquet":
            return assemble(read_parquet(stream), options)
        lines = Lines(stream)
        dataset = _read_text(lines, options)
        return replace(dataset, warnings=(*lines.warnings, *dataset.warnings))


def _read_text(lines: Lines, options: Options) -> Dataset:
    head = lines.head(5)
    first = next((line.lstrip('"') for line in head if line.strip()), "")
    if first.startswith(("!Series_", "!Sample_", "!series_matrix_table_begin")):
        return geo.read_series_matrix(lines, options)
    if first.upper().startswith(("^DATABASE", "^DATASET", "^SERIES", "^SAMPLE", "^PLATFORM", "^ANNOTATION")):
        return geo.read_soft(lines, options)
    if head and gct.VERSION.fullmatch(head[0]):
        return gct.read_gct(lines, options)
    if gct.is_cls(head):
        raise InputError("This is a CLS file of classes. Give it with --samples, after the file of values.")
    return assemble(read_delimited(lines, options), options)
