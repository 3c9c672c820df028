"""The data against experiments simulated from the fitted model."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.pictures import densities, running_median
from gaga_bayes.posterior.replicates import Profile, profile
from gaga_bayes.report.plots import style
from gaga_bayes.report.view import view_of

_DENSITY_LABELS = {"values": "log2 value", "means": "log2 of a feature's mean", "shapes": "log10 of a feature's 1/CV²"}


def mean_cv(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """Each feature's sample CV within groups against its mean, on the scale of the fit, with the calls marked.

    The dashed lines hold 95% of the CVs of data simulated from the fit, if the model can simulate the experiment.
    """
    view = view_of(fit, fdr)
    genes, values = view.sample
    try:
        _, simulated, adjustment = view.replicates
    except InputError:  # The data's own picture needs no model.
        simulated, adjustment = [], None
    found, ax = profile(adjustment.of_data(values) if adjustment else values, view.data.codes), style.axes(ax)
    shown = found.cv > 1e-12
    x, y, call = found.mean[shown], found.cv[shown], view.decision.call[genes][shown]
    style.dots(ax, x[~call], y[~call], style.GREY, 2.5, alpha=0.6)
    if call.any():
        style.dots(ax, x[call], y[call], style.UP, 3.0 if call.sum() < 2000 else 2.0, alpha=0.7, label="called")
    if len(x):
        ax.plot(*running_median(x, y), color=style.INK, label="median")
    if simulated:
        low, high = np.nanquantile(np.concatenate([each.cv for each in simulated]), [0.025, 0.975])
        for bound, label in ((low, "model's 95% range"), (high, None)):
            ax.axhline(bound, color=style.MODEL, linestyle="--", linewidth=1.2, label=label)
    scale = view.data.fit_scale
    ax.set(
        xlabel=f"mean of the {scale} values", ylabel="CV within groups" + (", after adjustment" if adjustment else "")
    )
    style.log_axis(ax, "y")
    if scale == "linear":
        style.log_axis(ax, "x")
    style.legend(ax)
    return ax


def density(fit: Fit, *, of: Literal["values", "means", "shapes"] = "values", ax: Axes | None = None) -> Axes:
    """The density of the 'values', or of the features' sample 'means' or 'shapes', against the prior predictive.

    The band spans the experiments simulated from the fitted prior, whose means and shapes are estimated as the data's
    are. A shape is 1/CV² on the scale of the fit.
    """
    if of not in _DENSITY_LABELS:
        raise InputError(f"of must be one of {', '.join(_DENSITY_LABELS)}, not {of!r}.")
    view = view_of(fit)

    def quantity(found: Profile) -> np.ndarray:
        if of == "shapes":
            return -2 * np.log10(found.cv[found.cv > 1e-12])
        return view.log2(found.values.ravel() if of == "values" else found.mean)

    grid, curves = densities([quantity(found) for found in (view.replicates.observed, *view.replicates.simulated)])
    ax = style.axes(ax)
    ax.fill_between(grid, curves[0], color=style.GREY, alpha=0.35, linewidth=0)
    ax.plot(grid, curves[0], color=style.INK, linewidth=1.2, label="data")
    ax.fill_between(grid, curves[1:].min(axis=0), curves[1:].max(axis=0), color=style.MODEL, alpha=0.2, linewidth=0)
    ax.plot(grid, curves[1:].mean(axis=0), color=style.MODEL, linestyle="--", label="prior predictive")
    ax.set(xlabel=_DENSITY_LABELS[of], ylabel="density", xlim=grid[[0, -1]])
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax
