"""A study's design and a question about it, as the arrays that a regression needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

_N_RATIOS = (0, 17, 13, 8)  # By the number of random effects: their grid has this many points on each axis.
MOST_RANDOM = len(_N_RATIOS) - 1


class RandomTerm(NamedTuple):
    """Each block of samples has an effect of its own, which a sample takes `slopes` times.

    `studies` numbers each sample's study, if the blocks are groups within studies that each have their own noise.
    """

    blocks: np.ndarray
    slopes: np.ndarray
    studies: np.ndarray | None = None

    @property
    def size(self) -> int:
        return int(self.blocks.max()) + 1

    @property
    def matrix(self) -> np.ndarray:
        return indicators(self.blocks) * self.slopes[:, None]


class Contrast(NamedTuple):
    """The numbers under test are ``rows @ fitted values``. `cells` numbers the classes of samples that they compare."""

    rows: np.ndarray
    cells: np.ndarray


@dataclass(frozen=True, eq=False)
class Layout:
    basis: np.ndarray  # (samples, coefficients): orthonormal columns that span the fixed effects.
    testable: np.ndarray  # The part of them that a fit keeps for tests: all but the effects of very many subjects.
    terms: tuple[np.ndarray, ...] = ()  # For each term within that part, rows that give its coefficients.
    partitions: tuple[np.ndarray, ...] = ()  # Each numbers the classes of samples of a term, the groups' first.
    groupings: tuple[np.ndarray, ...] = ()  # Each numbers classes of samples that may differ in noise.
    random: tuple[RandomTerm, ...] = ()  # The one with most blocks first.

    @property
    def n_ratios(self) -> int:
        return _N_RATIOS[len(self.random)]

    @cached_property
    def random_columns(self) -> np.ndarray:
        return np.hstack([self.basis[:, :0], *(term.matrix for term in self.random)])

    @property
    def by_study(self) -> int | None:
        """Which of the random effects is that of groups within studies."""
        return next((k for k, term in enumerate(self.random) if term.studies is not None), None)

    def answers(self, contrast: Contrast) -> bool:
        kept, whole = (np.sum((contrast.rows @ axes) ** 2, axis=1) for axes in (self.testable, self.basis))
        return np.allclose(kept, whole, atol=0)

    @cached_property
    def members(self) -> np.ndarray:
        """(samples, classes): the classes of one partition after another."""
        return np.hstack([self.basis[:, :0], *map(indicators, self.partitions)])

    def classes(self, cells: np.ndarray) -> slice | None:
        """The columns of `members` for this partition, if it is among ours."""
        start = 0
        for codes in self.partitions:
            if refines(codes, cells) and refines(cells, codes):
                return slice(start, start + codes.max() + 1)
            start += codes.max() + 1
        return None

    @cached_property
    def finest(self) -> list[np.ndarray]:
        """Whether each sample is in each class, for each partition that no other divides further."""
        kept = [a for a in self.partitions if not any(b.max() > a.max() and refines(b, a) for b in self.partitions)]
        return [indicators(codes) > 0 for codes in kept or [np.zeros(len(self.basis), int)]]


def indicators(codes: np.ndarray) -> np.ndarray:
    return np.eye(codes.max() + 1)[codes]


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of their span, whatever their units."""
    sizes = np.linalg.norm(columns, axis=0)
    vectors, values, _ = np.linalg.svd(columns / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return vectors[:, values > 1e-9 * values.max(initial=0)]


def refines(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Whether each class of the first lies within one class of the second."""
    return len(set(zip(fine.tolist(), coarse.tolist(), strict=True))) == len(set(fine.tolist()))
