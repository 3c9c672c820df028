"""Any input to a `Dataset`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.labels import with_columns, with_labels
from gaga_bayes.data.names import labels_from_names
from gaga_bayes.data.placeholders import placeholders, without_placeholders
from gaga_bayes.data.readers.annotated import read_anndata, read_zarr
from gaga_bayes.data.readers.arrays import library_of, read_array, read_xarray
from gaga_bayes.data.readers.assemble import assemble
from gaga_bayes.data.readers.download import ACCESSION, fetch_accession
from gaga_bayes.data.readers.files import read_file
from gaga_bayes.data.readers.frames import frame_table
from gaga_bayes.data.readers.options import Options
from gaga_bayes.data.readers.sheets import frame_columns, read_sheet_file, with_sheet_file
from gaga_bayes.errors import InputError


def read(
    source: Any,
    *,
    samples: Any = None,
    sheet: str | int | None = None,
    columns: str | Sequence[str | int] | None = None,
    id_column: str | int | None = None,
    samples_in_rows: bool | None = None,
    name_pattern: str | None = None,
    platform: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
) -> Dataset:
    """Read an expression matrix, and the labels of its samples. The input is never changed.

    Parameters
    ----------
    source
        A path (delimited text, a workbook, Parquet, h5ad, Zarr, a GEO series matrix or DataSet, GCT, or the protein
        table of MaxQuant, DIA-NN or Spectronaut; plain or compressed), a GEO accession, a DataFrame, an AnnData,
        a NumPy, Dask, Zarr or xarray array, or a `Dataset`.
    samples
        The path of a sample sheet or CLS file, a DataFrame, a Series or a mapping, matched by sample name;
        or a list with the group of each column.
    sheet
        The worksheet that holds the values, by name or by number from 1.
    columns
        The columns that hold values: titles, patterns such as ``"LFQ *"``, or positions from 1 such as ``"5-16"``.
    id_column
        The column that names each row.
    samples_in_rows
        Whether each row is a sample. Detected for tables; false for plain arrays.
    name_pattern
        A regular expression on the sample names. Its first capture becomes the column `group`; named captures
        become columns of those names.
    platform
        Which platform of a GEO series that has several.
    missing
        Placeholders for missing values, as text or numbers: ``"ND"``, ``1``, ``["<LOD", 0]`` or ``"ND,<LOD"``.

    Raises
    ------
    InputError
        If the input cannot be read, or could be read in two ways. The message says what to do.
    """
    words, numbers = placeholders(missing)
    options = Options(sheet, columns, id_column, samples_in_rows, missing=words)
    sheet_file = None
    if isinstance(samples, str | os.PathLike):
        with _naming(samples):
            sheet_file = read_sheet_file(_path(samples))
        options = replace(options, listed=sheet_file.columns())
    elif isinstance(samples, pd.DataFrame | pd.Series):
        options = replace(options, listed=frame_columns(pd.DataFrame(samples)))

    is_accession = isinstance(source, str) and ACCESSION.fullmatch(source) and not Path(source).is_file()
    if platform is not None and not is_accession:
        raise InputError("--platform applies only to a GEO accession, such as GSE14520.")
    if isinstance(source, str | os.PathLike):
        with _naming(source):
            dataset = read_file(fetch_accession(str(source), platform) if is_accession else _path(source), options)
    else:
        dataset = _read_object(source, options)

    dataset = without_placeholders(dataset, numbers)
    if name_pattern is not None:
        found = labels_from_names(list(dataset.samples.index), name_pattern)
        dataset = with_columns(dataset, {str(title): column for title, column in found.items()})
    if sheet_file is not None:
        with _naming(samples):
            return with_sheet_file(dataset, sheet_file)
    return dataset if samples is None else with_labels(dataset, samples)


def _path(name: Any) -> Path:
    if "://" in str(name):
        raise InputError("Addresses are not read. Download the file and give its path, or give a GEO accession.")
    if "\n" in str(name) or "\0" in str(name) or len(str(name)) > 1000:
        raise InputError("This is not the path of a file.")
    return Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser raises on Excel's '~$book.xlsx'


@contextmanager
def _naming(source: Any) -> Iterator[None]:
    """Start a refusal with the file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{str(source)[:1000]}: {error}") from error.__cause__


def _read_object(source: Any, options: Options) -> Dataset:
    library = library_of(source)
    if isinstance(source, Dataset):
        options.allow_only("a Dataset, which has been read already")
        return source
    if library in {"polars", "pyarrow"} and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        options.allow_only("a DataFrame", "columns", "id_column", "samples_in_rows")
        return assemble(frame_table(source), options)
    if hasattr(source, "obs_names"):
        options.allow_only("an AnnData")
        return read_anndata(source)
    options.allow_only("an array", "samples_in_rows")
    if library == "xarray":
        return read_xarray(source, options.samples_in_rows)
    if library == "zarr":
        return read_zarr(source, options.samples_in_rows)
    if isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.dtype == object):
        try:
            source = np.array(source, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"The values are not a matrix of numbers ({error}).") from None
    if not (hasattr(source, "shape") and hasattr(source, "dtype")):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path, a DataFrame, an array or an AnnData.")
    format = "Dask array" if library == "dask" else "array"
    return read_array(source, transposed=bool(options.samples_in_rows), format=format)
