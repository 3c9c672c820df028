"""Single genes' own variables: the models that can draw them, their scales, and the genes that a user names."""

import math
from collections.abc import Sequence
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from gaga_bayes.data import Prepared
from gaga_bayes.data.features import feature_rows
from gaga_bayes.data.scale import convert
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import LOG_OF_BASE, Family, require_of_groups
from gaga_bayes.families.latent import Genes


@runtime_checkable
class Simulates(Family, Protocol):
    """A model that can draw the latent variables of new genes and of its own, and values for them."""

    @property
    def shape_by_group(self) -> bool:
        """Whether a gene's groups may differ in shape."""

    def subset(self, genes: np.ndarray) -> Self: ...

    def draw_prior(self, vector: np.ndarray, n_genes: int, rng: np.random.Generator) -> Genes: ...

    def draw_posterior(self, vector: np.ndarray, rng: np.random.Generator) -> Genes: ...

    def draw_values(self, genes: Genes, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(genes, samples): values for samples of the groups in `codes`."""

    def grown(self, vector: np.ndarray, genes: Genes, extra: np.ndarray, rng: np.random.Generator) -> Self:
        """This model for its data together with `extra[g]` simulated samples in each group g."""

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        """Both (genes, groups): how many values each group is worth, and the log of their mean, with no prior."""


def simulator_of(family: Family, what: str = "simulating new genes") -> Simulates:
    return require_of_groups(family, Simulates, what)


def new_values(family: Family, codes: np.ndarray, n: int, vector: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(genes, samples): an experiment on `n` new genes."""
    family = simulator_of(family)
    return family.draw_values(family.draw_prior(vector, n, rng), codes, rng)


def log2_changes(means: np.ndarray, scale: str) -> np.ndarray:
    """Of each group against the first, along the last axis."""
    logs = means * LOG_OF_BASE[scale] if scale in LOG_OF_BASE else np.log(means)
    return (logs[..., 1:] - logs[..., :1]) / math.log(2)


def as_given(data: Prepared, means: np.ndarray) -> tuple[np.ndarray, str]:
    """Means on the scale of the fit, put on that of the input whatever the model; and that scale's name."""
    source, target = (scale if scale in LOG_OF_BASE else "linear" for scale in (data.fit_scale, data.scale))
    return convert(means, source, target), target


def find_features(data: Prepared, features: Sequence[Any] | str | None) -> np.ndarray:
    """The input rows with these ids or symbols, in the order asked, or all fitted rows. A name may have several."""
    if features is None:
        return np.flatnonzero(data.usable)
    wanted = [features] if isinstance(features, str) else list(dict.fromkeys(map(str, features)))
    if not wanted:
        raise InputError("Name at least one feature.")
    found = feature_rows(data.features, wanted).values()
    rows = pd.unique(np.concatenate([own[data.usable[own]] if data.usable[own].any() else own for own in found]))
    if not data.usable[rows].all():
        row = rows[~data.usable[rows]][0]
        raise InputError(f"The feature {data.features['feature'].iloc[row]!r} was not fitted: {data.notes[row]}.")
    return rows


def feature_labels(data: Prepared, rows: np.ndarray) -> np.ndarray:
    """Ids as a coordinate, which must be unique: the second row of an id is `id (2)`."""
    ids = data.features["feature"].iloc[rows].astype(str).reset_index(drop=True)
    repeat = ids.groupby(ids).cumcount() + 1
    return ids.where(repeat == 1, ids + " (" + repeat.astype(str) + ")").to_numpy(dtype=object)
