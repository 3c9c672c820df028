"""A gene that is noisy in one class of samples, as one with an outlier is, knows that class's mean less well."""

import numpy as np

from gaga_bayes.regression.linear import Fitted, power

_POOLED_DF = 2.0  # What the gene's variance over all the samples counts for, beside the class's own.


def sandwich(
    basis: np.ndarray, rows: np.ndarray, cells: np.ndarray, fitted: Fitted, residuals: np.ndarray
) -> np.ndarray:
    """The covariance of ``rows @ coefficients`` with a variance for each cell, and nowhere below the pooled one.

    With two cells of one size it is the pooled one.
    """
    pooled, members = rows @ fitted.inverse @ rows.T, np.eye(cells.max() + 1)[cells]
    if members.shape[1] <= 2 and not np.ptp(members.sum(axis=0)):
        return pooled
    squares, df = residuals**2 @ members, fitted.freedom @ members
    overall = squares.sum(axis=1, keepdims=True) / np.maximum(df.sum(axis=1, keepdims=True), 1e-9) + 1e-300
    ratios = (_POOLED_DF + squares / overall) / (_POOLED_DF + df)
    loads = power(pooled, -0.5) @ rows @ fitted.inverse @ basis.T * np.sqrt(fitted.weights)[:, None]
    parts = np.stack([loads[..., cell] @ loads[..., cell].mT for cell in members.T > 0], axis=1)
    values, vectors = np.linalg.eigh(np.einsum("gc,gcij->gij", ratios, parts))
    root = power(pooled, 0.5) @ vectors
    return (root * np.maximum(values, 1)[:, None]) @ root.mT
