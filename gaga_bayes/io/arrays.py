"""Arrays in memory or in a store: NumPy, SciPy, Dask, Zarr, HDF5 and xarray."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gaga_bayes.data import Dataset, LazyMatrix, Matrix, limits
from gaga_bayes.data.matrix import block_rows
from gaga_bayes.data.vocabulary import names_features, names_samples
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError
from gaga_bayes.io.build import build_dataset
from gaga_bayes.io.source import refusing_damage


def library_of(value: Any) -> str:
    """The package that defines an object's type, which can be told without importing any."""
    return type(value).__module__.partition(".")[0]


def dense(block: Any) -> np.ndarray:
    block = block.compute() if hasattr(block, "compute") else block
    return block.toarray() if hasattr(block, "toarray") else np.asanyarray(block)


def as_matrix(array: Any, *, transposed: bool) -> Matrix:
    """Copy an array as features by samples; or, if it is chunked or large, read it on demand."""
    if len(array.shape) != 2:
        raise InputError(f"The values must have two dimensions, features and samples, not shape {tuple(array.shape)}.")
    if np.dtype(array.dtype).kind not in "iuf":
        raise InputError(f"The values must be real numbers, not of type {array.dtype}.")
    if np.isnan(array.shape).any():
        raise InputError("The Dask array's shape is unknown. Call its compute_chunk_sizes() first.")
    n_features, n_samples = array.shape[::-1] if transposed else array.shape
    limits.check_shape(n_features, n_samples)
    if hasattr(array, "tocsr"):
        array = array.tocsc() if transposed else array.tocsr()

    def fetch(start: int, stop: int) -> np.ndarray:
        block = array[:, start:stop] if transposed else array[start:stop]
        block = np.ma.filled(dense(block).astype(np.float64), np.nan)
        return np.ascontiguousarray(block.T if transposed else block)

    library = library_of(array)
    if library not in {"dask", "zarr"} and n_features * n_samples <= limits.LAZY_CELLS:
        return fetch(0, n_features)
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (1, 1)
    guarded = refusing_damage("stored array")(fetch) if library in {"zarr", "h5py"} else fetch
    return LazyMatrix((n_features, n_samples), guarded, block_rows(n_samples, max(chunks[transposed], 1)))


def read_array(array: Any, *, transposed: bool, format: str, names: Mapping[str, Any] | None = None) -> Dataset:
    """Features and samples are numbered from 0, unless `names` lists the 'features' or the 'samples'."""
    values = as_matrix(array, transposed=transposed)
    axes = []
    for key, size in zip(("features", "samples"), values.shape, strict=True):
        axes.append((names or {}).get(key, np.arange(size)))
        if not hasattr(axes[-1], "__len__") or len(axes[-1]) != size:
            raise InputError(f"The array's attribute '{key}' must list {size:,} names.")
    return build_dataset(values, axes[0], {}, axes[1], {}, format)


def read_xarray(array: Any, samples_in_rows: bool | None) -> Dataset:
    """The dimensions' names say which is which; coordinates along them become annotations and labels."""
    if hasattr(array, "data_vars"):
        matrices = [name for name, variable in array.data_vars.items() if variable.ndim == 2]
        if len(matrices) != 1:
            raise InputError(f"Pass one two-dimensional variable of the xarray Dataset: {listing(array.data_vars)}.")
        array = array.set_coords([name for name in array.data_vars if name != matrices[0]])[matrices[0]]
    if samples_in_rows is None and array.ndim == 2:
        rows, columns = map(str, array.dims)
        samples_in_rows = names_samples(rows) or rows == "obs" or (names_features(columns) and not names_features(rows))
    values = as_matrix(array.data, transposed=bool(samples_in_rows))
    sides = []
    for dimension in array.dims[::-1] if samples_in_rows else array.dims:
        along = {str(k): v.to_numpy() for k, v in array.coords.items() if v.dims == (dimension,) and k != dimension}
        sides.append((array[dimension].to_numpy(), along))
    return build_dataset(values, *sides[0], *sides[1], "xarray")
