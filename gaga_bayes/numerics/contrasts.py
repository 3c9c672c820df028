"""The posterior of a fold change or a mean under the gamma models, with no sampling.

Given the shape, two block means are W_a / G_a and W_b / G_b with independent gamma variables G. The posterior is a
mixture of such pairs, one *atom* for each component, pattern and quadrature node of the shape. For an atom,
x = log(G_a / G_b) is the logit of a beta variable; its distribution function comes from Barndorff-Nielsen's r*
formula, whose relative error in the tails is about 1% for shapes of 1 and falls fast beyond.

On linear values the contrast is the log ratio, log(W_b / W_a) + x. On log values it is the difference
(W_b (1 + e^x) - W_a (1 + e^-x)) / T, which rises with x; T = G_a + G_b is independent of x and is summed out on
three nodes.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel, pasted
from gaga_bayes.numerics.laplace import fit_gamma, log_integrand
from gaga_bayes.numerics.mixture import CURVATURE, MODE, N_TERMS, SHAPE, VALUE, Component, normalise, put
from gaga_bayes.numerics.simd import LANES, Vec, add_to, any_lane, load, splat, store, where
from gaga_bayes.numerics.special import exp, log, normal_cdf, stirling
from gaga_bayes.numerics.tiles import COUNT, NOTHING, OVER_MEAN, Tiles, unit_sums

_ROOT_3 = sqrt(3.0)


class PairMeans(NamedTuple):
    """The posterior of two groups' means, over some draws of the hyper-parameters."""

    tiles: Tiles
    components: np.ndarray  # Those of all the draws, end to end.
    log_weights: np.ndarray
    log_likelihoods: np.ndarray  # (draws, tiles, LANES)
    patterns: np.ndarray  # (tiles, patterns): those that it is given, less any that none of the tile's genes follows.
    groups: tuple[int, int]


@pasted
def _shape_rule(tiles: Tiles, tile: int, unit: int, own: Component, terms: np.ndarray, nodes: np.ndarray) -> None:
    """Fill the nodes with probabilities and values of a unit's shape, and its VALUE with their integral.

    The nodes are even in log alpha, over the range where the gamma approximation is within e^-7.5 of its top; the
    weights are the exact integrand, so they sum to the marginal likelihood to about 1e-3.
    """
    fit_gamma(tiles, tile, unit, own, terms)
    centre = load(terms, MODE) + log(load(terms, SHAPE) / load(terms, CURVATURE))
    z = min(sqrt(15.0 / load(terms, SHAPE)), 6.0)
    left, right = z + z * z * 0.22, log(1.0 + z + z * z * 0.36)
    step = (left + right) / len(nodes)
    for j in range(len(nodes)):
        t = centre - left + (j + 0.5) * step
        put(nodes[j], (log_integrand(t, tiles, tile, unit, own), exp(t)))
    store(terms, VALUE, normalise(nodes, splat(NOTHING)) + log(step))


@inline
def _inverse_gamma(alpha: Vec, block: np.ndarray, own: Component) -> tuple[Vec, Vec]:
    """The shape and scale of a block's mean, given alpha."""
    u = alpha * load(block, COUNT)
    return u + own.d, u / load(block, OVER_MEAN) + own.r


@pasted
def _atoms(pair: PairMeans, tile: int) -> np.ndarray:
    """(atoms, 5, LANES). Each gene's weights sum to one."""
    tiles, (a, b), freedom = pair.tiles, pair.groups, splat(np.inf)
    for unit in range(len(tiles.members)):
        freedom = min(freedom, unit_sums(tiles, tile, unit)[2])
    # The fewer the residual degrees of freedom, the more skewed the shape's posterior.
    n = 14 if any_lane(freedom < 5.5) else 9 if any_lane(freedom < 30.5) else 6
    size = 0
    for h in range(len(tiles.parts)):
        size += pair.patterns[tile, h] * (n if tiles.part_of[h, a] == tiles.part_of[h, b] else n * n)
    atoms, at, top = np.empty((len(pair.components) * size, 5, LANES)), 0, splat(NOTHING)
    terms, nodes = np.empty((len(tiles.members), N_TERMS, LANES)), np.empty((len(tiles.members), n, 2, LANES))
    done_for = np.full(len(tiles.members), -1)  # Patterns may share a unit.
    for m, h in np.ndindex(pair.log_weights.shape):
        if not pair.patterns[tile, h]:
            continue
        own, draw = pair.components[m], m * len(pair.log_likelihoods) // len(pair.components)
        joint = pair.log_weights[m, h] - load(pair.log_likelihoods, (draw, tile))
        for unit in tiles.parts[h, 1 : 1 + tiles.parts[h, 0]]:
            if done_for[unit] != m:
                _shape_rule(tiles, tile, unit, own, terms[unit], nodes[unit])
            joint, done_for[unit] = joint + load(terms, (unit, VALUE)), m
        top = max(top, joint)
        if not any_lane(joint > top - 16.0):
            continue
        first, second = tiles.parts[h, 1 + tiles.part_of[h, a]], tiles.parts[h, 1 + tiles.part_of[h, b]]
        # Of two independent shapes, every node of one meets every node of the other.
        for i, j in np.ndindex(n, 1 if first == second else n):
            of_a, of_b = nodes[first, i], nodes[second, i if first == second else j]
            share = load(of_a, 0) if first == second else load(of_a, 0) * load(of_b, 0)
            mean_a = _inverse_gamma(load(of_a, 1), tiles.blocks[tile, tiles.block_of[h, a]], own)
            mean_b = _inverse_gamma(load(of_b, 1), tiles.blocks[tile, tiles.block_of[h, b]], own)
            put(atoms[at], (joint + log(share), mean_a[0], mean_a[1], mean_b[0], mean_b[1]))
            at += 1
    normalise(atoms[:at], splat(NOTHING))
    return atoms[:at]


@inline
def _atom(atom: np.ndarray) -> tuple[Vec, Vec, Vec, Vec, Vec]:
    """Its weight, and the shape and scale of each mean."""
    return load(atom, 0), load(atom, 1), load(atom, 2), load(atom, 3), load(atom, 4)


@inline
def _logit_beta_cdf(odds: Vec, a: Vec, b: Vec) -> tuple[Vec, Vec]:
    """P(G_a / G_b <= odds), and the density of the log of that ratio."""
    total = a + b
    share = 1.0 / (1.0 + odds)
    score = (odds * b - a) * share
    information = a * b / total
    u = score / sqrt(information)
    deviance = -2.0 * (a * log(odds * share * total / a) + b * log(share * total / b))
    # Near the centre the logs cancel, and the limit of the formula takes over.
    far = abs(u) * min(1.0, 1e4 / sqrt(information)) > 1e-2
    skew = (b - a) / (total * sqrt(information))
    w = where(far, where(u > 0.0, 1.0, -1.0) * sqrt(max(deviance, 1e-12)), u - skew * u * u * (1 / 3))
    z = w + where(far, log(max(u / w, 1e-30)) / w, skew * (1 / 3))
    probability, density = normal_cdf(z)
    return probability, density * where(far, w / u, 1.0) * total * odds * share * share / sqrt(information)


@inline
def _mixture_cdf(point: Vec, atoms: np.ndarray, difference: bool) -> tuple[Vec, Vec]:
    below = density = used = splat(0.0)
    ratio = exp(min(point, 300.0))
    for k in range(len(atoms)):
        weight, a, scale_a, b, scale_b = _atom(atoms[k])
        if not any_lane(weight > 3e-5):
            continue
        used += weight
        for node in range(3 if difference else 1):
            if difference:
                # Gauss-Hermite nodes for the cube root of T, which is very nearly normal.
                v = 1.0 / (9.0 * (a + b))
                root = max(1.0 - v + (node - 1) * _ROOT_3 * sqrt(v), 0.01)
                total = (a + b) * root * root * root
                diff = point * total + scale_a - scale_b
                width = sqrt(diff * diff + 4.0 * scale_a * scale_b)
                odds = where(diff > 0.0, diff + width, 2.0 * scale_a) / where(diff > 0.0, 2.0 * scale_b, width - diff)
                share, slope = weight * (2 / 3 if node == 1 else 1 / 6), total / width
            else:
                odds, share, slope = ratio * scale_a / scale_b, weight, splat(1.0)
            probability, height = _logit_beta_cdf(max(odds, 1e-200), a, b)
            below += share * probability
            density += share * slope * height
    return below / used, density / used


@kernel
def mean_logs(pair: PairMeans) -> np.ndarray:
    """(tiles, LANES): the expected log of the first group's mean, which exists even where its expectation does not."""
    out = np.zeros((len(pair.patterns), LANES))
    for tile in range(len(out)):
        atoms = _atoms(pair, tile)
        for k in range(len(atoms)):
            weight, shape, scale, _, _ = _atom(atoms[k])
            add_to(out, tile, weight * (log(scale / shape) - stirling(shape)[1]))
    return out


@kernel
def contrast_cdf(pair: PairMeans, difference: bool, points: np.ndarray) -> np.ndarray:
    """The distribution function at each point: (tiles, points, LANES)."""
    out = np.empty((len(pair.patterns), len(points), LANES))
    for tile in range(len(out)):
        atoms = _atoms(pair, tile)
        for k in range(len(points)):
            store(out, (tile, k), _mixture_cdf(splat(points[k]), atoms, difference)[0])
    return out


@kernel
def contrast_quantiles(pair: PairMeans, difference: bool, levels: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The quantiles at `levels`, whose standard normal quantiles are `normal`: (tiles, levels, LANES)."""
    out = np.empty((len(pair.patterns), len(levels), LANES))
    for tile in range(len(out)):
        atoms = _atoms(pair, tile)
        centre = precision = splat(0.0)
        for k in range(len(atoms)):
            weight, a, scale_a, b, scale_b = _atom(atoms[k])
            mean_a, mean_b = scale_a / a, scale_b / b
            centre += weight * (mean_b - mean_a if difference else log(mean_b / mean_a))
            precision += weight / (mean_a * mean_a / a + mean_b * mean_b / b if difference else 1.0 / a + 1.0 / b)
        width = 1.0 / sqrt(precision)
        for k in range(len(levels)):
            point, reach = centre + normal[k] * width, width
            low, high = splat(-np.inf), splat(np.inf)
            for attempt in range(100):
                below, density = _mixture_cdf(point, atoms, difference)
                short = below < levels[k]
                low, high = where(short, point, low), where(short, high, point)
                move = max(min((levels[k] - below) / max(density, 1e-200), reach), -reach)
                reach = max(reach, 2.0 * abs(move))
                # The density is approximate, so steps from end to end of the bracket could go on for ever.
                longest = (high - low) * (1.0 if attempt < 8 else 0.5)
                point = where(abs(move) > max(longest, 0.01 * width), 0.5 * (low + high), point + move)
                if not any_lane(abs(move) > 0.01 * width):
                    break
            store(out, (tile, k), point)
    return out
