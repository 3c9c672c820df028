"""The likelihood of a mixture over patterns and sizes of effect, given each gene's likelihood under each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.simd import LANES, add_to, load, splat, store
from gaga_bayes.numerics.special import exp, log, pad_to_lanes


class Tables(NamedTuple):
    null: np.ndarray
    changed: np.ndarray


def tiled(values: np.ndarray) -> np.ndarray:
    """From (genes, ...) to (tiles, ..., LANES)."""
    return np.ascontiguousarray(np.moveaxis(pad_to_lanes(values).reshape(-1, LANES, *values.shape[1:]), 1, -1))


def packed(tables: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Tables:
    """The arrays of `mixture_likelihood`, from each mixture's `null`, `changed` and `offset`."""
    null, changed, offset = (np.stack(parts, axis=1) for parts in zip(*tables, strict=True))
    head = tiled(np.stack([null, offset, offset], axis=2))
    head[:, :, 2] = (np.arange(head[:, 0, 2].size) < len(null)).reshape(len(head), 1, -1)
    return Tables(head, tiled(changed))


@kernel
def mixture_likelihood(params: np.ndarray, out: np.ndarray, tables: Tables) -> None:
    """The product of some mixtures' likelihoods. `params` has, for one after another, the logs of pi and of omega.

    `changed` (tiles, mixtures, patterns but the null, sizes) and `null[:, :, 0]` are likelihoods over
    exp(`null[:, :, 1]`). `null[:, :, 2]` is 0 for padding.
    """
    null, changed = tables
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
            total, real = max(1e-300, total), load(null, (tile, m, 2))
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
    mixture_likelihood(params, out, Tables(null, changed))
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


@kernel
def logistic_mixture(
    slopes: np.ndarray, patterns: np.ndarray, genes: np.ndarray, null: np.ndarray, changed: np.ndarray, out: np.ndarray
) -> None:
    """A mixture whose components, the nulls and then the sizes, have the log odds ``slopes @ covariates``.

    `genes[tile]` is a weight and then the covariates. Added to the rows of `out` are the weighted log likelihood, its
    derivatives by the shares of the `patterns`, and those by the slopes.
    """
    (n_components, n_covariates), n_null = slopes.shape, null.shape[1]
    odds, joint = np.empty((n_components, LANES)), np.empty((n_components, LANES))
    for tile in range(len(genes)):
        prior = likelihood = splat(0.0)
        for k in range(n_components):
            logs, own = splat(0.0), load(null, (tile, k)) if k < n_null else splat(0.0)
            for c in range(n_covariates):
                logs += slopes[k, c] * load(genes, (tile, 1 + c))
            for h in range(len(patterns) if k >= n_null else 0):
                own += patterns[h] * load(changed, (tile, h, k - n_null))
            chance = exp(logs)
            store(odds, k, chance)
            store(joint, k, chance * own)
            prior, likelihood = prior + chance, likelihood + chance * own
        weight = load(genes, (tile, 0))
        add_to(out, 0, weight * log(likelihood / prior))
        by_likelihood, by_prior = weight / likelihood, weight / prior
        for h in range(len(patterns)):
            own = splat(0.0)
            for k in range(n_null, n_components):
                own += load(odds, k) * load(changed, (tile, h, k - n_null))
            add_to(out, 1 + h, own * by_likelihood)
        for k in range(n_components):
            excess = load(joint, k) * by_likelihood - load(odds, k) * by_prior
            for c in range(n_covariates):
                add_to(out, 1 + len(patterns) + k * n_covariates + c, excess * load(genes, (tile, 1 + c)))
