"""Plots of the calls."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.errors import InputError
from gaga_bayes.report import fit_charts, palette, prose
from gaga_bayes.report.charts import ODDS_TICKS, ODDS_WIDTH
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.plots import style
from gaga_bayes.report.plots.drawing import draw
from gaga_bayes.report.view import View, view_of


class _Change(NamedTuple):
    """A comparison, with one fold change for each gene: of several, its largest."""

    comparison: Comparison
    title: str
    fold: np.ndarray


def _change(view: View, between: Sequence[Any] | None) -> _Change:
    comparison = view.comparison(between)
    if not comparison.folds:
        raise InputError(f"The test {comparison.name} has no one fold change. Plot its heatmap, or test a contrast.")
    if fold := comparison.direction:
        return _Change(comparison, f"log2 {style.literal(fold.title, 56)}", fold.values[:, 0])
    folds = np.column_stack([fold.values[:, 0] for fold in comparison.folds])
    largest = np.take_along_axis(folds, np.nan_to_num(np.abs(folds), nan=-1).argmax(axis=1)[:, None], 1)[:, 0]
    return _Change(comparison, f"largest log2 fold change against {style.literal(view.data.levels[0], 18)}", largest)


def _scatter(ax: Axes, view: View, x: np.ndarray, y: np.ndarray, change: _Change, top: int) -> None:
    style.check_count("top", top, 0)
    call, calls = change.comparison.call, change.comparison.calls
    style.dots(ax, x[~call], y[~call], palette.GREY, 2.5, alpha=0.6, label="not called")
    sides = [(call, palette.CALLED, "called")]
    if change.comparison.direction:
        sides = [(change.fold >= 0, palette.UP, "called, up"), (change.fold < 0, palette.DOWN, "called, down")]
    for side, colour, name in sides:
        if (chosen := call & side).any():
            style.dots(ax, x[chosen], y[chosen], colour, 3.6 if len(calls) < 2000 else 2.5, alpha=0.75, label=name)
    style.legend(ax)
    best = calls[np.isfinite(x + y)[calls]][:top]
    style.label_points(ax, x[best], y[best], view.labels[best].tolist())


def volcano(
    fit: Fit, *, fdr: float | None = None, between: Sequence[Any] | None = None, top: int = 10, ax: Axes | None = None
) -> Axes:
    """The posterior odds of a difference against the fold change, with the `top` calls named.

    With `between`, two groups with the reference first, the odds and the calls are for that pair. Without it they are
    for any difference, and of several groups each gene is drawn at its largest fold change against the reference.
    """
    view = view_of(fit, fdr)
    change = _change(view, between)
    odds, ax = change.comparison.odds, style.axes(ax)
    ax.set_yscale("asinh", linear_width=ODDS_WIDTH)
    ax.set_yticks(ticks := [t for t in ODDS_TICKS if odds.min() - 2 < t < odds.max() + 2])
    ax.set_yticklabels([str(tick).replace("-", "\N{MINUS SIGN}") for tick in ticks])
    ax.set_yticks([], minor=True)
    ax.set(xlabel=change.title, ylabel="log10 posterior odds of a difference")
    _scatter(ax, view, change.fold, odds, change, top)
    return ax


def ma(
    fit: Fit, *, fdr: float | None = None, between: Sequence[Any] | None = None, top: int = 10, ax: Axes | None = None
) -> Axes:
    """The fold change against the mean log2 value, with the `top` calls named. `between` is as for `volcano`."""
    view = view_of(fit, fdr)
    change, ax = _change(view, between), style.axes(ax)
    ax.axhline(0, color=palette.INK, linewidth=0.6, zorder=3)
    ax.set(xlabel=prose.level_name(view), ylabel=change.title.replace(", ", ",\n", len(change.title) > 38))
    _scatter(ax, view, view.level, change.fold, change, top)
    return ax


def calls_by_fdr(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """The number of calls at each bound on the false discovery rate, and how many are expected to be true."""
    return draw(fit_charts.calls_by_fdr(view_of(fit, fdr)), ax)
