"""Charts of one feature, each of which serves any; and of the features that take one shape over time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gaga_bayes.design.variables import curve_basis
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.values import spread_evenly
from gaga_bayes.report import palette
from gaga_bayes.report.arrangement import Arrangement
from gaga_bayes.report.charts import Axis, Chart, Curve, Layer, LeastSquares, Own, PerGene, Picked, rows_named
from gaga_bayes.report.comparisons import Fold
from gaga_bayes.report.palette import GREY, INK
from gaga_bayes.report.view import View
from gaga_bayes.studies.time_course import TimeCourse

_GRID = 41
_MOST_LINES = 150
_ZERO = Layer("rules", palette.SOFT, y=np.zeros(1), size=0.8)


def values_chart(view: View, layout: Arrangement, kind: str) -> Chart:
    """The values along the tested variable, with each series' means, straight line or curve."""
    x, series, n = layout.x, layout.series, len(layout.x.values)
    names = series.levels or () if series else [None]
    codes = series.values if series else np.zeros(n, dtype=int)
    # A subject keeps its place within each group, so that its line has the slope of its change.
    jitter = (layout.pairs.values if layout.pairs else np.arange(n)) * 0.618 % 1 - 0.5
    step = 0.3 / len(names) if x.levels else 0.0
    shifts = step * (np.arange(len(names)) - (len(names) - 1) / 2)
    places = x.values + shifts[codes] + step * jitter

    design, layers = _by_series(_basis(layout, x.values), codes, len(names)), list(_pair_lines(layout, places, codes))
    for k, name in enumerate(names):
        own = x.values[codes == k]
        grid = np.unique(own) if x.levels else np.linspace(own.min(), own.max(), _GRID)
        at = _by_series(_basis(layout, grid), np.full(len(grid), k), len(names))
        layers += _summary(layout, grid + shifts[k], at, palette.group_colour(k) if series else INK, name)
    layers.append(Layer("samples", INK, places, Own(np.arange(n)), size=3.4 if n < 200 else 1.8, opacity=0.85))

    axis, colouring = Axis(x.name), palette.colouring(series or x)
    if x.levels:
        axis = Axis(x.name, limits=(-0.5, len(x.levels) - 0.5), ticks=np.arange(len(x.levels)), names=x.levels)
    weights, spent = np.ones(n) if view.weights is None else view.weights, layout.removal.removed.shape[1]
    return Chart(
        axis,
        Axis(view.unit(layout, kind), "count" if view.counts and kind != "adjusted" else "linear"),
        layers,
        colouring=replace(colouring, keys=()),
        marked=view.exploration.marked,
        regression=LeastSquares(design, weights, spent if kind == "adjusted" else 0),
    )


def _basis(layout: Arrangement, at: np.ndarray) -> np.ndarray:
    x = layout.x
    if x.levels:
        return np.eye(len(x.levels))[at]
    bent = curve_basis(layout.curve, x.values, at) if layout.curve else (at - x.values.mean()) / x.values.std()
    return np.column_stack([np.ones(len(at)), bent])


def _by_series(basis: np.ndarray, codes: np.ndarray, n_series: int) -> np.ndarray:
    return (np.eye(n_series)[codes][:, :, None] * basis[:, None]).reshape(len(basis), -1)


def _summary(layout: Arrangement, x: np.ndarray, at: np.ndarray, colour: str, name: str | None) -> list[Layer]:
    low, middle, high = (Curve(at, side) for side in (-1, 0, 1))
    if layout.kind == "groups":
        interval = Layer("segments", GREY, x, low, y2=high, size=9, opacity=0.4)
        return [interval, Layer("segments", INK, x - 0.25, middle, x2=x + 0.25)]
    interval = Layer("segments" if layout.x.levels else "band", colour, x, low, y2=high, size=7, opacity=0.15)
    return [interval, Layer("line", colour, x, middle, label=name)]


def _pair_lines(layout: Arrangement, places: np.ndarray, series: np.ndarray) -> Iterator[Layer]:
    if layout.pairs:
        order = np.lexsort((places, series, layout.pairs.values))
        joined = (np.diff(layout.pairs.values[order]) == 0) & (np.diff(series[order]) == 0)
        first, second = order[:-1][joined], order[1:][joined]
        if joined.any():
            ends = places[first], Own(first), places[second], Own(second)
            yield Layer("segments", GREY, *ends, label=f"same {layout.pairs.name}", size=1)


def effects_chart(effects: Iterable[tuple[str, np.ndarray]], pooled: Fold | None = None) -> Chart:
    """Named fold changes with their intervals, one under another, and last any that is `pooled` from them."""
    effects = [*effects, ("pooled", pooled.values)] if pooled else list(effects)
    y, layers = -np.arange(len(effects)), [Layer("rules", GREY, x=np.zeros(1), size=1)]
    parts = [(slice(-1), INK, 3.5), (slice(-1, None), palette.MODEL, 5.5)] if pooled else [(slice(None), INK, 3.5)]
    for part, colour, size in parts:
        at, low, high = (Picked([PerGene(values[:, k]) for _, values in effects[part]]) for k in range(3))
        layers += [
            Layer("segments", colour, low, y[part], x2=high, size=size / 2.5),
            Layer("dots", colour, at, y[part], size=size, opacity=1, names=[name for name, _ in effects[part]]),
        ]
    title = f"log2 {pooled.title}" if pooled else "log2 fold change, if there is one"
    return Chart(Axis(title, include=(0,)), rows_named([name for name, _ in effects]), layers)


def _over_time(course: TimeCourse, layers: list[Layer]) -> Chart:
    times = Axis(course.times.column, ticks=course.times.places, names=course.times.labels)
    return Chart(times, Axis(f"log2 {course.curves[0]}" if len(course.curves) == 1 else "log2 fold change"), layers)


def shape(course: TimeCourse, name: str) -> Chart:
    """The posterior means of some of the shape's features, under the median and the middle half of all."""
    table, x = course.shapes, course.times.places
    if not len(means := table[table["shape"] == name].filter(regex="^at_").to_numpy()):
        raise InputError(f"No called feature has the shape {name!r}. They are in the column shape of .shapes.")
    # The largest tenth would flatten all the others.
    sizes = np.nan_to_num(np.abs(means)).max(axis=1)
    usual = means[sizes <= np.quantile(sizes, 0.9, method="higher")]
    some = usual[spread_evenly(len(usual), _MOST_LINES)]
    low, median, high = np.nanquantile(means, [0.25, 0.5, 0.75], axis=0)
    colour = palette.UP if median[np.nan_to_num(np.abs(median)).argmax()] > 0 else palette.DOWN
    ends = np.tile(x[:-1], len(some)), some[:, :-1].ravel(), np.tile(x[1:], len(some)), some[:, 1:].ravel()
    layers = [
        Layer("segments", palette.GREY, *ends, size=0.6, opacity=0.7),
        _ZERO,
        Layer("band", colour, x, low, y2=high, opacity=0.25),
        Layer("line", colour, x, median, size=2.4),
    ]
    return _over_time(course, layers)


def course_chart(course: TimeCourse, numbers: dict[str, np.ndarray]) -> Chart:
    """`numbers` are the course's, for the fitted genes."""
    layers, step = [_ZERO], 0.015 * np.ptp(course.times.places)
    for k, name in enumerate(course.curves):
        x, colour = course.times.places + step * (k - (len(course.curves) - 1) / 2), palette.group_colour(k)
        at, low, high = (Picked(list(map(PerGene, numbers[f"log2fc{end}"][:, k].T))) for end in ("", "_low", "_high"))
        layers += [
            Layer("segments", colour, x, low, y2=high, size=5, opacity=0.3),
            Layer("line", colour, x, at, label=name if len(course.curves) > 1 else None),
            Layer("dots", colour, x, at, size=3, opacity=1),
        ]
    return _over_time(course, layers)
