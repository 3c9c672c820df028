"""Charts of one feature."""

import numpy as np

from gaga_bayes.errors import InputError
from gaga_bayes.posterior.pictures import class_means, straight_line
from gaga_bayes.report.charts import Axis, Chart, Layer
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.palette import DOWN, GREY, INK, UP, group_colour
from gaga_bayes.report.view import View


def against_test(view: View, gene: int) -> Chart:
    """The values along the tested variable, with each series' means or straight line."""
    layout = view.own.layout
    values, x = view.plotted(view.rows[[gene]], layout)[0], layout.x.values
    weights = np.ones(len(x)) if view.weights is None else view.weights
    codes = layout.series.values if layout.series else np.zeros(len(x), dtype=int)
    spread = 0.0 if layout.x.levels is None else 0.16 * (np.arange(len(x)) * 0.618 % 1 - 0.5)
    layers = []
    for k, name in enumerate(layout.series.levels or () if layout.series else [None]):
        own, colour = (codes == k) & ~np.isnan(values), group_colour(k)
        layers.append(Layer("dots", colour, (x + spread)[own], values[own], label=name, size=3.4))
        places, means = (straight_line if layout.kind == "slope" else class_means)(x[own], values[own], weights[own])
        if layout.kind == "groups":
            layers.append(Layer("segments", INK, places - 0.2, means, x2=places + 0.2))
        elif layout.kind != "scatter":
            layers.append(Layer("line", colour if layout.series else INK, places, means))
    axis = Axis(layout.x.name)
    if levels := layout.x.levels:
        axis = Axis(layout.x.name, limits=(-0.5, len(levels) - 0.5), ticks=np.arange(len(levels)), names=levels)
    return Chart(axis, Axis(view.unit(layout)), layers)


def forest(comparison: Comparison, gene: int) -> Chart:
    if not any(fold.studies for fold in comparison.folds):
        raise InputError(
            "A forest plot needs one fold change that is fitted in each of several studies, as by the formula "
            "'~ study + group + (0 + group | study)'."
        )
    if (fold := comparison.direction) is None or fold.studies is None:
        raise InputError("With more than two groups, a forest plot needs the two to compare: give between=[A, B].")
    own = np.array([effects[gene] for effects in fold.studies.values()])
    names = [name if np.isfinite(x) else f"{name} (none)" for name, x in zip(fold.studies, own[:, 0], strict=True)]
    y, pooled = -np.arange(len(own) + 1), fold.values[[gene]]
    colour = INK if not comparison.call[gene] else UP if pooled[0, 0] > 0 else DOWN
    return Chart(
        Axis(f"log2 {fold.title}", include=(0,)),
        Axis(limits=(y[-1] - 0.6, 0.6), ticks=y, names=[*names, "pooled"]),
        [
            Layer("rules", GREY, x=np.zeros(1), size=1),
            Layer("segments", INK, own[:, 1], y[:-1], x2=own[:, 2], size=1.2),
            Layer("dots", INK, own[:, 0], y[:-1], size=3.5, marker=1, opacity=1),
            Layer("segments", colour, pooled[:, 1], y[-1:], x2=pooled[:, 2], size=3),
            Layer("dots", colour, pooled[:, 0], y[-1:], size=5.5, marker=2, opacity=1),
        ],
    )
