"""How the user asked for the input to be read."""

from collections.abc import Sequence
from dataclasses import dataclass

from gaga_bayes.errors import InputError


@dataclass(frozen=True)
class Options:
    """`missing` holds words for 'no value' in lower case, and `listed` each column of the sample sheet."""

    sheet: str | int | None = None
    columns: str | Sequence[str | int] | None = None
    id_column: str | int | None = None
    samples_in_rows: bool | None = None
    missing: frozenset[str] = frozenset()
    listed: tuple[list[str], ...] = ()

    def allow_only(self, what: str, *allowed: str) -> None:
        """Refuse an option that would have no effect on this kind of input."""
        for name in ("sheet", "columns", "id_column", "samples_in_rows"):
            if name not in allowed and getattr(self, name) is not None:
                hint = " A sample sheet is given with --samples." if name == "sheet" else ""
                raise InputError(f"--{name.replace('_', '-')} does not apply to {what}.{hint}")
