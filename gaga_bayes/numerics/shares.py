"""The likelihood of a mixture over patterns and sizes of effect, given each gene's likelihood under each."""

import math

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.simd import LANES, add_to, load, maximum
from gaga_bayes.numerics.special import log, pad_to_lanes


def tiled(values: np.ndarray) -> np.ndarray:
    """From (genes, ...) to (tiles, ..., LANES)."""
    return np.ascontiguousarray(np.moveaxis(pad_to_lanes(values).reshape(-1, LANES, *values.shape[1:]), 1, -1))


def packed(null: np.ndarray, changed: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arrays of `mixture_likelihood`."""
    head = tiled(np.column_stack([null, offset, offset]))
    head[:, 2] = (np.arange(head[:, 2].size) < len(null)).reshape(len(head), -1)
    return head, tiled(changed)


@kernel
def mixture_likelihood(params: np.ndarray, out: np.ndarray, null: np.ndarray, changed: np.ndarray) -> None:
    """`params` has the logs of pi and of the scales' weights.

    `changed` (tiles, patterns but the null, scales) and `null[:, 0]` are likelihoods over exp(`null[:, 1]`).
    `null[:, 2]` is 0 for padding.
    """
    n_changed, n_scales = changed.shape[1], changed.shape[2]
    shares = np.empty(len(params))
    for k in range(len(params)):
        shares[k] = math.exp(params[k])
    for tile in range(len(null)):
        row = tile % len(out)
        total = unchanged = shares[0] * load(null, (tile, 0))
        for h in range(n_changed):
            for k in range(n_scales):
                total += shares[1 + h] * shares[1 + n_changed + k] * load(changed, (tile, h, k))
        total, real = maximum(1e-300, total), load(null, (tile, 2))
        over = real / total
        add_to(out, (row, 0), real * (log(total) + load(null, (tile, 1))))
        add_to(out, (row, 1), unchanged * over)
        for h in range(n_changed):
            for k in range(n_scales):
                part = shares[1 + h] * shares[1 + n_changed + k] * load(changed, (tile, h, k)) * over
                add_to(out, (row, 2 + h), part)
                add_to(out, (row, 2 + n_changed + k), part)
