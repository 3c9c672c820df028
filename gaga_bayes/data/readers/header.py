"""Where a table's header is, among titles, comments and rows of labels."""

import re
from collections import Counter
from typing import NamedTuple

from gaga_bayes.data.readers.numbers import is_missing, is_number
from gaga_bayes.data.readers.table import Layout
from gaga_bayes.data.readers.vocabulary import labels_samples, names_features, names_measure, names_samples, stem
from gaga_bayes.data.wording import quote
from gaga_bayes.errors import InputError

HEAD_ROWS = 500
_CLUSTER_ROWS = ("EWEIGHT", "EORDER")  # Cluster and TreeView put these under the header of a PCL or CDT file.
_PERSEUS_ROW = re.compile(r"#!\{(?:([CN]):)?(.*?)\}(.*)")


class Header(NamedTuple):
    """The columns' titles, further rows of labels, and the index of the first row after them."""

    titles: list[str]
    labels: dict[str, list[str]]
    end: int
    warnings: list[str]
    layout: Layout | None = None


def is_comment(cell: str) -> bool:
    """Whether a row that starts with this cell may be a comment."""
    return cell.lstrip().startswith(("#", "!", "```", "//"))


def find_header(rows: list[list[str]], missing: frozenset[str]) -> Header:
    """Find the header in the first rows of a table, by where text stands above columns of numbers."""
    if missing:
        # The first full row stays as it is: a sample may be called ND.
        top = next((i for i, row in enumerate(rows) if sum(map(bool, row)) > 2), 0) + 1
        rows = rows[:top] + [["NA" if cell.strip().lower() in missing else cell for cell in row] for row in rows[top:]]
    filled = [row for row in rows if any(cell.strip() for cell in row)]
    if not filled:
        raise InputError("The table is empty.")
    if len(filled) == 1:
        raise InputError("The table has one row only. It needs a header and a row of values for each feature.")
    if _PERSEUS_ROW.match(filled[1][0]):
        return _perseus_header(rows, rows.index(filled[0]))
    body = [row for row in filled[1:] if not is_comment(row[0])] or filled[1:]
    body = body[len(body) // 2 :: len(body) // 30 + 1] if len(body) > 40 else body
    width = max(Counter(len(row) for row in body).items(), key=lambda item: (item[1] * (item[0] > 1), item[0]))[0]
    lead = min(next(j for j, cell in enumerate(row) if cell.strip()) for row in body)
    numeric = _numeric_columns(body, range(lead + 1, width, width // 200 + 1))
    numeric = numeric or _numeric_columns(filled[1:], range(lead + 1, width)) or list(range(lead + 1, width))
    if not numeric:
        raise InputError(
            "The table has one column only. It needs ids and a column for each sample, separated by tabs, "
            "commas, semicolons or spaces."
        )

    def cells(row: list[str]) -> list[str]:
        shift = len(row) == width - 1 and numeric[-1] == width - 1
        return [cell.strip() for j in numeric if j - shift < len(row) and (cell := row[j - shift]).strip()]

    def corner(row: list[str]) -> str:
        return row[lead].strip() if lead < len(row) else ""

    def is_wordy(row: list[str]) -> bool:
        present = [cell for cell in cells(row) if not is_missing(cell)]
        return sum(map(is_number, present)) < len(present) / 2

    def is_heading(row: list[str]) -> bool:
        title, found = corner(row), cells(row)
        if title in _CLUSTER_ROWS:
            return True
        if found and len(title) > 2 and not title.isupper() and labels_samples(title):
            return True
        if not found or not all(re.fullmatch(r"\d+", cell) for cell in found):
            return is_wordy(row)
        if not title:
            return max(map(len, found)) <= 2 and len(set(found)) <= len(found) / 2
        return (len(title) > 2 and labels_samples(title)) or (
            (names_features(title) or names_samples(title)) and len(found) > 1
        )

    def is_full(i: int) -> bool:
        return i >= 0 and len(cells(rows[i])) > 0.6 * len(numeric)

    # Comments may hold separators, so one is the header only if it stands right above the values.
    plain_first = sorted(range(len(rows)), key=lambda i: is_comment(rows[i][0]))
    first = next(filter(is_full, plain_first), rows.index(filled[0]))
    if is_full(first - 1) and corner(rows[first]) and not is_heading(rows[first]):
        first -= 1
    last = first
    ids = Counter(stem(corner(row)) for row in body[1:])
    for i in range(first + 1, len(rows)):
        if (like := stem(corner(rows[i]))) and like != corner(rows[i]).lower() and ids[like] > 2:
            break
        if is_heading(rows[i]) and not (is_comment(rows[i][0]) and not is_full(i)):
            last = i
        elif any(map(is_number, cells(rows[i]))):
            break
    block = [i for i in range(first, last + 1) if cells(rows[i])] or [first]
    if gaps := [i for i in range(first, last) if not cells(rows[i])]:
        # What stands above an empty row is a title, unless the rows below it cannot be the names.
        below = [i for i in block if i > gaps[-1]]
        block = below if any(len(set(cells(rows[i]))) > 0.6 * len(numeric) for i in below) else block
    named = max(block, key=lambda i: (len(set(cells(rows[i]))), names_features(corner(rows[i])), -i))
    if not is_heading(rows[named]) and len(rows[named]) >= width:
        above = rows[named - 1] if named else []
        if names_features(corner(above)) and len(cells(above)) >= 2 and is_wordy(above):
            warning = "The header has gaps, as merged cells leave: each title was given to the columns that follow it."
            return Header(_spread(_aligned(above, width, shifted=False), lead), {}, named, [warning])
        whole = all(cell.isdigit() for row in body for cell in cells(row))
        _require_header(
            rows[named], corner(rows[named]), cells(rows[named]), [corner(row) for row in body], whole=whole
        )

    if rows[named][0] == "#" and len(rows[named]) == width + 1:
        rows = [*rows[:named], rows[named][1:], *rows[named + 1 :]]
    shifted = _is_one_short(rows[named], body, width)
    titles = _aligned(rows[named], width, shifted=shifted)
    while block[0] and len(cells(above := rows[block[0] - 1])) >= 2:
        # A title that is merged down over the header's rows stands in the top one.
        merged_down = (
            not titles[lead] and not shifted and not is_comment(above[0]) and is_wordy(above) and len(above) >= width
        )
        if corner(above) and not (labels_samples(corner(above)) or merged_down):
            break
        if corner(above) and merged_down:
            titles = [
                title or top for title, top in zip(titles, _aligned(above, len(titles), shifted=False), strict=True)
            ]
        block.insert(0, block[0] - 1)
    labels: dict[str, list[str]] = {}
    warnings = []
    for i in block:
        row = _aligned(rows[i], len(titles), shifted=shifted and len(rows[i]) < width)
        title = row[lead]
        if i == named or is_comment(title):
            continue
        if i < named:
            row = _spread(row, lead)
        kinds = set(cells(row))
        if len(kinds) > 1 and all(map(names_measure, kinds)) and len(set(cells(titles))) < len(numeric):
            # Each sample has several columns, and this row says what each one holds.
            names = _spread(titles, lead)
            titles = [f"{row[j]} {names[j]}".strip() if j >= numeric[0] else titles[j] for j in range(len(titles))]
        elif len(kinds) > 1:
            title = title if title and not names_features(title) else "group"
            if all(map(is_number, cells(row))):
                warnings.append(f"Read the row {quote(title)} as labels of the samples, not as a feature.")
            labels[title if title not in labels else f"{title}_{len(labels) + 1}"] = row
        elif i > named:
            warnings.append(f"Skipped a row under the header that holds {quote(cells(rows[i])[0])} in place of values.")
    end = last + 1
    if end < len(rows) and not corner(rows[end]) and all(map(is_missing, cells(rows[end]))):
        end += 1
    # pandas writes the name of the index on a row of its own under a header of several rows.
    if labels and end < len(rows) and not cells(rows[end]) and names_features(corner(rows[end])):
        titles[lead], end = corner(rows[end]), end + 1
    return Header(titles, labels, end, warnings)


def bare_header(rows: list[list[str]], i: int) -> Header:
    """The header whose titles are known to be in this row. R leaves out the title of the row names."""
    titles = [cell.strip() for cell in rows[i]]
    body = [row for row in rows[i + 1 : i + 30] if len(row) > 1]
    while titles and not titles[-1]:
        titles.pop()
    longer = [row for row in body if len(row) > len(titles) and row[len(titles)].strip()]
    numbered = all(row[0].strip().isdecimal() or not any(row) for row in body)
    shifted = bool(longer) and (
        numbered or (len(rows[i]) == len(titles) and all(len(row) > len(titles) for row in body))
    )
    return Header(_aligned(rows[i], max(len(rows[i]), len(titles) + shifted), shifted=shifted), {}, i + 1, [])


def _perseus_header(rows: list[list[str]], first: int) -> Header:
    """Perseus puts each further row's title, as in '#!{C:Group}', in front of its first cell."""
    titles = [title.strip() for title in rows[first]]
    labels, end = {}, first + 1
    while end < len(rows) and (match := _PERSEUS_ROW.match(rows[end][0])):
        if match[1]:
            labels[match[2]] = _aligned([match[3], *rows[end][1:]], len(titles), shifted=False)
        end += 1
    return Header(titles, labels, end, [])


def _spread(row: list[str], lead: int) -> list[str]:
    """A merged cell holds its text in the first of its columns: give it to the others."""
    row = list(row)
    for j in range(lead + 2, len(row)):
        row[j] = row[j] or row[j - 1]
    return row


def _numeric_columns(rows: list[list[str]], columns: range) -> list[int]:
    def is_numeric(j: int) -> bool:
        present = [row[j] for row in rows if j < len(row) and not is_missing(row[j])]
        numbers = sum(map(is_number, present))
        return numbers > 0 and numbers >= len(present) / 2 - 1

    return [j for j in columns if is_numeric(j)]


def _require_header(row: list[str], corner: str, cells: list[str], ids: list[str], *, whole: bool) -> None:
    """Samples may be named by numbers, but a first row like all the others is not their names."""
    if not corner or names_features(corner) or names_samples(corner) or not all(map(is_number, cells)):
        return
    # Above values that are `whole` numbers too, only their order tells names from values.
    named = all(cell.isdecimal() for cell in cells) and (not whole or cells == sorted(cells, key=float))
    if not named or len(set(cells)) < len(cells) or stem(corner) in set(map(stem, ids)):
        raise InputError(
            f"The table seems to have no header: its first row starts {quote(' '.join(row[:4]))}. "
            "Add a row of sample names, with 'id' above the ids."
        )


def _is_one_short(titles: list[str], body: list[list[str]], width: int) -> bool:
    """R leaves out the title of the row names. A spreadsheet then pads that header at the wrong end."""
    if not any(len(row) >= width and row[width - 1].strip() for row in body):
        return False
    if len(titles) == width - 1:
        return True
    padded = len(titles) == width and not titles[-1].strip() and all(title.strip() for title in titles[:-1])
    return padded and stem(titles[0]) in set(map(stem, titles[1:-1]))


def _aligned(row: list[str], width: int, *, shifted: bool) -> list[str]:
    cells = [cell.strip() for cell in (["", *row][:width] if shifted else row)]
    return cells + [""] * (width - len(cells))
