"""The one kind of damage to a saved fit that HDF5 does not report.

HDF5 keeps attributes and strings of variable length in *global heaps*, which have no checksum. It walks a heap by the
sizes of its objects, so at a zeroed size it loops for ever, in C, where Ctrl-C cannot reach it.
"""

import mmap
import struct
from pathlib import Path

_SIGNATURE = b"GCOL\x01\x00\x00\x00"
_HEADER = 16  # Bytes, of a heap and of each object. Both end with a size.


def check_heaps(path: Path) -> None:
    """Walk every heap as HDF5 would, and raise a ValueError if the walk stalls or leaves it."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        end = 0
        while (start := content.find(_SIGNATURE, end)) >= 0:
            at, end = start + _HEADER, start + struct.unpack_from("<Q", content, start + 8)[0]
            while at + _HEADER <= end:
                index, size = struct.unpack_from("<H6xQ", content, at)
                step = _HEADER + -(-size // 8) * 8 if index else size  # Object 0 is the free space, header included.
                if step < _HEADER or at + step > end:
                    raise ValueError(f"the heap at byte {start} is damaged")
                at += step
            end = max(end, at)
