"""Charts of a fit as a whole: its calls at other bounds, its checks and its chains."""

from typing import cast

import numpy as np
import pandas as pd

from gaga_bayes.errors import InputError
from gaga_bayes.families.glm import OneTestGLM
from gaga_bayes.legacy import EarlierGLM
from gaga_bayes.posterior.decisions import decide, decide_by_sign
from gaga_bayes.posterior.draws import for_probabilities
from gaga_bayes.posterior.pictures import densities, em_beside, running_median
from gaga_bayes.posterior.replicates import Profile, profile
from gaga_bayes.posterior.values import spread_evenly
from gaga_bayes.report.call_charts import gene_dots
from gaga_bayes.report.charts import Axis, Chart, Layer, rows_named
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.palette import DOWN, GREY, INK, MODEL, UP, group_colour
from gaga_bayes.report.view import View

_DENSITY_LABELS = {"values": "log2 value", "means": "log2 of a feature's mean", "shapes": "log10 of a feature's 1/CV²"}
_MOST_SHARES = _MOST_TRACES = 6


def calls_by_fdr(own: Comparison) -> Chart:
    fdr, here = own.view.fdr, len(own.calls)
    bounds = np.union1d(np.linspace(0, min(max(0.2, 2 * fdr), 1.0), 201)[1:], [fdr])
    calls = np.searchsorted(own.answer.decision.q_value[own.ranking], bounds, side="right")
    true = np.concatenate([[0], np.cumsum(1 - own.answer.error[own.ranking])])[calls]
    return Chart(
        Axis("bound on the false discovery rate", "percent", (0, bounds[-1])),
        Axis("features", limits=(0, max(1.08 * calls[-1], 1)), whole=True),
        [
            Layer("line", INK, bounds, calls, label="calls"),
            Layer("line", MODEL, bounds, true, label="expected to be true", dashed=True),
            Layer("dots", UP, np.array([fdr]), np.array([here]), label=f"{here:,} at {fdr:g}", size=4.5),
        ],
    )


def p_values(own: Comparison) -> Chart:
    heights, edges = np.histogram(own.answer.columns["p_value"], 20, (0, 1))
    bars = Layer("band", GREY, np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), y2=np.zeros(40), opacity=0.9)
    even = Layer("rules", INK, y=np.array([heights.mean()]), label="if nothing differed", size=1, dashed=True)
    return Chart(Axis("p-value", limits=(0, 1)), Axis("features", limits=(0, None), whole=True), [bars, even])


def dispersion(view: View) -> Chart:
    if not view.counts:
        raise InputError("Only a fit of counts has dispersions. For other values, plot mean_cv.")
    mean, own, trend = cast(OneTestGLM, view.record.family).dispersions
    line = Layer("line", MODEL, *running_median(mean, trend), label="trend", size=2.2)
    dots = gene_dots(view.own, mean, own, directed=False)
    return Chart(Axis("mean normalised count", "log"), Axis("dispersion", "log"), [*dots, line])


def mean_cv(view: View) -> Chart:
    if view.own.test:
        raise InputError("A CV within groups says nothing of this fit, which answers a test.")
    genes, values = view.sample
    try:
        _, simulated, adjustment = view.replicates
    except InputError:  # The data's own picture needs no model.
        simulated, adjustment = [], None
    found = profile(adjustment.of_data(values) if adjustment else values, view.data.codes)
    shown = found.cv > 1e-12
    x, y, every = found.mean[shown], found.cv[shown], np.full((2, len(view.rows)), np.nan)
    every[:, genes[shown]] = x, y
    layers = gene_dots(view.own, *every, directed=False)
    if len(x):
        layers.append(Layer("line", INK, *running_median(x, y), label="median"))
    if simulated:
        ends = np.nanquantile(np.concatenate([each.cv for each in simulated]), [0.025, 0.975])
        layers.append(Layer("rules", MODEL, y=ends, label="model's 95% range", dashed=True))
    scale = view.data.fit_scale
    return Chart(
        Axis(f"mean of the {scale} values", "log" if scale == "linear" else "linear"),
        Axis("CV within groups" + (", after adjustment" if adjustment else ""), "log"),
        layers,
    )


def density(view: View, of: str = "values") -> Chart:
    def quantity(found: Profile) -> np.ndarray:
        if of == "shapes":
            return -2 * np.log10(found.cv[found.cv > 1e-12])
        return view.log2(found.values.ravel() if of == "values" else found.mean)

    grid, curves = densities([quantity(found) for found in (view.replicates.observed, *view.replicates.simulated)])
    return Chart(
        Axis(_DENSITY_LABELS[of], limits=(grid[0], grid[-1])),
        Axis("density", limits=(0, None)),
        [
            Layer("band", GREY, grid, curves[0], y2=np.zeros(len(grid)), opacity=0.35),
            Layer("line", INK, grid, curves[0], label="data"),
            Layer("band", MODEL, grid, curves[1:].min(axis=0), y2=curves[1:].max(axis=0), opacity=0.2),
            Layer("line", MODEL, grid, curves[1:].mean(axis=0), label="prior predictive", dashed=True),
        ],
    )


def _em(view: View) -> np.ndarray:
    if isinstance(view.record.family, EarlierGLM):
        raise InputError("This fit is of an earlier gaga-glm, which can no longer be fitted by EM.")
    if not view.sampled:
        raise InputError("This fit has no draws to set against EM. Fit it by MCMC, as with method='nuts'.")
    return em_beside(view.record.family, view.record.vectors)


def _main_entries(view: View, vectors: np.ndarray) -> pd.DataFrame:
    """A named column for each entry of the hyper-parameters, but only for the largest few of each set of shares."""
    hyper, parts = view.record.family.parameters.to_hyper(vectors), []
    for p in view.record.family.parameters:
        own = pd.DataFrame(hyper[p.name].reshape(-1, p.size), columns=view.entry_names(p.name))
        largest = own.mean().rank(method="first", ascending=False) <= _MOST_SHARES
        parts.append(own.loc[:, largest] if p.support == "simplex" else own)
    return pd.concat(parts, axis=1)


def traces(view: View) -> Chart:
    """Standardised traces, one above another."""
    n_chains, n_draws = view.record.vectors.shape[:2]
    draws = _main_entries(view, np.concatenate(view.record.vectors)).iloc[:, :_MOST_TRACES]
    at, layers = spread_evenly(n_draws, 500), []
    for k, (_, column) in enumerate(draws.items()):
        chains = column.to_numpy().reshape(n_chains, n_draws)[:, at]
        for chain, trace in enumerate((chains - chains.min()) / (np.ptp(chains) or 1.0)):
            layers.append(Layer("line", group_colour(chain), at, 0.9 * trace - 0.45 - k, size=0.6, opacity=0.7))
    return Chart(Axis("draw"), rows_named(list(draws.columns)), layers)


def estimates_vs_em(view: View) -> Chart:
    entries = _main_entries(view, np.vstack([_em(view), *view.record.vectors]))
    em, draws = entries[:1], entries[1:]
    median, y = draws.median(), -np.arange(draws.shape[1])
    places = pd.concat([draws.quantile([0.025, 0.25, 0.75, 0.975]), em])
    low, lower, upper, high, by_em = (100 * (places - median) / median.abs().clip(lower=1e-300)).to_numpy()
    layers = [
        Layer("rules", GREY, x=np.zeros(1), size=1),
        Layer("segments", DOWN, low, y, high, label="95% interval", size=1.6),
        Layer("segments", DOWN, lower, y, upper, label="50% interval", size=6),
        Layer("dots", UP, by_em, y, label="EM", size=3, opacity=1, marker=2),
    ]
    return Chart(Axis("% above the posterior median"), rows_named(list(draws.columns)), layers)


def probabilities_vs_em(view: View) -> Chart:
    """Both are of any change, under this fit's own prior, and are called by the same rule."""
    family = view.record.family
    draws = _em(view)[None], for_probabilities(family, view.record.vectors)
    if isinstance(family, OneTestGLM):
        found = [family.posterior.probabilities(family.shares(each)) for each in draws]
        nulls = [each.patterns[:, 0] for each in found]
        calls = [decide_by_sign(each.false_sign, view.fdr).call for each in found]
    else:
        nulls = [family.pattern_probabilities(draws[0])[:, 0], view.record.genes.probabilities[:, 0]]
        calls = [decide(np.minimum(null, 1.0), view.fdr).call for null in nulls]
    x, y, parted = 1 - nulls[0], nulls[0] - nulls[1], calls[0] != calls[1]
    reach = max(np.abs(y).max(), 0.01)
    return Chart(
        Axis("probability of a difference by EM", include=(0, 1)),
        Axis("by MCMC, less that by EM", include=(-reach, reach)),
        [
            Layer("rules", GREY, y=np.zeros(1), size=1),
            Layer("dots", DOWN, x[~parted], y[~parted], label="same decision", size=1.9, opacity=0.5),
            Layer("dots", UP, x[parted], y[parted], label=f"called by one only: {parted.sum():,}", size=3),
        ],
    )
