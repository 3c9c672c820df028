"""The report's figures, as pictures to embed."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaga_bayes.errors import InputError
from gaga_bayes.posterior.replicates import spread_evenly
from gaga_bayes.report import plots
from gaga_bayes.report.plots import style
from gaga_bayes.report.plots.against_em import main_draws
from gaga_bayes.report.view import View

_STYLE: dict[str, Any] = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.edgecolor": "#7b8794",
    "axes.labelcolor": style.INK,
    "xtick.color": "#52606d",
    "ytick.color": "#52606d",
    "text.color": style.INK,
    "svg.fonttype": "none",  # The browser sets the text, in any script.
    "svg.hashsalt": "gaga-bayes",
}
_SIZE, _TALL, _LOW = (5.0, 3.5), (5.0, 4.4), (5.0, 2.8)  # Inches.
_HEATMAP_ROWS = 500
_MOST_TRACES = 6


class Picture(NamedTuple):
    """`source` is empty if the plot cannot be made, and the caption then says why."""

    title: str
    caption: str
    source: str


def figures(view: View) -> dict[str, list[Picture]]:
    """The pictures of each section of the page."""

    def draw(title: str, caption: str, plot: Callable[..., Any], size: tuple[float, float] = _SIZE) -> Picture:
        figure = Figure(figsize=size, layout="constrained")
        try:
            plot(view, ax=figure.add_subplot())
        except InputError as error:
            return Picture(title, str(error), "")
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=190, metadata={"Date": None, "Creator": None})
        return Picture(title, caption, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode())

    n_calls, n_shown = len(view.calls), len(view.affordable(view.calls[:_HEATMAP_ROWS]))
    which = f"The best {n_shown} of the {n_calls:,} calls" if n_shown < n_calls else "All the calls"
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        found = {
            "calls": [
                draw(
                    "Fold change by level",
                    "A cloud that bends away from zero points to poor normalisation.",
                    partial(plots.ma, top=6),
                ),
                draw("Calls at other bounds", "The dot marks the bound of this report.", plots.calls_by_fdr),
                draw(
                    "Heatmap of the calls",
                    f"{which}, by pattern and direction. A column is a sample, and a missing value is grey.",
                    partial(plots.heatmap, top=_HEATMAP_ROWS),
                    _TALL,
                )
                if n_calls
                else Picture("Heatmap of the calls", "No feature is called.", ""),
                draw(
                    "Samples",
                    "A sample far from its group, or clusters that cut across the groups, deserve a look.",
                    plots.pca,
                    _TALL if n_calls else _SIZE,
                ),
            ],
            "checks": [
                draw("Mean against CV", "Calls should not gather among the noisiest features.", plots.mean_cv),
                draw("Values", "The band spans experiments simulated from the fitted prior.", plots.density),
                draw("Means", "One mean for each feature.", partial(plots.density, of="means"), _LOW),
                draw("Shapes", "A larger shape is less noise.", partial(plots.density, of="shapes"), _LOW),
            ],
            "chains": [],
        }
        if view.sampled:
            found["chains"] = [
                draw("Chains", "Each colour is a chain. They should overlap, and not drift.", _traces),
                draw("Probabilities against EM", "What the full posterior changes.", plots.probabilities_vs_em),
            ]
    return found


def _traces(view: View, *, ax: Axes) -> None:
    """Standardised traces on one axes. ArviZ's are richer, but importing them takes longer than the whole report."""
    n_chains, n_draws = view.record.vectors.shape[:2]
    draws, at = main_draws(view).iloc[:, :_MOST_TRACES], spread_evenly(n_draws, 500)
    for k, (_, column) in enumerate(draws.items()):
        chains = column.to_numpy().reshape(n_chains, n_draws)[:, at]
        for chain, trace in enumerate((chains - chains.min()) / (np.ptp(chains) or 1.0)):
            ax.plot(
                at, 0.45 - k + 0.9 * (trace - 1), color=style.group_colour(chain), lw=0.5, alpha=0.7, rasterized=True
            )
    style.axes(ax).set_yticks(-np.arange(draws.shape[1]), [style.literal(name) for name in draws.columns])
    ax.set(xlabel="draw", xmargin=0.01, ymargin=0.01)
