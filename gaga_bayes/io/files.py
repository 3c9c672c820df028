"""The reader for each source: for a file, by what it holds and not by its name."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data import Dataset
from gaga_bayes.errors import InputError
from gaga_bayes.io import arrays, gct, geo
from gaga_bayes.io.assemble import assemble
from gaga_bayes.io.delimited import read_delimited
from gaga_bayes.io.excel import read_workbook
from gaga_bayes.io.folder import files_in, files_matching, is_one_sample, join_samples
from gaga_bayes.io.frames import frame_table, read_parquet
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.source import Lines, as_path, is_path, naming, open_source
from gaga_bayes.io.table import Table


def read_source(source: Any, platform: str | None, options: ReadOptions) -> Dataset:
    is_accession = isinstance(source, str) and geo.ACCESSION.fullmatch(source) and not Path(source).exists()
    if platform is not None and not is_accession:
        raise InputError("--platform applies only to a GEO accession, such as GSE14520.")
    if not is_path(source):
        return _read_object(source, options)
    with naming(source):
        dataset = _read_path(geo.fetch_accession(source, platform) if is_accession else as_path(source), options)
        if options.strand is not None and not dataset.format.startswith("STAR"):
            raise InputError("--strand applies only to STAR's files of reads per gene.")
    return dataset


def _read_object(source: Any, options: ReadOptions) -> Dataset:
    library = arrays.library_of(source)
    if isinstance(source, Dataset):
        options.allow_only("a Dataset, which has been read already")
        return source
    if library in {"polars", "pyarrow"} and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        options.allow_only("a DataFrame", "columns", "id_column", "samples_in_rows")
        return assemble(frame_table(source), options)
    if hasattr(source, "obs_names"):
        options.allow_only("an AnnData", "layer")
        return arrays.read_anndata(source, options)
    if library == "zarr":
        return arrays.read_zarr(source, options)
    options.allow_only("an array", "samples_in_rows")
    if library == "xarray":
        return arrays.read_xarray(source, options.samples_in_rows)
    if isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.dtype == object):
        try:
            source = np.array(source, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"The values are not a matrix of numbers ({error}).") from None
    if not (hasattr(source, "shape") and hasattr(source, "dtype")):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path, a DataFrame, an array or an AnnData.")
    return arrays.read_array(source, options, "Dask array" if library == "dask" else "array")


def _read_path(path: Path, options: ReadOptions) -> Dataset:
    """Read any supported file, a Zarr store, or the files of counts in a folder or that match a pattern."""
    if path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")):
        return arrays.read_zarr(path, options)
    if matrices := arrays.tenx_matrices(path):
        return arrays.read_tenx(matrices, options)
    plain = replace(options, strand=None)
    if path.is_dir() or ("*" in str(path) and not path.exists()):
        options.allow_only("files of one sample each", "strand")
        paths, warnings = files_in(path, options) if path.is_dir() else (files_matching(path), [])
        if len(paths) > 1:
            plain = replace(plain, listed=(), name_pattern=None, sum_by=())
            return join_samples(paths, (naming(each)(_read_file)(each, plain) for each in paths), options, warnings)
        path = paths[0]
    dataset = _read_file(path, plain)
    return join_samples([path], iter([dataset]), options, []) if is_one_sample(dataset) else dataset


def _read_file(path: Path, options: ReadOptions) -> Dataset:
    with open_source(path) as (kind, stream):
        if kind == "hdf5":
            options.allow_only("an h5ad file", "layer")
            packed = getattr(stream, "name", None) != str(path)
            return arrays.read_hdf5(options.open_files.enter_context(open_source(path))[1] if packed else path, options)
        options.allow_only("a table", "sheet", "columns", "id_column", "samples_in_rows")
        if kind == "workbook":
            return assemble(read_workbook(stream, options), options)
        options.allow_only("this file, which is not a workbook", "columns", "id_column", "samples_in_rows")
        if kind == "parquet":
            return assemble(read_parquet(stream), options)
        dataset = assemble(_text_table(lines := Lines(stream), options), options)
        return replace(dataset, warnings=(*lines.warnings, *dataset.warnings))


def _text_table(lines: Lines, options: ReadOptions) -> Table:
    head = lines.head(5)
    first = next((line.lstrip('"') for line in head if line.strip()), "")
    if first.startswith(("!Series_", "!Sample_", "!series_matrix_table_begin")):
        return geo.read_series_matrix(lines)
    if first.upper().startswith(("^DATABASE", "^DATASET", "^SERIES", "^SAMPLE", "^PLATFORM", "^ANNOTATION")):
        return geo.read_soft(lines)
    if any(map(gct.VERSION.fullmatch, head)):
        return gct.read_gct(lines)
    if gct.is_cls(head):
        raise InputError("This is a CLS file of classes. Give it with --samples, after the file of values.")
    if first.startswith("%%MatrixMarket"):
        raise InputError("A Matrix Market file is read as 10x's: matrix.mtx, beside features.tsv and barcodes.tsv.")
    return read_delimited(lines, options)
