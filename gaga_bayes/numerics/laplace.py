"""The paper's gamma approximation to the gamma shape distribution, and the likelihood that it gives.

The log integrand H(t), t = log alpha, is the one in `grid`. The approximation is the gamma density with the same
mode and the same curvature there. With c = 1 that is done for the density of alpha, as in the paper. A gene with
under two residual degrees of freedom may have no useful mode in alpha, so it takes c = 0, which matches the density
of log alpha. The rule depends on the counts alone, so the likelihood is smooth in the hyper-parameters. At the mode,
H' = c; with k = -H'' the approximation is Ga(k + c, k / alpha), and the log integral is H + s(k).
"""

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel
from gaga_bayes.numerics.mixture import Component, mix, prepare
from gaga_bayes.numerics.simd import Vec, any_lane, load, splat, store, where
from gaga_bayes.numerics.special import exp, log, stirling
from gaga_bayes.numerics.tiles import Tiles, fields, unit_sums

type Three = tuple[Vec, Vec, Vec]


@inline
def given_shape(alpha: Vec, tiles: Tiles, tile: int, unit: int, own: Component) -> tuple[Vec, Vec, Three, Three, Three]:
    """A unit's log likelihood at one shape, less the term -alpha D. What a caller ignores is not computed.

    Then the part of that which is the means' conflict with their prior; alpha^j times its jth derivative by alpha, from
    j = 1; and the same, from j = 0, of its derivatives by log r and by d.
    """
    total, (s0, s1, s2, s3) = unit_sums(tiles, tile, unit)[0], stirling(alpha)
    u = total * alpha
    value, x1, x2, x3 = -total * s0, -u * s1, -u * alpha * s2, -u * alpha * alpha * s3
    conflict = r0 = r1 = r2 = d0 = d1 = d2 = splat(0.0)
    for k in range(tiles.members[unit, 0]):
        n, over_mean, log_mean, _ = fields(tiles.blocks[tile, tiles.members[unit, k + 1]])
        u, q, log_q_over_d = n * alpha, over_mean * own.r, -own.log_nu - log_mean
        shape = u + own.d
        i, w = 1.0 / shape, 1.0 / (u + q)
        log_y, deviation = log((u + q) * i), (q - own.d) * w
        s0, s1, s2, s3 = stirling(shape)
        conflict += own.d * log_q_over_d - shape * log_y
        value += s0 - own.s_d
        x1 += u * (s1 - log_y + deviation)
        x2 += u * u * (s2 + deviation * deviation * i)
        x3 += u * u * u * (s3 - deviation * deviation * i * (i + 2.0 * w))
        r0 += own.d - q * shape * w
        r1 -= u * q * deviation * w
        r2 += 2.0 * u * u * q * deviation * w * w
        d0 += s1 - own.slope_d + log_q_over_d - log_y
        d1 += u * (s2 + deviation * i)
        d2 += u * u * (s3 - deviation * i * (i + w))
    return value + conflict, conflict, (x1, x2, x3), (r0, r1, r2), (d0, d1, d2)


@inline
def log_integrand(t: Vec, tiles: Tiles, tile: int, unit: int, own: Component) -> Vec:
    """H(t) for one unit."""
    alpha, rate = exp(t), own.rate + unit_sums(tiles, tile, unit)[1]
    return own.beta * (t - own.log_mu + 1.0) - own.s_beta - rate * alpha + given_shape(alpha, tiles, tile, unit, own)[0]


@inline
def fit_gamma(tiles: Tiles, tile: int, unit: int, own: Component, terms: np.ndarray) -> None:
    """Fill a unit's terms with the approximation, its log integral, and the exact gradient of that."""
    _, spread, freedom = unit_sums(tiles, tile, unit)
    c = where(freedom > 1.5, 1.0, 0.0)
    t = log((own.beta + 0.5 * freedom - c) / (own.rate + spread))
    best, conflict = splat(-np.inf), splat(0.0)

    for attempt in range(2):
        low, high = splat(-130.0), splat(130.0)
        for remaining in range(60, -1, -1):
            alpha = exp(t)
            height, conflict, (x1, x2, x3), (r0, r1, r2), (d0, d1, d2) = given_shape(alpha, tiles, tile, unit, own)
            linear = alpha * (own.rate + spread)
            slope = own.beta - linear + x1 - c
            curvature = linear - x1 - x2
            # Newton's step in the form that is exact for a gamma density, kept inside a bracket of the mode.
            rising = slope > 0.0
            low, high = where(rising, t, low), where(rising, high, t)
            ratio = where(curvature > 0.0, 1.0 + slope / curvature, where(rising, 8.0, 0.0))
            move = log(min(max(ratio, 0.125), 8.0))
            unsettled = abs(move) > 1e-5
            if remaining > 0 and any_lane(unsettled):
                t = where(unsettled & ((t + move < low) | (t + move > high)), 0.5 * (low + high), t + move)
                continue

            third = x1 + 3.0 * x2 + x3 - linear
            move = where(unsettled, 0.0, move)
            # Where two modes merge the top is flat, and its curvature would make the integral look huge.
            flattest = 0.1 + 0.1 * freedom - 0.2 * c
            curvature = max(flattest, curvature - third * move)
            s0, s1, _, _ = stirling(curvature)
            s1 = where(curvature > flattest, s1, 0.0)
            value = height + own.beta * (t - own.log_mu + 1.0) - own.s_beta - linear + c * move + s0
            better = (value > best + 1e-3) | (splat(attempt) == 0.0)
            best = where(better, value, best)
            # A parameter acts on H, on H' (which moves the mode), and on H'' (which is -k).
            pull = (c - s1 * third) / curvature
            by_r = r0 + (pull + move) * r1 - s1 * (r1 + r2)
            by_d = d0 + (pull + move) * d1 - s1 * (d1 + d2)
            by_mu = own.rate * alpha * (1.0 + pull + move - s1) - own.beta
            by_beta = own.beta * (t + move - own.log_mu - own.slope_beta + pull) - by_mu
            found = value, own.d * by_d + by_r, -by_r, by_beta, by_mu, t + move, curvature, curvature + c, value - s0
            for field, new in enumerate(found):
                store(terms, field, where(better, new, load(terms, field)))
            break
        # Means far from their prior give a second mode at a small shape, where the data are taken for noise.
        if not any_lane(conflict < -15.0):
            break
        t = where(conflict < -15.0, t - log(1.0 - conflict) - 3.0, t)


@kernel
def gamma_likelihood(params: np.ndarray, out: np.ndarray, tiles: Tiles) -> None:
    """GaGa and MiGaGa, with equal or unequal CVs as the tiles' units say."""
    work = prepare(params, tiles)
    for tile in range(len(tiles.blocks)):
        for m, unit in np.ndindex(work.terms.shape[:2]):
            fit_gamma(tiles, tile, unit, work.components[m], work.terms[m, unit])
        mix(work, tiles, tile, out, 2)
