"""The posterior of a fold change under the gamma models, with no sampling.

Given the shape, two block means are W_a / G_a and W_b / G_b with independent gamma variables G. The posterior is a
mixture of such pairs, one *atom* for each component, pattern and quadrature node of the shape. For an atom,
x = log(G_a / G_b) is the logit of a beta variable; its distribution function comes from Barndorff-Nielsen's r*
formula, whose relative error in the tails is about 1% for shapes of 1 and falls fast beyond.

On linear values the contrast is the log ratio, log(W_b / W_a) + x. On log values it is the difference
(W_b (1 + e^x) - W_a (1 + e^-x)) / T, which rises with x; T = G_a + G_b is independent of x and is summed out on
three nodes.
"""

import math

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel
from gaga_bayes.numerics.laplace import CURVATURE, MODE, N_TERMS, SHAPE, component, fit_gamma, log_integrand
from gaga_bayes.numerics.mixture import scratch
from gaga_bayes.numerics.simd import (
    LANES,
    Vec,
    any_lane,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)
from gaga_bayes.numerics.special import exp, log, normal_cdf

WEIGHT, SHAPE_A, SCALE_A, SHAPE_B, SCALE_B = range(5)
_ROOT_3 = math.sqrt(3.0)


@kernel
def shape_nodes(components: np.ndarray, blocks: np.ndarray, members: np.ndarray, n_nodes: int) -> np.ndarray:
    """A quadrature rule for each unit's shape: (2, tiles, components, units, nodes, LANES) of alpha and log weight.

    The nodes are even in log alpha, over the range where the gamma approximation is within e^-7.5 of its top; the
    weights are the exact integrand, so they sum to the marginal likelihood to about 1e-3.
    """
    own = [component(row[0], row[1], row[2], row[3]) for row in components]
    terms = scratch(len(members) * N_TERMS).reshape((1, len(members), N_TERMS, LANES))
    nodes = np.empty((2, len(blocks), len(own), len(members), n_nodes, LANES))
    for tile in range(len(blocks)):
        for m in range(len(own)):
            for unit in range(len(members)):
                fit_gamma(blocks, tile, members, unit, own[m], terms, 0)
                shape = load(terms, (0, unit, SHAPE))
                centre = load(terms, (0, unit, MODE)) + log(shape / load(terms, (0, unit, CURVATURE)))
                z = minimum(sqrt(15.0 / shape), 6.0)
                left, right = z + z * z * 0.22, log(1.0 + z + z * z * 0.36)
                step = (left + right) / n_nodes
                for j in range(n_nodes):
                    t = centre - left + (j + 0.5) * step
                    store(nodes, (0, tile, m, unit, j), exp(t))
                    store(
                        nodes, (1, tile, m, unit, j), log_integrand(t, blocks, tile, members, unit, own[m]) + log(step)
                    )
    return nodes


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
    far = abs(u) * minimum(1.0, 1e4 / sqrt(information)) > 1e-2
    skew = (b - a) / (total * sqrt(information))
    w = where(far, where(u > 0.0, 1.0, -1.0) * sqrt(maximum(deviance, 1e-12)), u - skew * u * u * (1 / 3))
    z = w + where(far, log(maximum(u / w, 1e-30)) / w, skew * (1 / 3))
    probability, density = normal_cdf(z)
    return probability, density * where(far, w / u, 1.0) * total * odds * share * share / sqrt(information)


@kernel
def _mixture_cdf(point: Vec, atoms: np.ndarray, tile: int, difference: bool) -> tuple[Vec, Vec]:
    below = density = used = splat(0.0)
    ratio = exp(minimum(point, 300.0))
    for atom in range(atoms.shape[1]):
        weight = load(atoms, (tile, atom, WEIGHT))
        if not any_lane(weight > 3e-5):
            continue
        used += weight
        a, b = load(atoms, (tile, atom, SHAPE_A)), load(atoms, (tile, atom, SHAPE_B))
        scale_a, scale_b = load(atoms, (tile, atom, SCALE_A)), load(atoms, (tile, atom, SCALE_B))
        for node in range(3 if difference else 1):
            if difference:
                # Gauss-Hermite nodes for the cube root of T, which is very nearly normal.
                v = 1.0 / (9.0 * (a + b))
                root = maximum(1.0 - v + (node - 1) * _ROOT_3 * sqrt(v), 0.01)
                total = (a + b) * root * root * root
                gap = point * total + scale_a - scale_b
                width = sqrt(gap * gap + 4.0 * scale_a * scale_b)
                odds = where(gap > 0.0, gap + width, 2.0 * scale_a) / where(gap > 0.0, 2.0 * scale_b, width - gap)
                share, slope = weight * (2 / 3 if node == 1 else 1 / 6), total / width
            else:
                odds, share, slope = ratio * scale_a / scale_b, weight, splat(1.0)
            probability, height = _logit_beta_cdf(maximum(odds, 1e-200), a, b)
            below += share * probability
            density += share * slope * height
    return below / used, density / used


@kernel
def contrast_cdf(atoms: np.ndarray, difference: bool, points: np.ndarray) -> np.ndarray:
    """The distribution function at each point: (tiles, points, LANES). Each gene's weights sum to one."""
    out = np.empty((len(atoms), len(points), LANES))
    for tile in range(len(atoms)):
        for k in range(len(points)):
            store(out, (tile, k), _mixture_cdf(splat(points[k]), atoms, tile, difference)[0])
    return out


@kernel
def contrast_quantiles(atoms: np.ndarray, difference: bool, levels: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The quantiles at `levels`, whose standard normal quantiles are `normal`: (tiles, levels, LANES)."""
    out = np.empty((len(atoms), len(levels), LANES))
    for tile in range(len(atoms)):
        centre = precision = splat(0.0)
        for atom in range(atoms.shape[1]):
            weight = load(atoms, (tile, atom, WEIGHT))
            a, b = load(atoms, (tile, atom, SHAPE_A)), load(atoms, (tile, atom, SHAPE_B))
            mean_a, mean_b = load(atoms, (tile, atom, SCALE_A)) / a, load(atoms, (tile, atom, SCALE_B)) / b
            centre += weight * (mean_b - mean_a if difference else log(mean_b / mean_a))
            precision += weight / (mean_a * mean_a / a + mean_b * mean_b / b if difference else 1.0 / a + 1.0 / b)
        width = 1.0 / sqrt(precision)
        for k in range(len(levels)):
            point, reach = centre + normal[k] * width, width
            low, high = splat(-np.inf), splat(np.inf)
            for _ in range(100):
                below, density = _mixture_cdf(point, atoms, tile, difference)
                short = below < levels[k]
                low, high = where(short, point, low), where(short, high, point)
                move = maximum(minimum((levels[k] - below) / maximum(density, 1e-200), reach), -reach)
                reach = maximum(reach, 2.0 * abs(move))
                point = where((point + move < low) | (point + move > high), 0.5 * (low + high), point + move)
                if not any_lane(abs(move) > 0.01 * width):
                    break
            store(out, (tile, k), point)
    return out
