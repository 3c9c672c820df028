"""Where a table's header is: in the rows of text right above its columns of numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache

from gaga_bayes.data.vocabulary import labels_samples, names_features, names_rows, stem
from gaga_bayes.data.wording import quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.table import MISSING, Header, Rows, is_number, padded

HEAD_ROWS = 500
_CLUSTER_ROWS = ("EWEIGHT", "EORDER")  # Cluster and TreeView put these under the header of a PCL or CDT file.
_PERSEUS_ROW = re.compile(r"#!\{(?:([CN]):)?(.*?)\}(.*)")


def is_comment(cell: str) -> bool:
    """Whether a row that starts with this cell may be a comment."""
    return cell.lstrip().startswith(("#", "!", "```", "//"))


@dataclass(frozen=True)
class _CellGrid:
    """Where a table's ids (`lead`) and numbers stand, going by a sample of its rows, the `body`."""

    body: Rows
    width: int
    lead: int
    numeric: list[int]
    missing: frozenset[str]

    def cells(self, row: list[str]) -> list[str]:
        """The filled cells of a row in the numeric columns."""
        shift = len(row) == self.width - 1 == self.numeric[-1]
        return [row[j - shift] for j in self.numeric if j - shift < len(row) and row[j - shift]]

    def corner(self, row: list[str]) -> str:
        return "".join(row[self.lead : self.lead + 1])

    def is_heading(self, row: list[str]) -> bool:
        """A row of text; or of numbers under a title such as 'gene' or 'age', or with none and only a few kinds."""
        title, found = self.corner(row), [cell for cell in self.cells(row) if cell.lower() not in self.missing]
        if sum(map(is_number, found)) < len(found) / 2 or title in _CLUSTER_ROWS:
            return True
        if not all(cell.isdecimal() for cell in found):
            return len(title) > 2 and not title.isupper() and labels_samples(title)
        if not title:
            return len(set(found)) <= len(found) / 2 and all(len(cell) <= 2 for cell in found)
        return bool(found) and (names_rows(title) or (len(title) > 2 and labels_samples(title)))


def find_header(rows: Rows, options: ReadOptions) -> Header:
    """Of the header's rows, the one with the most different cells names the columns, and the others label them."""
    filled = [row for row in rows if any(row)]
    if len(filled) < 2:
        needs = "has one row only. It needs a header and a row of values for each feature"
        raise InputError(f"The table {needs if filled else 'is empty'}.")
    if _PERSEUS_ROW.match(filled[1][0]):
        return _perseus_header(rows, rows.index(filled[0]))
    grid = _find_grid(filled[1:], MISSING | options.missing)
    block = _header_rows(rows, grid)
    named = max(block, key=lambda i: (len(set(grid.cells(rows[i]))), names_features(grid.corner(rows[i])), -i))
    titles = rows[named][rows[named][0] == "#" and len(rows[named]) > grid.width :]
    if not grid.is_heading(titles) and len(titles) >= grid.width and not options.in_sheet(titles):
        _require_names(titles, grid)
    shift = [""] * _is_one_short(titles, grid)
    titles = padded(shift + titles, max(len(titles), grid.width))
    if len(block) == 1 and len(grid.cells(titles)) <= 0.6 * len(grid.numeric):
        titles = spread(titles, grid.numeric[0])
    labels, warnings = dict[str, list[str]](), []
    for i in (i for i in block if i != named and not is_comment(rows[i][0])):
        row = padded(shift * (len(rows[i]) < grid.width) + rows[i], len(titles))
        title, kinds = row[grid.lead], set(grid.cells(row))
        if names_features(title):
            # A title that is merged down over the header's rows stands in the top one.
            titles = [ours or row[j] * (j < grid.numeric[0]) for j, ours in enumerate(titles)]
        if len(kinds) > 1:
            title = title if title and not names_features(title) else "group"
            if all(map(is_number, kinds)):
                warnings.append(f"Read the row {quote(title)} as labels of the samples, not as a feature.")
            title = f"{title}_{len(labels) + 1}" if title in labels else title
            labels[title] = spread(row, grid.lead + 1) if i < named else row
        elif kinds and i > named:
            warnings.append(f"Skipped a row under the header that holds {quote(kinds.pop())} in place of values.")
    end = block[-1] + 1
    # pandas writes the name of the index on a row of its own under a header of several rows.
    if labels and end < len(rows) and not grid.cells(rows[end]) and names_features(grid.corner(rows[end])):
        titles[grid.lead], end = grid.corner(rows[end]), end + 1
    return Header(titles, labels, end, warnings)


def _find_grid(rows: Rows, missing: frozenset[str]) -> _CellGrid:
    body = [row for row in rows if not is_comment(row[0])] or rows
    body = body[len(body) // 2 :: len(body) // 30 + 1] if len(body) > 40 else body
    width = max(Counter(map(len, body)).items(), key=lambda item: (item[1] * (item[0] > 1), item[0]))[0]
    lead = min(next(j for j, cell in enumerate(row) if cell) for row in body)
    if width < lead + 2:
        raise InputError(
            "The table has one column only. It needs ids and a column for each sample, separated by tabs, "
            "commas, semicolons or spaces."
        )

    def is_numeric(j: int) -> bool:
        present = [row[j] for row in body if j < len(row) and row[j].lower() not in missing]
        return sum(map(is_number, present)) >= max(len(present) / 2 - 1, 1)

    columns = range(lead + 1, width, width // 200 + 1)
    return _CellGrid(body, width, lead, list(filter(is_numeric, columns)) or list(columns), missing)


def _header_rows(rows: Rows, grid: _CellGrid) -> list[int]:
    """The first full row, the headings that follow it, and the rows of labels right above. A title is set apart."""

    @cache
    def size(i: int) -> int:
        return len(grid.cells(rows[i]))

    # Comments may hold separators, so one is the header only if it stands right above the values.
    plain_first = sorted((i for i, row in enumerate(rows) if any(row)), key=lambda i: is_comment(rows[i][0]))
    first = next((i for i in plain_first if size(i) > 0.6 * len(grid.numeric)), plain_first[0])
    if first and size(first - 1) > 1 and grid.corner(rows[first]) and not grid.is_heading(rows[first]):
        first -= grid.is_heading(rows[first - 1])
    block, ids = [first], Counter(stem(grid.corner(row)) for row in grid.body[1:])
    for i in (i for i in range(first + 1, len(rows)) if size(i) and not is_comment(rows[i][0])):
        corner = grid.corner(rows[i])
        if not grid.is_heading(rows[i]) or (re.search(r"\d", corner) and stem(corner) and ids[stem(corner)] > 2):
            break
        anew = not size(i - 1) and len(set(grid.cells(rows[i]))) > 0.6 * len(grid.numeric)
        block = [i] if anew else [*block, i]
    while (above := block[0] - 1) >= 0 and size(above) > 1:
        if (corner := grid.corner(rows[above])) and not (labels_samples(corner) or names_features(corner)):
            break
        block.insert(0, above)
    return block


def bare_header(rows: Rows, i: int) -> Header:
    """The header whose titles are known to be in this row. R leaves out the title of the row names."""
    titled = max(j for j, title in enumerate(rows[i]) if title) + 1
    body = [row for row in rows[i + 1 : i + 30] if len(row) > 1 and any(row)]
    shifted = any(any(row[titled : titled + 1]) for row in body) and (
        all(row[0].isdecimal() for row in body) or all(len(row) > titled == len(rows[i]) for row in body)
    )
    return Header(padded([""] * shifted + rows[i], max(len(rows[i]), titled + shifted)), {}, i + 1)


def _perseus_header(rows: Rows, first: int) -> Header:
    """Perseus puts each further row's title, as in '#!{C:Group}', in front of its first cell."""
    labels, end = {}, first + 1
    while end < len(rows) and (match := _PERSEUS_ROW.match(rows[end][0])):
        if match[1]:
            labels[match[2]] = padded([match[3], *rows[end][1:]], len(rows[first]))
        end += 1
    return Header(rows[first], labels, end)


def spread(row: list[str], start: int) -> list[str]:
    """A merged cell holds its text in the first of its columns: give it to the others."""
    row = list(row)
    for j in range(start + 1, len(row)):
        row[j] = row[j] or row[j - 1]
    return row


def _require_names(row: list[str], grid: _CellGrid) -> None:
    """Samples may be named by numbers, but a first row like all the others is not their names."""
    corner, cells = grid.corner(row), [cell for cell in grid.cells(row) if cell.lower() not in grid.missing]
    if not corner or names_rows(corner) or not all(map(is_number, cells)):
        return
    # Above values that are whole numbers too, only their order tells names from values.
    whole = all(cell.isdigit() for below in grid.body for cell in grid.cells(below))
    named = all(cell.isdecimal() for cell in cells) and (not whole or cells == sorted(cells, key=float))
    if not named or len(set(cells)) < len(cells) or stem(corner) in {stem(grid.corner(below)) for below in grid.body}:
        raise InputError(
            f"The table seems to have no header: its first row starts {quote(' '.join(row[:4]))}. "
            "Add a row of sample names, with 'id' above the ids."
        )


def _is_one_short(titles: list[str], grid: _CellGrid) -> bool:
    """R leaves out the title of the row names. A spreadsheet then pads that header at the wrong end."""
    if not any(any(row[grid.width - 1 : grid.width]) for row in grid.body):
        return False
    repadded = len(titles) == grid.width and not titles[-1] and all(titles[:-1])
    return len(titles) == grid.width - 1 or (repadded and stem(titles[0]) in set(map(stem, titles[1:-1])))
