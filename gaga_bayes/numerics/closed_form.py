"""The two marginal likelihoods that need no integral: one shape for all genes, and the lognormal model."""

import math

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.laplace import given_shape
from gaga_bayes.numerics.mixture import mix, prepare, put
from gaga_bayes.numerics.simd import splat
from gaga_bayes.numerics.special import log, stirling
from gaga_bayes.numerics.tiles import Tiles, fields, unit_sums


@kernel
def common_shape_likelihood(params: np.ndarray, out: np.ndarray, tiles: Tiles) -> None:
    """Ga, with `params` the logs of alpha0, nu, alpha and pi."""
    work, alpha = prepare(params, tiles), math.exp(params[2])
    own = work.components[0]
    for tile in range(len(tiles.blocks)):
        for unit in range(len(tiles.members)):
            value, _, by_shape, by_r, by_d = given_shape(splat(alpha), tiles, tile, unit, own)
            linear = alpha * unit_sums(tiles, tile, unit)[1]
            put(work.terms[0, unit], (value - linear, own.d * by_d[0] + by_r[0], -by_r[0], by_shape[0] - linear))
        mix(work, tiles, tile, out, 1)


@kernel
def lognormal_likelihood(params: np.ndarray, out: np.ndarray, tiles: Tiles) -> None:
    """Normal logs with precision tau ~ Ga(beta, beta / mu), and block means ~ N(-log nu, 1 / (kappa tau)).

    `params` has the logs of kappa, nu, beta, mu and pi. The tiles hold the mean of the logs, and half their sum of
    squares about it.
    """
    work = prepare(params, tiles)
    own, kappa = work.components[0], work.components[0].d
    for tile in range(len(tiles.blocks)):
        half = 0.5 * unit_sums(tiles, tile, 0)[0]
        shape = own.beta + half
        s0, s1, _, _ = stirling(shape)
        for unit in range(len(tiles.members)):
            squares = log_shrink = seen = by_kappa = by_nu = splat(0.0)
            for k in range(tiles.members[unit, 0]):
                n, _, mean, spread = fields(tiles.blocks[tile, tiles.members[unit, k + 1]])
                variance, distance = 1.0 / (n + kappa), mean + own.log_nu
                share = n * variance
                squares += spread + 0.5 * kappa * share * distance * distance
                log_shrink += log(kappa * variance)
                seen += share
                by_kappa += 0.5 * kappa * share * share * distance * distance
                by_nu += kappa * share * distance
            tau = shape / (own.rate + squares)
            log_ratio = log(tau) - own.log_mu
            value = s0 - own.s_beta + shape * log_ratio + half * (own.log_mu - 1.0 - math.log(2.0 * math.pi))
            by_mu = own.rate * tau - own.beta
            by_beta = own.beta * (s1 - own.slope_beta + log_ratio) - by_mu
            found = value + 0.5 * log_shrink, 0.5 * seen - tau * by_kappa, -tau * by_nu, by_beta, by_mu
            put(work.terms[0, unit], found)
        mix(work, tiles, tile, out, 2)
