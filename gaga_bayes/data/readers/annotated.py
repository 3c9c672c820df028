"""AnnData: in memory, as an h5ad file of any age, or as a Zarr store. Reading one does not need `anndata`."""

import weakref
from pathlib import Path
from typing import Any

import numpy as np

from gaga_bayes.data import limits
from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.labels import as_text
from gaga_bayes.data.matrix import LazyMatrix, Matrix, block_rows
from gaga_bayes.data.readers.arrays import as_matrix, read_array, read_xarray
from gaga_bayes.data.readers.build import build_dataset
from gaga_bayes.data.readers.source import refusing_damage
from gaga_bayes.data.spool import Spool
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError


def read_anndata(adata: Any) -> Dataset:
    """`X`, with `var` as annotation and `obs` as labels."""
    if adata.X is None:
        raise InputError("The AnnData has no X. Set it to the layer that you want to fit.")
    values = as_matrix(adata.X, transposed=True)
    var, obs = ({str(title): column for title, column in frame.items()} for frame in (adata.var, adata.obs))
    return build_dataset(values, adata.var_names, var, adata.obs_names, obs, format="AnnData")


def read_h5ad(source: Any) -> Dataset:
    """An h5ad file, by path or as bytes. Only a path can stay open for a large matrix."""
    import h5py

    with refusing_damage("h5ad file"):
        file = h5py.File(source, "r")
        try:
            dataset = _read_group(file, "h5ad", keep_open=isinstance(source, Path))
        except BaseException:
            file.close()
            raise
    if isinstance(dataset.values, LazyMatrix) and isinstance(source, Path):
        weakref.finalize(dataset.values.fetch, file.close)
    else:
        file.close()
    return dataset


def read_zarr(store: Any, samples_in_rows: bool | None) -> Dataset:
    """An array, an AnnData, an xarray Dataset, or a group with one matrix and arrays 'features' and 'samples'."""
    try:
        import zarr
    except ImportError:
        raise InputError("Reading Zarr needs an extra: pip install 'gaga-bayes[zarr]'.") from None

    with refusing_damage("Zarr store"):
        node: Any = store if isinstance(store, zarr.Array | zarr.Group) else zarr.open(store, mode="r")
        names = dict(node.attrs)
        if isinstance(node, zarr.Group):
            if "obs" in node and "var" in node:
                return _read_group(node, "AnnData in Zarr", keep_open=True)
            arrays = dict(node.arrays())
            matrices = [array for array in arrays.values() if array.ndim == 2]
            if len(matrices) != 1:
                raise InputError(
                    f"The Zarr group must hold one matrix, or the path must name one of {listing(arrays)}."
                )
            if getattr(matrices[0].metadata, "dimension_names", None) or "_ARRAY_DIMENSIONS" in matrices[0].attrs:
                import xarray

                return read_xarray(
                    xarray.open_zarr(node.store, group=node.path or None, consolidated=False), samples_in_rows
                )
            node = matrices[0]
            names |= dict(node.attrs) | {key: arrays[key][...] for key in ("features", "samples") if key in arrays}
        return read_array(node, transposed=bool(samples_in_rows), format="Zarr", names=names)


def _read_group(root: Any, format: str, *, keep_open: bool) -> Dataset:
    if not all(key in root for key in ("X", "obs", "var")):
        raise InputError(f"This is not an AnnData with X, obs and var: it holds {listing(root)}.")
    matrix = root["X"]
    if hasattr(matrix, "shape") and (keep_open or matrix.size <= limits.LAZY_CELLS):
        values = as_matrix(matrix, transposed=True)
    else:
        values = _spooled(matrix)
    return build_dataset(values, *_frame(root, "var"), *_frame(root, "obs"), format=format)


def _spooled(matrix: Any) -> Matrix:
    """Copy a stored samples-by-features matrix, dense or sparse, in the order in which it is stored."""
    from scipy.sparse import csr_array

    dense, attributes = hasattr(matrix, "shape"), matrix.attrs
    n_samples, n_features = map(
        int, matrix.shape if dense else attributes.get("shape", attributes.get("h5sparse_shape"))
    )
    limits.check_shape(n_features, n_samples)
    by_sample = dense or as_text(attributes.get("encoding-type", attributes.get("h5sparse_format"))).startswith("csr")
    height, width = (n_samples, n_features) if by_sample else (n_features, n_samples)
    spool = Spool(width, transposed=by_sample)
    for start in range(0, height, block_rows(width)):
        stop = min(start + block_rows(width), height)
        if dense:
            spool.add(matrix[start:stop])
            continue
        ends = matrix["indptr"][start : stop + 1]
        parts = (matrix["data"][ends[0] : ends[-1]], matrix["indices"][ends[0] : ends[-1]], ends - ends[0])
        block = csr_array(parts, shape=(stop - start, width), dtype=np.float64)
        block.check_format()
        spool.add(block.toarray())
    return spool.matrix()


def _frame(root: Any, key: str) -> tuple[Any, dict[str, Any]]:
    """The index and columns of `obs` or `var`."""
    node = root[key]
    if hasattr(node, "shape"):
        # Before anndata 0.7: one record array, with the categories in `uns`.
        records = node[...]
        index, *titles = records.dtype.names
        columns = {title: records[title] for title in (index, *titles) if records[title].ndim == 1}
        categories = "uns/{}_categories"
    else:
        index = as_text(node.attrs["_index"])
        titles = [as_text(title) for title in node.attrs.get("column-order", [])]
        columns = {title: _column(node[title]) for title in (index, *titles)}
        categories = key + "/__categories/{}"
    for title, codes in columns.items():
        if categories.format(title) in root and codes.dtype.kind == "i":
            columns[title] = _decoded(codes, root[categories.format(title)][...])
    return columns.pop(index), columns


def _column(node: Any) -> np.ndarray:
    if hasattr(node, "shape"):
        cells = node[...]
        return cells.astype(object) if cells.dtype.kind == "T" else cells
    if "codes" in node:
        return _decoded(node["codes"][...], _column(node["categories"]))
    cells = _column(node["values"]).astype(object)
    cells[node["mask"][...]] = None
    return cells


def _decoded(codes: np.ndarray, categories: np.ndarray) -> np.ndarray:
    """The code -1 means missing."""
    return np.array([*map(as_text, categories), ""], dtype=object)[codes]
