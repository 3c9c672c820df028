"""Warnings that know what they are about, and how severe they are."""

import warnings
from collections.abc import Iterable, Mapping
from enum import IntEnum
from pathlib import Path
from typing import Any, Self

from gaga_bayes.errors import FitNote, FitWarning


class Severity(IntEnum):
    WRONG = 0  # The list of calls is likely to be wrong.
    DOUBT = 1  # It may be wrong, and the analyst must judge.
    WEAK = 2  # It is shorter, or less exact, than it could be.
    NOTE = 3  # What was done with the input.


class Finding(str):
    """A warning's text, so that it goes wherever text does. Plain text counts as a note."""

    kind: str
    severity: Severity
    samples: tuple[str, ...]

    def __new__(
        cls, text: str, kind: str = "", severity: Severity = Severity.NOTE, samples: Iterable[str] = ()
    ) -> Self:
        self = super().__new__(cls, text)
        self.kind, self.severity, self.samples = kind, severity, tuple(map(str, samples))
        return self

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        return cls(saved["message"], saved["kind"], Severity[saved["gravity"].upper()], saved["samples"])

    def after(self, words: str) -> Self:
        """With words that say where it was found."""
        return type(self)(f"{words}: {self}", self.kind, self.severity, self.samples)

    def as_dict(self) -> dict[str, Any]:
        severity = self.severity.name.lower()
        return {"kind": self.kind, "gravity": severity, "samples": list(self.samples), "message": str(self)}


def as_warnings(messages: Iterable[str], kind: str) -> list[Finding]:
    return [text if isinstance(text, Finding) else Finding(text, kind, Severity.DOUBT) for text in messages]


def by_severity(messages: Iterable[str]) -> list[Finding]:
    found = (text if isinstance(text, Finding) else Finding(text, "input") for text in dict.fromkeys(messages))
    return sorted(found, key=lambda finding: finding.severity)


def announce(messages: Iterable[str]) -> None:
    """Issue each to the caller of a public function: a note as a `FitNote`, and any other as a `FitWarning`."""
    for finding in by_severity(messages):
        category = FitNote if finding.severity == Severity.NOTE else FitWarning
        warnings.warn(str(finding), category, skip_file_prefixes=(str(Path(__file__).parent),))
