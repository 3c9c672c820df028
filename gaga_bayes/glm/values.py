"""The genes' values, a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gaga_bayes.design.layout import Layout
from gaga_bayes.parallel.threads import in_threads

_WORK_CELLS = 4_000_000  # Bounds a fit's memory. So many rows are read at once, as a store on disk wants.
_CACHED_CELLS = 250_000  # A part of this many values stays in the processor's cache.

type Part = tuple[np.ndarray, np.ndarray, np.ndarray | float]


class Values(NamedTuple):
    """`read` gives the values of increasing rows, and any offsets of their own."""

    n_genes: int
    read: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | float]]

    def blocks(self, layout: Layout, rows: np.ndarray | None = None) -> Iterator[Part]:
        """All the rows, or these, in parts that take bounded memory to fit: each with what `read` gives."""
        return chain.from_iterable(self._read_together(layout, np.arange(self.n_genes) if rows is None else rows))

    def map[Result](self, work: Callable[..., Result], layout: Layout) -> list[Result]:
        """`work` on each of the `blocks`, with those that were read together side by side."""
        batches = self._read_together(layout, np.arange(self.n_genes))
        return [found for parts in batches for found in in_threads(lambda part: work(*part), parts)]

    def _read_together(self, layout: Layout, rows: np.ndarray) -> Iterator[list[Part]]:
        n_samples, size = layout.basis.shape
        cells = n_samples * (size if size > 12 else 4)
        if layout.random:  # A profile over the grid, and the equations of the later effects.
            wide = size + layout.random_columns.shape[1] - layout.random[0].size
            cells += layout.n_ratios ** len(layout.random) * (size + 1) ** 2
            cells += (wide + layout.random[0].size) * n_samples // 4
        for block in (rows[part] for part in _parts(len(rows), _WORK_CELLS // cells)):
            (values, own), parts = self.read(block), _parts(len(block), _CACHED_CELLS // n_samples)
            yield [(block[part], values[part], own[part] if isinstance(own, np.ndarray) else own) for part in parts]


def _parts(n: int, size: int) -> Iterator[slice]:
    return (slice(start, start + max(size, 1)) for start in range(0, n, max(size, 1)))


def joined(parts: Sequence[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """The parts' arrays, end to end. The first has a row for each gene; another may have one that all genes share."""
    found = []
    for same in zip(*parts, strict=True):
        if all(len(one) == 1 and np.array_equal(one, same[0]) for one in same) and len(parts[0][0]) > 1:
            found.append(same[0])
        else:
            shapes = [(len(part[0]), *same[0].shape[1:]) for part in parts]
            found.append(np.concatenate(list(map(np.broadcast_to, same, shapes))))
    return found


def spread_over(level: np.ndarray, genes: np.ndarray, most: int) -> np.ndarray:
    """At most so many of these genes, spread evenly over the levels."""
    ordered = genes[np.argsort(level[genes], kind="stable")]
    return np.sort(ordered[np.linspace(0, len(genes) - 1, min(len(genes), most)).round().astype(int)])
