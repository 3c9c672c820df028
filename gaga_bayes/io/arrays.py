"""Matrices that are no tables: arrays in memory or in a store, AnnData, and 10x Genomics' files."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data import COUNTS, Dataset, LazyMatrix, Matrix, limits
from gaga_bayes.data.cells import are_cells, cells_refusal
from gaga_bayes.data.counts import can_be_summed
from gaga_bayes.data.matrix import block_rows
from gaga_bayes.data.names import names_from_paths
from gaga_bayes.data.scale import LOG2_PER_UNIT
from gaga_bayes.data.vocabulary import names_features, names_samples
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.build import Spool, build_dataset
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.sheets import read_tables
from gaga_bayes.io.source import naming, open_source, refusing_damage

# Some samples, some features, and their values as samples by features, dense or sparse.
type Block = tuple[slice, slice, Any]

_MATRIX = re.compile(r"matrix\.mtx(\.gz)?$")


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


def read_array(array: Any, options: ReadOptions, format: str, features: Any = None, samples: Any = None) -> Dataset:
    """Features and samples that have no names are numbered from 0."""
    values = as_matrix(array, transposed=bool(options.samples_in_rows))
    for key, names, size in zip(("features", "samples"), (features, samples), values.shape, strict=True):
        if names is not None and len(names) != size:
            raise InputError(f"The array's attribute '{key}' must list {size:,} names, and lists {len(names):,}.")
    features = range(len(values)) if features is None else features
    return build_dataset(values, features, {}, range(values.shape[1]) if samples is None else samples, {}, format)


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


def read_anndata(adata: Any, options: ReadOptions, format: str = "AnnData", *, stays_open: bool = True) -> Dataset:
    """`X` or a layer, with `var` as annotation and `obs` as labels."""
    offered = {"X": adata.X, "raw": getattr(adata.raw, "X", None), **adata.layers}
    matrices = {name: matrix for name, matrix in offered.items() if name and getattr(matrix, "shape", None)}
    if (name := options.layer or "X") not in matrices:
        choices = f"Choose with --layer: {listing(matrices, 20)}." if matrices else "It has no layers either."
        raise InputError(f"The AnnData has no {'X' if name == 'X' else f'layer {quote(name)}'}. {choices}")
    counted = [other for other, matrix in matrices.items() if can_be_summed(dense(next(_blocks(matrix))[2]))]
    matrix, others = matrices[name], [other for other in (counted if options.sum_by else matrices) if other != name]
    offer = f"Choose another with --layer: {listing(others, 20)}." if others else ""
    if options.sum_by and name not in counted:
        advice = offer or "No layer holds them, so get the raw counts."
        raise InputError(f"--sum-by adds up counts, but the values of {name} are normalised or logarithms. {advice}")
    scale = COUNTS if options.sum_by else "auto"
    log1p, obs = adata.uns.get("log1p"), adata.obs
    # scanpy notes the base when it takes logarithms of X, and its workflow then copies X to raw.
    if name not in counted and (name == "raw" or (name == "X" and log1p is not None)):
        base = (log1p or {}).get("base") or np.e
        if not (scale := next((scale for scale, bits in LOG2_PER_UNIT.items() if np.isclose(2**bits, base)), "")):
            raise InputError(f"{name} holds logarithms to base {base:g}; only 2, e and 10 are read. {offer}".strip())
    if options.sum_by or not stays_open or hasattr(matrix, "to_memory"):
        values = _stored_matrix(matrix.shape[::-1], partial(_blocks, matrix), obs, options)
    else:
        values = as_matrix(matrix, transposed=True)
    if options.sum_by and len(obs) >= 1000:
        # What is measured of each of many cells is no label of their sums.
        obs = obs[[title for title, cells in obs.items() if cells.dtype.kind != "f" or cells.nunique() < 1000]]
    var = adata.raw.var if name == "raw" and "raw" not in adata.layers else adata.var
    said = [f"Read X. {offer}"] if others and options.layer is None else []
    return build_dataset(values, var.index, dict(var.items()), obs.index, dict(obs.items()), format, said, scale)


def read_hdf5(source: Any, options: ReadOptions) -> Dataset:
    """An h5ad file or one of Cell Ranger's, by path or as bytes. Only a path can stay open for a large matrix."""
    import anndata
    import h5py

    with refusing_damage("h5ad file"), warnings.catch_warnings(action="ignore"):
        file = h5py.File(source, "r")
        large = isinstance(source, Path) and source.stat().st_size > limits.LAZY_CELLS
        if not large:
            options.open_files.enter_context(file)
        if "matrix/barcodes" in file:
            return _read_tenx_h5(file["matrix"], options)
        if isinstance(file.get("obs"), h5py.Dataset):
            # anndata reads the layout of its versions before 0.7 only as a whole.
            return read_anndata(anndata.read_h5ad(source), options, "h5ad")
        return read_anndata(_opened(file), options, "h5ad", stays_open=large)


def read_zarr(store: Any, options: ReadOptions) -> Dataset:
    """An array, an AnnData, an xarray Dataset, or a group with one matrix and arrays 'features' and 'samples'."""
    import zarr

    options.allow_only("a Zarr store", "samples_in_rows", "layer")
    with refusing_damage("Zarr store"):
        node: Any = store if isinstance(store, zarr.Array | zarr.Group) else zarr.open(store, mode="r")
        names = dict(node.attrs)
        if isinstance(node, zarr.Group) and "obs" in node and "var" in node:
            return read_anndata(_opened(node), options, "AnnData in Zarr")
        options.allow_only("a Zarr store that is not an AnnData", "samples_in_rows")
        if isinstance(node, zarr.Group):
            arrays = dict(node.arrays())
            matrices = [array for array in arrays.values() if array.ndim == 2]
            if len(matrices) != 1:
                raise InputError(f"The Zarr group must hold one matrix, or the path name one of {listing(arrays)}.")
            if getattr(matrices[0].metadata, "dimension_names", None) or "_ARRAY_DIMENSIONS" in matrices[0].attrs:
                import xarray

                labelled = xarray.open_zarr(node.store, group=node.path or None, consolidated=False)
                return read_xarray(labelled, options.samples_in_rows)
            node = matrices[0]
            names |= dict(node.attrs) | {key: arrays[key][...] for key in ("features", "samples") if key in arrays}
        lists = {key: value for key, value in names.items() if isinstance(value, list | np.ndarray)}
        return read_array(node, options, "Zarr", lists.get("features"), lists.get("samples"))


def _opened(root: Any) -> SimpleNamespace:
    """The parts of a stored AnnData. Its matrices stay in the store."""
    from anndata.io import read_elem, sparse_dataset

    def matrix(node: Any) -> Any:
        return node if node is None or hasattr(node, "shape") else sparse_dataset(node)

    if "obs" not in root or "var" not in root:
        raise InputError(f"This is not an AnnData with X, obs and var: it holds {listing(root)}.")
    return SimpleNamespace(
        X=matrix(root.get("X")),
        layers={name: matrix(root["layers"][name]) for name in root.get("layers", ())},
        raw=SimpleNamespace(X=matrix(root["raw/X"]), var=read_elem(root["raw/var"])) if "raw/X" in root else None,
        obs=read_elem(root["obs"]),
        var=read_elem(root["var"]),
        uns={"log1p": read_elem(root["uns/log1p"]) if "uns/log1p" in root else None},
    )


def _blocks(matrix: Any) -> Iterator[Block]:
    """In the order in which the matrix is stored."""
    by_feature = getattr(matrix, "format", "") == "csc"
    height, width = matrix.shape[::-1] if by_feature else matrix.shape
    for start in range(0, max(height, 1), block_rows(width)):
        at = (slice(start, start + block_rows(width)), slice(None))[:: -1 if by_feature else 1]
        with refusing_damage("stored matrix"):
            block = block.compute() if hasattr(block := matrix[at], "compute") else block
            if hasattr(block, "check_format"):
                block.check_format()
        yield at[0], at[1], block


def _stored_matrix(shape: Any, blocks: Callable[[], Iterator[Block]], obs: Any, options: ReadOptions) -> Matrix:
    """A matrix that is read in blocks. If its cells are to be summed there may be any number, and it is never dense."""

    @cache
    def spooled() -> Matrix:
        spool, huge = None, shape[0] * shape[1] > 10 * limits.LAZY_CELLS
        for samples, _, block in blocks():
            by_sample, block = samples != slice(None), dense(block)
            if huge and spool is None and are_cells(block.T, obs, cell_format=True):
                raise cells_refusal(obs, None)
            limits.check_shape(*shape)
            spool = spool or Spool(shape[not by_sample], transposed=by_sample)
            spool.add(block if by_sample else block.T)
        return spool.matrix() if spool else np.empty(shape)

    def times(members: Any) -> np.ndarray:
        from scipy.sparse import coo_array

        limits.check_shape(shape[0], members.shape[1])
        total = np.zeros((members.shape[1], shape[0]))
        for samples, features, block in blocks():
            sums = coo_array(members[samples].T.tocsr() @ block)
            total[:, features][sums.coords] += sums.data
        return total.T.copy()

    if not options.sum_by:
        return spooled()
    return LazyMatrix(shape, lambda start, stop: spooled()[start:stop], block_rows(shape[1]), times)


def tenx_matrices(path: Path) -> list[Path]:
    """This matrix, or those in this folder and below it. Cell Ranger's raw ones are mostly empty droplets."""
    below = (each for depth in range(4) for each in path.glob("*/" * depth + "*matrix.mtx*"))
    found = list(below) if path.is_dir() else [path]
    found = sorted(each for each in found if _MATRIX.search(each.name) and each.is_file() and each.name[0] != ".")
    return [each for each in found if not each.parent.name.startswith("raw")] or found


def read_tenx(paths: list[Path], options: ReadOptions) -> Dataset:
    """Several matrices are joined, and their cells get the label `library`. One at a time is in memory."""
    from scipy.io import mmread

    options.allow_only("10x's files")
    features, barcodes = _beside(paths[0], "features", "genes"), [_beside(path, "barcodes")[0] for path in paths]
    for path in paths[1:]:
        if not _beside(path, "features", "genes")[0].equals(features[0]):
            raise InputError(f"{path} and {paths[0]} differ in their features. Count all against one reference.")

    def libraries() -> Iterator[Any]:
        for path, cells in zip(paths, barcodes, strict=True):
            with naming(path.name), open_source(path) as (_, stream), refusing_damage("Matrix Market file"):
                matrix = mmread(stream, spmatrix=False).T.tocsr()
                if matrix.shape != (len(cells), len(features)):
                    raise InputError(f"It does not have {len(features):,} features by {len(cells):,} barcodes.")
            yield matrix

    obs = pd.DataFrame(index=pd.concat(barcodes))
    if len(paths) > 1:
        names = names_from_paths([_MATRIX.sub("", str(path.absolute())).rstrip("/\\_.-") for path in paths])
        obs["library"] = np.repeat(names, list(map(len, barcodes)))
        obs.index = obs["library"] + "_" + obs.index
    return _tenx_dataset(libraries, features, obs, options)


def _read_tenx_h5(group: Any, options: ReadOptions) -> Dataset:
    """The group 'matrix' of filtered_feature_bc_matrix.h5, which is one library's."""
    from scipy.sparse import csr_array

    options.allow_only("10x's files")
    matrix = csr_array(tuple(group[key][...] for key in ("data", "indices", "indptr")), tuple(group["shape"])[::-1])
    matrix.check_format()
    features = pd.DataFrame([group["features"][key].asstr()[...] for key in ("id", "name", "feature_type")]).T
    return _tenx_dataset(lambda: [matrix], features, pd.DataFrame(index=group["barcodes"].asstr()[...]), options)


def _tenx_dataset(libraries: Any, features: pd.DataFrame, obs: pd.DataFrame, options: ReadOptions) -> Dataset:
    kinds = features.get(2, pd.Series("", features.index))
    genes = np.flatnonzero((kinds == "Gene Expression") | ("Gene Expression" not in set(kinds)))
    n_others = len(kinds) - len(genes)
    said = [f"Left out {count(n_others, 'feature')} of another type than Gene Expression."] if n_others else []

    def blocks() -> Iterator[Block]:
        start = 0
        for library in libraries():
            for *_, block in _blocks(library):
                yield slice(start, start + block.shape[0]), slice(None), block[:, genes]
                start += block.shape[0]

    values = _stored_matrix((len(genes), len(obs)), blocks, obs, options)
    symbols = {"symbol": features[1][genes]} if 1 in features else {}
    return build_dataset(values, features[0][genes], symbols, obs.index, dict(obs.items()), "10x", said, COUNTS)


def _beside(matrix: Path, *kinds: str) -> pd.DataFrame:
    names = [_MATRIX.sub(f"{kind}.tsv{ending}", matrix.name) for kind in kinds for ending in ("", ".gz")]
    if (path := next(filter(Path.is_file, map(matrix.with_name, names)), None)) is None:
        raise InputError(f"10x's {matrix.name} needs its {names[0]} beside it.")
    with naming(path.name):
        return pd.DataFrame(filter(any, read_tables(path)[0])).fillna("")
