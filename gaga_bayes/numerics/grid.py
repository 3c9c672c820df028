"""The marginal likelihood by the trapezoid rule in t = log alpha.

With s(x) = log Gamma(x) - x log x + x, a block of n values with mean m and spread D contributes

    B = s(A) - s(d) + d log(q / d) - A log((q + n alpha) / A) - alpha D,    A = n alpha + d,  q = r / m,

where d = alpha0 and r = alpha0 / nu. The integrand is the shape's prior times exp(-N s(alpha) + sum of B). Nodes lie
on a grid, so every s(A) is computed once for each node and count, and not for each gene.

Given the means, the integrand is nearly a gamma kernel of shape a = beta + N kappa, with kappa between 1/2 and 1, and
the whole is a mixture of such kernels. That gives both rules, for any hyper-parameters:

* The step keeps the relative error for one such kernel, 2 |Gamma(a + 2 pi i / step)| / Gamma(a), near 1e-5.
* The sum starts at the gamma approximation's mode and walks outwards. exp(sum of B) is a Laplace transform in alpha,
  so it is log-convex, falls, and is 1 at zero. That bounds all that lies beyond a node, a second mode included, and
  the walk ends when the bound is negligible.
"""

import math
from typing import NamedTuple

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel, pasted
from gaga_bayes.numerics.mixture import add_probability, add_value, mix, prepare, put
from gaga_bayes.numerics.simd import LANES, Vec, add_to, any_lane, gather, in_lane, load, splat, store, where
from gaga_bayes.numerics.special import exp, log, stirling, stirling_at
from gaga_bayes.numerics.tiles import COLUMN, COUNT, FLOOR, MIXED, NOTHING, REAL, Tiles, aligned, fields, unit_sums

_NEGLIGIBLE = -12.5  # log of the largest omitted node, against the largest kept
_SLOTS = 512  # nodes that are remembered at once
_MOST_NODES = 100_000
# What depends on the node alone: the log prior and its derivatives, s(alpha), and the slope of -s in t.
_NODE = np.dtype([(name, float) for name in ("t", "alpha", "prior", "by_beta", "by_mu", "s", "slope")])


class _Grid(NamedTuple):
    components: np.ndarray
    log_weights: np.ndarray  # (components, units)
    nodes: np.ndarray  # (slots,)
    table: np.ndarray  # (slots, components, 3, counts): s(A) - s(d), its derivative by d, and 1 / A
    terms: np.ndarray  # (components, blocks, 3, LANES): B at one node, and its derivatives by log r and d
    exponents: np.ndarray  # (components, units, LANES)
    sums: np.ndarray  # (components, units + 2, LANES): each unit's mass, then those two derivatives


@pasted
def _empty_grid(components: np.ndarray, log_weights: np.ndarray, tiles: Tiles) -> _Grid:
    (n, n_units), nodes = log_weights.shape, np.empty(_SLOTS, _NODE)
    for slot in range(_SLOTS):
        nodes[slot].t = np.nan
    table, terms = np.empty((_SLOTS, n, 3, len(tiles.counts))), aligned((n, tiles.blocks.shape[1], 3, LANES))
    exponents, sums = aligned((n, n_units, LANES)), aligned((n, n_units + 2, LANES))
    return _Grid(components, log_weights, nodes, table, terms, exponents, sums)


@inline
def _tabulate(grid: _Grid, slot: int, t: float, counts: np.ndarray) -> None:
    """Compute all that depends on the node and not on the gene."""
    node, shared, alpha = grid.nodes[slot], grid.components[0], math.exp(t)
    v = t - shared.log_mu
    excess = math.expm1(v)
    s, slope, _ = stirling_at(alpha)
    node.t, node.alpha, node.s, node.slope = t, alpha, s, -alpha * slope
    node.prior = shared.beta * (v - excess) - shared.s_beta
    node.by_beta, node.by_mu = shared.beta * (v - excess - shared.slope_beta), shared.beta * excess
    for m, own in enumerate(grid.components):
        for start in range(0, len(counts), LANES):
            shape = load(counts, start) * alpha + own.d
            s0, s1, _, _ = stirling(shape)
            for field, value in enumerate((s0 - own.s_d, s1 - own.slope_d, 1.0 / shape)):
                store(grid.table, (slot, m, field, start), value)


@inline
def _block_terms(grid: _Grid, slot: int, m: int, b: int, block: np.ndarray, mixed: bool) -> None:
    own, alpha, table = grid.components[m], grid.nodes[slot].alpha, grid.table[slot, m]
    n, over_mean, log_mean, spread = fields(block)
    u, q, log_q_over_d = n * alpha, over_mean * own.r, -own.log_nu - log_mean
    if mixed:
        columns = load(block, COLUMN)
        value, slope, over_shape = gather(table, 0, columns), gather(table, 1, columns), 1.0 / (u + own.d)
    else:
        column = np.uint64(block[COLUMN, 0])
        value, slope, over_shape = splat(table[0, column]), splat(table[1, column]), splat(table[2, column])
    y = (q + u) * over_shape
    log_y = log(y)
    value += own.d * log_q_over_d - alpha * spread
    put(grid.terms[m, b], (value - (u + own.d) * log_y, own.d - q / y, slope + log_q_over_d - log_y))


@inline
def _kappa(alpha: float) -> float:
    """Curvature in t that one value gives, alpha^2 s''(alpha), to 2%."""
    return 0.5 + 1.0 / (5.0 * alpha + 2.0)


@inline
def _frequency(shape: float) -> float:
    """2 pi / step at which the trapezoid rule errs by about 1e-5 on a gamma kernel of this shape."""
    return math.sqrt(25.0 * shape + 66.0)


@inline
def _weigh(grid: _Grid, members: np.ndarray, m: int, units: range, shift: Vec) -> Vec:
    """Add one node's masses, exp(exponent + shift), to a component's sums, and return their total."""
    at = len(members)
    mass, by_r, by_d = splat(0.0), load(grid.sums, (m, at)), load(grid.sums, (m, at + 1))
    for h in units:
        weight = exp(load(grid.exponents, (m, h)) + shift)
        add_to(grid.sums, (m, h), weight)
        mass += weight
        for k in range(members[h, 0]):
            by_r += weight * load(grid.terms, (m, members[h, k + 1], 1))
            by_d += weight * load(grid.terms, (m, members[h, k + 1], 2))
    put(grid.sums[m, at:], (by_r, by_d))
    return mass


@inline
def _walk(
    grid: _Grid, tiles: Tiles, tile: int, scope: tuple[range, range, range], floor: Vec, follow_null: bool
) -> tuple[Vec, Vec, Vec, Vec]:
    """Integrate one tile over the components, units and blocks in `scope`.

    Returns the log of the integral plus exp(floor), the factor that turns `grid.sums` into posterior means, and the
    derivatives by log beta and log mu. `follow_null` makes the first unit's probability accurate however small.
    """
    components, units, blocks = scope
    beta, rate, mixed = grid.components[0].beta, grid.components[0].rate, tiles.genes[tile, MIXED, 0] > 0
    total = least_spread = splat(np.inf)
    for h in units:
        total, spread, _ = unit_sums(tiles, tile, h)
        least_spread = min(least_spread, spread)
    most = 0.0
    for lane in range(LANES if mixed else 1):
        most = max(most, in_lane(total, lane))
    centre = in_lane((beta + 0.5 * total) / (rate + least_spread), LANES // 2)
    kappa, restart = _kappa(0.2 * centre), True

    for _ in range(_MOST_NODES):
        if restart:
            # Steps come from a short list, so that tiles share nodes and the sum is smooth in beta between its entries.
            level = int(min(_frequency(beta + most * kappa), 1e15)) + 1
            step = 2.0 * math.pi / level
            up = step * (1.0 + step * (0.5 + step * (1 / 6 + step / 24)))  # just under exp(step) - 1
            down = step * (1.0 - step * (0.5 - step / 6))  # just over 1 - exp(-step)
            j = first = int(np.rint(math.log(centre) / step))
            direction, restart = 1, False
            scale = peak = floor
            null_peak = splat(NOTHING)
            mass = by_beta = by_mu = splat(0.0)
            for m in components:
                grid.sums[m].fill(0.0)
        slot = (j + 83 * level) & (_SLOTS - 1)
        node = grid.nodes[slot]
        if node.t != j * step:
            if abs(j * step) > 500.0:
                break
            _tabulate(grid, slot, j * step, tiles.counts)
        base = node.prior - total * node.s

        top = null = splat(NOTHING)
        for m in components:
            for b in blocks:
                _block_terms(grid, slot, m, b, tiles.blocks[tile, b], mixed)
            for h in units:
                exponent = splat(grid.log_weights[m, h])
                for k in range(tiles.members[h, 0]):
                    exponent += load(grid.terms, (m, tiles.members[h, k + 1], 0))
                store(grid.exponents, (m, h), exponent)
                top = max(top, exponent)
            null = max(null, load(grid.exponents, (m, units.start)))
        height = top + base
        peak = max(peak, height)
        if j == first:
            scale = peak
        elif any_lane(peak > scale + 30.0):
            shrink, scale = exp(scale - peak), peak
            mass, by_beta, by_mu = mass * shrink, by_beta * shrink, by_mu * shrink
            for m in components:
                for h in range(grid.sums.shape[1]):
                    store(grid.sums, (m, h), load(grid.sums, (m, h)) * shrink)
        for m in components:
            here = _weigh(grid, tiles.members, m, units, base - scale)
            mass, by_beta, by_mu = mass + here, by_beta + here * node.by_beta, by_mu + here * node.by_mu

        # At x times this alpha, the log integrand is at most this one plus a log x + b (1 - x).
        a = beta + total * node.slope
        null_peak = max(null_peak, null + base)
        if direction > 0:
            b_right = node.alpha * (rate + least_spread)
            if not any_lane((height - peak + a * step - b_right * up > _NEGLIGIBLE) | (b_right * (1.0 + up) < a)):
                j, direction = first, -1
        elif _frequency(beta + most * _kappa(node.alpha)) > 1.05 * level and any_lane(height > peak - 6.0):
            # There is mass at shapes so small that the step is too long for them.
            kappa, restart = min(1.0, 1.25 * _kappa(node.alpha)), True
        else:
            b_left = node.alpha * rate - top
            gain = b_left * down - a * step
            if any_lane(b_left * (1.0 - down) > a):
                gain = where(b_left * (1.0 - down) > a, min(b_left, (b_left - a) * (b_left - a) / (a + a)), gain)
            open_lanes = height - peak + gain > _NEGLIGIBLE
            if follow_null:
                open_lanes = open_lanes | ((null + base > null_peak - 8.0) & (base > peak - 600.0))
            if not any_lane(open_lanes):
                mass = mass * step + exp(floor - scale)
                factor = step / mass
                return scale + log(mass) + 0.0 * mass, factor, by_beta * factor, by_mu * factor
        j += direction
    failed = splat(np.nan)
    return failed, failed, failed, failed


@inline
def _by_alpha0_and_nu(grid: _Grid, m: int, factor: Vec) -> tuple[Vec, Vec]:
    by_r, by_d = load(grid.sums, (m, grid.sums.shape[1] - 2)), load(grid.sums, (m, grid.sums.shape[1] - 1))
    return (by_r + by_d * grid.components[m].d) * factor, -by_r * factor


@kernel
def grid_likelihood(params: np.ndarray, out: np.ndarray, tiles: Tiles) -> None:
    """GaGa and MiGaGa. One walk serves all of a tile's patterns and components."""
    work = prepare(params, tiles)
    grid, (n, n_patterns) = _empty_grid(work.components, work.log_weights, tiles), work.log_weights.shape
    scope, by_gene = (range(n), range(n_patterns), range(tiles.blocks.shape[1])), len(out) == len(tiles.blocks)
    for tile in range(len(tiles.blocks)):
        row, gene = out[tile if by_gene else 0], tiles.genes[tile]
        value, factor, by_beta, by_mu = _walk(grid, tiles, tile, scope, load(gene, FLOOR), by_gene)
        add_value(row, gene, value)
        real = load(gene, REAL)
        add_to(row, 1 + 2 * n, real * by_beta)
        add_to(row, 2 + 2 * n, real * by_mu)
        for m in range(n):
            by_alpha0, by_nu = _by_alpha0_and_nu(grid, m, real * factor)
            add_to(row, 1 + m, by_alpha0)
            add_to(row, 1 + n + m, by_nu)
            for h in range(n_patterns):
                add_probability(row, work, m, h, tiles.members[h, 0], load(grid.sums, (m, h)) * (real * factor))
        if math.isnan(row[0, 0]):
            return


@kernel
def grid_likelihood_by_block(params: np.ndarray, out: np.ndarray, tiles: Tiles) -> None:
    """Unequal CVs: each block is its own unit, with its own integral."""
    work = prepare(params, tiles)
    grid = _empty_grid(work.components, np.zeros(work.terms.shape[:2]), tiles)
    for tile in range(len(tiles.blocks)):
        for m, b in np.ndindex(grid.log_weights.shape):
            seen = load(tiles.blocks, (tile, b, COUNT)) > 0.0
            scope = range(m, m + 1), range(b, b + 1), range(b, b + 1)
            # An empty block's integral is 1. A high floor keeps it from holding up the walk.
            value, factor, by_beta, by_mu = _walk(grid, tiles, tile, scope, where(seen, NOTHING, 1e3), False)
            by_alpha0, by_nu = _by_alpha0_and_nu(grid, m, factor)
            put(work.terms[m, b], (where(seen, value, 0.0), by_alpha0, by_nu, by_beta, by_mu))
        mix(work, tiles, tile, out, 2)
        if math.isnan(out[tile % len(out), 0, 0]):
            return
