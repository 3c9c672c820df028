"""A file that names tests, one a line."""

import csv
import re
from pathlib import Path

from gaga_bayes.data.wording import quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.source import Lines, naming, open_source
from gaga_bayes.output import PathLike

_MOST_TESTS = 1000
_NAMED = re.compile(r'\s*("[^"]*"|[^\t]*(?=\t)|[^=,;|`\[(]+?) *(?:\t|=|,|;|: )(.*)')
_TITLES = ("test", "contrast", "term", "formula", "expression", "definition", "comparison")


def read_tests(path: PathLike) -> dict[str, str]:
    """Lines such as ``name = test``, or a table of the two. A test that has no name goes by its own text."""
    tests: dict[str, str] = {}
    with naming(path), open_source(Path(path)) as (kind, stream):
        if kind != "text":
            raise InputError("--tests takes a text file, with a line such as 'treated = B - A' for each test.")
        lines = Lines(stream)
        while (line := lines.take()) is not None:
            if not (line := line.strip().rstrip(",;\t ")) or line.startswith("#"):
                continue
            name, text = map(_unquoted, named.groups() if (named := _NAMED.fullmatch(line)) else (line, line))
            if not tests and text.casefold() in _TITLES and name.casefold() in ("name", "label", "id", *_TITLES):
                continue
            if not (name and text) or "\t" in text:
                raise InputError(f"Line {lines.taken} is not a name and a test, as in 'treated = B - A'.")
            if tests.setdefault(name, text) != text:
                raise InputError(f"Two tests are named {quote(name)}. Rename the one on line {lines.taken}.")
            if len(tests) > _MOST_TESTS:
                raise InputError(f"There are more than {_MOST_TESTS:,} tests. Is this the right file for --tests?")
        if not tests:
            raise InputError("There are no tests. Write a line such as 'treated = B - A' for each.")
    return tests


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return next(csv.reader([cell], delimiter="\0"))[0].strip() if cell.startswith('"') else cell
