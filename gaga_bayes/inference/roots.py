"""The posterior in coordinates where it is near normal, even if some shares of a simplex are almost empty.

The log of an empty share has a long tail on one side and a wall on the other, so NUTS needs many short steps there. The
square root of a count is near normal at any size. So a small share, over the largest, is softplus(z)^2 / n_genes. But
where the largest is itself unsure that ratio has a heavy tail, which only a log tames. A sinh joins the two: the ratio
is (sinh(u) / BEND)^2, with u = BEND softplus(z) / sqrt(n_genes).
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from gaga_bayes.families.base import Family
from gaga_bayes.families.parameters import Parameters
from gaga_bayes.inference.curvature import LogDensity
from gaga_bayes.numerics.coordinates import AS_IT_IS, BEND, INCREMENT, N_ROWS, ROOT, VECTOR, by_point, from_point

if TYPE_CHECKING:
    from gaga_bayes.inference.model import Space


class Roots:
    """A point has z for each share but the largest in `near`, and the log of each increment of an ordered vector."""

    def __init__(self, family: Family, near: np.ndarray, density: LogDensity, *, ordered: bool) -> None:
        """`density` is of the vector. With the `_terms` of `from_point`, it is that of the shares' log ratios."""
        self._density, self._terms = density, np.zeros((len(near), 3))
        self.family, self._unit = family, BEND / math.sqrt(family.n_genes)
        kinds, self._less = np.full(len(near), AS_IT_IS), np.arange(len(near))  # What each entry is taken against.
        for p in family.parameters:
            part = family.parameters.slices[p.name]
            if p.support == "simplex":
                kinds[part], self._less[part] = ROOT, part.start + near[part].argmax()
            elif p.ordered and ordered:
                kinds[part][1:], self._less[part][1:] = INCREMENT, np.arange(part.start, part.stop - 1)
        places = np.flatnonzero((kinds != ROOT) | (self._less != np.arange(len(near))))
        self._entries = np.column_stack([places, kinds[places]])
        self._simplexes = np.array([[part.start, part.stop] for part in family.parameters.simplexes])

    def _mapped(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        mapped = np.zeros((N_ROWS, len(self._terms)))
        return from_point(point, self._entries, self._simplexes, self._unit, self._terms, mapped), mapped

    def log_posterior(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        (prior, mapped), gradient = self._mapped(point), np.empty(len(point))
        value, by_vector = self._density(mapped[VECTOR])
        if math.isfinite(prior + value) and by_point(mapped, self._entries, self._simplexes, by_vector, gradient):
            return prior + value, gradient
        return -np.inf, np.zeros(len(point))

    def to_vectors(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._mapped(point)[1][VECTOR].copy() for point in np.ascontiguousarray(points)])

    def from_vector(self, vector: np.ndarray) -> np.ndarray:
        places, kinds = self._entries.T
        point, rise = vector[places], (vector - vector[self._less])[places]
        point[kinds == INCREMENT] = np.log(np.maximum(rise[kinds == INCREMENT], 1e-9))
        root = np.arcsinh(BEND * np.exp(rise[kinds == ROOT] / 2)) / self._unit
        point[kinds == ROOT] = root + np.log(-np.expm1(-root))
        return point


class PlainRoots(Roots):
    """Under the default priors, or a user's Dirichlet, in NumPy. The tests hold it to `ModelRoots`, less a constant.

    Building and loading PyTensor's version takes 1.5 s, and 15 s more on the first run.
    """

    def __init__(self, family: Family, near: np.ndarray, priors: Parameters, likelihood: LogDensity | None = None):
        super().__init__(family, near, likelihood or self._likelihood, ordered=True)
        self.priors = priors
        self._terms = np.vstack([p.terms() for p in priors])
        for part in priors.simplexes:
            self._terms[part, 0] += 1  # The Jacobian from log ratios to shares.

    @np.errstate(all="ignore")  # A sampler tries absurd values.
    def _likelihood(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        totals = self.family.totals(vector)
        return totals[0], totals[1 : 1 + len(vector)]

    def log_priors(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        return {p.name: p.log_density(vectors[..., self.priors.slices[p.name]]) for p in self.priors}


class ModelRoots(Roots):
    """Under any priors, by the PyMC model. All but the shares stay on the scales that PyMC gives them."""

    def __init__(self, space: "Space", near: np.ndarray) -> None:
        super().__init__(space.family, near, self._in_pymc, ordered=False)
        self._space, self.log_priors, parameters = space, space.log_priors, space.family.parameters
        centring = np.eye(parameters.size)
        for part in parameters.simplexes:
            centring[part, part] -= 1 / (part.stop - part.start)
        self._to_position = np.delete(centring, [part.stop - 1 for part in parameters.simplexes], axis=0)

    def _in_pymc(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._space.log_posterior(self._to_position @ vector)
        return value, gradient @ self._to_position

    def to_vectors(self, points: np.ndarray) -> np.ndarray:
        return self._space.to_vectors(super().to_vectors(points) @ self._to_position.T)

    def from_vector(self, vector: np.ndarray) -> np.ndarray:
        return super().from_vector(np.linalg.lstsq(self._to_position, self._space.from_vector(vector))[0])
