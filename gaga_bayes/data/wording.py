"""Counts and lists as they appear in messages."""

import shlex
from collections.abc import Iterable

from gaga_bayes.findings import Finding, Severity


def count(number: int, noun: str) -> str:
    """Return '1 sample' or '1,200 samples'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quote(name: object) -> str:
    """Quote a user's text, shortened and with control characters spelled out."""
    text = str(name)
    return repr(text if len(text) <= 80 else f"{text[:38]}...{text[-39:]}")


def shell_word(text: str) -> str:
    """A user's text as it must be typed in a command."""
    return shlex.quote(text) if text.isprintable() else quote(text)


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quote the first few names and count the rest."""
    names = list(names)
    shown = ", ".join(quote(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def spelled(column: str) -> str:
    """A column's name as a formula must have it."""
    return column if column.isidentifier() else f"`{column}`"


def input_warning(text: str) -> Finding:
    """A reading of the input that the analyst must judge. Plain text is only a note."""
    return Finding(text, "input", Severity.DOUBT)
