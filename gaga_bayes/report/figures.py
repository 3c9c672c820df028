"""The figures of each section of the page, other than those that follow the chosen comparison."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gaga_bayes.errors import InputError
from gaga_bayes.report import fit_charts, sample_charts
from gaga_bayes.report.charts import Axis, Chart
from gaga_bayes.report.view import View


class Figure(NamedTuple):
    """`chart` is None if it cannot be made, and the caption then says why."""

    title: str
    caption: str
    chart: Chart | None


def figures(view: View) -> dict[str, list[Figure]]:
    bounds = _figure(view, "Calls at other bounds", "For the question at the top of the page.", fit_charts.calls_by_fdr)
    return {"calls": [bounds], "samples": _samples(view), "checks": _checks(view), "chains": _chains(view)}


def _figure(view: View, title: str, caption: str, make: Callable[[View], Chart]) -> Figure:
    try:
        return Figure(title, caption, make(view))
    except InputError as error:
        return Figure(title, str(error), None)


def _samples(view: View) -> list[Figure]:
    figure = partial(_figure, view)
    samples = [
        figure(
            "Distances between samples",
            "Dark is alike. A copy or a technical replicate is a dark pair, a swapped label a stripe that belongs in "
            "another block, and a failed sample a pale cross. Any sample that a warning names is marked ▸.",
            sample_charts.distances,
        ),
        figure(
            "Principal components",
            "A sample far from its group, or clusters that cut across the groups, deserve a look.",
            sample_charts.pca,
        ),
    ]
    if view.counts:
        samples.append(figure("Library sizes", "Each sample's total count.", sample_charts.library_sizes))
    if view.counts and view.offsets is not None:
        chart = sample_charts.by_sample(
            view, 2**view.offsets, Axis("size factor", "log", include=(0.8, 1.25)), base=1.0
        )
        caption = "What each sample's counts are divided by. It follows the typical feature, not the total."
        samples.append(Figure("Size factors", caption, chart))
    elif view.offsets is not None:
        chart = sample_charts.by_sample(view, view.offsets, Axis("log2 offset", include=(-0.2, 0.2)))
        samples.append(Figure("Offsets", "How much brighter each sample is. The model takes this out.", chart))
    if view.weights is not None and np.ptp(view.weights) > 0.05:
        chart = sample_charts.by_sample(view, view.weights, Axis("weight", include=(0, 1.2)), base=1.0)
        samples.append(Figure("Weights", "A noisy sample counts for less.", chart))
    return samples


def _checks(view: View) -> list[Figure]:
    figure, checks = partial(_figure, view), []
    if view.counts:
        caption = "Each feature's variance beyond the Poisson's, as a squared CV, after shrinkage towards the trend."
        checks.append(figure("Dispersion", caption, fit_charts.dispersion))
    elif not view.own.test:
        checks.append(
            figure("Mean against CV", "Calls should not gather among the noisiest features.", fit_charts.mean_cv)
        )
    if not view.own.test:
        checks += [
            figure("Values", "The band spans experiments simulated from the fitted prior.", fit_charts.density),
            figure("Means", "One mean for each feature.", partial(fit_charts.density, of="means")),
            figure("Shapes", "A larger shape is less noise.", partial(fit_charts.density, of="shapes")),
        ]
    return checks


def _chains(view: View) -> list[Figure]:
    if not view.sampled:
        return []
    return [
        _figure(view, "Chains", "Each colour is a chain. They should overlap, and not drift.", fit_charts.traces),
        _figure(view, "Probabilities against EM", "What the full posterior changes.", fit_charts.probabilities_vs_em),
    ]
