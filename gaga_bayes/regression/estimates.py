"""The record that divides the work: what comes before it knows the likelihood, and what comes after, the question."""

from typing import NamedTuple

import numpy as np


class Estimates(NamedTuple):
    """Each gene's estimates of the tested numbers, on axes along which a typical gene's errors are standard.

    Given the truth, `effect` has a t law with `df` degrees of freedom and scale matrix ``variance * covariance``, but
    for the luck of the draw that all genes share. `explained` is the part of it that the gene's residuals predict.
    """

    effect: np.ndarray  # (genes, q)
    explained: np.ndarray  # (genes, q)
    covariance: np.ndarray  # (genes, q, q), or (1, q, q) if all share it
    variance: np.ndarray
    df: np.ndarray
    exposure: np.ndarray  # The variance that luck in the slopes would give it, over `covariance`.
    level: np.ndarray
    teaches: np.ndarray  # Whether it is among the genes from which the samples' covariance was learned.
    units: np.ndarray  # (q, q): turns an effect into the numbers that were asked for.
    slopes: np.ndarray  # (axes, q): of the effects on the residuals, across genes.
    luck: np.ndarray  # (axes,): each slope's variance when no gene has changed.
    unevenness: np.ndarray  # Of the shared covariance, and the degrees of freedom that it was measured with.

    def along(self, combination: np.ndarray) -> "Estimates":
        """For one linear combination of the numbers that were asked for."""
        size = np.linalg.norm(axis := (combination @ self.units)[:, None])
        axis = axis / size
        return self._replace(
            effect=self.effect @ axis,
            explained=self.explained @ axis,
            covariance=axis.T @ self.covariance @ axis,
            units=np.array([[size]]),
            slopes=self.slopes @ axis,
        )
