"""The comparisons of a fit, and which of them the page has room for."""

import shlex
from itertools import combinations

from gaga_bayes.errors import InputError
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.prose import joined
from gaga_bayes.report.view import View

_MOST_ROWS = 100_000
_ROOM = 10_500_000  # Bytes of the page.
_COMPARISON_BYTES, _STUDY_BYTES = 29, 14  # For each row.
_MOST_PAIRS, _MOST_SAMPLED_PAIRS = 45, 3
_MOST_NAMED = 60


def most_rows(view: View) -> int:
    """So that there is room for three tests, and as much as for one more for the names and the charts."""
    return min(int(view.room * _ROOM) // (_COMPARISON_BYTES * (min(len(view.tests) or 1, 3) + 1)), _MOST_ROWS)


def offered(view: View) -> tuple[list[Comparison], list[Comparison], list[str]]:
    """Those shown, the fit's own first; the tests that are only counted; and how to get what is left out."""
    studies = max((len(fold.studies or ()) for fold in view.own.folds), default=0)
    size = min(len(view.rows), most_rows(view)) * (_COMPARISON_BYTES + _STUDY_BYTES * studies)
    most = max(int(view.room * _ROOM) // size, 1)
    if not view.own.test:
        pairs, absent = _pairs(view, min(most - 1, _MOST_PAIRS))
        return [view.own, *pairs], [], absent
    found, levels = [each.own for each in view.of_every_test], view.data.levels
    absent = [f"The page has no room for the genes of {c.name}. {_command('--test', c.name)}" for c in found[most:]]
    if len(levels) > 2:
        absent.append(f"This fit answers tests, not pairs of groups. {_command('--between', ','.join(levels[:2]))}")
    return found[:most], found[most:], absent


def _pairs(view: View, most: int) -> tuple[list[Comparison], list[str]]:
    """First each group against the reference, then neighbours, as in a series of doses or times, then the rest."""
    if view.room < 1:  # A stratum's own pairs would not be those that sharing gives.
        most = 0
    elif view.sampled and view.record.is_regression:  # Each is a run. Those with the reference have had theirs.
        most = min(most, len(view.design.pairs) + _MOST_SAMPLED_PAIRS)
    found: dict[tuple[int, int], Comparison] = {}
    levels, refused, unasked = view.data.levels, [], []
    pairs = combinations(range(len(levels)), 2) if len(levels) > 2 else ()
    for pair in sorted(pairs, key=lambda pair: (pair[0] > 0, pair[1] - pair[0])):
        between = [levels[g] for g in pair]
        if len(found) >= most:
            unasked.append(between)
            continue
        try:
            found[pair] = view.comparison(between)
        except InputError:
            refused.append(between)
    absent = []
    if unasked:
        absent.append(f"The page has no room for {_named(unasked)}. {_command('--between', ','.join(unasked[0]))}")
    if refused:
        absent.append(f"No pattern of this fit tells apart {_named(refused)}. Fit again with --patterns that do.")
    return [found[pair] for pair in sorted(found)], absent


def _named(pairs: list[list[str]]) -> str:
    more = [f"{len(pairs) - _MOST_NAMED:,} more"] if len(pairs) > _MOST_NAMED else []
    return joined([*(f"{second} over {first}" for first, second in pairs[:_MOST_NAMED]), *more], "; ")


def _command(flag: str, value: str) -> str:
    return f"In the folder of the results, run: gaga-bayes genes . {flag} {shlex.quote(value)} --out list.xlsx"
