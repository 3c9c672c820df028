"""Writing plain arrays as netCDF-4 groups, and the one kind of damage to such a file that HDF5 does not report.

xarray's writer imports Dask if that is installed, which takes 0.5 s of processor time, and h5netcdf takes another 0.2 s
over a fit's hundred dimensions. A whole command by EM takes under 2 s.
"""

import mmap
import struct
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gaga_bayes.inference.trace import Group

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # The format's own words.
_HEAP = b"GCOL\x01\x00\x00\x00"
_HEADER = 16  # Bytes, of a heap and of each object. Both end with a size.


def write_groups(image: BytesIO, groups: Mapping[str, Group], attributes: Mapping[str, Any], *, append: bool) -> None:
    with h5py.File(image, "a" if append else "w", track_order=True) as file:
        file.attrs.update(attributes)
        for name, variables in groups.items():
            _write_group(file.create_group(name, track_order=True), variables)


def _write_group(group: h5py.Group, variables: Group) -> None:
    """A netCDF dimension is an HDF5 scale: the variable of the same name, or else an empty one."""
    written = {name: _write_array(group, name, values) for name, (_, values) in variables.items()}
    sizes = {dim: n for dims, values in variables.values() for dim, n in zip(dims, values.shape, strict=True)}
    bare = {dim: group.create_dataset(dim, (n,), "f4") for dim, n in sizes.items() if dim not in written}
    scales = {dim: (written | bare)[dim] for dim in sizes}
    for dim, scale in scales.items():
        scale.make_scale(f"{_BARE_DIMENSION}{sizes[dim]:10}" if dim in bare else dim)
    for name, (dims, _) in variables.items():
        for axis, dim in enumerate(dims if name not in scales else ()):
            written[name].dims[axis].attach_scale(scales[dim])


def _write_array(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    if values.dtype.kind in "OU":
        return group.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
    # A checksum turns damage into an error, where it would otherwise be a wrong number.
    checked = {"fletcher32": True} if values.ndim and values.size else {}
    dataset = group.create_dataset(name, data=values.astype(np.int8) if values.dtype == bool else values, **checked)
    if values.dtype == bool:
        dataset.attrs["dtype"] = "bool"
    return dataset


def check_heaps(path: Path) -> None:
    """Walk every global heap as HDF5 would, and raise a ValueError if the walk stalls or leaves it.

    These hold attributes and strings of variable length, and have no checksum. HDF5 walks one by the sizes of its
    objects, so at a zeroed size it loops for ever, in C, where Ctrl-C cannot reach it.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        end = 0
        while (start := content.find(_HEAP, end)) >= 0:
            at, end = start + _HEADER, start + struct.unpack_from("<Q", content, start + 8)[0]
            while at + _HEADER <= end:
                index, size = struct.unpack_from("<H6xQ", content, at)
                step = _HEADER + -(-size // 8) * 8 if index else size  # Object 0 is the free space, header included.
                if step < _HEADER or at + step > end:
                    raise ValueError(f"the heap at byte {start} is damaged")
                at += step
            end = max(end, at)
