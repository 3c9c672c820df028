"""What is each sample's own: its offset, and the weight that its noise deserves."""

from collections.abc import Callable

import numpy as np

from gaga_bayes.data.normalize import column_medians, row_means
from gaga_bayes.design.layout import Layout
from gaga_bayes.glm.least_squares import Fitted
from gaga_bayes.glm.variances import fit_variance_prior
from gaga_bayes.numerics.quantiles import median

_ROUNDS = 5
_HALF_BELIEVED = 1.0  # A log variance whose square is this over its degrees of freedom is believed by half.


def median_offsets(logs: np.ndarray) -> np.ndarray:
    """The median of each sample's log ratios to the genes' means."""
    if np.isnan(logs).any():
        offsets = np.zeros(logs.shape[1])
        for _ in range(_ROUNDS):  # With missing values, a gene's mean depends on the offsets.
            offsets = column_medians(logs - row_means(logs - offsets))
    else:
        offsets = median(logs - logs.mean(axis=1, keepdims=True))
    return offsets - np.median(offsets)


def sample_weights(fit: Callable[[np.ndarray], Fitted], layout: Layout, level: np.ndarray) -> np.ndarray:
    """One over each sample's variance, as a factor for each class of samples times one for a sample that stands out.

    Genes are correlated, so even thousands measure a variance only as well as a few would. Weights that followed
    every difference would hide the very unevenness that tells how much unwanted variation to allow for. So only a
    class that is noisier is believed outright, since too much weight for a small one gives false calls.
    """
    classes = [*layout.groupings, np.arange(len(layout.basis))]
    logs = [np.zeros(codes.max() + 1) for codes in classes]
    weights = np.ones(len(layout.basis))
    fitted = fit(weights[None])
    prior_df, prior = fit_variance_prior(fitted.squares, fitted.df, level).at(level)
    for step in range(_ROUNDS):
        fitted = fit(weights[None]) if step else fitted
        precision = (prior_df + fitted.df) / (prior_df * prior + fitted.squares)
        found, df = precision @ fitted.residuals**2 / len(level) + 1e-9, fitted.freedom.mean(axis=0) + 1e-9
        for codes, own in zip(classes, logs, strict=True):
            class_df = np.bincount(codes, df)
            ratio = np.log(np.bincount(codes, found) / class_df / (found.sum() / df.sum()))
            wanted = own + ratio - (0 if codes is classes[-1] else np.average(own + ratio, weights=class_df))
            shrunken = wanted**3 / (wanted**2 + _HALF_BELIEVED / class_df)
            change = (np.maximum(shrunken, 0) if codes is classes[-1] else np.maximum(shrunken, wanted)) - own
            own += change
            found, weights = found / np.exp(change[codes]), weights / np.exp(change[codes])
        weights *= df.sum() / (df @ weights)
    return weights / np.median(weights)
