"""A `Chart` on Matplotlib axes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import FuncNorm, LinearSegmentedColormap, ListedColormap
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, PercentFormatter, StrMethodFormatter

from gaga_bayes.data.counts import HALF_COUNT
from gaga_bayes.posterior.pictures import fitted_at
from gaga_bayes.report import charts, palette
from gaga_bayes.report.charts import Axis, Chart, Curve, Label, Layer, Own, PerGene, Picked, Raster

_MARKERS = "osD^v"
_SIZE = 6.0, 4.2  # Inches.
_POINTS = 0.75  # In a pixel of the page.
_COUNT_SCALE = (lambda x: np.log2(np.maximum(x + HALF_COUNT, 1e-3)), lambda y: 2.0**y - HALF_COUNT)
_LABEL_RISES = (0, 7, -7, 13, -13, 24, -24, 35, -35, 46, -46, 58, -58, -70, -82, -94, -106)  # Points, nearest first.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def literal(text: object, most: int = 28) -> str:
    """A user's text on one short line, which Matplotlib will not read as mathematics."""
    line = _UNPRINTABLE.sub(" ", str(text))
    if len(line) > most:
        line = f"{line[: most - 1 - most // 3]}…{line[-(most // 3) :]}"
    return line.replace("$", r"\$")


def entry(text: str) -> str:
    """For a legend, out of which Matplotlib keeps a name that starts with an underscore."""
    return " " * text.startswith("_") + literal(text, 36)


def axes(ax: Axes | None, size: tuple[float, float] = _SIZE) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes) -> None:
    """Above the axes, where it hides no data."""
    if labels := ax.get_legend_handles_labels()[1]:
        longest = max(map(len, labels))
        columns = 5 if longest <= 9 else 3 if longest <= 24 else 2
        look: dict[str, Any] = {"borderaxespad": 0.2, "handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1.2}
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small", **look)


def for_gene(chart: Chart, gene: int, values: np.ndarray) -> Chart:
    """The chart with this gene's numbers. `values` are its own in each sample."""
    bend, unbend = _COUNT_SCALE if chart.y.scale == "count" else (np.asarray, np.asarray)

    def filled(numbers: Any) -> Any:
        match numbers:
            case Own(samples):
                return values[samples]
            case Picked(columns):
                return np.array([column.values[gene] for column in columns])
            case Curve(at, side) if own := chart.regression:
                fitted, reach = fitted_at(bend(values), own.design, own.weights, at, own.spent)
                found = unbend(fitted + side * reach if side else fitted)
                return np.maximum(found, 0) if chart.y.scale == "count" else found
        return numbers

    layers = [replace(layer, **{k: filled(v) for k, v in vars(layer).items()}) for layer in chart.layers]
    return replace(chart, layers=layers)


def draw(chart: Chart, ax: Axes | None, size: tuple[float, float] = _SIZE) -> Axes:
    ax = axes(ax, size)
    for layer in (*chart.layers, *(chart.colouring.keys if chart.colouring else ())):
        if isinstance(layer, Raster):
            _draw_cells(ax, layer)
        else:
            _draw_layer(ax, chart, layer)
    _set_axis(ax, "x", chart.x)
    _set_axis(ax, "y", chart.y)
    legend(ax)
    if chart.labels:
        _label_points(ax, chart.labels)
    return ax


def _numbers(layer: Layer, name: str) -> np.ndarray:
    found = getattr(layer, name)
    if isinstance(found, PerGene) and layer.only:
        return found.values[layer.only.values]
    if found is None:
        return _numbers(layer, name[0]) if len(name) > 1 else np.empty(0)
    return found


def _draw_layer(ax: Axes, chart: Chart, layer: Layer) -> None:
    x, y, x2, y2 = (_numbers(layer, name) for name in ("x", "y", "x2", "y2"))
    label = entry(layer.label) if layer.label else "_"
    line: dict[str, Any] = {"color": layer.colour, "alpha": layer.opacity, "linewidth": _POINTS * (layer.size or 1.8)}
    line |= {"linestyle": "--" if layer.dashed else "-", "solid_capstyle": "butt"}
    match layer.kind:
        case "dots":
            marker, size = _MARKERS[layer.marker % len(_MARKERS)], 2 * _POINTS * (layer.size or 2.5)
            line |= {"linestyle": "None", "alpha": layer.opacity or 0.75, "markeredgewidth": 0}
            # Many points are a picture even in a vector file.
            ax.plot(x, y, marker=marker, markersize=size, rasterized=len(x) > 300, label=label, **line)
        case "samples":
            _draw_samples(ax, chart, layer, x, y)
        case "line":
            ax.plot(x, y, label=label, **line)
        case "band":
            ax.fill_between(x, y, y2, color=layer.colour, alpha=layer.opacity, linewidth=0)
        case "segments":
            nan = np.full(len(x), np.nan)
            ax.plot(np.column_stack([x, x2, nan]).ravel(), np.column_stack([y, y2, nan]).ravel(), label=label, **line)
        case "rules":
            rules = [ax.axvline(at, **line) for at in x] + [ax.axhline(at, **line) for at in y]
            rules[0].set_label(label)


def _draw_samples(ax: Axes, chart: Chart, layer: Layer, x: np.ndarray, y: np.ndarray) -> None:
    assert chart.colouring
    looks, seen = list(zip(chart.colouring.colours, chart.colouring.markers, strict=True)), ~np.isnan(y)
    for look in dict.fromkeys(looks):
        own = seen & [each == look for each in looks]
        _draw_layer(ax, chart, replace(layer, kind="dots", x=x[own], y=y[own], colour=look[0], marker=look[1]))
    if chart.marked is not None and (ringed := chart.marked & seen).any():
        ax.scatter(x[ringed], y[ringed], 110, "none", edgecolors=palette.INK, label="named in a warning")
    if not seen.all():
        floor = {"transform": ax.get_xaxis_transform(), "marker": "x", "linewidths": 1, "label": "no value"}
        ax.scatter(x[~seen], np.full((~seen).sum(), 0.02), 16, palette.SOFT, **floor)  # type: ignore[arg-type]
        ax.set_ymargin(0.12)


def _draw_cells(ax: Axes, cells: Raster) -> None:
    shown: dict[str, Any] = {"extent": (0, cells.values.shape[1], cells.bottom, cells.top), "aspect": "auto"}
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if not cells.label:
        ends: dict[str, Any] = {"vmin": -0.5, "vmax": len(cells.palette) - 0.5}
        ax.imshow(cells.values, ListedColormap(list(cells.palette)), interpolation="nearest", **ends, **shown)
        return
    stops, even = cells.stops, np.linspace(0, 1, len(cells.stops))
    norm = FuncNorm((lambda x: np.interp(x, stops, even), lambda x: np.interp(x, even, stops)), stops[0], stops[-1])
    colours = LinearSegmentedColormap.from_list("", cells.palette).with_extremes(bad=palette.MISSING)
    image = ax.imshow(cells.values, colours, norm, interpolation="nearest", **shown)
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.5, label=cells.label, ticks=stops, format="%.2g")
    bar.outline.set_visible(False)


def _set_axis(ax: Axes, which: str, axis: Axis) -> None:
    own = ax.xaxis if which == "x" else ax.yaxis
    own.set_label_text(literal(axis.label, 70).replace(", ", ",\n", which == "y" and len(axis.label) > 38))
    if axis.include:  # Not as fixed limits, which would cut off a plot that shares the axis.
        ax.update_datalim([(at, at) for at in axis.include], updatex=which == "x", updatey=which == "y")
    ax.autoscale_view()
    match axis.scale:
        case "log":
            ax.set(**{f"{which}scale": "log"})
            decades = np.ptp(np.log10(own.get_view_interval()))
            steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 0.9 else (1, 1.5, 2, 3, 4, 6, 8)
            plain = FuncFormatter(lambda value, _: f"{value:,g}".replace("e+0", "e").replace("e+", "e"))
            own.set(major_locator=LogLocator(subs=steps, numticks=9), major_formatter=plain)
        case "count":
            ax.set_yscale("function", functions=_COUNT_SCALE)
            ax.autoscale_view()
            _count_ticks(ax)
        case "odds":
            ax.set_yscale("asinh", linear_width=charts.ODDS_WIDTH)
            ticks = [tick for tick in charts.ODDS_TICKS if ax.get_ylim()[0] < tick < ax.get_ylim()[1]]
            own.set_ticks(ticks, [str(tick).replace("-", "\N{MINUS SIGN}") for tick in ticks])
        case "percent":
            own.set(major_formatter=PercentFormatter(1, decimals=0), major_locator=MaxNLocator(5, steps=[1, 2, 5, 10]))
        case _ if axis.whole:
            own.set(major_formatter=StrMethodFormatter("{x:,.0f}"), major_locator=MaxNLocator(6, integer=True))
    own.minorticks_off()
    if axis.ticks is not None:
        names = [literal(name, 20) for name in axis.names or ()]
        look: dict[str, Any] = {"fontsize": 7} if len(names) > 12 else {}
        if which == "x" and len(names) * max(map(len, names), default=0) > 40:
            look |= {"rotation": 90} if len(names) > 12 else {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        own.set_ticks(axis.ticks, names or None, **look)
    if axis.limits:
        ax.set(**{f"{which}lim": axis.limits})


def _count_ticks(ax: Axes) -> None:
    """Round counts along y, and zero if it is in view."""
    low, high = ax.get_ylim()
    start = max(low, 1.0)
    if high < 8 * start:
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10], integer=True).tick_values(max(low, 0), high)
    else:
        ticks = LogLocator(subs=(1.0,) if high > 500 * start else (1.0, 2.0, 5.0), numticks=12).tick_values(start, high)
    shown = [tick for tick in (0, *(t for t in ticks if t >= 1)) if low <= tick <= high]
    ax.set_yticks(shown, [f"{tick:,.0f}" for tick in shown])


def _label_points(ax: Axes, labels: Sequence[Label]) -> None:
    """Name each point at the nearest place that is inside the axes and clear of the other names and of every dot.

    A name that finds no such place is left out.
    """
    ax.autoscale_view()
    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    to_axes = ax.transData + ax.transAxes.inverted()
    places = to_axes.transform([(label.x, label.y) for label in labels]) * size
    drawn = [to_axes.transform(line.get_xydata()) * size for line in ax.lines if line.get_linestyle() == "None"]
    spots = np.unique(np.round(np.concatenate([places, *drawn])), axis=0)
    boxes = np.column_stack([spots, np.full(spots.shape, 2.5)])  # In points: the centre and the half sides.
    look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7.5, "color": palette.INK, "in_layout": False}
    line = {"arrowstyle": "-", "color": "#7b8794", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
    for label, place in zip(labels, places, strict=True):
        text = literal(label.text, 20)
        half = np.array([2.6 * len(text) + 2, 5.5])
        beside = [(side * (half[0] + 5 + abs(dy) / 4), dy) for dy in _LABEL_RISES for side in (1, -1)]
        centres = place + np.array([*beside, (0, 10), (0, -10)])
        near = boxes[(np.abs(boxes[:, :2] - place) < 200).all(axis=1)]
        clashes = (np.abs(centres[:, None] - near[:, :2]) < half + near[:, 2:]).all(axis=2).any(axis=1)
        if len(free := centres[((centres >= half) & (centres <= size - half)).all(axis=1) & ~clashes]):
            boxes = np.vstack([boxes, [*free[0], *half]])
            ax.annotate(text, (label.x, label.y), free[0] - place, textcoords="offset points", arrowprops=line, **look)
