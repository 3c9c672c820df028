"""Charts with a mark for each sample, for a fit or before one."""

from collections.abc import Sequence

import numpy as np

from gaga_bayes.design.sheet import Column
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.pictures import violin
from gaga_bayes.posterior.values import spread_evenly
from gaga_bayes.report import palette
from gaga_bayes.report.charts import Axis, Chart, Colouring, Label, Layer, Raster, rows_named
from gaga_bayes.studies.exploration import Exploration

_MOST_NAMED = 12
_MOST_NAMED_ON_AXIS = 36
_MOST_IN_MATRIX, _MOST_NAMED_IN_MATRIX = 200, 24
_BAR = 0.045  # Of the height of a matrix.
MOST_BARS = 4


def names_of(samples: Exploration) -> list[str]:
    """With a sign on each that a warning names."""
    return [f"▸ {name}" if marked else name for name, marked in zip(samples.names, samples.marked, strict=True)]


def dots(x: np.ndarray, y: np.ndarray) -> Layer:
    return Layer("samples", palette.INK, x, y, size=4 if len(x) < 200 else 2.4, opacity=0.85)


def pca(samples: Exploration, by: Column, first: int = 1, second: int = 2) -> Chart:
    if max(first, second) > (most := len(samples.component_variance)):
        raise InputError(f"These data have {most} principal components.")
    scores, names = samples.components.to_numpy()[:, [first - 1, second - 1]], names_of(samples)
    named = np.lexsort((-np.hypot(*scores.T), ~samples.marked))
    named = named[: None if len(scores) <= _MOST_NAMED else 4 + min(samples.marked.sum(), 6)]
    x, y = (
        Axis(f"PC{k} ({samples.component_variance.iloc[k - 1]:.0%} of the variance)", include=(1.12 * ends).tolist())
        for k, ends in zip((first, second), np.array([scores.min(axis=0), scores.max(axis=0)]).T, strict=True)
    )
    labels = [Label(scores[j, 0], scores[j, 1], names[j]) for j in named]
    return Chart(x, y, [dots(*scores.T)], labels, palette.colouring(by), samples.marked)


def by_sample(samples: Exploration, by: Column, values: np.ndarray, axis: Axis, base: float = 0.0) -> Chart:
    """A stalk from `base` for each sample, group after group. Of many samples, only the extremes are named."""
    order, names = np.argsort(by.values, kind="stable"), names_of(samples)
    x = np.argsort(order).astype(float)
    few = len(x) <= _MOST_NAMED_ON_AXIS
    named = [] if few else dict.fromkeys([values.argmin(), values.argmax(), *np.flatnonzero(samples.marked)[:8]])
    stalks = Layer("segments", "#c5ccd4", x, np.full(len(x), base), y2=values, size=1.2)
    return Chart(
        Axis(ticks=x[order], names=[names[j] for j in order]) if few else Axis("samples", ticks=np.empty(0)),
        axis,
        [Layer("rules", palette.INK, y=np.array([base]), size=0.6), stalks, dots(x, values)],
        [Label(x[j], values[j], names[j]) for j in named],
        palette.colouring(by),
        samples.marked,
    )


def under_bars(samples: Exploration, order: np.ndarray, columns: Sequence[Column], cells: Raster, rows: Axis) -> Chart:
    """A matrix whose columns are these samples, under a colour bar for each of these columns of the sheet."""
    height, bars, keys = _BAR * cells.bottom, [], []
    colourings, first = [], 0
    for column in columns:
        colourings.append(palette.colouring(column, first))
        first += len(column.levels or ())
    if (marked := samples.marked).any():
        looks = np.where(marked, palette.INK, "#ffffff").tolist(), (), np.where(marked, "named", "none").tolist()
        colourings.append(Colouring("warning", *looks, ()))
    tops = height * (np.arange(len(colourings)) - len(colourings) - 0.3)
    for colouring, top in zip(colourings, tops.tolist(), strict=True):
        name = colouring.name
        colours = list(dict.fromkeys(colouring.colours))
        index = np.array([[colours.index(colouring.colours[j]) for j in order]], dtype=float)
        texts = [f"{colouring.texts[j]} ({samples.names[j]})" for j in order]
        bars.append(Raster(index, list(range(len(colours))), colours, top, top + 0.85 * height, [name], texts))
        keys += [palette.key(f"{name}: {key.label}", key.colour, 1) for key in colouring.keys]
    named = np.arange(len(order)) if len(order) <= _MOST_NAMED_ON_AXIS else np.flatnonzero(samples.marked[order])
    ticks = np.concatenate([tops + 0.42 * height, [] if rows.ticks is None else rows.ticks])
    return Chart(
        Axis(limits=(0, len(order)), ticks=named + 0.5, names=[cells.column_names[k] for k in named.tolist()]),
        Axis(
            rows.label,
            limits=(cells.bottom, tops.min(initial=0)),
            ticks=ticks,
            names=[*(colouring.name for colouring in colourings), *(rows.names or ())],
        ),
        [cells, *bars, *keys],
    )


def distances(samples: Exploration, by: Column) -> Chart:
    """Of very many samples, an even share and those that a warning names.

    The colours start at zero and turn at the usual distance to a nearest sample, so only a copy is near black.
    """
    order = np.argsort(by.values, kind="stable")
    order = order[np.isin(order, samples.compared)]
    marked = np.flatnonzero(samples.marked[order])[: _MOST_IN_MATRIX // 4]
    order = order[np.union1d(spread_evenly(len(order), _MOST_IN_MATRIX), marked)]
    places, n, names = np.searchsorted(samples.compared, order), len(order), names_of(samples)
    apart = samples.distances.to_numpy()[np.ix_(places, places)]
    nearest = np.min(apart, axis=1, where=apart > 1e-6, initial=np.inf)
    if not np.isfinite(nearest).any():
        raise InputError("The samples have too few values in common.")
    usual = float(np.median(nearest[np.isfinite(nearest)]))
    stops, names = (0.0, usual, max(float(np.nanmax(apart)), 1.5 * usual)), [names[j] for j in order]
    named = np.arange(n) if n <= _MOST_NAMED_IN_MATRIX else np.flatnonzero(samples.marked[order])
    cells = Raster(apart, stops, palette.SEQUENTIAL, 0, n, names, names, "typical log2 difference")
    rows = Axis(ticks=named + 0.5, names=[names[k] for k in named])
    return under_bars(samples, order, samples.columns[:MOST_BARS], cells, rows)


def variance(samples: Exploration) -> Chart:
    """A violin for each column, with its median and quartiles."""
    shares, layers = samples.variance, []
    order = [*np.argsort(-shares.mean().to_numpy()[:-1], kind="stable"), shares.shape[1] - 1]
    for place, k in enumerate(order):
        (x, width), y = violin(own := shares.iloc[:, k].to_numpy()), np.array([-place])
        low, median, high = np.quantile(own, [[0.25], [0.5], [0.75]])
        colour = palette.GREY if place == len(order) - 1 else palette.group_colour(k)
        layers += [
            Layer("band", colour, x, y - 0.42 * width, y2=y + 0.42 * width, opacity=0.55),
            Layer("segments", palette.INK, low, y, x2=high, size=2),
            Layer("dots", palette.INK, median, y, size=4, opacity=1, names=[f"median {median[0]:.0%}"]),
        ]
    rows = rows_named([str(shares.columns[k]) for k in order])
    return Chart(Axis("share of a feature's variance", "percent", (0, 1)), rows, layers)
