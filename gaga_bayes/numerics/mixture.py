"""From the marginal likelihood of each unit to that of the gene: the sum over patterns and components."""

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel
from gaga_bayes.numerics.simd import LANES, Vec, add_to, load, maximum, splat, store
from gaga_bayes.numerics.special import exp, log
from gaga_bayes.numerics.tiles import FLOOR, OFFSET, REAL

# Fields of `terms[component, unit]`: a log marginal likelihood and its derivatives by the log parameters.
VALUE, BY_ALPHA0, BY_NU, BY_BETA, BY_MU = range(5)
# Beyond exp(+-LIMIT) a parameter's products leave the range of a double.
LIMIT = 150.0


@kernel
def scratch(rows: int) -> np.ndarray:
    """Room for `rows` vectors, starting on a cache line."""
    raw = np.empty(rows * LANES + 8)
    start = (64 - np.intp(raw.ctypes.data) % 64) // 8
    return raw[start : start + rows * LANES].reshape((rows, LANES))


@inline
def count_components(params: np.ndarray, n_shared: int, n_patterns: int) -> int:
    return max(1, (len(params) - n_shared - n_patterns) // 3)


@inline
def log_weight(params: np.ndarray, n_components: int, n_patterns: int, m: int, h: int) -> float:
    """log(rho[m] pi[h])."""
    if n_components == 1:
        return params[len(params) - n_patterns + h]
    rho = len(params) - n_components
    return params[rho - n_patterns + h] + params[rho + m]


@inline
def out_of_range(params: np.ndarray, n_scales: int) -> bool:
    """Whether one of the first `n_scales` log parameters is NaN or absurd."""
    inside = True
    for k in range(n_scales):
        inside &= abs(params[k]) < LIMIT
    return not inside


@inline
def add_probability(
    out: np.ndarray, row: int, n_params: int, n_components: int, n_patterns: int, m: int, h: int, size: int, p: Vec
) -> None:
    """Credit a posterior probability to pattern h, of `size` blocks, and to component m."""
    rho = 1 + n_params - (n_components if n_components > 1 else 0)
    add_to(out, (row, rho - n_patterns + h), p)
    if n_components > 1:
        add_to(out, (row, rho + m), p)
    add_to(out, (row, 1 + n_params + m), p * size)


@inline
def weigh_patterns(params: np.ndarray, terms: np.ndarray, parts: np.ndarray, floor: Vec, weights: np.ndarray) -> Vec:
    """Put the posterior probability of each component and pattern in `weights`; return the log of their sum."""
    n_components, n_patterns = weights.shape[:2]
    top = floor
    for m in range(n_components):
        for h in range(n_patterns):
            joint = splat(log_weight(params, n_components, n_patterns, m, h))
            for k in range(parts[h, 0]):
                joint += load(terms, (m, parts[h, k + 1], VALUE))
            store(weights, (m, h), joint)
            top = maximum(top, joint)
    total = exp(floor - top)
    for m in range(n_components):
        for h in range(n_patterns):
            weight = exp(load(weights, (m, h)) - top)
            store(weights, (m, h), weight)
            total += weight
    scale = 1.0 / total
    for m in range(n_components):
        for h in range(n_patterns):
            store(weights, (m, h), load(weights, (m, h)) * scale)
    return top + log(total) + 0.0 * total  # The last term keeps a NaN, which `log` would lose.


@inline
def mix(
    params: np.ndarray,
    n_shared: int,
    terms: np.ndarray,
    members: np.ndarray,
    parts: np.ndarray,
    genes: np.ndarray,
    tile: int,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add one tile's log likelihood and gradient to `out`. `n_shared` parameters are common to the components."""
    n_components, n_patterns = weights.shape[:2]
    row = tile % len(out)
    real = load(genes, (tile, REAL))
    value = weigh_patterns(params, terms, parts, load(genes, (tile, FLOOR)), weights)
    add_to(out, (row, 0), real * (value + load(genes, (tile, OFFSET))))
    for m in range(n_components):
        for h in range(n_patterns):
            p = real * load(weights, (m, h))
            size = 0
            for k in range(parts[h, 0]):
                unit = parts[h, k + 1]
                size += members[unit, 0]
                add_to(out, (row, 1 + m), p * load(terms, (m, unit, BY_ALPHA0)))
                add_to(out, (row, 1 + n_components + m), p * load(terms, (m, unit, BY_NU)))
                for shared in range(n_shared):
                    add_to(out, (row, 1 + 2 * n_components + shared), p * load(terms, (m, unit, BY_BETA + shared)))
            add_probability(out, row, len(params), n_components, n_patterns, m, h, size, p)
