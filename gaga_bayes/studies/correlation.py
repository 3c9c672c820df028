"""Correlation between genes, which the models leave out, measured from the samples' residuals.

A sum over genes is, to first order, a sum over samples. Squaring each sample's part gives the variance of the sum
whatever the correlation (the sandwich estimate); squaring each gene's part of that gives what independence would.
"""

import numpy as np

from gaga_bayes.analysis.record import Record
from gaga_bayes.posterior.replicates import adjustment_of, by_group, sample_of
from gaga_bayes.posterior.values import spread_evenly

WIDEST_SPREAD = 1.5  # A first-order estimate means little beyond this.
_BEYOND_CHANCE = 6  # Independent genes pass this in under 1% of experiments of four samples, and hardly ever in more.
_MOST_ROWS, _MOST_SAMPLES = 5000, 100
_PRIOR_FREEDOM = 2


def _deviations(values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the logs, in SDs: each group's mean about the gene's, and each value about its group's, or 0 if missing."""
    count, centres, residuals = by_group(np.log(values), codes)
    overall, spare = np.sum(count * centres, axis=1) / np.maximum(count.sum(axis=1), 1), np.maximum(count - 1, 0)
    squares, freedom = np.sum(residuals**2, axis=1), spare.sum(axis=1)
    typical = np.median(squares / np.maximum(freedom, 1))
    sd = np.sqrt((squares + _PRIOR_FREEDOM * typical) / (freedom + _PRIOR_FREEDOM))[:, None] + 1e-9
    stretch = np.sqrt(count / np.maximum(spare, 1))[:, codes]  # For the freedom lost.
    return np.where(count > 0, centres - overall[:, None], 0.0) / sd, residuals * stretch / sd


def genes_are_correlated(record: Record) -> bool:
    """Whether the samples' residuals are far more alike than independent noise with the same missing values."""
    if record.family.details.get("n_factors"):
        return True
    data, rng = record.data, np.random.default_rng(0)
    values = sample_of(data)[1]
    values = values[spread_evenly(len(values), _MOST_ROWS)]
    noise = np.where(np.isnan(values), np.nan, rng.lognormal(size=values.shape))
    if adjustment := adjustment_of(data, record.family):
        values, noise = adjustment.of_data(values), adjustment.of_replicate(noise)
    (ours, used), (theirs, _) = (_likeness(matrix, data.codes) for matrix in (values, noise))
    # By chance, each entry of each has a variance of one over the number of genes.
    return bool(np.sum((ours - theirs) ** 2) * used > 2 * _BEYOND_CHANCE * len(ours) * (len(ours) - 1))


def _likeness(values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, int]:
    """The correlations between the samples' residuals, and the number of genes behind them."""
    residuals = _deviations(values, codes)[1][:, spread_evenly(len(codes), _MOST_SAMPLES)]
    residuals /= np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-6)
    residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-6)
    return residuals.T @ residuals, int(residuals.any(axis=1).sum())


def evidence_spread(record: Record) -> float:
    """The SD that correlation adds, from one set of samples to another, to the log of the number of changed genes.

    That number N solves N = sum of p, the genes' probabilities of a change. A value moves its gene's log odds by its
    group's deviation times its own, and so p by p (1 - p) times that. N moves the prior odds of every gene in turn.
    """
    data, (rows, values) = record.data, sample_of(record.data)
    if adjustment := adjustment_of(data, record.family):
        values = adjustment.of_data(values, whiten=record.family.details["n_factors"] > 0)
    groups, samples = _deviations(values, data.codes)
    null = record.genes.probabilities[np.searchsorted(np.flatnonzero(data.usable), rows), 0].clip(0, 1)
    slope, changed = null * (1 - null), np.sum(1 - null)
    parts = slope[:, None] * groups[:, data.codes] * samples
    excess = max(np.sum(parts.sum(axis=0) ** 2) - np.sum(parts**2), 0.0)
    feedback = slope.sum() / (changed * null.mean() + 1)
    return min(float(np.sqrt(excess) / (changed + 1) / (1 - feedback)), WIDEST_SPREAD)


def redundancy(training: np.ndarray, codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each new sample, how many of these genes make one independent witness of its group: at least one.

    It is the variance of the log odds between groups over what independence would give. Dividing normal log odds by
    it calibrates them. `weights` is (genes, new samples): a gene's probability of a change, or 0 if it has no value.
    """
    groups, samples = _deviations(training, codes)
    # Turned, so that the cost for each new sample does not grow with the training samples.
    residuals = np.linalg.qr(samples.T, mode="r").T
    together, apart = np.zeros((2, weights.shape[1]))
    for deviation in groups.T:
        loadings = weights.T * deviation
        together += np.sum((loadings @ residuals) ** 2, axis=1)
        apart += loadings**2 @ np.sum(residuals**2, axis=1)
    return np.maximum(together / np.maximum(apart, 1e-300), 1.0)
