"""Gene sets, from a GMT file or a mapping."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import count, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.source import Lines, naming, open_source

_FORM = "A GMT file has a line for each set: its name, a description, then its genes, with tabs between."
_WEIGHT = re.compile(r",-?\d+\.\d+$")  # Some libraries write GENE,1.0.


class GeneSet(NamedTuple):
    description: str
    members: frozenset[str]


def read_sets(source: Any) -> tuple[dict[str, GeneSet], list[str]]:
    """The sets by name, and warnings."""
    if isinstance(source, Mapping) and source:
        if not all(isinstance(genes, Iterable) and not isinstance(genes, str) for genes in source.values()):
            raise InputError("Give each set as a list of names.")
        return {str(name): GeneSet("", _members(map(as_text, genes))) for name, genes in source.items()}, []
    if not isinstance(source, str | os.PathLike):
        raise InputError("Give the gene sets as the path of a GMT file, or as a dict of lists that is not empty.")
    with naming(source), open_source(Path(source).expanduser()) as (kind, stream):
        if kind != "text":
            raise InputError(f"This is not text. {_FORM}")
        lines = Lines(stream)
        sets, warnings = _parse(iter(lines.take, None))
        return sets, [*lines.warnings, *warnings]


def _parse(lines: Iterator[str]) -> tuple[dict[str, GeneSet], list[str]]:
    sets: dict[str, GeneSet] = {}
    empty = []
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in _cells(line)]
        if not any(cells) or cells[0].startswith("#"):
            continue
        name, members = cells[0], _members(_WEIGHT.sub("", cell) for cell in cells[2:])
        if not members:
            empty.append(number)
        elif not name:
            raise InputError(f"The set on line {number:,} has no name. {_FORM}")
        elif sets.setdefault(name, GeneSet(cells[1], members)).members != members:
            raise InputError(f"The name {quote(name)} on line {number:,} is also that of another set. Rename one.")
    if not sets:
        raise InputError(f"No line has genes after its second tab. {_FORM}")
    skipped = [f"Skipped {count(len(empty), 'line')} with no genes; the first is line {n:,}." for n in empty[:1]]
    return sets, skipped


def _cells(line: str) -> list[str]:
    """A spreadsheet may have quoted the cells. A stray quote is just a character."""
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter="\t", strict=True, skipinitialspace=True))
    return line.split("\t")


def _members(names: Iterable[str]) -> frozenset[str]:
    return frozenset(name.strip() for name in names) - {""}
