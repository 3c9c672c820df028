"""What the likelihoods of the paper's models share: the sum over patterns and components.

Each is called as ``kernel(params, out, tiles)``. `params` holds the logarithms of

    alpha0[M], nu[M], the parameters of the shape prior, pi[H], and rho[M] if there is more than one component.

The kernel adds each tile's results to ``out[tile % len(out)]``, so one row of `out` gives totals and one row a tile
gives each gene's own. The results are the log likelihood, its derivative by each entry of `params`, the expected
number of blocks in each component, and the floor's share of the likelihood. The weights are not renormalised, so the
derivative by a log weight is a posterior probability.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel, pasted
from gaga_bayes.numerics.simd import LANES, Vec, add_to, load, splat, store
from gaga_bayes.numerics.special import exp, log, stirling_at
from gaga_bayes.numerics.tiles import FLOOR, NOTHING, OFFSET, REAL, Tiles, aligned

# One component's hyper-parameters, with the functions of them that every gene needs. d is alpha0, r is alpha0 / nu and
# the rate is beta / mu. `s_` and `slope_` are the first two results of `stirling`.
type Component = Any
_FIELDS = ("d", "log_nu", "r", "beta", "log_mu", "rate", "s_d", "slope_d", "s_beta", "slope_beta")
_COMPONENT = np.dtype([(name, float) for name in _FIELDS])
# Fields of a unit's terms: its log marginal likelihood, and the derivatives of that by the log parameters. The gamma
# approximation adds log alpha at the mode, the curvature there, its own shape, and the log integrand at the mode.
VALUE, BY_ALPHA0, BY_NU, BY_BETA, BY_MU, MODE, CURVATURE, SHAPE, HEIGHT, N_TERMS = range(10)
_LIMIT = 150.0  # Beyond exp(+-this) a parameter's products leave the range of a double.


class Work(NamedTuple):
    """The hyper-parameters, and room for one tile."""

    components: np.ndarray
    log_weights: np.ndarray  # (components, patterns): the log of rho pi.
    terms: np.ndarray  # (components, units, N_TERMS, LANES)
    weights: np.ndarray  # (components * patterns, LANES): the posterior probabilities.


@kernel
def unpack(params: np.ndarray, n_patterns: int) -> tuple[np.ndarray, np.ndarray]:
    """The components and their log weights. One shape for all genes is a prior so narrow that shapes agree to 1e-5."""
    n = max(1, (len(params) - n_patterns - 2) // 3)
    pi = len(params) - n_patterns - (n if n > 1 else 0)
    log_beta, log_mu = params[pi - 2] if pi > 3 else math.log(1e10), params[pi - 1]
    components, log_weights = np.empty(n, _COMPONENT), np.empty((n, n_patterns))
    for m in range(n):
        own = components[m]
        own.d, own.log_nu, own.r = math.exp(params[m]), params[n + m], math.exp(params[m] - params[n + m])
        own.beta, own.log_mu, own.rate = math.exp(log_beta), log_mu, math.exp(log_beta - log_mu)
        own.s_d, own.slope_d, _ = stirling_at(own.d)
        own.s_beta, own.slope_beta, _ = stirling_at(own.beta)
        for h in range(n_patterns):
            log_weights[m, h] = params[pi + h] + (params[pi + n_patterns + m] if n > 1 else 0.0)
    return components, log_weights


@pasted
def room_for(components: np.ndarray, log_weights: np.ndarray, tiles: Tiles) -> Work:
    terms = aligned((len(components), len(tiles.members), N_TERMS, LANES))
    return Work(components, log_weights, terms, aligned((log_weights.size, LANES)))


@pasted
def prepare(params: np.ndarray, tiles: Tiles) -> Work:
    """If a scale is NaN or absurd, the weights are NaN, and so is the likelihood."""
    components, log_weights = unpack(params, len(tiles.parts))
    for k in range(min(2 * len(components) + 2, len(params) - len(tiles.parts))):
        if not abs(params[k]) < _LIMIT:
            components = unpack(np.zeros(len(params)), len(tiles.parts))[0]
            log_weights.fill(np.nan)
    return room_for(components, log_weights, tiles)


@inline
def put(terms: np.ndarray, values: tuple[Vec, ...]) -> None:
    """Store vectors in the first rows."""
    for field, value in enumerate(values):
        store(terms, field, value)


@inline
def normalise(weights: np.ndarray, floor: Vec) -> Vec:
    """Turn the log weights that begin the rows into shares of their sum plus exp(floor), and return its log."""
    top = floor
    for k in range(len(weights)):
        top = max(top, load(weights, k))
    total = exp(floor - top)
    for k in range(len(weights)):
        store(weights, k, exp(load(weights, k) - top))
        total += load(weights, k)
    scale = 1.0 / total
    for k in range(len(weights)):
        store(weights, k, load(weights, k) * scale)
    return top + log(total) + 0.0 * total  # The last term keeps a NaN, which `log` would lose.


@inline
def weigh_patterns(work: Work, parts: np.ndarray, floor: Vec) -> Vec:
    """Fill `work.weights` from its terms, and return the log of the likelihood plus exp(floor)."""
    for m, h in np.ndindex(work.log_weights.shape):
        joint = splat(work.log_weights[m, h])
        for k in range(parts[h, 0]):
            joint += load(work.terms, (m, parts[h, k + 1], VALUE))
        store(work.weights, m * len(parts) + h, joint)
    return normalise(work.weights, floor)


@inline
def add_value(row: np.ndarray, gene: np.ndarray, value: Vec) -> None:
    """Add the log likelihood and the floor's share to a row of `out`."""
    add_to(row, 0, load(gene, REAL) * (value + load(gene, OFFSET)))
    if gene[FLOOR, 0] > NOTHING:
        add_to(row, len(row) - 1, load(gene, REAL) * exp(load(gene, FLOOR) - value))


@inline
def add_probability(row: np.ndarray, work: Work, m: int, h: int, size: int, p: Vec) -> None:
    """Credit a posterior probability to pattern h, of `size` blocks, and to component m."""
    n, n_patterns = work.log_weights.shape
    blocks = len(row) - 1 - n
    rho = blocks - (n if n > 1 else 0)
    add_to(row, rho - n_patterns + h, p)
    if n > 1:
        add_to(row, rho + m, p)
    add_to(row, blocks + m, p * size)


@inline
def mix(work: Work, tiles: Tiles, tile: int, out: np.ndarray, n_shared: int) -> None:
    """From the units' terms, add one tile's results to `out`. `n_shared` parameters are common to the components."""
    n, row, gene = len(work.components), out[tile % len(out)], tiles.genes[tile]
    add_value(row, gene, weigh_patterns(work, tiles.parts, load(gene, FLOOR)))
    for m, h in np.ndindex(work.log_weights.shape):
        p, size = load(gene, REAL) * load(work.weights, m * len(tiles.parts) + h), 0
        for k in range(tiles.parts[h, 0]):
            unit = tiles.parts[h, k + 1]
            size += tiles.members[unit, 0]
            add_to(row, 1 + m, p * load(work.terms, (m, unit, BY_ALPHA0)))
            add_to(row, 1 + n + m, p * load(work.terms, (m, unit, BY_NU)))
            for shared in range(n_shared):
                add_to(row, 1 + 2 * n + shared, p * load(work.terms, (m, unit, BY_BETA + shared)))
        add_probability(row, work, m, h, size, p)
