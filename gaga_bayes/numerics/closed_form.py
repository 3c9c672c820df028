"""The two marginal likelihoods that need no integral: one shape for all genes, and the lognormal model."""

import math

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.laplace import block_term, component
from gaga_bayes.numerics.mixture import BY_ALPHA0, BY_BETA, BY_MU, BY_NU, VALUE, mix, out_of_range, scratch
from gaga_bayes.numerics.simd import LANES, load, splat, store
from gaga_bayes.numerics.special import log, stirling
from gaga_bayes.numerics.tiles import COUNT, LOG_MEAN, SPREAD, TOTAL


@kernel
def common_shape_likelihood(
    params: np.ndarray,
    out: np.ndarray,
    blocks: np.ndarray,
    genes: np.ndarray,
    members: np.ndarray,
    parts: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Ga, with `params` the logs of alpha0, nu, alpha and pi."""
    if out_of_range(params, 3):
        out[0, 0, 0] = np.nan
        return
    own = component(params[0], params[1], params[2], 0.0)  # `own.beta` and its functions are those of alpha.
    terms = scratch(len(members) * 5).reshape((1, len(members), 5, LANES))
    weights = scratch(len(parts)).reshape((1, len(parts), LANES))
    for tile in range(len(blocks)):
        total = load(genes, (tile, TOTAL))
        for unit in range(len(members)):
            value, by_alpha = -total * own.s_beta, -total * own.slope_beta
            by_r = by_d = splat(0.0)
            for k in range(members[unit, 0]):
                term = block_term(splat(own.beta), blocks, tile, members[unit, k + 1], own)
                value, by_alpha, by_r, by_d = value + term[0], by_alpha + term[1], by_r + term[2], by_d + term[3]
            store(terms, (0, unit, VALUE), value)
            store(terms, (0, unit, BY_ALPHA0), own.d * by_d + by_r)
            store(terms, (0, unit, BY_NU), -by_r)
            store(terms, (0, unit, BY_BETA), own.beta * by_alpha)
        mix(params, 1, terms, members, parts, genes, tile, weights, out)


@kernel
def lognormal_likelihood(
    params: np.ndarray,
    out: np.ndarray,
    blocks: np.ndarray,
    genes: np.ndarray,
    members: np.ndarray,
    parts: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Normal logs with precision tau ~ Ga(beta, beta / mu), and block means ~ N(-log nu, 1 / (kappa tau)).

    `params` has the logs of kappa, nu, beta, mu and pi. LOG_MEAN holds the mean of the logs, and SPREAD half their
    sum of squares about it.
    """
    if out_of_range(params, 4):
        out[0, 0, 0] = np.nan
        return
    own = component(params[0], params[1], params[2], params[3])
    kappa = own.d
    terms = scratch(len(members) * 5).reshape((1, len(members), 5, LANES))
    weights = scratch(len(parts)).reshape((1, len(parts), LANES))
    for tile in range(len(blocks)):
        half = 0.5 * load(genes, (tile, TOTAL))
        shape = own.beta + half
        s0, s1, _, _ = stirling(shape)
        for unit in range(len(members)):
            squares = log_shrink = seen = by_kappa = by_nu = splat(0.0)
            for k in range(members[unit, 0]):
                b = members[unit, k + 1]
                n = load(blocks, (tile, b, COUNT))
                share = n / (n + kappa)
                distance = load(blocks, (tile, b, LOG_MEAN)) + own.log_nu
                squares += load(blocks, (tile, b, SPREAD)) + 0.5 * kappa * share * distance * distance
                log_shrink += log(kappa / (n + kappa))
                seen += share
                by_kappa += 0.5 * kappa * share * share * distance * distance
                by_nu += kappa * share * distance
            precision = shape / (own.rate + squares)
            log_ratio = log(precision) - own.log_mu
            value = s0 - own.s_beta + shape * log_ratio + half * (own.log_mu - 1.0 - math.log(2.0 * math.pi))
            by_mu = own.rate * precision - own.beta
            store(terms, (0, unit, VALUE), value + 0.5 * log_shrink)
            store(terms, (0, unit, BY_ALPHA0), 0.5 * seen - precision * by_kappa)
            store(terms, (0, unit, BY_NU), -precision * by_nu)
            store(terms, (0, unit, BY_BETA), own.beta * (s1 - own.slope_beta + log_ratio) - by_mu)
            store(terms, (0, unit, BY_MU), by_mu)
        mix(params, 2, terms, members, parts, genes, tile, weights, out)
