"""A surrogate for a likelihood that is a table: each gene's is linear in the products of two sets of shares.

Over the posterior, the genes' squared relative changes in likelihood sum to about the number of shares, however many
genes there are. So a few hundred genes are kept whole, and for the others log(1 + u) is very nearly u - u^2 / 2.
"""

import numpy as np

from gaga_bayes.families.tables import TableFamily
from gaga_bayes.inference.curvature import LogDensity
from gaga_bayes.numerics.shares import near_likelihood, packed

_WHOLE_GENES = 512


def near_tables(family: TableFamily, centre: np.ndarray, around: np.ndarray) -> LogDensity:
    """From a vector near the centre to the log likelihood and its gradient. `around` spans the posterior."""
    tables, slopes, curvatures, constant = [], [], [], 0.0
    of_mixtures = np.split(np.exp(np.vstack([centre, around])), len(family.mixtures), axis=1)
    for (null, changed, offset), shares in zip(family.tables, of_mixtures, strict=True):
        unchanged, pi, omega = np.split(shares, [1, 1 + changed.shape[1]], axis=1)
        products = np.hstack([unchanged, (pi[:, :, None] * omega[:, None]).reshape(len(shares), -1)])
        rows = np.column_stack([null, changed.reshape(len(null), -1)])
        likelihoods = rows @ products.T
        moved = np.sum((likelihoods[:, 1:] / likelihoods[:, :1] - 1) ** 2, axis=1)
        whole, rest = np.split(np.argsort(-moved, kind="stable"), [_WHOLE_GENES])
        relative = rows[rest] / likelihoods[rest, :1]
        tables.append((null[whole], changed[whole], offset[whole]))
        slopes.append(2 * relative.sum(axis=0))
        curvatures.append(relative.T @ relative)
        constant += np.sum(offset[rest] + np.log(likelihoods[rest, 0]) - 1.5)
    arrays = *packed(tables), np.array(slopes), np.array(curvatures)

    def log_likelihood(vector: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty(len(vector))
        return constant + near_likelihood(vector, *arrays, gradient), gradient

    return log_likelihood
