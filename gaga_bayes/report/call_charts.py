"""Charts of one comparison's calls: the volcano, the fold change by level, and heatmaps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaga_bayes.data.normalize import row_means
from gaga_bayes.design.sheet import Column
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.pictures import angles, clustered
from gaga_bayes.report import palette, prose, sample_charts
from gaga_bayes.report.charts import Axis, Chart, GeneList, Label, Layer, PerGene, Raster
from gaga_bayes.report.comparisons import Comparison

type Bars = Sequence[Column] | None  # The columns of the sheet that are shown over a heatmap.

_MOST_NAMED_ROWS, _MOST_CLUSTERED = 60, 10_000
_BEST_UNCALLED = 20  # The rows of a heatmap when nothing is called.


def gene_dots(comparison: Comparison, x: np.ndarray, y: np.ndarray, *, directed: bool = True) -> list[Layer]:
    call, few = comparison.call, len(x) < 200
    size = 3.6 if few else 2.6 if call.sum() < 2000 else 1.7
    sides = [(call, palette.CALLED, "called")]
    if directed and (fold := comparison.direction):
        down = comparison.change < 0
        sides = [(call & down, palette.DOWN, f"called, {fold.down}"), (call & ~down, palette.UP, f"called, {fold.up}")]
    dots = Layer("dots", palette.SOFT if few else palette.GREY, PerGene(x), PerGene(y), size=size if few else 1.7)
    return [
        replace(dots, only=PerGene(~call), label="not called"),
        *(
            replace(dots, colour=colour, only=PerGene(chosen), label=label, size=size)
            for chosen, colour, label in sides
            if chosen.any()
        ),
    ]


def _named_dots(comparison: Comparison, x: np.ndarray, y: np.ndarray, top: int) -> tuple[list[Layer], list[Label]]:
    """With labels for the best calls, or the best genes if there are none."""
    genes, view = comparison.calls if comparison.call.any() else comparison.ranking, comparison.view
    labels = [Label(x[g], y[g], view.labels[view.rows[g]]) for g in genes[np.isfinite(x + y)[genes]][:top]]
    return gene_dots(comparison, x, y), labels


def _titles(comparison: Comparison) -> tuple[str, str]:
    """Of the level, and of the change."""
    view, fold = comparison.view, comparison.direction
    level = "mean log2 normalised count" if view.counts else "mean log2 value"
    return level, f"log2 {fold.title}" if fold else f"largest log2 fold change against {view.data.levels[0]}"


def volcano(comparison: Comparison, top: int = 10) -> Chart:
    """A test with no one fold change is drawn against the level."""
    level, change = _titles(comparison)
    x, axis, rules = comparison.view.level, Axis(level), []
    if comparison.folds:
        reach = float(np.fmax.reduce(np.abs(x := comparison.change), initial=0))
        axis, rules = Axis(change, include=(-reach, reach)), [Layer("rules", palette.FAINT, x=np.zeros(1), size=1)]
    dots, labels = _named_dots(comparison, x, comparison.odds, top)
    return Chart(axis, Axis("log10 odds of a difference", "odds", include=(-0.5, 2.1)), [*rules, *dots], labels)


def by_level(comparison: Comparison, top: int = 6) -> Chart:
    if not comparison.folds:
        raise InputError(f"The test {comparison.name} has no one fold change. See its heatmap, or test a contrast.")
    level, change = _titles(comparison)
    dots, labels = _named_dots(comparison, comparison.view.level, comparison.change, top)
    return Chart(Axis(level), Axis(change), [*dots, Layer("rules", palette.INK, y=np.zeros(1), size=0.6)], labels)


def calls_heatmap(comparison: Comparison, top: int, columns: Bars = None, kind: str = "adjusted") -> Chart:
    """The best calls by direction or pattern, and then with like ones together."""
    view = comparison.view
    genes = view.affordable(comparison.calls[:top] if comparison.call.any() else comparison.ranking[:_BEST_UNCALLED])
    values, patterns = _centred(comparison, view.rows[genes], kind), view.own.answer.patterns
    kinds = np.zeros(len(genes), dtype=int) if comparison.test else patterns.index[genes]
    names = [""] if comparison.test else list(map(prose.readable, patterns.design.labels))
    if comparison.direction:
        kinds, names = (comparison.change[genes] < 0).astype(int), ["up", "down"]
    order = np.lexsort((angles(values), kinds))
    chart_rows, (used, starts, sizes) = None, np.unique(kinds[order], return_index=True, return_counts=True)
    if len(genes) > _BEST_UNCALLED:
        room = sizes >= 0.04 * len(genes)
        chart_rows = Axis(ticks=(starts + sizes / 2)[room], names=[names[k] for k in used[room]])
    chart = _heatmap(comparison, view.rows[genes[order]], values[order], columns, chart_rows)
    cells, *bars = chart.layers
    assert isinstance(cells, Raster)
    between = [Layer("rules", palette.INK, y=starts[1:], size=0.7)] if 1 < len(starts) < 30 else []
    return replace(chart, layers=[replace(cells, rows=GeneList(genes[order])), *bars, *between])


def listed_heatmap(comparison: Comparison, rows: np.ndarray, columns: Bars, kind: str, *, cluster: bool) -> Chart:
    if cluster and len(rows) > _MOST_CLUSTERED:
        raise InputError(f"At most {_MOST_CLUSTERED:,} features can be clustered. Give fewer, or --no-cluster.")
    values = _centred(comparison, rows, kind)
    order = clustered(values) if cluster else np.arange(len(rows))
    return _heatmap(comparison, rows[order], values[order], columns)


def _centred(comparison: Comparison, rows: np.ndarray, kind: str) -> np.ndarray:
    logs = comparison.view.logs(rows, comparison.layout, kind)
    return logs - row_means(logs)


def _heatmap(
    comparison: Comparison, rows: np.ndarray, values: np.ndarray, columns: Bars, axis: Axis | None = None
) -> Chart:
    """These rows of the input, with their centred values. Samples go by the `columns`, or else as the test has them."""
    view, layout = comparison.view, comparison.layout
    samples, order = view.exploration, layout.order
    if columns is None:
        tested = [*layout.classes.name.split(", "), layout.x.name]
        columns = sorted(samples.columns, key=lambda column: column.name not in tested)[: sample_charts.MOST_BARS]
    elif columns:
        order = np.lexsort([column.values for column in reversed(columns)])
    sizes, names, labels = np.abs(values[np.isfinite(values)]), sample_charts.names_of(samples), view.labels[rows]
    limit = float(f"{np.quantile(sizes, 0.98):.2g}") if sizes.any() else 1.0
    stops = np.linspace(-1, 1, len(palette.DIVERGING)) * (limit or 1.0)
    texts = labels.tolist(), [names[j] for j in order], "log2, less the feature's mean"
    cells = Raster(values[:, order], stops.tolist(), palette.DIVERGING, 0, len(rows), *texts)
    if axis is None and len(rows) <= _MOST_NAMED_ROWS:
        axis = Axis(ticks=np.arange(len(rows)) + 0.5, names=texts[0])
    return sample_charts.under_bars(samples, order, columns, cells, axis or Axis(f"{len(rows):,} features"))
