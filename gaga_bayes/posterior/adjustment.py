"""Taking out of the values what a model with covariates allows for, so that they can be set beside its replicates."""

import math
from typing import NamedTuple

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.formula import covariates
from gaga_bayes.families.base import Family


class Adjustment(NamedTuple):
    """Each sample's log offset and the root of its weight, and a projection of the residuals.

    The projection also costs the residuals some freedom, so replicates must pass through it too.
    """

    codes: np.ndarray
    offsets: np.ndarray
    roots: np.ndarray
    projection: np.ndarray

    def of_data(self, values: np.ndarray) -> np.ndarray:
        fitted, residuals = _split(np.log(values) - self.offsets, self.codes, self.roots**2)
        return np.exp(fitted + (residuals * self.roots) @ self.projection)

    def of_replicate(self, values: np.ndarray) -> np.ndarray:
        """Its samples are equally bright and noisy, and are first given the data's weights."""
        fitted, residuals = _split(np.log(values), self.codes, np.ones(len(self.codes)))
        return self.of_data(np.exp(fitted + residuals / self.roots + self.offsets))


def _split(logs: np.ndarray, codes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's weighted group mean, NaN in the gaps, and its residual, 0 in the gaps."""
    seen, members = ~np.isnan(logs), np.eye(codes.max() + 1)[codes] * weights[:, None]
    means = (np.where(seen, logs, 0.0) @ members / np.maximum(seen @ members, 1e-300))[:, codes]
    return np.where(seen, means, np.nan), np.where(seen, logs - means, 0.0)


def adjustment_of(data: Prepared, family: Family, values: np.ndarray) -> Adjustment | None:
    """None for a model that takes the samples as they are. Hidden factors are the residuals' first components."""
    details = getattr(family, "details", {})
    if "sample_weights" not in details:
        return None
    offsets = math.log(2) * np.array(list(details["sample_log2_offsets"].values()))
    roots, codes = np.sqrt(list(details["sample_weights"].values())), data.codes
    nuisance = covariates(family.options.formula, data.samples, data.group, codes)[0]
    design = roots[:, None] * np.hstack([nuisance, np.eye(codes.max() + 1)[codes]])
    projection = np.eye(len(codes)) - design @ np.linalg.pinv(design, rcond=1e-9)
    residuals = (_split(np.log(values) - offsets, codes, roots**2)[1] * roots) @ projection
    residuals /= np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-12)
    factors = np.linalg.eigh(residuals.T @ residuals)[1][:, len(codes) - details["n_factors"] :]
    projection -= factors @ factors.T
    # Stretched, so that the CVs keep their size.
    stretch = math.sqrt((len(codes) - len(data.levels)) / max(np.trace(projection), 1.0))
    return Adjustment(codes, offsets, roots, stretch * projection)
