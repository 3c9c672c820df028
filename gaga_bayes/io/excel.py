"""Workbooks: xlsx, and the xls, xlsb and ods that the same library reads."""

import datetime
import re
import zipfile
from typing import Any

from gaga_bayes.data import limits
from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import count, input_warning, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.formats import header_of
from gaga_bayes.io.header import HEAD_ROWS
from gaga_bayes.io.options import ReadOptions, position_of
from gaga_bayes.io.source import refusing_damage
from gaga_bayes.io.table import Rows, Table, is_number, text_batch

type Cells = list[list[Any]]

_WORKSHEET = re.compile(r"xl/worksheets/[^/]+\.xml")


def worksheets(
    stream: Any, wanted: str | int | None = None, *, fill_down: bool = False
) -> tuple[dict[str, Cells], list[bytes]]:
    """The cells of each worksheet that has any, or of the one wanted by name or by number from 1; and any errors.

    With `fill_down`, a cell that is merged over several rows is repeated in each.
    """
    from python_calamine import CalamineWorkbook

    with refusing_damage("workbook (or it has a password)"):
        errors = _scan_xml(stream) if zipfile.is_zipfile(stream) else []
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if wanted is not None:
            if (k := position_of(str(wanted), names)) is None:
                raise InputError(f"There is no worksheet {quote(wanted)}. Give --sheet one of {listing(names, 20)}.")
            names = [names[k]]
        sheets = {}
        for sheet in (sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height):
            sheets[sheet.name] = cells = sheet.to_python(skip_empty_area=False)
            for (top, column), (bottom, right) in (fill_down and sheet.merged_cell_ranges) or ():
                if column == right and column < len(cells[0]):
                    for row in cells[top + 1 : bottom + 1]:
                        row[column] = cells[top][column]
    return sheets, errors


def read_workbook(stream: Any, options: ReadOptions) -> Table:
    """The worksheet that is wanted, or the only one with many numbers."""
    sheets, errors = worksheets(stream, options.sheet)
    if not sheets:
        raise InputError("The worksheet is empty.")
    name, warnings = next(iter(sheets)), list[str]()
    if errors:
        said = f"The workbook has {count(len(errors), 'error cell')}, such as {quote(as_text(errors[0]))}"
        warnings.append(input_warning(f"{said}, read as missing."))
    if len(sheets) > 1:
        sizes = {name: _count_numbers(cells) for name, cells in sheets.items()}
        rivals = [name for name, size in sizes.items() if size > max(sizes.values()) / 5] or list(sheets)
        if len(rivals) > 1:
            raise InputError(f"Several worksheets could hold the values. Choose with --sheet: {listing(rivals, 20)}.")
        name = rivals[0]
        if sum(size >= 4 for size in sizes.values()) > 1:
            warnings.append(f"Read the worksheet {quote(name)}, which has the most numbers. Use --sheet for another.")
    rows = as_rows(sheets[name])
    header = header_of(rows[:HEAD_ROWS] + rows[HEAD_ROWS:][-10:], options)
    body, numbers = rows[header.end :], range(header.end + 1, len(rows) + 1)
    header = header._replace(warnings=[*warnings, *header.warnings])
    return Table("Excel workbook", header, lambda wanted: iter([text_batch(body, numbers, wanted)]))


def as_rows(cells: Cells) -> Rows:
    """Cells as trimmed text that loses no digit."""
    commas = any(isinstance(cell, str) and "," in cell and is_number(cell) for row in cells for cell in row)
    return [[_text(cell, commas=commas) for cell in row] for row in cells]


def _text(cell: Any, *, commas: bool = False) -> str:
    if type(cell) is float and not cell.is_integer():
        # Beside text with decimal commas, the number 1.234 must not pass for a thousand and more.
        return repr(cell) + "0" * (commas and repr(cell)[-4:-3] == ".")
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    return as_text(cell).strip()


def _count_numbers(cells: Cells) -> int:
    step = len(cells) // 200 + 1
    return step * sum(is_number(_text(cell)) for row in cells[::step] for cell in row)


def _scan_xml(stream: Any) -> list[bytes]:
    """Refuse an xlsx file beyond the limits, and find its error cells.

    The library reads a formula's error as an empty cell, which only #N/A means. It holds a worksheet as one dense
    block, and ends the process if that does not fit in memory.
    """
    archive, errors = zipfile.ZipFile(stream), []
    expanded = sum(part.file_size for part in archive.infolist())
    limits.check_expansion(expanded, sum(part.compress_size for part in archive.infolist()))
    if expanded > (most := limits.MAX_WORKBOOK_BYTES):
        raise InputError(f"The workbook expands beyond the limit of {most / 2**30:g} GiB. Save it as text.")
    for xml in map(archive.read, filter(_WORKSHEET.fullmatch, archive.namelist())):
        errors += re.findall(rb't="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(#(?!N/A)[^<]*)', xml)
        declared = re.findall(rb'<dimension ref="[A-Z0-9]+:([A-Z]+)(\d+)"', xml[:4096])
        if declared and _area(declared) <= limits.MAX_WORKBOOK_CELLS:
            continue
        # The declared size includes cells that are formatted but empty.
        used = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', xml)
        if used and _area(used) > limits.MAX_WORKBOOK_CELLS:
            raise InputError(
                f"A worksheet spans more than the limit of {limits.MAX_WORKBOOK_CELLS:,} cells. "
                "Delete any stray cell far from the table, or save the table as text."
            )
    return errors


def _area(references: list[tuple[bytes, bytes]]) -> int:
    letters = max({column for column, _ in references}, key=lambda column: (len(column), column))
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    return width * max(int(row) for _, row in references)
