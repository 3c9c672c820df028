"""The likelihood of a mixture over patterns and sizes of effect, given each gene's likelihood under each."""

import math
from collections.abc import Sequence

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.simd import LANES, add_to, load, maximum
from gaga_bayes.numerics.special import log, pad_to_lanes


def tiled(values: np.ndarray) -> np.ndarray:
    """From (genes, ...) to (tiles, ..., LANES)."""
    return np.ascontiguousarray(np.moveaxis(pad_to_lanes(values).reshape(-1, LANES, *values.shape[1:]), 1, -1))


def packed(tables: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The arrays of `mixture_likelihood`, from each mixture's `null`, `changed` and `offset`."""
    null, changed, offset = (np.stack(parts, axis=1) for parts in zip(*tables, strict=True))
    head = tiled(np.stack([null, offset, offset], axis=2))
    head[:, :, 2] = (np.arange(head[:, 0, 2].size) < len(null)).reshape(len(head), 1, -1)
    return head, tiled(changed)


@kernel
def mixture_likelihood(params: np.ndarray, out: np.ndarray, null: np.ndarray, changed: np.ndarray) -> None:
    """The product of some mixtures' likelihoods. `params` has, for one after another, the logs of pi and of omega.

    `changed` (tiles, mixtures, patterns but the null, sizes) and `null[:, :, 0]` are likelihoods over
    exp(`null[:, :, 1]`). `null[:, :, 2]` is 0 for padding.
    """
    n_mixtures, n_changed, n_sizes = changed.shape[1], changed.shape[2], changed.shape[3]
    shares = np.empty(len(params))
    for k in range(len(params)):
        shares[k] = math.exp(params[k])
    for tile in range(len(null)):
        row = tile % len(out)
        for m in range(n_mixtures):
            pi = m * (1 + n_changed + n_sizes)
            omega = pi + 1 + n_changed
            total = unchanged = shares[pi] * load(null, (tile, m, 0))
            for h in range(n_changed):
                for k in range(n_sizes):
                    total += shares[pi + 1 + h] * shares[omega + k] * load(changed, (tile, m, h, k))
            total, real = maximum(1e-300, total), load(null, (tile, m, 2))
            over = real / total
            add_to(out, (row, 0), real * (log(total) + load(null, (tile, m, 1))))
            add_to(out, (row, 1 + pi), unchanged * over)
            for h in range(n_changed):
                for k in range(n_sizes):
                    part = shares[pi + 1 + h] * shares[omega + k] * load(changed, (tile, m, h, k)) * over
                    add_to(out, (row, 2 + pi + h), part)
                    add_to(out, (row, 1 + omega + k), part)


@kernel
def near_likelihood(
    params: np.ndarray, null: np.ndarray, changed: np.ndarray, slope: np.ndarray, bend: np.ndarray, gradient: np.ndarray
) -> float:
    """The log of `mixture_likelihood` plus, for each mixture, a quadratic in pi[0] and the products of pi and omega."""
    out, products = np.zeros((1, 1 + len(params), LANES)), np.empty(slope.shape[1])
    mixture_likelihood(params, out, null, changed)
    n_changed, n_sizes = changed.shape[2], changed.shape[3]
    for m in range(len(slope)):
        pi = m * (1 + n_changed + n_sizes)
        omega = pi + 1 + n_changed
        products[0] = math.exp(params[pi])
        for i in range(1, len(products)):
            products[i] = math.exp(params[pi + 1 + (i - 1) // n_sizes] + params[omega + (i - 1) % n_sizes])
        for i in range(len(products)):
            pull = slope[m, i]
            for j in range(len(products)):
                pull -= bend[m, i, j] * products[j]
            out[0, 0, 0] += products[i] * (slope[m, i] + pull) / 2
            out[0, 2 + pi + (i - 1) // n_sizes, 0] += products[i] * pull
            out[0, 1 + omega + (i - 1) % n_sizes, 0] += products[i] * pull if i else 0.0
    for row in range(1 + len(params)):
        for lane in range(1, LANES):
            out[0, row, 0] += out[0, row, lane]
        if row:
            gradient[row - 1] = out[0, row, 0]
    return out[0, 0, 0]
