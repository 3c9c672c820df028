"""Each plot takes a `Fit` or a study's result, draws on `ax` or on a new figure, and returns the Matplotlib `Axes`.

For trace and rank plots give `fit.trace` to ArviZ.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.data.features import feature_rows
from gaga_bayes.data.scale import convert
from gaga_bayes.design.sheet import Column
from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.posterior.latent import find_features
from gaga_bayes.report import call_charts, fit_charts, gene_charts, palette, sample_charts
from gaga_bayes.report.charts import Layer
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.drawing import axes, draw, entry, for_gene, legend, literal
from gaga_bayes.report.view import View
from gaga_bayes.studies.exploration import Exploration
from gaga_bayes.studies.time_course import TimeCourse

if TYPE_CHECKING:
    from gaga_bayes.studies.classification import CrossValidation
    from gaga_bayes.studies.planning import Plan
    from gaga_bayes.studies.sequential import SequentialDesign

_MOST_NAMED = 60
_SURENESS = (0.0, 0.7, 0.9, 0.99, 0.9999, 1.0)


def volcano(
    fit: Fit, *, fdr: float | None = None, between: Sequence[Any] | None = None, top: int = 10, ax: Axes | None = None
) -> Axes:
    """The posterior odds of a difference against the fold change, with the `top` calls named.

    With `between`, two groups with the reference first, the odds and the calls are for that pair. Without it they are
    for any difference, and of several groups each gene is drawn at its largest fold change against the reference.
    """
    return draw(call_charts.volcano(View(fit, fdr).comparison(between), whole_number("top", top, 0)), ax)


def ma(
    fit: Fit, *, fdr: float | None = None, between: Sequence[Any] | None = None, top: int = 10, ax: Axes | None = None
) -> Axes:
    """The fold change against the mean log2 value, with the `top` calls named. `between` is as for `volcano`."""
    return draw(call_charts.by_level(View(fit, fdr).comparison(between), whole_number("top", top, 0)), ax)


def calls_by_fdr(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """The number of calls at each bound on the false discovery rate, and how many are expected to be true."""
    return draw(fit_charts.calls_by_fdr(View(fit, fdr).own), ax)


def heatmap(
    fit: Fit,
    features: Sequence[Any] | str | None = None,
    *,
    columns: Sequence[str] | str | None = None,
    values: Literal["adjusted", "stabilized"] = "adjusted",
    cluster: bool = True,
    fdr: float | None = None,
    top: int = 500,
    ax: Axes | None = None,
) -> Axes:
    """The log2 `values` of some features about their means, under a colour bar for each of the sheet's `columns`.

    The `features` are ids or symbols. They are clustered, unless `cluster` is false, and up to 60 are named. Without
    any, it shows the `top` calls by pattern and direction. Samples are sorted by the `columns`, or else by the test.
    """
    whole_number("top", top)
    _one_of("values", values, "adjusted", "stabilized")
    view = View(fit, fdr)
    names = [columns] if isinstance(columns, str) else columns
    bars = None if names is None else [view.exploration.column(name) for name in names]
    if features is None:
        chart = call_charts.calls_heatmap(view.own, top, bars, values)
    else:
        rows = find_features(replace(view.data, usable=np.ones_like(view.data.usable)), features)
        chart = call_charts.listed_heatmap(view.own, rows, bars, values, cluster=cluster)
    ax = draw(chart, ax, heatmap_size(len(chart.y.names or ())))
    if features is None and not view.own.call.any():
        ax.set_xlabel("No feature is called. These are the best.")
    return ax


def heatmap_size(n_names: int) -> tuple[float, float]:
    return 7.5, max(6.0, 3 + 0.13 * n_names)


def _one_of(name: str, value: str, *choices: str) -> str:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def gene(
    fit: Fit,
    feature: str,
    *,
    values: Literal["given", "normalized", "adjusted"] | None = None,
    colour: str | None = None,
    seed: int | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """One feature's values as the test sees them: by group, as lines for an interaction, or with a slope or a curve.

    Counts are normalized by default, and other `values` adjusted. A subject's samples are joined, and `colour` names a
    column of the sheet. Beside each group is the posterior median and 95% interval of its mean, averaged over the
    patterns. Of a repeated id, the row most likely to differ is shown.
    """
    view, feature = View(fit), str(feature)
    (gene, which), layout = _gene_named(view.own, feature), view.own.layout
    kind = _one_of("values", values or view.usual_values(layout), "given", "normalized", "adjusted")
    row = view.rows[[gene]]
    if view.counts and kind == "normalized":
        (own,) = view.scaled.normalized(row)
    else:
        (own,) = view.given(row) if kind == "given" else view.logs(row, layout, kind)
    chart = for_gene(gene_charts.values_chart(view, layout, kind), gene, own)
    if colour is not None:
        chart = replace(chart, colouring=palette.colouring(view.exploration.column(colour)))
    if not (view.own.test or layout.series) and kind == view.usual_values(layout):
        chart = replace(chart, layers=[*chart.layers, *_posterior_means(view, feature, which, own, seed)])
    return _titled(draw(chart, ax, (4.8, 3.9)), feature, view.own, gene)


def _posterior_means(view: View, feature: str, which: int, values: np.ndarray, seed: int | None) -> list[Layer]:
    """Of the groups that have values. Another's would be the prior's."""
    draws = view.fit.gene_draws(feature, draws=max(1000 // len(view.record.vectors), 1), seed=seed)["posterior/mean"]
    means = draws.to_numpy()[:, :, which].reshape(-1, len(view.data.levels))
    means = means if view.counts else convert(means, draws.attrs["scale"], "log2")
    seen = np.unique(view.data.codes[~np.isnan(values)])
    low, median, high = np.quantile(means[:, seen], [0.025, 0.5, 0.975], axis=0)
    return [
        Layer("segments", palette.MODEL, seen + 0.34, low, y2=high),
        Layer("dots", palette.MODEL, seen + 0.34, median, label="posterior mean", size=3, opacity=1),
    ]


def forest(fit: Fit, feature: str, *, between: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """One feature's fold change in each study, with its 95% interval, above the pooled posterior's.

    The fit's formula must give each study its own effect. Of more than two groups, `between` names the two.
    """
    comparison, feature = View(fit).comparison(between), str(feature)
    gene, _ = _gene_named(comparison, feature)
    if not any(fold.studies for fold in comparison.folds):
        raise InputError(
            "A forest plot needs one fold change that is fitted in each of several studies, as by the formula "
            "'~ study + group + (0 + group | study)'."
        )
    if not ((fold := comparison.direction) and fold.studies):
        raise InputError("With more than two groups, a forest plot needs the two to compare: give between=[A, B].")
    chart = for_gene(gene_charts.effects_chart(fold.studies.items(), fold), gene, np.empty(0))
    return _titled(draw(chart, ax), feature, comparison, gene)


def _gene_named(comparison: Comparison, feature: str) -> tuple[int, int]:
    """Of those with the name, the one that is most likely to differ, and its place among them."""
    genes = np.searchsorted(comparison.view.rows, find_features(comparison.view.data, feature))
    return genes[which := int(comparison.answer.null[genes].argmin())], which


def _titled(ax: Axes, feature: str, comparison: Comparison, gene: int) -> Axes:
    probability = max(1 - comparison.answer.null[gene], 0.0)
    shown = "> 0.999" if probability > 0.999 else f"{probability:.3f}"
    title = f"{literal(feature)}\nprobability of a difference {shown}"
    keys = ax.get_legend()
    pad = keys.get_window_extent().height * 72 / ax.figure.dpi + 6 if keys else None  # In points.
    ax.set_title(title, fontsize="medium", pad=pad)
    return ax


def shapes(course: TimeCourse, *, top: int = 12, ax: Axes | None = None) -> Axes:
    """A panel for each of the `top` commonest shapes: its features' posterior means, their median and quartiles."""
    sizes, ax = course.shapes["shape"].value_counts().head(whole_number("top", top)), axes(ax, (11.0, 7.5))
    ax.set_axis_off()
    if sizes.empty:
        ax.text(0.5, 0.5, "No feature is called, so there are no shapes.", ha="center", transform=ax.transAxes)
    across = math.ceil(math.sqrt(len(sizes)))
    for k, (name, n) in enumerate(sizes.items()):
        (row, column), down = divmod(k, across), math.ceil(len(sizes) / across)
        panel = ax.inset_axes(((column + 0.2) / across, (down - row - 0.8) / down, 0.76 / across, 0.66 / down))
        draw(gene_charts.shape(course, str(name)), panel).tick_params(labelsize="x-small")
        panel.set_title(f"{literal(name, 44)} ({n:,})", fontsize="small")
        panel.set(xlabel=panel.get_xlabel() * (k + across >= len(sizes)), ylabel=panel.get_ylabel() * (not column))
    return ax


def effects(course: TimeCourse, feature: str, *, ax: Axes | None = None) -> Axes:
    """One feature's effect at each time, with its 95% credible interval given that there is one."""
    (rows,) = feature_rows(course.genes, [feature]).values()
    row = rows[course.genes["prob_de"].fillna(-1).to_numpy()[rows].argmax()]
    ax = draw(for_gene(gene_charts.course_chart(course, course.numbers), row, np.empty(0)), ax, (4.8, 3.9))
    ax.set_title(literal(feature), fontsize="medium", loc="right" if ax.get_legend() else "center")
    return ax


def mean_cv(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """Each feature's sample CV within groups against its mean, on the scale of the fit, with the calls marked.

    The dashed lines hold 95% of the CVs of data simulated from the fit, if the model can simulate the experiment.
    """
    return draw(fit_charts.mean_cv(View(fit, fdr)), ax)


def dispersion(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """For counts: each feature's dispersion against its mean normalised count, with the trend and the calls marked."""
    return draw(fit_charts.dispersion(View(fit, fdr)), ax)


def density(fit: Fit, *, of: Literal["values", "means", "shapes"] = "values", ax: Axes | None = None) -> Axes:
    """The density of the 'values', or of the features' sample 'means' or 'shapes', against the prior predictive.

    The band spans the experiments simulated from the fitted prior, whose means and shapes are estimated as the data's
    are. A shape is 1/CV² on the scale of the fit.
    """
    return draw(fit_charts.density(View(fit), _one_of("of", of, "values", "means", "shapes")), ax)


def _samples(fit: Fit | Exploration, column: str | None = None) -> tuple[Exploration, Column]:
    if isinstance(fit, Exploration):
        samples, tested = fit, fit.tested
    else:
        samples, tested = (view := View(fit)).exploration, view.own.layout.classes
    return samples, tested if column is None else samples.column(column)


def pca(
    fit: Fit | Exploration, *, colour: str | None = None, components: tuple[int, int] = (1, 2), ax: Axes | None = None
) -> Axes:
    """The samples by two principal components of their stabilized values, coloured by a column of the sheet."""
    first, second = (whole_number("A component", component) for component in components)
    return draw(sample_charts.pca(*_samples(fit, colour), first, second), ax)


def distances(fit: Fit | Exploration, *, ax: Axes | None = None) -> Axes:
    """The typical log2 difference between each two samples, under the sheet's columns as colour bars."""
    return draw(sample_charts.distances(*_samples(fit)), ax, (7.0, 6.0))


def variance(fit: Fit | Exploration, *, ax: Axes | None = None) -> Axes:
    """A violin for each column of the sheet: the share of each feature's variance that is due to it."""
    return draw(sample_charts.variance(_samples(fit)[0]), ax)


def estimates_vs_em(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each hyper-parameter's posterior median, 50% and 95% intervals and EM estimate, relative to that median."""
    return draw(fit_charts.estimates_vs_em(View(fit)), ax)


def probabilities_vs_em(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """How far each gene's probability of a difference by MCMC lies from that by EM, and where the calls part."""
    return draw(fit_charts.probabilities_vs_em(View(fit, fdr)), ax)


def _band(ax: Axes, table: pd.DataFrame, x: str, column: str, label: str) -> None:
    low, high = table[f"{column}_low"], table[f"{column}_high"]
    ax.plot(table[x], table[column], "o-", color=palette.MODEL, markersize=4, label=label, clip_on=False)
    ax.fill_between(table[x], low, high, color=palette.MODEL, alpha=0.15, linewidth=0, label="90% interval")
    ax.vlines(table[x], low, high, color=palette.MODEL, alpha=0.4, linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def forecast(plan: "Plan", *, column: str = "true_calls", ax: Axes | None = None) -> Axes:
    """A plan's 'true_calls', 'calls' or 'power' against the size of a group."""
    _one_of("column", column, "true_calls", "calls", "power")
    ax = axes(ax)
    _band(ax, plan.table, "size", column, "expected")
    if plan.size_for_power is not None:
        label = f"power {plan.power:.0%} at {plan.size_for_power:,}"
        ax.axvline(plan.size_for_power, color=palette.INK, linewidth=0.8, linestyle="--", label=label)
    ax.set(xlabel="samples in each group", ylabel=f"{column.replace('_', ' ')} at an FDR of {100 * plan.fdr:g}%")
    # From zero, but free to grow for whatever the caller adds.
    ax.update_datalim([(plan.table["size"].iloc[0], end) for end in (0, 1)])
    ax.lines[0].sticky_edges.y.append(0)
    ax.autoscale_view()
    if column == "power":
        ax.set_ylim(0, 1)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax)
    return ax


def utility(design: "SequentialDesign", *, ax: Axes | None = None) -> Axes:
    """The utility of each fixed number of further batches, and that of the sequential rule."""
    table, ax = design.table, axes(ax)
    ax.plot(table["batches"], table["utility"], "o-", color=palette.INK, markersize=4, label="fixed size")
    ax.axhline(design.utility, color=palette.MODEL, linestyle="--", label="sequential rule")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="further batches", ylabel="expected true calls less cost")
    legend(ax)
    return ax


def boundary(design: "SequentialDesign", *, ax: Axes | None = None) -> Axes:
    """Where the rule stops, beside the course that the expected number of missed changes may take."""
    table, ax = design.table, axes(ax)
    _band(ax, table, "batches", "missed", "expected")
    top = 1.1 * max(
        table["missed_high"].max(), table["boundary"][np.isfinite(table["boundary"])].to_numpy().max(initial=1)
    )
    ax.bar(
        table["batches"], table["boundary"].clip(0, top), 1, color=palette.UP, alpha=0.18, label="stop here", zorder=0
    )
    ax.set(xlabel="further batches", ylabel="changed features not yet called", ylim=(0, top))
    ax.set_xlim(-0.5, len(table) - 0.5)
    legend(ax)
    return ax


def classes(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each sample's group probabilities, from `classify` or from the table of `cross_validate`."""
    shares, ax = table.filter(regex="^prob_"), axes(ax, (7.0, 4.2))
    places, bottom, named = np.arange(len(table)), np.zeros(len(table)), len(table) <= _MOST_NAMED
    for g, (name, share) in enumerate(shares.items()):
        label = entry(str(name).removeprefix("prob_"))
        ax.bar(places, share, 0.85 if named else 1, bottom, color=palette.group_colour(g), label=label)
        bottom = bottom + share.to_numpy()
    if named:
        ax.set_xticks(places, [literal(name, 18) for name in table["sample"]], rotation=90, fontsize="x-small")
    ax.set(xlabel="" if named else "samples, in order", ylabel="probability", ylim=(0, 1))
    legend(ax)
    return ax


def calibration(result: "CrossValidation", *, ax: Axes | None = None) -> Axes:
    """How often held-out samples were classified rightly, beside how sure the model was of them."""
    table, ax = result.table, axes(ax)
    sure = table.filter(regex="^prob_").max(axis=1).clip(upper=1)
    frame = pd.DataFrame({"sure": sure, "right": table["group"] == table["predicted"]})
    bins = frame.groupby(pd.cut(sure, _SURENESS), observed=True)
    means, places = bins.mean(), np.arange(bins.ngroups)
    ax.bar(places - 0.2, means["sure"], 0.4, color=palette.GREY, label="mean probability")
    ax.bar(places + 0.2, means["right"], 0.4, color=palette.MODEL, label="share that were right")
    ax.set_xticks(places, [f"{k.left:g} to {k.right:g}\nn = {n}" for k, n in bins.size().items()], fontsize="small")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="probability of the predicted group, in cross-validation", ylim=(0, 1))
    ax.set_xlim(places.mean() + np.array([-0.5, 0.5]) * max(len(places), 3))
    legend(ax)
    return ax


def enrichment(table: pd.DataFrame, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """The best sets from `enrich`, each with its expected number of changed genes and its size."""
    best, ax = table.dropna(subset="p_value").head(whole_number("top", top)), axes(ax, (7.0, 5.0))
    evidence, places = np.abs(np.log10(best["p_value"])), np.arange(len(best))
    for chosen, colour, label in ((best["call"], palette.MODEL, "called"), (~best["call"], palette.GREY, "not called")):
        if chosen.any():
            bars = ax.barh(places[chosen], evidence[chosen], 0.7, color=colour, label=label)
            counts = [
                f"{row.direction}, {row.changed:,.1f} of {row.size:,} changed" for row in best[chosen].itertuples()
            ]
            ax.bar_label(bars, counts, padding=3, fontsize="x-small")
    ax.set_yticks(places, [literal(name, 45) for name in best["set"]], fontsize="small")
    ax.set(xlabel="-log10 p-value", xlim=(0, 1.5 * max(evidence.max(), 2)), ylim=(len(best) - 0.4, -0.6))
    legend(ax)
    return ax
