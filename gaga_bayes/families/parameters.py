"""A model's hyper-parameters, and the vector in which they travel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gaga_bayes.design.patterns import Design

type HyperPrior = tuple[str, dict[str, Any]]

# The priors that are also written in NumPy, for what runs without PyMC.
_IN_NUMPY = {"real": ("Normal",), "positive": ("LogNormal",), "simplex": ("Dirichlet", "PatternPrior")}


@dataclass(frozen=True)
class Parameter:
    """A hyper-parameter. `prior` names a PyMC distribution (or "PatternPrior") and its arguments.

    A vector has a dimension `dim` with `labels`. The likelihood of a gene must be linear in a simplex's entries.
    If `penalised`, EM adds its log prior to the log likelihood.
    """

    name: str
    prior: HyperPrior
    support: Literal["positive", "real", "simplex"] = "positive"
    dim: str | None = None
    labels: tuple[Any, ...] = ()
    ordered: bool = False
    penalised: bool = False

    def __post_init__(self) -> None:
        if self.penalised and (not self.has_log_prior or self.prior[0] == "PatternPrior"):
            raise ValueError(f"A penalty on {self.name} must be Normal, LogNormal or Dirichlet.")

    @property
    def size(self) -> int:
        return len(self.labels) if self.dim else 1

    @property
    def has_log_prior(self) -> bool:
        return self.prior[0] in _IN_NUMPY[self.support]

    def terms(self) -> np.ndarray:
        """For each of its entries v in a vector, a, b and c of the log prior ``a v - b v^2 / 2 - c log(1 - e^v)``.

        That is the density of a positive parameter's logarithm, but of a simplex's shares themselves: so a Dirichlet
        counts as `a - 1` more genes.
        """
        (kind, given), (a, b, c) = self.prior, (terms := np.zeros((self.size, 3))).T
        if kind == "Dirichlet":
            a[:] = np.subtract(given["a"], 1)
        elif kind == "PatternPrior":  # The null's share is a beta, and the division of the rest a Dirichlet.
            a[0], a[-1], c[0] = given["null_genes"], given["changed_genes"], self.size - 2
        else:
            b[:] = np.power(given["sigma"], -2.0)
            a[:] = b * given["mu"]
        return terms

    def log_density(self, entries: np.ndarray) -> np.ndarray:
        """The prior's, of the parameter itself as PyMC has it, at many draws of its entries in the last axis."""
        from scipy.special import betaln, gammaln

        (kind, given), size = self.prior, self.size
        if kind == "Dirichlet":
            a = np.broadcast_to(given["a"], size)
            return entries @ (a - 1.0) + gammaln(a.sum()) - gammaln(a).sum()
        if kind == "PatternPrior":
            null, last = given["null_genes"], given["changed_genes"]
            found = null * entries[..., 0] + last * entries[..., -1] - betaln(1 + null, 1 + last) - gammaln(1 + last)
            return found + gammaln(size - 1 + last) - (size - 2) * np.logaddexp.reduce(entries[..., 1:], axis=-1)
        found = -(((entries - given["mu"]) / given["sigma"]) ** 2 + np.log(2 * np.pi)) / 2 - np.log(given["sigma"])
        return np.sum(found - entries * (self.support == "positive"), axis=-1)


def pattern_shares(design: Design, null_genes: int = 0, changed_genes: int = 0) -> Parameter:
    """`pi`, which every model has. Its prior counts as so many unchanged genes, and genes of the last pattern."""
    labels = tuple(design.labels)
    prior = {"n": len(labels), "null_genes": null_genes, "changed_genes": changed_genes}
    return Parameter("pi", ("PatternPrior", prior), "simplex", "pattern", labels)


class Parameters:
    """Hyper-parameters end to end make a *vector*, in which they are logarithms unless their support is real."""

    def __init__(self, *members: Parameter) -> None:
        self._members, self.size = members, 0
        self.slices: dict[str, slice] = {}
        for p in members:
            self.slices[p.name] = slice(self.size, self.size + p.size)
            self.size += p.size
        self.simplexes = [self.slices[p.name] for p in members if p.support == "simplex"]
        self.n_free = self.size - len(self.simplexes)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self._members)

    def to_vector(self, hyper: Mapping[str, Any]) -> np.ndarray:
        """From values by name, which may have leading axes of draws."""
        pieces = []
        for p in self:
            value = np.asarray(hyper[p.name], dtype=float)
            value = value if p.dim else value[..., None]
            pieces.append(value if p.support == "real" else np.log(np.maximum(value, 1e-300)))
        return np.concatenate(pieces, axis=-1)

    def to_hyper(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        hyper = {}
        for p in self:
            value = vector[..., self.slices[p.name]]
            value = value if p.support == "real" else np.exp(value)
            hyper[p.name] = value if p.dim else value[..., 0]
        return hyper

    def off_the_boundary(self, vector: np.ndarray, n_genes: int) -> np.ndarray:
        """The vector with one gene's worth added to each simplex. A maximum may have empty shares; a draw has none."""
        vector = vector.copy()
        for part in self.simplexes:
            shares = np.exp(vector[part]) + 1 / (n_genes * (part.stop - part.start))
            vector[part] = np.log(shares / shares.sum())
        return vector

    def penalty(self, vector: np.ndarray) -> np.ndarray:
        """The log prior of those that are `penalised`, followed by its gradient."""
        found = np.zeros(1 + self.size)
        for p in self:
            if p.penalised:
                v, (a, b, _) = vector[self.slices[p.name]], p.terms().T
                found[0] += v @ (a - b * v / 2)
                found[1:][self.slices[p.name]] = a - b * v
        return found
