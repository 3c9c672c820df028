"""Hidden factors: the covariance between samples that all genes share, as far as the residuals show it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaga_bayes.glm.least_squares import Fitted
from gaga_bayes.glm.values import spread_over
from gaga_bayes.glm.variances import fit_variance_prior

MOST_FACTORS = 50
GENES_PER_FACTOR = 10
_ROUNDS = 4
_ROUGH_GENES, _ROUGH_GENES_PER_DF = 2000, 20  # For the rounds before the last, which only decide the genes' weights.


@dataclass(frozen=True, eq=False)
class Factors:
    """Within the residual `space` (samples, df), the `axes` (samples, k) have their own variances and the rest `bulk`.

    It is scaled so that its inverse has a mean eigenvalue of 1: a gene with independent noise keeps its variance.
    """

    space: np.ndarray
    axes: np.ndarray
    variances: np.ndarray
    bulk: float = 1.0

    @property
    def n_factors(self) -> int:
        """How many axes stand out. It describes the covariance, and nothing depends on it."""
        return int(np.sum(self.variances > 1.5))

    @property
    def spectrum(self) -> np.ndarray:
        return np.r_[self.variances, np.full(self.space.shape[1] - len(self.variances), self.bulk)]

    @cached_property
    def _whitening(self) -> np.ndarray:
        change = (self.axes * (self.variances**-0.5 - self.bulk**-0.5)) @ self.axes.T
        return np.eye(len(change)) + change + (self.bulk**-0.5 - 1) * self.space @ self.space.T

    def whiten(self, residuals: np.ndarray) -> np.ndarray:
        return residuals @ self._whitening if len(self.variances) else residuals


def no_factors(space: np.ndarray) -> Factors:
    return Factors(space, space[:, :0], np.zeros(0))


def unseen_space(basis: np.ndarray, fitted: Fitted, space: np.ndarray) -> np.ndarray:
    """(df, df): the sum over the genes of the projections on the residual directions that missing values hide."""
    genes = np.flatnonzero((fitted.weights == 0).any(axis=1))
    seen = np.diag(np.sum(fitted.weights[genes] > 0, axis=0)).astype(float)
    for part in np.array_split(genes, len(genes) * basis.size // 1_000_000 + 1):
        design = np.sqrt(fitted.weights[part])[..., None] * basis
        seen -= np.tensordot(design @ fitted.inverse[part], design, ([0, 2], [0, 2]))
    return len(genes) * np.eye(space.shape[1]) - space.T @ seen @ space


def fit_factors(
    residuals: np.ndarray, space: np.ndarray, level: np.ndarray, factors: int | None, unseen: np.ndarray | None = None
) -> Factors:
    """The scatter matrix of a multivariate t. Eigenvalues that sampling alone would spread are pooled.

    What is `unseen` counts as independent noise. As zeros, it would make samples that miss much seem to have none.
    """
    (n_genes, df), whitening = (len(residuals), space.shape[1]), space
    most = min(df - 1, n_genes // GENES_PER_FACTOR, MOST_FACTORS)
    some = spread_over(level, np.arange(n_genes), max(_ROUGH_GENES, _ROUGH_GENES_PER_DF * df))
    for step, (rows, at) in enumerate([(residuals[some], level[some])] * (_ROUNDS - 1) + [(residuals, level)]):
        whitened = rows @ whitening
        squares = np.einsum("gk,gk->g", whitened, whitened)
        if step % 2 == 0:
            fitted = fit_variance_prior(squares, np.full(len(rows), float(df)), at)
        prior_df, prior = fitted.at(at)
        scaled = rows * np.sqrt((prior_df + df) / (prior_df * prior + squares))[:, None]
        scatter = space.T @ (scaled.T @ scaled) @ space
        if unseen is not None:
            scatter += unseen * np.trace(scatter) / (n_genes * df - np.trace(unseen))
        values, vectors = np.linalg.eigh(scatter)
        values, axes = np.maximum(values[::-1], 1e-4 * values.mean()), space @ vectors[:, ::-1]
        left = np.arange(df, 0, -1)
        rest = np.cumsum(values[::-1])[::-1] / left
        edge = rest * (1 + np.sqrt(left / len(rows))) ** 2  # Marchenko and Pastur's.
        n_factors = min(int(np.argmax(values <= edge)) if factors is None else factors, most)
        values[n_factors:] = rest[n_factors]
        values *= np.mean(1 / values)
        whitening = axes / np.sqrt(values)
    n_axes = df if n_factors == df - 1 > 0 else n_factors  # A bulk of one is an axis like the others.
    return Factors(space, axes[:, :n_axes], values[:n_axes], float(values[-1]))
