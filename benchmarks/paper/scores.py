"""Error rates and ROC curves. Every argument is boolean, with the genes on its last axis."""

import numpy as np


def fdr_and_power(call: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An empty list has no false calls."""
    return (call & ~truth).sum(-1) / np.maximum(call.sum(-1), 1), (call & truth).sum(-1) / truth.sum(-1)


def found_again(calls: np.ndarray, full: np.ndarray) -> float:
    """The mean share of a list that is also in `full`, over the lists that are not empty."""
    calls = calls[calls.any(-1)]
    return float(np.mean((calls & full).sum(-1) / calls.sum(-1))) if len(calls) else np.nan


def roc(ranked_truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The FDR and the power of the best 0, 1, 2, ... genes. The paper's curves have FDR on their first axis."""
    hits = np.insert(ranked_truth.cumsum(-1), 0, 0, axis=-1)
    lengths = np.arange(hits.shape[-1])
    return (lengths - hits) / np.maximum(lengths, 1), hits / hits[..., -1:]


def area(ranked_truth: np.ndarray) -> np.ndarray:
    """The integral of power along the curve. A perfect order gives the share of null genes, where the curve ends."""
    fdr, power = roc(ranked_truth)
    return np.trapezoid(power, fdr)
