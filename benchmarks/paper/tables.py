"""The study's Markdown tables, with the paper's figure in brackets after each of ours."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import sem, wilcoxon

from benchmarks.pages import markdown
from benchmarks.paper import published
from benchmarks.paper.datasets import SIMULATED_SIZES, SUBSET_SIZES
from benchmarks.paper.methods import FDR, METHODS
from benchmarks.paper.scores import area, fdr_and_power, found_again, roc
from benchmarks.paper.study import Results
from benchmarks.paper.titration import Titration


def discoveries(results: Results) -> str:
    rows = []
    for method in METHODS:
        full, paper, row = results["full", 0, method].call[0], iter(published.DISCOVERIES[method]), [method]
        for size in SUBSET_SIZES:
            calls = results["subset", size, method].call
            row.append(f"{calls.sum(1).mean():.1f} ({next(paper):.1f})")
            row.append(f"{found_again(calls, full):.3f} ({next(paper):.3f})")
        rows.append([*row, f"{full.sum()} ({next(paper)})"])
    header = [f"{size}: {what}" for size in SUBSET_SIZES for what in ("calls", "found again")]
    return markdown(["method", *header, "all: calls"], rows)


def error_rates(results: Results, kind: str) -> str:
    rows = []
    for method in METHODS:
        paper, row = iter(published.ERROR_RATES[kind][method]), []
        for size in SIMULATED_SIZES:
            call, truth, _ = results[kind, size, method]
            fdr, power = fdr_and_power(call, truth)
            bold = "**" if fdr.mean() - 2 * sem(fdr) > FDR else ""
            row.append(f"{bold}{fdr.mean():.3f}{bold} ±{sem(fdr):.3f} ({next(paper):.3f})")
            row.append(f"{power.mean():.3f} ({next(paper):.3f})")
        rows.append([method, str(len(call)), *row])
    header = [f"{size}: {what}" for size in SIMULATED_SIZES for what in ("FDR", "power")]
    return markdown(["method", "runs", *header], rows)


def rankings(results: Results) -> dict[str, np.ndarray]:
    """What Figure 2a is drawn from."""
    return {method: results["nonparametric", SIMULATED_SIZES[-1], method].ranked_truth for method in METHODS}


def areas(results: Results) -> str:
    ranked, rows = rankings(results), []
    gaga = area(ranked["GaGa"])
    for method, truth in ranked.items():
        fdr, power = (axis.mean(0) for axis in roc(truth))
        own, against = area(truth), ["", ""]
        if method != "GaGa":
            gain = own - gaga[: len(own)]
            against = [f"{gain.mean():+.4f}", f"{min(wilcoxon(gain).pvalue * (len(ranked) - 1), 1):.1g}"]
        beside = f"{own.mean():.3f} ({published.AREAS[method]:.3f})"
        rows.append([method, str(len(own)), f"{power[fdr <= FDR].max():.3f}", beside, *against])
    return markdown(["method", "runs", f"power at a true FDR of {FDR}", "area", "less GaGa's", "p"], rows)


def titrations(fits: Mapping[str, Titration]) -> str:
    first = next(iter(fits.values()))
    rows = [
        [name, *(f"{n:,}" for n in fit.counts.values()), *(f"{share:.1%}" for share in fit.in_order.values())]
        for name, fit in fits.items()
    ]
    for method, counts in published.PATTERN_COUNTS.items():
        rows.append([f"the paper's Affymetrix, {method}", *(f"({n:,})" for n in counts), *[""] * len(first.in_order)])
    return markdown(["data, model", *first.counts, *(f"in order: {name}" for name in first.in_order)], rows)
