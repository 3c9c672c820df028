"""Draws as an ArviZ trace."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gaga_bayes.families.base import Family

if TYPE_CHECKING:
    import xarray as xr

SAMPLE_DIMS = ("chain", "draw")


def make_trace(family: Family, vectors: np.ndarray, statistics: Mapping[str, np.ndarray]) -> "xr.DataTree":
    """`vectors` is (chains, draws, vector), and each statistic (chains, draws)."""
    import xarray as xr

    coords = {dim: np.arange(size) for dim, size in zip(SAMPLE_DIMS, vectors.shape, strict=False)}
    labels = {p.dim: np.array(p.labels) for p in family.parameters if p.dim}
    hyper = family.to_hyper(vectors)
    variables = {p.name: ((*SAMPLE_DIMS, p.dim) if p.dim else SAMPLE_DIMS, hyper[p.name]) for p in family.parameters}
    groups = {"posterior": xr.Dataset(variables, {**coords, **labels})}
    if statistics:
        groups["sample_stats"] = xr.Dataset({name: (SAMPLE_DIMS, value) for name, value in statistics.items()}, coords)
    return xr.DataTree.from_dict(groups)
