"""Sufficient statistics laid out for the kernels: genes sorted by likeness, in tiles of `LANES`.

A *block* is a set of groups that share a mean under some pattern; patterns that have a block in common share its
work. A *unit* is a set of blocks that share a shape: a whole pattern as a rule, or one block when CVs are unequal.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from gaga_bayes.numerics.jit import inline
from gaga_bayes.numerics.simd import LANES, Vec, load, splat
from gaga_bayes.numerics.special import pad_to_lanes

# Fields of `blocks[tile, block]`. SPREAD is the sum of log(mean / x); COLUMN is COUNT's place in `counts`.
COUNT, OVER_MEAN, LOG_MEAN, SPREAD, COLUMN = range(5)
# Fields of `genes[tile]`. FLOOR is the log of a constant that is added to the gene's likelihood, OFFSET is added to
# its log likelihood, REAL is 0 for padding, and MIXED says that the tile's counts differ.
FLOOR, OFFSET, REAL, MIXED = range(4)
NOTHING = -1e300


class Tiles(NamedTuple):
    """A row of `members` or `parts` is its length followed by its entries."""

    blocks: np.ndarray  # (tiles, blocks, fields, LANES)
    genes: np.ndarray  # (tiles, fields, LANES)
    counts: np.ndarray  # The distinct counts of blocks.
    members: np.ndarray  # Each unit's blocks.
    parts: np.ndarray  # Each pattern's units.
    block_of: np.ndarray  # (patterns, groups)
    part_of: np.ndarray  # (patterns, groups): the place of the group's unit among the pattern's parts.
    place: np.ndarray  # Each gene's position among the lanes.

    def by_gene(self, tiled: np.ndarray) -> np.ndarray:
        """From (tiles, ..., LANES) to (genes, ...)."""
        return np.moveaxis(tiled, -1, 1).reshape(-1, *tiled.shape[1:-1]).take(self.place, axis=0)

    def with_floor(self, floor: np.ndarray, log_share: float) -> "Tiles":
        """Make each gene's likelihood exp(log_share) times its own plus exp(floor), with `floor` in tiles."""
        genes = aligned(self.genes.shape)
        genes[:] = self.genes
        genes[:, OFFSET] += log_share
        genes[:, FLOOR] = np.where(genes[:, REAL] > 0, floor - genes[:, OFFSET], 0.0)
        return self._replace(genes=genes)


@register_jitable
def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two. Compiled code may call it too."""
    size = 1
    for length in shape:
        size *= length
    raw = np.zeros(size + 8)
    start = -np.intp(raw.ctypes.data) % 64 // 8
    return raw[start : start + size].reshape(shape)


@inline
def fields(block: np.ndarray) -> tuple[Vec, Vec, Vec, Vec]:
    """Its count, the inverse of its mean, the log of its mean, and its spread."""
    return load(block, COUNT), load(block, OVER_MEAN), load(block, LOG_MEAN), load(block, SPREAD)


@inline
def unit_sums(tiles: Tiles, tile: int, unit: int) -> tuple[Vec, Vec, Vec]:
    """The number of its values, their spread, and their residual degrees of freedom."""
    total = spread = freedom = splat(0.0)
    for k in range(tiles.members[unit, 0]):
        n, _, _, own = fields(tiles.blocks[tile, tiles.members[unit, k + 1]])
        total, spread, freedom = total + n, spread + own, freedom + max(n - 1.0, 0.0)
    return total, spread, freedom


def pack(statistics: tuple[np.ndarray, ...], patterns: np.ndarray, *, unit_per_block: bool, normal: bool) -> Tiles:
    """Tile the counts, means and spreads of (genes, groups). An empty group's mean is ignored.

    With `normal`, the means are those of the logs, and a spread is half their sum of squares about the mean.
    """
    known: dict[tuple[bool, ...], int] = {}  # From the groups that are in a block, to its number.
    lists = [[known.setdefault(tuple(row == code), len(known)) for code in range(row.max() + 1)] for row in patterns]
    block_of = np.take_along_axis(_ragged(lists), patterns + 1, axis=1)
    alone = [[k] for k in range(len(known if unit_per_block else lists))]
    members, parts = (alone, lists) if unit_per_block else (lists, alone)

    # Groups first: NumPy is slow to sum or pick along short rows.
    count, mean, spread = (np.ascontiguousarray(values.T, dtype=float) for values in statistics)
    total = count.sum(axis=0)
    # A tile shares one window of nodes, so it should hold genes with a like posterior for the shape.
    band = np.ceil(4 * np.log(total.max() / np.maximum(total, 0.5)))
    order = np.argsort(band * 1e3 + np.log(spread.sum(axis=0) / np.maximum(total - 1, 1) + 1e-30))
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    order = pad_to_lanes(order).reshape(-1, LANES)
    n, m, within = (values.take(order, axis=1) for values in (count, mean, spread))
    m = np.where(n > 0, m, 0.0)
    overall = (n * m).sum(axis=0) / np.maximum(n.sum(axis=0), 1)
    m = np.where(n > 0, m, np.where(n.any(axis=0), overall, 1.0))

    blocks = aligned((len(order), len(known), 5, LANES))
    for b, groups in enumerate(map(np.flatnonzero, known)):
        size, pooled, between = n[groups].sum(axis=0), m[groups[0]], 0.0
        if len(groups) > 1:
            pooled = np.where(size > 0, (n[groups] * m[groups]).sum(axis=0) / np.maximum(size, 1), pooled)
            distance = 0.5 * (m[groups] - pooled) ** 2 if normal else np.log(pooled / m[groups])
            between = np.maximum((n[groups] * distance).sum(axis=0), 0.0)
        blocks[:, b, COUNT], blocks[:, b, SPREAD] = size, within[groups].sum(axis=0) + between
        blocks[:, b, LOG_MEAN], blocks[:, b, OVER_MEAN] = (pooled, 0.0) if normal else (np.log(pooled), 1 / pooled)
    sizes = blocks[:, :, COUNT].astype(np.intp)
    seen = np.bincount(sizes.ravel()) > 0
    blocks[:, :, COLUMN] = (np.cumsum(seen) - 1)[sizes]

    genes = aligned((len(order), 4, LANES))
    genes[:, FLOOR] = NOTHING
    genes[:, OFFSET] = (-n * m if normal else within - n * np.log(m)).sum(axis=0)
    genes[:, REAL] = np.arange(order.size).reshape(order.shape) < len(place)
    genes[:, MIXED] = (sizes != sizes[:, :, :1]).any(axis=(1, 2))[:, None]
    counts, part_of = pad_to_lanes(np.flatnonzero(seen)).astype(float), patterns.astype(int, "C") * unit_per_block
    return Tiles(blocks, genes, counts, _ragged(members), _ragged(parts), block_of, part_of, place)


def _ragged(rows: list[list[int]]) -> np.ndarray:
    width = max(map(len, rows))
    return np.array([[len(row), *row, *[0] * (width - len(row))] for row in rows], dtype=np.int64)
