"""A study's design and a question about it, as the arrays that a regression needs."""

from typing import NamedTuple

import numpy as np


class RandomTerm(NamedTuple):
    """Each block of samples has an effect of its own, which a sample takes `slopes` times.

    `studies` numbers each sample's study, if the blocks are groups within studies that each have their own noise.
    """

    blocks: np.ndarray
    slopes: np.ndarray
    studies: np.ndarray | None = None

    @property
    def matrix(self) -> np.ndarray:
        return np.eye(self.blocks.max() + 1)[self.blocks] * self.slopes[:, None]


class Layout(NamedTuple):
    basis: np.ndarray  # (samples, coefficients): orthonormal columns that span the fixed effects.
    groupings: tuple[np.ndarray, ...] = ()  # Each numbers classes of samples that may differ in noise.
    random: RandomTerm | None = None


class Contrast(NamedTuple):
    """The numbers under test are ``rows @ fitted values``. `cells` numbers the classes of samples that they compare."""

    rows: np.ndarray
    cells: np.ndarray
