"""Plots of the values themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.data.scale import convert
from gaga_bayes.posterior.latent import find_features
from gaga_bayes.posterior.pictures import centred
from gaga_bayes.report import gene_charts, palette, prose, sample_charts
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.plots import style
from gaga_bayes.report.plots.drawing import draw
from gaga_bayes.report.view import View, view_of

_MOST_NAMED_ROWS = 40


def heatmap(fit: Fit, *, fdr: float | None = None, top: int = 500, ax: Axes | None = None) -> Axes:
    """The log2 values of the `top` calls about their means, sorted by pattern and direction. Up to 40 are named."""
    style.check_count("top", top, 1)
    view = view_of(fit, fdr)
    genes, codes, layout = view.affordable(view.own.calls[:top]), view.classes.values, view.own.layout
    if not genes.size:
        ax = style.axes(ax)
        ax.text(0.5, 0.5, "No feature is called.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax
    values, assigned = centred(view.plotted(view.rows[genes], layout)), view.own.answer.patterns
    by_group = np.nan_to_num(values) @ np.eye(codes.max() + 1)[codes] / np.bincount(codes)
    rises = (
        np.sign(view.own.direction.values[genes, 0]) if view.own.test and view.own.direction else assigned.index[genes]
    )
    order = np.lexsort((by_group.argmin(axis=1), by_group.argmax(axis=1), rises))
    genes, values, ax = genes[order], values[order][:, np.lexsort((layout.x.values, codes))], style.axes(ax, (6.0, 5.5))
    limit = float(np.nanquantile(np.abs(values), 0.98)) or 1.0
    colours = colormaps["RdBu_r"].with_extremes(bad="#9aa5b1")
    image = ax.imshow(values, cmap=colours, vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.6, label="log2 value less the feature's mean").outline.set_visible(False)

    ends = np.cumsum(np.bincount(codes)) - 0.5
    ax.vlines(ends[:-1], -0.5, len(genes) - 0.5, color="white", linewidth=2)
    _name_groups(ax, view, ends - np.bincount(codes) / 2)
    if layout.x.levels is None:
        ax.set_xlabel(f"samples by {style.literal(layout.x.name)}")
        ax.tick_params(labelbottom=len(ends) > 1)
    patterns, starts, sizes = np.unique(assigned.index[genes], return_index=True, return_counts=True)
    ax.hlines(starts[1:] - 0.5, -0.5, len(codes) - 0.5, color=palette.INK, linewidth=0.7)
    if len(genes) <= _MOST_NAMED_ROWS:
        ax.set_yticks(range(len(genes)), [style.literal(name, 20) for name in view.labels[genes]], fontsize=6.5)
    elif len(view.design.patterns) == 2:
        ax.set(yticks=[], ylabel=f"{len(genes):,} features")
    else:
        room = sizes >= 0.035 * len(genes)
        labels = [prose.readable(label) for label in assigned.design.labels]
        spelled = labels if max(len(labels[h]) for h in patterns) <= 20 else assigned.design.codes
        names = [style.literal(spelled[h]) for h in patterns[room]]
        ax.set_yticks((starts + sizes / 2 - 0.5)[room], names, fontsize="small")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def _name_groups(ax: Axes, view: View, places: np.ndarray) -> None:
    names = [style.literal(level, 18) for level in view.classes.levels or ()]
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(places, names, **(slanted if len(names) * max(map(len, names)) > 32 else {}))


def gene(fit: Fit, feature: str, *, seed: int | None = 0, ax: Axes | None = None) -> Axes:
    """One feature's log2 values, with the posterior median and 95% interval of each group's mean.

    The intervals average over the patterns. A fit of a test is drawn as the test sees it: a slope against its
    covariate, and an interaction as lines through the points' means. Offsets and the formula's other terms are taken
    out of the values. Of a repeated id, the row most likely to differ is shown.
    """
    view, feature = view_of(fit), str(feature)
    genes = _genes_named(view, feature)
    which = int(view.own.answer.null[genes].argmin())
    if view.own.test or view.own.layout.series:
        ax = draw(gene_charts.against_test(view, genes[which]), style.axes(ax, (4.5, 3.6)))
        return _titled(ax, feature, view.own, genes[which])
    values, codes = view.plotted(view.rows[genes[[which]]], view.own.layout)[0], view.data.codes
    draws = view.gene_draws(feature, draws=max(1000 // len(view.record.vectors), 1), seed=seed)["posterior"]["mean"]
    means = convert(draws.to_numpy()[:, :, which].reshape(-1, codes.max() + 1), draws.attrs["scale"], "log2")
    ax = style.axes(ax, (4.5, 3.6))
    for g, (low, median, high) in enumerate(np.quantile(means, [0.025, 0.5, 0.975], axis=0).T):
        own = values[(codes == g) & ~np.isnan(values)]
        if not own.size:  # Its interval would be the prior's.
            ax.text(g, 0.03, "no values", ha="center", color=palette.INK, transform=ax.get_xaxis_transform())
            continue
        jitter = (np.arange(len(own)) * 0.618 % 1 - 0.5) * 0.3
        style.dots(ax, g - 0.1 + jitter, own, palette.group_colour(g), 5, alpha=0.75)
        ax.errorbar(g + 0.22, median, [[median - low], [high - median]], fmt="o", color=palette.INK, markersize=4)
    _name_groups(ax, view, np.arange(codes.max() + 1))
    ax.set(ylabel=view.unit(view.own.layout), xlim=(-0.6, codes.max() + 0.6))
    return _titled(ax, feature, view.own, genes[which])


def forest(fit: Fit, feature: str, *, between: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """One feature's fold change in each study, with its 95% interval, above the pooled posterior's.

    The fit's formula must give each study its own effect. Of more than two groups, `between` names the two.
    """
    view, feature = view_of(fit), str(feature)
    comparison, genes = view.comparison(between), _genes_named(view, feature)
    gene = genes[comparison.answer.null[genes].argmin()]
    return _titled(draw(gene_charts.forest(comparison, gene), ax), feature, comparison, gene)


def _genes_named(view: View, feature: str) -> np.ndarray:
    return np.searchsorted(view.rows, find_features(view.data, feature))


def _titled(ax: Axes, feature: str, comparison: Comparison, gene: int) -> Axes:
    probability = max(1 - comparison.answer.null[gene], 0.0)
    shown = "> 0.999" if probability > 0.999 else f"{probability:.3f}"
    title = f"{style.literal(feature)}\nprobability of a difference {shown}"
    legend = ax.get_legend()
    pad = legend.get_window_extent().height * 72 / ax.figure.dpi + 6 if legend else None  # In points.
    ax.set_title(title, fontsize="medium", pad=pad)
    return ax


def pca(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The samples by the first two principal components of their log2 values. Of many, the four farthest are named."""
    return draw(sample_charts.pca(view_of(fit)), ax)
