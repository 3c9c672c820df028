"""Samples that carry another group's label.

Each sample is scored on the features that best tell two groups apart without it. Real samples often fall on the
wrong side, so that alone says nothing. A label is questioned only if changing it leaves two tight groups far apart,
which differ in more features than chance gives.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from gaga_bayes.checks.samples import FEWEST_ROWS
from gaga_bayes.data import Prepared
from gaga_bayes.data.wording import quote
from gaga_bayes.design.layout import indicators, orthonormal
from gaga_bayes.design.study import Study
from gaga_bayes.findings import Finding, Severity

_PRIOR_FREEDOM = 4.0
_SIGNATURE = 0.02  # The share of the features that score a sample.
_LEAST_SEPARATION = 7.0  # Of the two groups' scores, in standard deviations.
_MANY, _HUMPS = 30, 4.5
_FEWEST_CLEAR = 10
_SMALLEST_GROUP = 3
_MOST_MOVED = 0.34
_ALL_PAIRS = 4  # With more groups, a group is set only against those that are nearest to its samples.


def swapped_labels(data: Prepared, logs: np.ndarray, study: Study) -> Iterator[Finding]:
    """In each factor of the formula, whatever is tested."""
    names = data.samples.index
    for factor, *rest in study.formula.fixed if len(logs) >= FEWEST_ROWS else ():
        codes, _, levels = study.variables[factor]
        others = [np.zeros((len(codes), 0)), *(own for term, own in study.columns.items() if factor not in term)]
        if rest or not levels or not (moves := _moves(logs, codes, np.hstack(others))):
            continue
        parts = [
            f"{quote(names[j])} is labelled {quote(levels[codes[j]])} but looks like {quote(levels[to])}"
            for j, to in sorted(moves.items())
        ]
        said = "; ".join(parts[:6]) + (f"; and {len(parts) - 6} more" if parts[6:] else "")
        text = (
            f"Labels may be swapped: {said}. The other samples fall cleanly into their groups, and a wrong label hides "
            "real differences. Check your records, then mend the sample sheet or leave these samples out of it. Do "
            "not relabel on this evidence alone."
        )
        yield Finding(text, "swapped labels", Severity.WRONG, names[sorted(moves)])


def _moves(logs: np.ndarray, codes: np.ndarray, others: np.ndarray) -> dict[int, int]:
    """The samples that belong to another group, and which. `others` are the columns of the other terms."""
    members, moves = indicators(codes), dict[int, int]()
    if np.sum(members.sum(axis=0) >= _SMALLEST_GROUP) < 2:
        return {}
    if (missing := np.isnan(logs)).any():
        fitted = np.nan_to_num(logs) @ members / np.maximum(~missing @ members, 1)
        logs = np.where(missing, fitted[:, codes], logs)
    nuisance = orthonormal(others - others.mean(axis=0))
    if nuisance.size:
        logs = logs - logs @ np.linalg.pinv(np.hstack([members, nuisance]))[members.shape[1] :].T @ nuisance.T
    for first, second in _pairs(logs, members):
        at = np.flatnonzero((codes == first) | (codes == second))
        side = codes[at] == second
        if min(side.sum(), (~side).sum()) >= _SMALLEST_GROUP:
            moved = _better_labels(logs[:, at], side, nuisance.shape[1] / len(codes) * len(at)) != side
            moves |= {int(j): first if there else second for j, there in zip(at[moved], side[moved], strict=True)}
    return moves


def _pairs(logs: np.ndarray, members: np.ndarray) -> list[tuple[int, int]]:
    if members.shape[1] <= _ALL_PAIRS:
        return list(combinations(range(members.shape[1]), 2))
    centres = logs @ members / np.maximum(members.sum(axis=0), 1)
    nearest = np.where(members > 0, np.inf, np.sum(centres**2, axis=0) - 2 * logs.T @ centres).argmin(axis=1)
    return sorted({(min(a, b), max(a, b)) for a, b in zip(members.argmax(axis=1), nearest, strict=True)})


def _better_labels(logs: np.ndarray, side: np.ndarray, lost: float) -> np.ndarray:
    scores = _scores(logs, side)
    margin = scores * np.where(side, 1, -1)
    if margin.min() >= 0:
        return side
    # Among many samples a few wrong labels hardly blur the scores, so these must have two humps already.
    if len(side) >= _MANY and not (
        0 < np.mean(scores > 0) < 1 and _separation(scores, scores > 0, np.zeros_like(side)) > _HUMPS
    ):
        return side
    worst = [np.arange(len(side)) == np.where(side == s, margin, np.inf).argmin() for s in (False, True)]
    tries = [*worst, worst[0] | worst[1], margin < 0, margin < -0.5 * np.abs(margin).max()]
    best, separation = side, _LEAST_SEPARATION
    needed = max(_FEWEST_CLEAR, 0.9 * _clear_features(logs, side, lost))
    for moved in np.unique(tries, axis=0):
        labels = side ^ moved
        if any(moved[side == s].mean() > _MOST_MOVED or np.sum(labels == s) < 2 for s in (False, True)):
            continue
        if _clear_features(logs, labels, lost) >= needed:
            found = _separation(_scores(logs, labels), labels, moved)
            best, separation = (labels, found) if found > separation else (best, separation)
    return best


def _separation(scores: np.ndarray, side: np.ndarray, moved: np.ndarray) -> float:
    """The distance between the groups over their spread; none unless each moved sample is well within its new group."""
    centres = np.where(side, scores[side].mean(), scores[~side].mean())
    distance = scores[side].mean() - scores[~side].mean()
    if np.any(np.abs(scores - centres)[moved] > 0.3 * distance):
        return 0.0
    return float(distance / max(np.sqrt(np.sum((scores - centres) ** 2) / (len(side) - 2)), 1e-12))


def _summaries(logs: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two groups' means, and the residuals."""
    members = np.column_stack([~side, side]).astype(float)
    means = logs @ (members / members.sum(axis=0))
    return means[:, :1], means[:, 1:], logs - means @ members.T


def _scores(logs: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Each sample's place between the two groups, which are near -1/2 and 1/2, by the other samples alone."""
    first, second, left = _summaries(logs, side)
    squares, size = np.sum(left**2, axis=1, keepdims=True), np.where(side, side.sum(), (~side).sum())
    prior = _PRIOR_FREEDOM * np.median(squares) / (len(side) - 2) + 1e-300
    shift = left / (size - 1)
    difference = second - first - shift * np.where(side, 1, -1)
    weight = difference / (np.maximum(squares - left * shift * size, 0.0) + prior)
    strength = np.ascontiguousarray((weight * difference).T)
    n_best = max(int(_SIGNATURE * len(logs)), _FEWEST_CLEAR)
    weight *= np.partition(strength, -n_best, axis=1)[:, -n_best] <= strength.T
    return np.sum(weight * (logs - (first + second - shift) / 2), axis=0) / (np.sum(weight * difference, 0) + 1e-300)


def _clear_features(logs: np.ndarray, side: np.ndarray, lost: float) -> int:
    """Those that a moderated t test calls, by Benjamini and Hochberg's rule at 5%."""
    from scipy.special import stdtrit

    first, second, left = _summaries(logs, side)
    squares, freedom = np.sum(left**2, axis=1), max(len(side) - 2 - lost, 1.0)
    variance = (squares + _PRIOR_FREEDOM * np.median(squares) / freedom + 1e-300) / (freedom + _PRIOR_FREEDOM)
    t = np.sort(np.abs(second - first)[:, 0] / np.sqrt(variance * (1 / side.sum() + 1 / (~side).sum())))[::-1]
    ranks = np.unique(np.geomspace(1, len(t), 300).astype(int))
    passed = t[ranks - 1] > -stdtrit(freedom + _PRIOR_FREEDOM, 0.025 * ranks / len(t))
    return int(ranks[passed].max(initial=0))
