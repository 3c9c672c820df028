"""Draws as an ArviZ trace."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gaga_bayes.families.base import Family

if TYPE_CHECKING:
    import xarray as xr

type Group = dict[str, tuple[tuple[str, ...], np.ndarray]]  # Dimensions and values by name, coordinates included.

SAMPLE_DIMS = ("chain", "draw")


def trace_groups(family: Family, vectors: np.ndarray, statistics: Mapping[str, np.ndarray]) -> dict[str, Group]:
    """`vectors` is (chains, draws, vector), and each statistic (chains, draws)."""
    coords: Group = {dim: ((dim,), np.arange(size)) for dim, size in zip(SAMPLE_DIMS, vectors.shape, strict=False)}
    hyper, posterior = family.parameters.to_hyper(vectors), dict(coords)
    for p in family.parameters:
        posterior |= {p.dim: ((p.dim,), np.array(p.labels))} if p.dim else {}
        posterior[p.name] = (*SAMPLE_DIMS, p.dim) if p.dim else SAMPLE_DIMS, hyper[p.name]
    sampler = coords | {name: (SAMPLE_DIMS, values) for name, values in statistics.items()}
    return {"posterior": posterior, **({"sample_stats": sampler} if statistics else {})}


def make_trace(family: Family, vectors: np.ndarray, statistics: Mapping[str, np.ndarray]) -> "xr.DataTree":
    import xarray as xr

    groups = trace_groups(family, vectors, statistics)
    return xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
