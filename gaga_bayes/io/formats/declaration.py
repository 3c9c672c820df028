"""The kinds of declaration. Titles are compared without case or punctuation, which R and exports change."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from gaga_bayes.data import COUNTS
from gaga_bayes.data.features import title_key
from gaga_bayes.data.names import RAW_FILE
from gaga_bayes.errors import InputError
from gaga_bayes.io.columns import FirstRows, titled_as_annotation
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.table import Names, Roles

STRANDS = ("unstranded", "forward", "reverse")
LENGTH = "effective length"


class Titles:
    """A row of titles, in which to look up declared ones."""

    def __init__(self, titles: list[str]) -> None:
        self.written = titles
        self._places = {title_key(title): j for j, title in reversed(list(enumerate(titles)))}

    def find(self, choices: str) -> int | None:
        """The column of the first of the titles 'a|b|c' that is there."""
        return next((self._places[key] for key in _keys(choices) if key in self._places), None)

    def each(self, needs: Sequence[str]) -> list[int]:
        """The column of each of these choices that is there."""
        return [j for j in map(self.find, needs) if j is not None]

    def has(self, needs: Sequence[str]) -> bool:
        return all(self.find(choices) is not None for choices in needs)

    def every(self, choices: str) -> list[int]:
        """The columns of all of the titles 'a|b|c' that are there."""
        return sorted({self._places[key] for key in _keys(choices) if key in self._places})


@cache
def _keys(choices: str) -> list[str]:
    return [title_key(title) for title in choices.split("|") if title]


@cache
def _pattern(measure: str) -> re.Pattern[str]:
    """Punctuation may change or, at the end and between the words of 'MaxLFQ', come and go."""
    parts = re.findall(r"\*|[^\W_]+|(?:[^\w*]|_)+", measure)

    def regex(part: str, last: bool) -> str:
        if part.isalnum():
            return re.sub(r"(?<=[a-z])(?=[A-Z])", r"[ ._]?", part)
        return "(.+)" if part == "*" else rf"[\W_]{{{int(not last)},{len(part)}}}"

    return re.compile("".join(regex(part, k == len(parts) - 1) for k, part in enumerate(parts)), re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Wide:
    """A table with a row for each feature and a column for each sample. A title may be a choice, 'a|b'.

    `measures` are the titles of each kind of value, best first, with * for the sample; the default is the first that
    has values. `notes` has what to say when a measure is used or, for one of the `others`, when it is passed over.
    `tidy` turns what * matched into the samples' names and labels.
    """

    name: str
    needs: tuple[str, ...] = ()  # Titles by which it is known, besides its ids and values.
    ids: tuple[str, ...]  # The column that names the rows, or several that do so together.
    measures: tuple[str, ...] = ("*",)
    others: tuple[str, ...] = ()  # Measures that are read only on request.
    after: str = ""  # A column that stands before all samples.
    not_samples: str = ""  # A regular expression that rules out a sample's name.
    every_sample: str = ".*"  # One that all of the names must match.
    scale: str = "linear"  # That of `measures`, as the program writes them.
    kept: str = ""  # The columns that go to the gene table; by default, all that are not about one sample.
    notes: Mapping[str, str] = field(default_factory=dict)
    lacking: str = ""  # The refusal if only `others` are there. Without one, the table is then not of this format.
    tidy: Callable[[Names], tuple[Names, dict[str, Names]]] = lambda names: (names, {})

    def columns(self, titles: Titles) -> dict[str, Names]:
        """The columns of each measure that is there. A title belongs to the longest measure that fits it."""
        found: dict[str, Names] = {measure: {} for measure in (*self.measures, *self.others)}
        longest_first = sorted(found, key=len, reverse=True)
        taken, start = titles.each(self.ids), titles.find(self.after)
        for j in range(0 if start is None else start + 1, len(titles.written)):
            for measure in longest_first if j not in taken else ():
                if match := _pattern(measure).fullmatch(titles.written[j]):
                    if not re.fullmatch(self.not_samples, match[1], re.IGNORECASE):
                        found[measure][j] = match[1]
                    break
        return {measure: names for measure, names in found.items() if names}

    def fits(self, titles: Titles) -> bool:
        if not titles.has(self.needs + self.ids):
            return False
        found = self.columns(titles)
        if not (names := [name for measure in self.measures for name in found.get(measure, {}).values()]):
            return bool(self.lacking and found)
        return all(re.fullmatch(self.every_sample, name, re.IGNORECASE) for name in names)

    def roles(self, table: FirstRows, options: ReadOptions) -> Roles:
        """By the measure that --columns or the sample sheet names, or else the best that has values."""
        titles = Titles(table.titles)
        found = self.columns(titles)
        usual = [measure for measure in self.measures if measure in found]
        if not usual and options.columns is None:
            raise InputError(self.lacking)
        filled = [m for m in usual if any(np.nan_to_num(table.numbers[:, j]).any() for j in found[m])]
        default = next(iter(filled + usual), "")
        listed = {cell for column in options.listed for cell in column}
        in_sheet = [m for m in (default, *found) if sum(table.titles[j] in listed for j in found.get(m, ())) > 1]
        # As a pattern, 'iBAQ *' would also match 'iBAQ peptides', and '* Intensity' every other intensity.
        asked = [m for m in found if title_key(m) == title_key(options.columns) != "" and "*" in str(options.columns)]
        measure = next(iter(asked + in_sheet), default)

        candidates = found.get(measure, {})
        noted = (measure, *self.others) if measure == default and not asked else ()
        said = [self.notes[m] for m in noted if m in self.notes and m in found]
        if measure == "*" and options.columns is None:
            candidates = _without_added_columns(candidates, table, options)
            said += table.set_aside([j for j in table.numeric if j in candidates or j not in found["*"]], "samples")
        names, labels = self.tidy(candidates) if candidates else ({}, {})
        key, *parts = titles.each(self.ids)
        about_samples = list(candidates) if measure == "*" else _about_samples(table.titles, found)
        kept = titles.every(self.kept) or table.annotations([key, *about_samples])
        kept = [j for j in kept if j not in names and (j != key or parts)]
        roles = Roles(key, names, kept, said, self.name, self.scale, id_parts=parts, labels=labels)
        options = replace(options, columns=None) if asked else options
        return with_options(roles, table.titles, options, as_written=measure != default)


def _about_samples(titles: list[str], found: dict[str, Names]) -> list[int]:
    """The columns of every measure, and others that begin or end with a sample's name."""
    names = {name for columns in found.values() for name in columns.values()}
    starts, ends = tuple(f"{name} " for name in names), tuple(f" {name}" for name in names)
    measured = {j for columns in found.values() for j in columns}
    return [j for j, title in enumerate(titles) if j in measured or title.startswith(starts) or title.endswith(ends)]


def _without_added_columns(names: Names, table: FirstRows, options: ReadOptions) -> Names:
    """Where every other column is a sample, there may be added attributes, notes or statistics."""
    numeric = [j for j in table.numeric if j in names]
    listed = {numeric[k] for k in options.in_sheet([names[j] for j in numeric])}
    flags = titled_as_annotation([names[j] for j in numeric])
    files = [j for j in numeric if re.search(f"(?i){RAW_FILE}$", names[j])]
    files = files if len(files) > len(numeric) / 2 or re.search(r"\.[bs]am$", table.titles[-1]) else []
    values = sorted({*listed, *(files or (j for j, flag in zip(numeric, flags, strict=True) if not flag))})
    if not values:
        raise InputError("The table has no columns of values. If it has them, name them with --columns.")
    # Text between two samples is a spoilt sample, to be refused and not passed over.
    return {j: name for j, name in names.items() if j in values or (j in table.text and values[0] < j < values[-1])}


@dataclass(frozen=True, kw_only=True)
class Long:
    """A report with a row for each sample and feature, or for each of a feature's precursors.

    `levels` has, for each column that can name the features, the columns of their values; both come best first.
    Rows count only if each of the `filters` that is there is at most its limit, with 1 for true and 0 for false.
    `rows` gives other columns of samples, and the rows to use, from the report's text, titles and columns of samples.
    """

    name: str
    needs: tuple[str, ...] = ()
    samples: tuple[str, ...]  # The column that names the sample, and any that tell apart samples of one name.
    levels: Mapping[str, str]
    scale: str = "linear"
    filters: Mapping[str, float] = field(default_factory=dict)
    kept: str = ""  # Columns about features.
    labels: str = ""  # Columns about samples, or * for any that is the same within each.
    group: str = ""  # The one of those that has the groups.
    peptides: str = ""  # The column whose distinct cells are a feature's peptides.
    parts: str = ""  # Columns that tell apart a protein's peptides or fragments, if the values are theirs.
    verdicts: str = ""  # Labels from quality control, in which one row that does not pass speaks for its sample.
    repeats: bool = False  # Whether a sample may be measured several times under one name.
    missing: frozenset[str] = frozenset()
    rows: Callable[[pd.DataFrame, Titles, list[int], list[str]], tuple[list[int], np.ndarray]] | None = None

    def fits(self, titles: Titles) -> bool:
        return titles.has((*self.needs, self.samples[0], "|".join(self.levels), "|".join(self.levels.values())))


@dataclass(frozen=True, kw_only=True)
class PerSample:
    """One sample's counts. Several columns of `counts` are the unstranded, the forward and the reverse."""

    name: str
    id: str
    counts: tuple[str, ...]
    length: str = ""
    kept: str = ""

    def fits(self, titles: Titles) -> bool:
        return titles.has((self.id, *self.counts, self.length or self.id))

    def roles(self, written: list[str], options: ReadOptions) -> Roles:
        """The counts on each strand, and then any lengths, as if they were samples."""
        titles, names = Titles(written), [*STRANDS[: len(self.counts)], LENGTH]
        values = dict(zip(titles.each((*self.counts, self.length)), names, strict=False))
        roles = Roles(titles.find(self.id), values, titles.every(self.kept), format=self.name, scale=COUNTS)
        return with_options(roles, written, replace(options, listed=(), name_pattern=None))


type Titled = Wide | Long | PerSample


def with_options(roles: Roles, titles: list[str], options: ReadOptions, *, as_written: bool = False) -> Roles:
    """A known format's roles, changed as the options say."""
    if options.samples_in_rows not in (None, roles.samples_in_rows):
        where, flag = ("rows", "columns") if roles.samples_in_rows else ("columns", "rows")
        raise InputError(f"This format always has its samples in {where}: leave out --samples-in-{flag}.")
    if values := {j: roles.values.get(j, titles[j]) for j in options.value_columns(titles)}:
        scale = roles.scale if values.keys() <= roles.values.keys() else "auto"
        others = [j for j in roles.annotations if j not in values]
        roles = roles._replace(values=values, annotations=others, scale=scale, warnings=())
    if (key := options.key_column(titles)) is not None:
        others = sorted({j for j in (roles.id, *roles.annotations) if j is not None and j != key})
        roles = roles._replace(id=key, id_parts=(), annotations=others)
    # Samples go by their short names or by their columns' titles: whichever the sheet or the name pattern is for.
    short, written = list(roles.values.values()), [titles[j] for j in roles.values]
    names = options.naming(written, short) if as_written else options.naming(short, written)
    return roles._replace(values=dict(zip(roles.values, names, strict=True)))
