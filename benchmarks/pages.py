"""Measured tables go straight into the manual, so that its figures are the ones that were measured."""

import re
from collections.abc import Iterable, Mapping, Sequence

from benchmarks.places import ROOT


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def fill(page: str, tables: Mapping[str, str]) -> str:
    """Put each table between its markers, ``<!-- name -->`` and ``<!-- /name -->``."""
    for name, table in tables.items():
        found = re.search(f"<!-- {name} -->\n(.*?)<!-- /{name} -->", page, re.DOTALL)
        if found is None:
            raise ValueError(f"The page has no markers for the table {name}.")
        page = f"{page[: found.start(1)]}{table}\n{page[found.end(1) :]}"
    return page


def publish(page: str, name: str, table: str, *, write: bool) -> None:
    """Print a table, and put it in a page of docs/ if asked."""
    print(f"\n## {name}\n\n{table}", flush=True)
    if write:
        path = ROOT / "docs" / page
        path.write_text(fill(path.read_text(encoding="utf-8"), {name: table}), encoding="utf-8")
