"""The figures of each section of a page: a title, a caption, and what makes the chart."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gaga_bayes.data.wording import count
from gaga_bayes.design.sheet import Column
from gaga_bayes.errors import InputError
from gaga_bayes.report import call_charts, fit_charts, gene_charts, sample_charts
from gaga_bayes.report.charts import Axis, Chart, Raster
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.view import View
from gaga_bayes.studies.exploration import Exploration

type Figures = Iterator[tuple[str, str, Callable[[], Chart] | None]]

_MOST_SHAPES = 8


class Charts(list[Chart]):
    """Those of a page. Its figures name them by their places here."""

    def of(self, figures: Figures) -> list[dict[str, Any]]:
        """If a chart cannot be made, the caption says why."""
        found = []
        for title, caption, make in figures:
            try:
                chart = make() if make else None
            except InputError as error:
                chart, caption = None, str(error)
            matrix = chart and isinstance(chart.layers[0], Raster)
            found.append({"title": title, "caption": caption, "chart": chart and len(self), "matrix": matrix})
            self.extend([chart] if chart else [])
        return found


def of_samples(samples: Exploration, by: Column, weights: np.ndarray | None = None) -> Figures:
    caption = "A sample far from its group, or clusters that cut across the groups, deserve a look."
    yield "Principal components", caption, partial(sample_charts.pca, samples, by)
    caption = (
        "Black is identical, and teal as near as replicates are here. A copy is a black pair, a swapped label a "
        "stripe that belongs in another block, and a failed sample a pale cross."
    )
    yield "Distances between samples", caption, partial(sample_charts.distances, samples, by)
    if len(samples.component_variance) >= 4:
        caption = "A batch or a subject often shows only here."
        yield "The next two components", caption, partial(sample_charts.pca, samples, by, 3, 4)
    if samples.columns:
        caption = "Over the expressed features, with all the columns in one model. A dot is the median feature."
        yield "What the variance is due to", caption, partial(sample_charts.variance, samples)
    stalks = partial(sample_charts.by_sample, samples, by)
    own = {name: column.to_numpy(float) for name, column in samples.libraries.items()}
    if "total" in own:
        unit, name = (1e6, "millions") if own["total"].max() >= 1e6 else (1e3, "thousands")
        axis = Axis(f"counts, in {name}", limits=(0, None))
        yield "Library sizes", "Each sample's total count.", partial(stalks, own["total"] / unit, axis)
        axis = Axis("size factor", "log", include=(0.8, 1.25))
        caption = "What each sample's counts are divided by. It follows the typical feature, not the total."
        yield "Size factors", caption, partial(stalks, own["size_factor"], axis, 1.0)
    elif own["log2_offset"].any():
        caption = "How much higher each sample's values are. This is taken out."
        yield "Offsets", caption, partial(stalks, own["log2_offset"], Axis("log2 offset", include=(-0.2, 0.2)))
    if np.ptp(own["detected"]):
        axis = Axis("features detected", limits=(0, None), whole=True)
        yield "Detection", "The features that have a value above zero.", partial(stalks, own["detected"], axis)
    if weights is not None and np.ptp(weights) > 0.05:
        axis = Axis("weight", include=(0, 1.2))
        yield "Weights", "A noisy sample counts for less.", partial(stalks, weights, axis, 1.0)


def of_calls(comparison: Comparison, top: int) -> Figures:
    """`top` is the most rows that the heatmap may have."""
    view, n = comparison.view, min(len(comparison.calls), top)
    caption = "A cloud that bends away from zero points to poor normalisation."
    yield "Fold change by level", caption, partial(call_charts.by_level, comparison)
    shown = f"The best {n:,} calls" if n < len(comparison.calls) else "The calls"
    shown = shown if n else "Nothing is called, so these are the best features, which may be noise"
    caption = f"{shown}: each sample's {view.unit(comparison.layout, 'adjusted')}. Grey is missing."
    yield "Heatmap", caption, partial(call_charts.calls_heatmap, comparison, top)
    if comparison.answer.decision.q_value.min() <= max(view.fdr, 0.2):
        yield "Calls at other bounds", "", partial(fit_charts.calls_by_fdr, comparison)
    else:
        yield "Calls at other bounds", "Nothing is called at any bound up to 20%.", None
    if "p_value" in comparison.answer.columns:
        caption = "Changes give a peak at zero over a flat floor." + " Genes with few reads make bumps." * view.counts
        yield "P-values", caption, partial(fit_charts.p_values, comparison)


def of_shapes(comparison: Comparison) -> Figures:
    if course := comparison.course:
        for name, n in course.shapes["shape"].value_counts().head(_MOST_SHAPES).items():
            yield str(name), count(n, "call"), partial(gene_charts.shape, course, str(name))


def of_checks(view: View) -> Figures:
    if view.counts:
        caption = "Each feature's variance beyond the Poisson's, as a squared CV, after shrinkage towards the trend."
        yield "Dispersion", caption, partial(fit_charts.dispersion, view)
    elif not view.own.test:
        caption = "Calls should not gather among the noisiest features."
        yield "Mean against CV", caption, partial(fit_charts.mean_cv, view)
    if not view.own.test:
        yield "Values", "The band spans experiments simulated from the fitted prior.", partial(fit_charts.density, view)
        yield "Means", "One mean for each feature.", partial(fit_charts.density, view, "means")
        yield "Shapes", "A larger shape is less noise.", partial(fit_charts.density, view, "shapes")


def of_chains(view: View) -> Figures:
    if view.sampled:
        yield "Chains", "Each colour is a chain. They should overlap, and not drift.", partial(fit_charts.traces, view)
        caption = "What the full posterior changes."
        yield "Probabilities against EM", caption, partial(fit_charts.probabilities_vs_em, view)
