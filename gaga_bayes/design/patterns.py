"""Patterns: the ways in which the groups may share a mean."""

import math
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaga_bayes.errors import InputError

MOST_PATTERNS = 5000
_MOST_FOR_ALL = 4  # The most groups for which every pattern is fitted by default.
_SYMBOLS = string.digits + string.ascii_letters

type Pattern = tuple[int, ...]
type PatternList = str | Sequence[str | Sequence[int]] | np.ndarray | None


@dataclass(frozen=True, eq=False)
class Design:
    """The groups, reference first, and the patterns, null first.

    `patterns[h, g]` is the block of group g under pattern h, with blocks numbered in order of first appearance.
    """

    levels: tuple[str, ...]
    patterns: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def codes(self) -> list[str]:
        """Each pattern as one symbol a group, such as `0011`."""
        if len(self.levels) > len(_SYMBOLS):
            return [".".join(map(str, row)) for row in self.patterns]
        return ["".join(_SYMBOLS[block] for block in row) for row in self.patterns]

    @property
    def labels(self) -> list[str]:
        """Each pattern as people write it, such as `A=C!=D=B`."""
        names = np.array(self.levels, dtype=object)
        return ["!=".join("=".join(names[row == block]) for block in range(row.max() + 1)) for row in self.patterns]

    @property
    def is_complete(self) -> bool:
        """Whether every way in which the groups could agree is listed."""
        return math.isclose(math.log(len(self.patterns)), np.logaddexp.reduce(log_pattern_counts(len(self.levels))))

    @property
    def is_open(self) -> bool:
        """Whether these are the default patterns for many groups, in which "all different" stands for all the rest."""
        n_groups = len(self.levels)
        return n_groups > _MOST_FOR_ALL and set(map(tuple, self.patterns.tolist())) == set(_few_patterns(n_groups))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Those whose fold changes a fit reports unasked: each group against the reference."""
        return [(0, g) for g in range(1, len(self.levels))]

    def index(self, level: object) -> int:
        """The place of a group among the levels."""
        if str(level) not in self.levels:
            raise InputError(f"There is no group {str(level)!r}. The groups are {', '.join(self.levels)}.")
        return self.levels.index(str(level))

    def splits(self, first: int, second: int) -> np.ndarray:
        """Which patterns give these two groups different means."""
        return self.patterns[:, first] != self.patterns[:, second]


class Verdicts(Design):
    """For a fit of one test, whose two patterns say nothing of the groups."""

    codes = labels = ["unchanged", "changed"]  # noqa: RUF012
    pairs = []  # noqa: RUF012
    is_complete, is_open = True, False

    @classmethod
    def of(cls, levels: Sequence[str]) -> "Verdicts":
        return cls(tuple(levels), np.zeros((2, len(levels)), dtype=np.int64))

    def splits(self, first: int, second: int) -> np.ndarray:
        raise InputError(
            f'This fit answers a test, and not a pair of groups. Ask for --test "{self.levels[second]} - '
            f'{self.levels[first]}".'
        )


def make_design(levels: Sequence[str], patterns: PatternList = None) -> Design:
    """Read `patterns`: None for the default, 'all', or a list of codes and of relations such as `A=C!=D=B`."""
    levels = tuple(levels)
    if len(levels) == 1:
        return Verdicts.of(levels)
    warnings = []
    if patterns is None and len(levels) > _MOST_FOR_ALL:
        found = _few_patterns(len(levels))
    elif patterns is None or (isinstance(patterns, str) and patterns.strip().lower() == "all"):
        found = _all_patterns(len(levels))
    else:
        items, null = _split(patterns, levels) if isinstance(patterns, str) else patterns, (0,) * len(levels)
        listed = [_parse(item, levels) for item in items]
        if len(set(listed)) < len(listed):
            warnings.append("A pattern was listed more than once, perhaps in another spelling; it is used once.")
        if null not in listed:
            warnings.append("The null pattern, in which all groups agree, was not listed and has been added.")
        if len(found := list(dict.fromkeys([null, *listed]))) < 2:
            raise InputError("--patterns needs at least one pattern in which some groups differ.")
    if len(found) > MOST_PATTERNS:
        raise InputError(
            f"That is more than the limit of {MOST_PATTERNS:,} patterns for these {len(levels)} groups. List the "
            f"patterns of interest, as in --patterns '{levels[0]}!={'='.join(levels[1:])}', or choose fewer "
            "groups with --levels."
        )
    return Design(levels, np.array(found, dtype=np.int64), tuple(warnings))


def _few_patterns(n_groups: int) -> list[Pattern]:
    """The null, each group against the rest, and all different."""
    alone = [_canonical([g == k for g in range(n_groups)]) for k in range(n_groups)]
    return [(0,) * n_groups, *alone, tuple(range(n_groups))]


def _all_patterns(n_groups: int) -> list[Pattern]:
    """In the order of their codes. The work stops, with rows that are too short, once they are over the limit."""
    rows: list[Pattern] = [(0,)]
    while len(rows[0]) < n_groups and len(rows) <= MOST_PATTERNS:
        rows = [(*row, block) for row in rows for block in range(max(row) + 2)]
    return rows


def canonical_rows(blocks: np.ndarray) -> np.ndarray:
    """Number the blocks of each row in order of first appearance. No number may exceed the number of groups."""
    rows, n_groups = np.arange(len(blocks)), blocks.shape[1]
    number, used = np.full((len(blocks), n_groups + 1), -1), np.zeros(len(blocks), dtype=np.int64)
    for column in blocks.T:
        new = number[rows, column] < 0
        number[rows[new], column[new]] = used[new]
        used += new
    return np.take_along_axis(number, blocks, axis=1)


def log_pattern_counts(n_groups: int) -> np.ndarray:
    """The log of the number of patterns with 1, 2, ... blocks: Stirling's numbers of the second kind."""
    logs = np.zeros(1)
    for n in range(1, n_groups):
        logs = np.logaddexp(np.append(logs + np.log(np.arange(1, n + 1)), -np.inf), np.append(-np.inf, logs))
    return logs


def _canonical(blocks: Sequence[object]) -> Pattern:
    seen: dict[object, int] = {}
    return tuple(seen.setdefault(block, len(seen)) for block in blocks)


def _any_level(levels: Sequence[str]) -> str:
    """A regular expression for a whole group name, which may itself hold a comma or an equals sign."""
    names = "|".join(map(re.escape, sorted(levels, key=len, reverse=True)))
    return rf"(?:{names})(?=\s*(?:$|[,=≠]|!=))"


def _split(text: str, levels: Sequence[str]) -> list[str]:
    awkward = [level for level in levels if "," in level]
    piece = f"(?:{_any_level(awkward)}|[^,])+" if awkward else "[^,]+"
    return [item for item in re.findall(piece, text) if item.strip()]


def _parse(item: str | Sequence[int], levels: tuple[str, ...]) -> Pattern:
    if not isinstance(item, str):
        if np.ndim(item) != 1:
            raise InputError(f"Give each pattern as text, such as '{'0' * (len(levels) - 1)}1', not as {item!r}.")
        blocks: Sequence[object] = list(item)
    elif "=" in item or "≠" in item:
        blocks = _relation(item.strip(), levels)
    else:
        blocks = item.strip().split(".") if "." in item else list(item.strip())
        if not all(str(symbol).isalnum() for symbol in blocks):
            raise InputError(f"Cannot read the pattern {item!r}. Write codes such as 011, or groups as in A!=B=C.")
    if len(blocks) != len(levels):
        raise InputError(
            f"The pattern {item!r} has {len(blocks)} codes, but there are {len(levels)} groups: {', '.join(levels)}."
        )
    return _canonical(blocks)


def _relation(text: str, levels: tuple[str, ...]) -> list[int]:
    names, signs = zip(*re.findall(rf"(?s)\s*({_any_level(levels)}|.+?)\s*(!=|≠|=|$)", text), strict=True)
    for name in names:
        if name not in levels:
            raise InputError(f"The pattern {text!r} names {name!r}, but the groups are {', '.join(levels)}.")
        if names.count(name) > 1:
            raise InputError(f"The pattern {text!r} names {name!r} twice.")
    if missing := [level for level in levels if level not in names]:
        raise InputError(f"The pattern {text!r} leaves out {', '.join(missing)}. Name every group once.")
    return [sum(sign != "=" for sign in signs[: names.index(level)]) for level in levels]
