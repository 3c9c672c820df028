"""The full posterior against empirical Bayes. The EM fit is made here, from the same model and data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.posterior.decisions import decide
from gaga_bayes.report.plots import style
from gaga_bayes.report.view import View, view_of

_MOST_SHARES = 6


def main_draws(view: View) -> pd.DataFrame:
    """The hyper-parameters' draws, chain after chain, with only the largest few of each set of shares."""
    draws = view.scalars(view.record.vectors)
    for p in view.record.family.parameters:
        if p.support == "simplex":
            shares = draws[view.entry_names(p.name)].mean()
            draws = draws.drop(columns=shares.index.difference(shares.nlargest(_MOST_SHARES).index))
    return draws


def estimates_vs_em(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each hyper-parameter's posterior median, 50% and 95% intervals and EM estimate, relative to that median."""
    view = view_of(fit)
    em, draws = view.scalars(view.em.vector), main_draws(view)
    quantiles = draws.quantile([0.025, 0.25, 0.5, 0.75, 0.975]).to_numpy()
    unit = np.maximum(np.abs(quantiles[2]), 1e-300) / 100
    low, lower, _, upper, high = (quantiles - quantiles[2]) / unit
    y, ax = np.arange(draws.shape[1]), style.axes(ax)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.hlines(y, low, high, color=style.DOWN, linewidth=1.2, label="95% interval")
    ax.hlines(y, lower, upper, color=style.DOWN, linewidth=4.5, label="50% interval")
    ax.plot((em[draws.columns].to_numpy()[0] - quantiles[2]) / unit, y, "D", color=style.UP, ms=4.5, label="EM")
    ax.set_yticks(y, [style.literal(name) for name in draws.columns])
    ax.set(xlabel="% above the posterior median", ylim=(len(y) - 0.5, -0.5))
    style.legend(ax)
    return ax


def probabilities_vs_em(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """How far each gene's probability of a difference by MCMC lies from that by EM, and where the calls part."""
    view = view_of(fit, fdr)
    null = np.minimum(view.em.probabilities[:, 0], 1.0)
    parted, ax = decide(null, view.fdr).call != view.decision.call, style.axes(ax)
    x, y = 1 - null, null - view.null
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    style.dots(ax, x[~parted], y[~parted], style.DOWN, alpha=0.5, label="same decision")
    style.dots(ax, x[parted], y[parted], style.UP, 4.5, label=f"called by one only: {parted.sum():,}")
    reach = max(np.abs(y).max(), 0.01)
    ax.update_datalim([(0, -reach), (1, reach)])  # Not fixed limits, which would cut off a plot that shares the axis.
    ax.autoscale_view()
    ax.set(xlabel="probability of a difference by EM", ylabel="by MCMC, less that by EM")
    style.legend(ax)
    return ax
