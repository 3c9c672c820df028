"""Which comparisons the page offers: every test, and as many pairs of groups as it has room for."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gaga_bayes.errors import InputError
from gaga_bayes.posterior.pairs import Pair
from gaga_bayes.report.comparisons import Comparison, Fold, comparison_of, pairs_by_interest
from gaga_bayes.report.prose import joined
from gaga_bayes.report.view import View

# Bytes of the page, for each row.
_COMPARISON_BYTES, _FOLD_BYTES, _STUDY_BYTES = 13.5, 16, 11
_MOST_PAIRS, _MOST_GENE_PAIRS = 45, 1_000_000
_MOST_NAMED = 60


class Offered(NamedTuple):
    comparisons: list[Comparison]
    views: list[View]  # The fit that each is of. Every test has its own, with its own offsets.
    absent: list[str]  # Sentences on the others, and how to get them.


def bytes_a_row(folds: Sequence[Fold]) -> float:
    """Of a comparison that adds these fold changes to the page."""
    return _COMPARISON_BYTES + sum(_FOLD_BYTES + _STUDY_BYTES * len(fold.studies or ()) for fold in folds)


def offered(view: View, room: float) -> Offered:
    """The fit's own question comes first. The others may take `room` bytes a row."""
    return _tests(view, room) if view.own.test else _pairs(view, room)


def _tests(view: View, room: float) -> Offered:
    found, views, absent, levels = [view.own], [view], [], view.data.levels
    for name in view.tests[1:]:
        try:
            other = View(view.test(name), view.fdr)
        except InputError as error:
            absent.append(f"The test {name} cannot be shown. {error}")
            continue
        if (room := room - bytes_a_row(other.own.folds)) < 0:
            absent.append(f"The page has no room for the test {name}. {_command('--test', name)}")
        else:
            found.append(replace(other.own, caveats=[w for w in other.warnings if w not in view.warnings]))
            views.append(other)
    if len(levels) > 2:
        absent.append(f"This fit answers tests, not pairs of groups. {_command('--between', ','.join(levels[:2]))}")
    return Offered(found, views, absent)


def _pairs(view: View, room: float) -> Offered:
    found: dict[Pair, Comparison] = {}
    levels, refused, unasked = view.data.levels, [], []
    for pair in pairs_by_interest(len(levels)) if len(levels) > 2 else ():
        cost = bytes_a_row([] if pair in view.own.answer.pairs else view.own.folds[:1])
        between = [levels[g] for g in pair]
        if cost > room or len(found) >= min(_MOST_PAIRS, _MOST_GENE_PAIRS // len(view.rows)):
            unasked.append(between)
            continue
        try:
            found[pair] = comparison_of(view.record, view.fdr, between)
            room -= cost
        except InputError:
            refused.append(between)
    absent = []
    if unasked:
        absent.append(f"The page has no room for {_named(unasked)}. {_command('--between', ','.join(unasked[0]))}")
    if refused:
        absent.append(f"No pattern of this fit tells apart {_named(refused)}. Fit again with --patterns that do.")
    return Offered([view.own, *(found[pair] for pair in sorted(found))], [view] * (1 + len(found)), absent)


def _named(pairs: list[list[str]]) -> str:
    more = [f"{len(pairs) - _MOST_NAMED:,} more"] if len(pairs) > _MOST_NAMED else []
    return joined([*(f"{second} over {first}" for first, second in pairs[:_MOST_NAMED]), *more], "; ")


def _command(flag: str, value: str) -> str:
    return f"In the folder of the results, run: gaga-bayes genes . {flag} {shlex.quote(value)} --out list.xlsx"
