"""What every tabular reader hands on: titled columns, in batches of rows, whose text may be numbers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gaga_bayes.data.labels import NUMBERS, as_text
from gaga_bayes.data.wording import count, input_warning, quote
from gaga_bayes.errors import InputError

type Rows = list[list[str]]
type Names = dict[int, str]

MISSING = frozenset(
    {"", "na", "nan", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "null", "none", "filtered", "-", "."}
)
_USUAL_MISSING = ["", "NA", "null", "Filtered", "#N/A"]
_WITH_POINT, _WITH_COMMA = NUMBERS["."], NUMBERS[","]


class Batch(NamedTuple):
    """Some rows, as text or numeric columns by position, and their numbers. In text, null is an absent field."""

    columns: dict[int, pa.Array]
    rows: np.ndarray

    def only(self, kept: np.ndarray) -> "Batch":
        return self if kept.all() else Batch({j: c.filter(kept) for j, c in self.columns.items()}, self.rows[kept])


class Roles(NamedTuple):
    """The part that each column plays, by position. `values` has the name that each of those columns goes by."""

    id: int | None
    values: Names
    annotations: list[int]
    warnings: Sequence[str] = ()
    format: str = ""  # The name of a known format, which may declare any of what follows.
    scale: str = "auto"
    samples_in_rows: bool = False
    id_parts: Sequence[int] = ()  # Further columns of the id.
    labels: Mapping[str, Names] = {}  # Those that the titles hold.
    missing: frozenset[str] = frozenset()  # The format's own words for 'no value'.
    skipped: str = ""  # A pattern for the ids of rows that are not data.


class Header(NamedTuple):
    """The columns' titles, further rows of labels, the index of the first row after them, and any declared roles."""

    titles: list[str]
    labels: dict[str, list[str]]
    end: int = 0
    warnings: Sequence[str] = ()
    roles: Roles | None = None


class Table(NamedTuple):
    """`batches` reads the rows once, for the columns that it is given. Only text has a `separator`."""

    format: str
    header: Header
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    separator: str = ""

    def refuse_short_lines(self, batch: Batch, needed: int) -> None:
        """Refuse a line of text that ends before this column."""
        if self.separator and (last := batch.columns[needed]).null_count:
            row = int(np.argmax(as_mask(last.is_null())))
            fields = sum(column[row].is_valid for column in batch.columns.values())
            has = count(fields, "field") if len(batch.columns) == len(self.header.titles) else "fewer fields"
            raise InputError(
                f"Line {batch.rows[row]:,} has {has} where the header has {len(self.header.titles):,}. "
                "The file may be cut short; a missing value needs its separator, or NA."
            )

    def numbers(
        self, batch: Batch, wanted: list[int], mark: str, missing: frozenset[str], key: int | None = None
    ) -> np.ndarray:
        """Rows by the wanted columns. A cell of text is refused, with its row's id if the column `key` has ids."""
        columns = [batch.columns[j] for j in wanted]
        # Columns of one type are converted in one call, since there may be very many.
        parts = [pa.concat_arrays(columns)] if len({column.type for column in columns}) == 1 else columns
        parsed = [parse_numbers(part, mark, missing) for part in parts]
        joined = parsed[0] if len(parts) == 1 else map(np.concatenate, zip(*parsed, strict=True))
        values, bad = (cells.reshape(len(columns), -1).T for cells in joined)
        if not bad.any():
            return values
        row, k = np.argwhere(bad)[0].tolist()
        cell, title = columns[k][row].as_py(), self.header.titles[wanted[k]]
        name = "" if key is None else f" ({quote(trimmed(batch.columns[key])[row])})"
        place = f"{'line' if self.separator else 'row'} {batch.rows[row]:,}{name}"
        said = f"{quote(cell)} in {place}, column {quote(title)},"
        if is_number(cell):
            raise InputError(f"{said} has another decimal mark than the rest of the table. Use one mark throughout.")
        more = f" (nor are {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        advice = " If the column is not a sample, use --columns." if key is not None or len(wanted) > 1 else ""
        raise InputError(
            f"{said} is not a number{more}. Correct it, or if it stands for a missing value, "
            f"use --missing {quote(cell.strip())}.{advice}"
        )


def text_batch(rows: Rows, numbers: Sequence[int], wanted: Sequence[int]) -> Batch:
    """Some columns of rows of text."""
    columns = {j: pa.array([row[j] if j < len(row) else None for row in rows], pa.string()) for j in wanted}
    return Batch(columns, np.asarray(numbers, dtype=np.int64))


def padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))


def filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def trimmed(column: pa.Array) -> pa.Array:
    """A column as text without surrounding spaces, with '' for missing."""
    if not is_text(column):
        return pa.array([as_text(cell) for cell in column.to_pylist()], pa.string())
    return pc.utf8_trim_whitespace(column.fill_null(""))


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type)


def as_mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans as a NumPy mask, with null as False."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    cell = cell.strip().replace("\u2212", "-")
    return bool(_WITH_POINT.match(cell) or _WITH_COMMA.match(cell))


def decimal_mark(columns: list[pa.Array], separator: str) -> str:
    """Choose between '.' and ',' by the cells that only one of them explains, among some from all over a table."""
    columns = [column for column in columns[:: len(columns) // 100 + 1] if is_text(column)]
    points = commas = 0
    whole: set[str] = set()
    unsure: dict[str, list[str]] = {".": [], ",": []}
    for column in columns:
        plain, marked = set(), False
        cells = column.take(np.arange(0, len(column), len(column) * len(columns) // 2000 + 1)).drop_null().to_pylist()
        # Among estimated counts, few cells have a mark at all.
        if sum("." in cell or "," in cell for cell in cells) < len(cells) / 4 and _holds(column, ".,"):
            cells += column.filter(pc.match_substring_regex(column, r"^[\d.,]*\d[.,]\d+$"))[:20].to_pylist()
        for cell in map(str.strip, cells):
            point, comma = _WITH_POINT.match(cell), _WITH_COMMA.match(cell)
            if not (point and comma):
                points, commas = points + bool(point), commas + bool(comma)
            elif "." in cell or "," in cell:
                unsure["." if "." in cell else ","].append(cell)
                marked = True
            elif cell != "0":
                plain.add(cell)
        # A column of counts beside the values says nothing of their marks.
        whole |= plain if marked else set()
    if points or commas:
        # Points that could all be thousands separators do not outvote commas that cannot.
        return "," if commas > points else "."
    return _three_digit_mark(unsure, whole, separator)


def _three_digit_mark(unsure: dict[str, list[str]], whole: set[str], separator: str) -> str:
    """The decimal mark when every marked cell is like '1,234': by those cells, and the whole numbers beside them."""
    # Thousands that are written without the mark show that it is a decimal one. Spanish groups only from 10.000 up.
    digits = 4 if any(len(cell) == 5 for cells in unsure.values() for cell in cells) else 5
    long = any(len(cell) >= digits and cell[0].isdigit() and "e" not in cell.lower() for cell in whole)
    if long and not all(unsure.values()):
        return "," if unsure[","] else "."
    # One or two whole numbers may be a floor, or stand for missing values.
    varied = len(whole) > 2
    if not unsure[","] and not (whole and (separator == ";" or (separator and varied))):
        return "."
    # Every mark has three digits after it. Decimals of any length would have shown themselves in so many cells;
    # so these are either three fixed decimals, which every cell has, or thousands, which small numbers lack.
    seen = unsure[","] or unsure["."]
    if not (unsure[","] and unsure["."]):
        if not whole and (separator == ";" or len(seen) >= 100):
            return ","
        if varied and len(seen) >= 20:
            return "." if unsure[","] else ","
    raise InputError(
        f"It is not clear whether the mark in {quote(seen[0])} separates decimals or thousands. "
        "Save the table again with a decimal point and no thousands separators."
    )


def thousands_warnings(columns: dict[str, pa.Array], mark: str) -> list[str]:
    """Say so where a mark that could have been a decimal one was dropped."""
    other = "," if mark == "." else "."
    for title, column in columns.items():
        if is_text(column) and _holds(column, other):
            for cell in column.filter(pc.match_substring_regex(column, rf"^-?\d{{1,3}}[{other}]\d{{3}}$"))[:1]:
                said = f"Read {quote(cell)} under {quote(title)} as {str(cell).replace(other, '')}, and so on."
                return [input_warning(said)]
    return []


def _holds(column: pa.Array, characters: str) -> bool:
    """Whether any of these may be in a column of text: a search of its bytes, far quicker than one by cell."""
    data = (column.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
    return any(character.encode() in data for character in characters)


def parse_numbers(column: pa.Array, mark: str, missing: frozenset[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return a column as float64 with NaN for missing, and which cells are other text.

    `missing` holds further words for 'no value', in lower case.
    """
    nowhere = np.zeros(len(column), dtype=bool)
    if not is_text(column):
        return _floats(column), nowhere
    # The plain cast is many times quicker than the grammar, so it is tried first.
    if mark == "." or not pc.any(pc.match_substring(column, ".")).as_py():
        plain = column if mark == "." else pc.replace_substring(column, ",", ".")
        with suppress(pa.ArrowInvalid):
            return _floats(plain), nowhere
        with suppress(pa.ArrowInvalid):
            return _floats(pc.if_else(pc.is_in(plain, pa.array(_USUAL_MISSING)), None, plain)), nowhere
    cells = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(column)), "\u2212", "-")
    valid = pc.match_substring_regex(cells, NUMBERS[mark].pattern)
    text = as_mask(pc.and_not(pc.invert(valid), pc.is_in(cells, pa.array(sorted(MISSING | missing)))))
    cells = pc.replace_substring_regex(pc.if_else(valid, cells, None), f"[^-0-9a-z{mark}]", "")
    return _floats(pc.replace_substring(cells, mark, ".")), text


def _floats(column: pa.Array) -> np.ndarray:
    column[:16].cast(pa.float64(), safe=False)  # A cast that fails is slow, so let it fail early.
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
