"""Plots of the calls."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.posterior.pictures import log10_odds
from gaga_bayes.report.plots import style
from gaga_bayes.report.view import View, view_of

ODDS_WIDTH = 5.0  # The odds' axis is linear up to about this log10, and logarithmic beyond.
ODDS_TICKS = (-200, -50, -20, -10, -5, -2, 0, 2, 5, 10, 20, 50, 100, 200)


class _Contrast(NamedTuple):
    name: str
    fold: np.ndarray
    odds: np.ndarray
    call: np.ndarray

    def best(self, top: int) -> np.ndarray:
        """The best called genes that have a fold change."""
        style.check_count("top", top, 0)
        order = np.argsort(-self.odds, kind="stable")
        return order[(self.call & np.isfinite(self.fold))[order]][:top]


def _contrast(view: View, between: Sequence[Any] | None) -> _Contrast:
    if between is None:
        first, second = view.design.levels[0], view.design.levels[view.main_contrast + 1]
        found = view.record.genes.fold_changes[:, view.main_contrast, 0], view.odds, view.decision.call
    else:
        table = view.record.table(fdr=view.fdr, between=between, sort=False).iloc[view.rows]
        first, second = between
        changed = view.design.splits(*map(view.design.index, between))
        odds = log10_odds(view.record.genes.probabilities, changed)
        found = table[f"log2fc_{second}_vs_{first}"].to_numpy(), odds, table["call"].to_numpy()
    return _Contrast(f"log2 fold change, {style.literal(second, 18)} over {style.literal(first, 18)}", *found)


def _scatter(ax: Axes, x: np.ndarray, y: np.ndarray, fold: np.ndarray, call: np.ndarray) -> None:
    style.dots(ax, x[~call], y[~call], style.GREY, 2.5, alpha=0.6, label="not called")
    for side, colour, name in ((fold >= 0, style.UP, "called, up"), (fold < 0, style.DOWN, "called, down")):
        if (chosen := call & side).any():
            style.dots(ax, x[chosen], y[chosen], colour, 3.6 if call.sum() < 2000 else 2.5, alpha=0.75, label=name)
    style.legend(ax)


def volcano(
    fit: Fit, *, fdr: float | None = None, between: Sequence[Any] | None = None, top: int = 10, ax: Axes | None = None
) -> Axes:
    """The posterior odds of a difference against the fold change, with the `top` calls named.

    With `between`, two groups with the reference first, the odds and the calls are for that pair. Without it they are
    for any difference, and the fold change is that of the group in which the best genes change most.
    """
    view = view_of(fit, fdr)
    contrast = _contrast(view, between)
    best, ax = contrast.best(top), style.axes(ax)
    ax.set_yscale("asinh", linear_width=ODDS_WIDTH)
    ax.set_yticks(ticks := [t for t in ODDS_TICKS if contrast.odds.min() - 2 < t < contrast.odds.max() + 2])
    ax.set_yticklabels([str(tick).replace("-", "\N{MINUS SIGN}") for tick in ticks])
    ax.set_yticks([], minor=True)
    _scatter(ax, contrast.fold, contrast.odds, contrast.fold, contrast.call)
    ax.set(xlabel=contrast.name, ylabel="log10 posterior odds of a difference")
    style.label_points(ax, contrast.fold[best], contrast.odds[best], view.ids[best].tolist())
    return ax


def ma(
    fit: Fit, *, fdr: float | None = None, between: Sequence[Any] | None = None, top: int = 10, ax: Axes | None = None
) -> Axes:
    """The fold change against the mean log2 value, with the `top` calls named. `between` is as for `volcano`."""
    view = view_of(fit, fdr)
    contrast = _contrast(view, between)
    best, (genes, values) = contrast.best(top), view.sample
    level = np.full(len(view.rows), np.nan)
    level[genes], level[best] = np.nanmean(view.log2(values), axis=1), np.nanmean(view.log2_of(best), axis=1)
    shown, ax = np.isfinite(level), style.axes(ax)
    _scatter(ax, level[shown], contrast.fold[shown], contrast.fold[shown], contrast.call[shown])
    ax.axhline(0, color=style.INK, linewidth=0.6)
    ax.set(xlabel="mean log2 value", ylabel=contrast.name.replace(", ", ",\n", len(contrast.name) > 38))
    style.label_points(ax, level[best], contrast.fold[best], view.ids[best].tolist())
    return ax


def calls_by_fdr(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """The number of calls at each bound on the false discovery rate, and how many are expected to be true."""
    view, ax = view_of(fit, fdr), style.axes(ax)
    bounds = np.union1d(np.linspace(0, min(max(0.2, 2 * view.fdr), 1.0), 201)[1:], [view.fdr])
    calls = np.searchsorted(view.decision.q_value[view.ranking], bounds, side="right")
    true = np.concatenate([[0], np.cumsum(1 - view.null[view.ranking])])[calls]
    ax.plot(bounds, calls, color=style.INK, label="calls")
    ax.plot(bounds, true, color=style.MODEL, linestyle="--", label="expected to be true")
    here = len(view.calls)
    ax.plot(view.fdr, here, "o", color=style.UP, clip_on=False)
    ax.annotate(f"{here:,}", (view.fdr, here), xytext=(-4, 7), textcoords="offset points", ha="right", color=style.UP)
    ax.xaxis.set(major_formatter=PercentFormatter(1, decimals=0), major_locator=MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), major_locator=MaxNLocator(6, integer=True))
    ax.set(xlabel="bound on the false discovery rate", ylabel="features", xlim=(0, bounds[-1]))
    ax.set_ylim(0, max(1.08 * calls[-1], 1))
    style.legend(ax)
    return ax
