"""A `Chart` on Matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from gaga_bayes.report.charts import Axis, Chart, Layer
from gaga_bayes.report.plots import style

_MARKERS = "osD^v"
_POINTS = 0.75  # In a pixel of the page.


def draw(chart: Chart, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    layers = [layer for layer in chart.layers if isinstance(layer, Layer)]
    for layer in layers:
        _draw_layer(ax, layer)
    _set_axis(ax, "x", chart.x)
    _set_axis(ax, "y", chart.y)
    if any(layer.label for layer in layers):
        large = any(layer.kind == "dots" and (layer.size or 0) > 3 for layer in layers)
        style.legend(ax, *(ax.get_legend_handles_labels() if large else ()))
    if chart.labels:
        x, y = np.array([(label.x, label.y) for label in chart.labels]).T
        style.label_points(ax, x, y, [label.text for label in chart.labels])
    return ax


def _draw_layer(ax: Axes, layer: Layer) -> None:
    x, y = (np.empty(0) if values is None else values for values in (layer.x, layer.y))
    x2, y2 = x if layer.x2 is None else layer.x2, y if layer.y2 is None else layer.y2
    # Matplotlib keeps a name that starts with an underscore out of the legend.
    label = layer.label and style.literal(layer.label).replace("_", " _", layer.label.startswith("_"))
    line: dict[str, Any] = {"color": layer.colour, "alpha": layer.opacity, "linewidth": _POINTS * (layer.size or 1.8)}
    line["linestyle"] = "--" if layer.dashed else "-"
    match layer.kind:
        case "dots":
            marker, size = _MARKERS[layer.marker % len(_MARKERS)], 2 * _POINTS * (layer.size or 2.5)
            style.dots(ax, x, y, layer.colour, size, marker=marker, alpha=layer.opacity or 0.75, label=label)
        case "line":
            ax.plot(x, y, label=label, **line)
        case "band":
            ax.fill_between(x, y, y2, color=layer.colour, alpha=layer.opacity, linewidth=0)
        case "segments":
            gap = np.full(len(x), np.nan)
            ax.plot(np.column_stack([x, x2, gap]).ravel(), np.column_stack([y, y2, gap]).ravel(), label=label, **line)
        case "rules":
            rules = [ax.axvline(at, **line) for at in x] + [ax.axhline(at, **line) for at in y]
            rules[0].set_label(label)


def _set_axis(ax: Axes, which: str, axis: Axis) -> None:
    own = ax.xaxis if which == "x" else ax.yaxis
    own.set_label_text(style.literal(axis.label, 60))
    if axis.include:  # Not as fixed limits, which would cut off a plot that shares the axis.
        ax.update_datalim([(at, at) for at in axis.include], updatex=which == "x", updatey=which == "y")
    ax.autoscale_view()
    if axis.scale == "log":
        style.log_axis(ax, which)
    elif axis.scale == "percent":
        own.set(major_formatter=PercentFormatter(1, decimals=0), major_locator=MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif axis.whole:
        own.set(major_formatter=StrMethodFormatter("{x:,.0f}"), major_locator=MaxNLocator(6, integer=True))
    if axis.ticks is not None:
        names = [style.literal(name, 18) for name in axis.names or ()]
        crowded = which == "x" and len(names) * max(map(len, names), default=0) > 40
        slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        own.set_ticks(axis.ticks, names or None, **slant)
    if axis.limits:
        ax.set(**{f"{which}lim": axis.limits})
