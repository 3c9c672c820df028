"""Plots of plans, stopping rules, classes and gene sets. Each takes a result and returns the Matplotlib `Axes`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from gaga_bayes.errors import InputError
from gaga_bayes.report import palette
from gaga_bayes.report.plots import style

if TYPE_CHECKING:
    from gaga_bayes.studies.classification import CrossValidation
    from gaga_bayes.studies.planning import Plan
    from gaga_bayes.studies.sequential import SequentialDesign

_MOST_NAMED = 60
_SURENESS = (0.0, 0.7, 0.9, 0.99, 0.9999, 1.0)


def _band(ax: Axes, table: pd.DataFrame, x: str, column: str, label: str) -> None:
    low, high = table[f"{column}_low"], table[f"{column}_high"]
    ax.plot(table[x], table[column], "o-", color=palette.MODEL, markersize=4, label=label, clip_on=False)
    ax.fill_between(table[x], low, high, color=palette.MODEL, alpha=0.15, linewidth=0, label="90% interval")
    ax.vlines(table[x], low, high, color=palette.MODEL, alpha=0.4, linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def forecast(plan: "Plan", *, column: str = "true_calls", ax: Axes | None = None) -> Axes:
    """A plan's 'true_calls', 'calls' or 'power' against the size of a group."""
    if column not in ("true_calls", "calls", "power"):
        raise InputError(f"column must be true_calls, calls or power, not {column!r}.")
    ax = style.axes(ax)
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
    style.legend(ax)
    return ax


def utility(design: "SequentialDesign", *, ax: Axes | None = None) -> Axes:
    """The utility of each fixed number of further batches, and that of the sequential rule."""
    table, ax = design.table, style.axes(ax)
    ax.plot(table["batches"], table["utility"], "o-", color=palette.INK, markersize=4, label="fixed size")
    ax.axhline(design.utility, color=palette.MODEL, linestyle="--", label="sequential rule")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="further batches", ylabel="expected true calls less cost")
    style.legend(ax)
    return ax


def boundary(design: "SequentialDesign", *, ax: Axes | None = None) -> Axes:
    """Where the rule stops, beside the course that the expected number of missed changes may take."""
    table, ax = design.table, style.axes(ax)
    _band(ax, table, "batches", "missed", "expected")
    top = 1.1 * max(
        table["missed_high"].max(), table["boundary"][np.isfinite(table["boundary"])].to_numpy().max(initial=1)
    )
    ax.bar(
        table["batches"], table["boundary"].clip(0, top), 1, color=palette.UP, alpha=0.18, label="stop here", zorder=0
    )
    ax.set(xlabel="further batches", ylabel="changed features not yet called", ylim=(0, top))
    ax.set_xlim(-0.5, len(table) - 0.5)
    style.legend(ax)
    return ax


def classes(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each sample's group probabilities, from `classify` or from the table of `cross_validate`."""
    shares, ax = table.filter(regex="^prob_"), style.axes(ax, (7.0, 4.2))
    places, bottom, named = np.arange(len(table)), np.zeros(len(table)), len(table) <= _MOST_NAMED
    bars = []
    for g, (_, share) in enumerate(shares.items()):
        bars.append(ax.bar(places, share, 0.85 if named else 1, bottom, color=palette.group_colour(g)))
        bottom = bottom + share.to_numpy()
    if named:
        ax.set_xticks(places, [style.literal(name, 18) for name in table["sample"]], rotation=90, fontsize="x-small")
    ax.set(xlabel="" if named else "samples, in order", ylabel="probability", ylim=(0, 1))
    style.legend(ax, bars, [style.literal(str(name).removeprefix("prob_")) for name in shares])
    return ax


def calibration(result: "CrossValidation", *, ax: Axes | None = None) -> Axes:
    """How often held-out samples were classified rightly, beside how sure the model was of them."""
    table, ax = result.table, style.axes(ax)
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
    style.legend(ax)
    return ax


def enrichment(table: pd.DataFrame, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """The best sets from `enrich`, each with its expected number of changed genes and its size."""
    style.check_count("top", top, 1)
    best, ax = table.dropna(subset="p_value").head(top), style.axes(ax, (7.0, 5.0))
    evidence, places = np.abs(np.log10(best["p_value"])), np.arange(len(best))
    for chosen, colour, label in ((best["call"], palette.MODEL, "called"), (~best["call"], palette.GREY, "not called")):
        if chosen.any():
            bars = ax.barh(places[chosen], evidence[chosen], 0.7, color=colour, label=label)
            counts = [
                f"{row.direction}, {row.changed:,.1f} of {row.size:,} changed" for row in best[chosen].itertuples()
            ]
            ax.bar_label(bars, counts, padding=3, fontsize="x-small")
    ax.set_yticks(places, [style.literal(name, 45) for name in best["set"]], fontsize="small")
    ax.set(xlabel="-log10 p-value", xlim=(0, 1.5 * max(evidence.max(), 2)), ylim=(len(best) - 0.4, -0.6))
    style.legend(ax)
    return ax
