"""The posterior under the default priors, in NumPy.

It is that of `bayes.model.Space`, less a constant, and the tests hold it to that. Building and loading PyTensor's
version takes 1.5 s of a 5 s fit, and 15 s more on the first run.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gaga_bayes.families.base import Family, log_likelihood_at
from gaga_bayes.families.parameters import Parameter, Parameters

type LogLikelihood = Callable[[np.ndarray], tuple[float, np.ndarray]]


class PlainSpace:
    """A *position* is unconstrained, by PyMC's transforms.

    It holds a simplex's centred logs but the last, an ordered vector's first entry and the logs of its gaps, and
    the other entries of the family's vector as they are.
    """

    def __init__(self, family: Family, likelihood: LogLikelihood | None = None) -> None:
        self.family, self._likelihood = family, likelihood or partial(log_likelihood_at, family)
        self.parts, self.size = family.parameters.free_slices, family.parameters.n_free
        self.simplexes = [p.name for p in family.parameters if p.support == "simplex"]
        # The vector is linear in the position, once the gaps are exponentiated and before the shares are normalised.
        self._linear, gaps = np.zeros((family.parameters.size, self.size)), np.zeros(self.size, dtype=bool)
        for p in family.parameters:
            block = np.tri(p.size) if p.ordered else np.eye(p.size)
            if p.support == "simplex":
                block = block[:, :-1] - block[:, -1:]
            self._linear[family.parameters.slices[p.name], self.parts[p.name]] = block
            gaps[self.parts[p.name]][1:] = p.ordered
        self._gaps, self._priors = np.flatnonzero(gaps), _grouped(family.parameters)

    def to_vectors(self, positions: np.ndarray) -> np.ndarray:
        entries = positions.copy()
        if len(self._gaps):
            entries[..., self._gaps] = np.exp(positions[..., self._gaps])
        vectors = entries @ self._linear.T
        for part in self.family.parameters.simplexes:
            vectors[..., part] -= np.logaddexp.reduce(vectors[..., part], axis=-1, keepdims=True)
        return vectors

    def from_vector(self, vector: np.ndarray) -> np.ndarray:
        position = np.linalg.lstsq(self._linear, vector)[0]
        position[self._gaps] = np.log(np.maximum(position[self._gaps], 1e-9))
        return position

    def log_posterior(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            vector = self.to_vectors(position)
            value, by_vector = self._likelihood(vector)
            for p, part in self._priors:
                prior, slope = p.log_prior(vector[part])
                if p.support == "simplex":  # With the Jacobian, which is the product of the shares.
                    prior, slope = prior + vector[part].sum(), slope + 1.0
                    slope -= (slope + by_vector[part]).sum() * np.exp(vector[part])
                value += prior
                by_vector[part] += slope
            gradient = by_vector @ self._linear
            if len(self._gaps):
                value += position[self._gaps].sum()
                gradient[self._gaps] = gradient[self._gaps] * np.exp(position[self._gaps]) + 1.0
            return (value, gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, np.zeros(self.size))


def _grouped(parameters: Parameters) -> list[tuple[Parameter, slice | np.ndarray]]:
    """Each parameter and its place in the vector. Those with normal entries become one, which saves calls."""
    normal = [p for p in parameters if p.prior[0] in ("Normal", "LogNormal")]
    found: list[Any] = [(p, parameters.slices[p.name]) for p in parameters if p.name not in {n.name for n in normal}]
    if normal:
        prior = {k: np.concatenate([np.broadcast_to(p.prior[1][k], p.size) for p in normal]) for k in ("mu", "sigma")}
        places = np.concatenate([np.arange(parameters.size)[parameters.slices[p.name]] for p in normal])
        found.append((Parameter("normal", ("Normal", prior), "real"), places))
    return found
