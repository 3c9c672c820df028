"""How the user asked for the input to be read."""

import fnmatch
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from gaga_bayes.data.names import match_names, naming_column
from gaga_bayes.data.wording import listing, quote
from gaga_bayes.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """What a reader needs to know of the request.

    `missing` holds words for 'no value' in lower case, `listed` each column of the sample sheet, and `inputs` the
    files that other options name. `open_files` are closed when the reading, and any summing, is done.
    """

    sheet: str | int | None = None
    columns: str | Sequence[str | int] | None = None
    id_column: str | int | None = None
    samples_in_rows: bool | None = None
    layer: str | None = None
    strand: str | None = None
    missing: frozenset[str] = frozenset()
    listed: Sequence[list[str]] = ()
    name_pattern: re.Pattern[str] | None = None
    count_peptides: bool = False
    by_gene: bool = False
    sum_by: tuple[str, ...] = ()
    inputs: frozenset[Path] = frozenset()
    open_files: ExitStack = field(default_factory=ExitStack)

    def allow_only(self, what: str, *allowed: str) -> None:
        """Refuse an option that would have no effect on this kind of input."""
        for name in ("sheet", "columns", "id_column", "samples_in_rows", "layer", "strand"):
            if name not in allowed and getattr(self, name) is not None:
                hint = " A sample sheet is given with --samples." if name == "sheet" else ""
                raise InputError(f"--{name.replace('_', '-')} does not apply to {what}.{hint}")

    def in_sheet(self, names: Sequence[str], *, whole: bool = False) -> list[int]:
        """The positions of the names that the sample sheet lists, if these are most of its rows or the `whole`."""
        key, found = naming_column(self.listed, names)
        cells = [cell for cell in dict.fromkeys(self.listed[key] if found else ()) if cell]
        enough = len(found) >= (len(cells) - 1 if whole else len(cells) / 2 - 1)
        return sorted(found.values()) if len(found) > 1 and enough else []

    def naming(self, *choices: Sequence[str]) -> list[str]:
        """Of several ways to name the samples, the first that the sheet and the name pattern fit best."""

        def fit(names: Sequence[str]) -> tuple[int, int]:
            found = naming_column(self.listed, names)[1]
            matched = sum(bool(self.name_pattern and self.name_pattern.search(name)) for name in names)
            return len(found) + matched, len(found.keys() & set(names))

        others = [names for names in choices[1:] if names != choices[0] and len(set(names)) == len(names)]
        return list(max(choices[0], *others, key=fit) if others else choices[0])

    def value_columns(self, titles: list[str]) -> list[int]:
        """Resolve --columns, if it is given."""
        return [] if self.columns is None else _pick(self.columns, titles, "--columns")

    def key_column(self, titles: list[str]) -> int | None:
        """Resolve --id-column, if it is given."""
        if self.id_column is None:
            return None
        if len(found := _pick([self.id_column], titles, "--id-column")) > 1:
            raise InputError(
                f"--id-column {quote(self.id_column)} matches {len(found)} columns. Give its position, from 1."
            )
        return found[0]


def position_of(item: str, titles: list[str]) -> int | None:
    """The place of a title, or else of a number from 1."""
    numbered = item.isdecimal() and 1 <= int(item) <= len(titles)
    return match_names([item], titles).get(item, int(item) - 1 if numbered else None)


def _pick(wanted: str | int | Sequence[str | int], titles: list[str], flag: str) -> list[int]:
    """Resolve titles, patterns with *, positions from 1 and ranges of either, as 5-16 or first:last."""

    def resolve(item: str) -> Sequence[int]:
        if item in titles:
            return [j for j, title in enumerate(titles) if title == item]
        if "*" in item or "?" in item:
            pattern = item.replace("[", "[[]").lower()
            return [j for j, title in enumerate(titles) if fnmatch.fnmatchcase(title.lower(), pattern)]
        if ends := re.fullmatch(r"([1-9]\d*)-(\d+)", item):
            return range(int(ends[1]) - 1, int(ends[2])) if int(ends[2]) <= len(titles) else []
        start, stop = position_of(item.partition(":")[0], titles), position_of(item.rpartition(":")[2], titles)
        return [] if start is None or stop is None else range(start, stop + 1)

    if isinstance(wanted, str):
        wanted = [wanted] if wanted in titles else [item for item in wanted.split(",") if item.strip()]
    chosen: set[int] = set()
    for item in [wanted] if isinstance(wanted, int) else list(wanted) or [""]:
        if not (found := resolve(str(item).strip())):
            raise InputError(f"{flag} {quote(item)} matches no column. The table has {listing(titles, 12)}.")
        chosen.update(found)
    return sorted(chosen)
