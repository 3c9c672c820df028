"""The MAQC titration under the paper's five patterns."""

from typing import NamedTuple

import numpy as np

import gaga_bayes as gb
from benchmarks.paper.datasets import read_study
from benchmarks.paper.methods import FDR, MODELS

POOLS = ("A", "C", "D", "B")
PATTERNS = ("0000", "0111", "0011", "0001", "0123")


class Titration(NamedTuple):
    counts: dict[str, int]
    in_order: dict[str, float]  # The share of each set of genes that runs in titration order.


def in_order(means: np.ndarray) -> np.ndarray:
    """Whether each row strictly rises or strictly falls."""
    steps = np.diff(means, axis=1)
    return (steps > 0).all(axis=1) | (steps < 0).all(axis=1)


def titrate(study: str, method: str, gene_step: int = 1) -> Titration:
    values, groups = read_study(study)
    values = values.iloc[::gene_step]
    fit = gb.fit(
        values,
        group=groups.to_numpy(),
        levels=POOLS,
        patterns=PATTERNS,
        model=MODELS[method],
        method="em",
        tail_weight=0,
        fdr=FDR,
        progress=False,
    )
    genes, summary = fit.genes(sort=False), fit.summary()
    # The observed means, so that the model does not mark its own work.
    ordered = in_order(np.column_stack([values.loc[:, groups == pool].mean(axis=1) for pool in POOLS]))
    call, last = genes["call"].to_numpy(), summary["patterns"][-1]
    sets = {"calls": call, last: (genes["pattern"] == last).to_numpy(), "not called": ~call}
    return Titration(
        dict(zip(summary["patterns"], summary["per_pattern"], strict=True)),
        {name: ordered[chosen].mean() if chosen.any() else np.nan for name, chosen in sets.items()},
    )
