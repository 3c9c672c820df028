"""The paper's Figure 2a."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.methods import FDR
from benchmarks.paper.scores import roc

_STYLES = {
    "GaGa": ("#0072B2", "-"),
    "MiGaGa": ("#56B4E9", "--"),
    "Ga": ("#777777", "-"),
    "limma": ("#D55E00", "-"),
    "SAM": ("#009E73", "-."),
    "t-BUM": ("#000000", ":"),
}


def draw_roc(rankings: Mapping[str, np.ndarray], path: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    whole, close = figure.subplots(1, 2)
    for method, truth in rankings.items():
        fdr, power = (axis.mean(0) for axis in roc(truth))
        colour, dashes = _STYLES[method]
        for axes in (whole, close):
            axes.plot(fdr, power, dashes, color=colour, linewidth=1.4, label=method)
    whole.set(xlim=(0, 1), ylim=(0, 1), title="The whole curve")
    close.set(xlim=(0, 0.2), ylim=(0, 0.8), title="Up to an FDR of 0.2")
    for axes in (whole, close):
        axes.axvline(FDR, color="#cccccc", linewidth=0.8, zorder=0)
        axes.set(xlabel="Mean FDR", ylabel="Mean power")
        axes.spines[["top", "right"]].set_visible(False)
    whole.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=100)
