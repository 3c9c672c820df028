"""A likelihood that is a table, tiled for its compiled kernel."""

from functools import cached_property

import numpy as np

from gaga_bayes.families.base import Family
from gaga_bayes.numerics.shares import mixture_likelihood, packed
from gaga_bayes.numerics.simd import LANES
from gaga_bayes.numerics.tiles import aligned


class TableFamily(Family):
    """A product of finite mixtures, whose likelihood is wholly in its `tables`."""

    kernel, n_extras = staticmethod(mixture_likelihood), 0

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return packed(self.tables)

    def totals(self, vector: np.ndarray) -> np.ndarray:
        return self._evaluate(vector, 1)[0].sum(axis=-1)

    def per_gene(self, vector: np.ndarray) -> np.ndarray:
        return self._evaluate(vector, len(self.arrays[0])).mT.reshape(-1, 1 + len(vector))[: self.n_genes]

    def _evaluate(self, vector: np.ndarray, rows: int) -> np.ndarray:
        assert len(vector) == self.parameters.size  # Kernels check no bounds.
        out = aligned((rows, 1 + len(vector), LANES))
        mixture_likelihood(np.array(vector, dtype=float), out, self.arrays)
        return out
