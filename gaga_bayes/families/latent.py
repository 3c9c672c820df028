"""Each gene's own variables, as the models that can draw them hand them over."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A Gibbs chain over those variables. It draws them given the hyper-parameters' vector, and returns their log density
# as a function of that vector, and its acceptance rate.
type Sweep = Callable[[np.ndarray, np.random.Generator], tuple[Callable[[np.ndarray], float], float]]


class Genes(NamedTuple):
    """One draw of every gene's latent variables. `shape` and `mean` are (genes, groups), on the scale of the fit."""

    pattern: np.ndarray
    component: np.ndarray
    shape: np.ndarray
    mean: np.ndarray


def gamma_values(genes: Genes, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(genes, samples): gamma values for samples of the groups in `codes`."""
    shape = genes.shape[:, codes]
    return np.maximum(rng.standard_gamma(shape) * (genes.mean[:, codes] / shape), 1e-300)
