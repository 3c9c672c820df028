"""The last steps of every reader: blocks become a matrix, names are checked, and the parts become a `Dataset`."""

import tempfile
import threading
import unicodedata
import weakref
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data import Dataset, LazyMatrix, Matrix, limits
from gaga_bayes.data.labels import as_text, label_table
from gaga_bayes.data.matrix import block_rows
from gaga_bayes.data.names import distinct
from gaga_bayes.data.scale import scale_unless_changed
from gaga_bayes.data.wording import count, input_warning, listing
from gaga_bayes.errors import InputError

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|Mrz|Okt|Dez)"
_DATE = rf"\d{{1,2}}[-. ]+{_MONTH}(?:-\d+)?|{_MONTH}-\d{{2}}|\d{{4}}-\d\d-\d\d(?: 00:00:00)?|\d\d?/\d\d?/\d{{2,4}}"


def build_dataset(
    values: Matrix,
    ids: Any,
    annotations: Mapping[str, Any],
    names: Iterable[Any],
    labels: Mapping[str, Any],
    format: str,
    warnings: Sequence[str] = (),
    scale: str = "auto",
) -> Dataset:
    """Join features-by-samples values, the features' ids and annotations, and the samples' names and labels.

    `scale` is the one that the format states. Samples of one name are told apart by numbers.
    """
    to_be_summed = isinstance(values, LazyMatrix) and values.times is not None
    limits.check_shape(len(values), 1 if to_be_summed else values.shape[1])
    if 0 in values.shape:
        raise InputError(f"The data are empty: {values.shape[0]} features by {values.shape[1]} samples.")
    titles = distinct(["feature", *map(str, annotations)])
    columns = [_text_column(column) for column in (ids, *annotations.values())]
    features = pd.DataFrame(dict(zip(titles, columns, strict=True)))
    written = [unicodedata.normalize("NFC", as_text(name).strip()) or f"sample {j + 1}" for j, name in enumerate(names)]
    ids, warnings = features["feature"], list(warnings)
    if len(dates := ids[ids.str.fullmatch(_DATE, case=False)]):
        said = f"Kept {count(len(dates), 'id')} that a spreadsheet seems to have turned into dates: {listing(dates)}."
        warnings.append(input_warning(f"{said} Genes such as SEPT2 and MARCH1 suffer this."))
    if blank := int((ids == "").sum()):
        said = f"Kept {count(blank, 'feature')} with no id. Use --id-column if another column names them all."
        warnings.append(input_warning(said))
    if repeated := [name for name, times in Counter(written).items() if times > 1]:
        if len(repeated) > 1 and "group" not in labels and len(set(written)) <= len(written) / 2:
            labels = {"group": written, **labels}
        warnings.append(f"Several samples are named {listing(repeated)}; the repeats end in .1, .2 and so on.")
    samples = label_table(labels, distinct(written))
    scale = scale if to_be_summed else scale_unless_changed(values, scale)
    return Dataset(values, features, samples, format, scale, tuple(dict.fromkeys(warnings)))


def _text_column(cells: Any) -> pd.Series:
    column = pd.Series(cells).reset_index(drop=True)
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("").astype("str")
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.astype("str")
    return pd.Series([as_text(cell) for cell in column.to_numpy()], dtype="str")


class Spool:
    """Collects rows that are features or, if `transposed`, samples: in memory or, once large, in a temporary file."""

    def __init__(self, width: int, *, transposed: bool = False) -> None:
        self._height, self._width, self._transposed = 0, width, transposed
        self._memory = bytearray()  # It grows in place: joining blocks at the end would need the memory twice.
        self._file: Any = None
        self._lock = threading.Lock()

    def add(self, block: np.ndarray) -> None:
        """Append rows."""
        self._height += len(block)
        limits.check_shape(*((self._width, self._height) if self._transposed else (self._height, self._width)))
        self._memory += np.ascontiguousarray(block, dtype=np.float64).data
        if self._height * self._width <= limits.LAZY_CELLS:
            return
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the matrix
                weakref.finalize(self, self._file.close)
            self._file.write(self._memory)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"A matrix this large is kept in a temporary file, which could not be written ({error.strerror}). "
                "Set TMPDIR to a folder with room for 8 bytes a value."
            ) from None
        self._memory.clear()

    def matrix(self, kept: np.ndarray | None = None) -> Matrix:
        """The rows that were added, or those of them at the positions `kept`, as features by samples."""
        rows, width = np.arange(self._height) if kept is None else kept, self._width
        if self._file is None:
            cells = np.frombuffer(self._memory).reshape(self._height, width)
            # Without a copy, if only rows at the end are dropped.
            cells = cells[: len(rows)] if np.all(rows < len(rows)) else cells[rows]
            return np.ascontiguousarray(cells.T) if self._transposed else cells

        def fetch(start: int, stop: int) -> np.ndarray:
            if self._transposed:
                return np.stack([self._read(row * width + start, stop - start) for row in map(int, rows)], axis=1)
            first, last = int(rows[start]), int(rows[stop - 1])
            return self._read(first * width, (last + 1 - first) * width).reshape(-1, width)[rows[start:stop] - first]

        shape = (width, len(rows)) if self._transposed else (len(rows), width)
        return LazyMatrix(shape, fetch, block_rows(shape[1]))

    def _read(self, offset: int, size: int) -> np.ndarray:
        # Read, not mapped: mapped pages would count towards the process's memory.
        out = np.empty(size)
        with self._lock:
            self._file.seek(8 * offset)
            self._file.readinto(out.data)
        return out
