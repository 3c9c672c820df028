"""The model's formulas as they are written on paper, on a dense grid or in mpmath. Nothing here uses the package."""

import mpmath as mp
import numpy as np
from scipy.special import gammaln, logsumexp

GRID = np.linspace(-25, 16, 8001)


def log_integrand(blocks, alpha0, nu, beta, mu, t=GRID):
    """log of f(x | alpha) Ga(alpha) alpha at t = log alpha, for the blocks of values that share that shape."""
    alpha, r = np.exp(t), alpha0 / nu
    total = beta * np.log(beta / mu) - gammaln(beta) + beta * t - beta / mu * alpha
    for x in blocks:
        shape = len(x) * alpha + alpha0
        total = total + len(x) * (alpha * t - gammaln(alpha)) + (alpha - 1) * np.log(x).sum()
        total = total + alpha0 * np.log(r) - gammaln(alpha0) + gammaln(shape) - shape * np.log(r + alpha * x.sum())
    return total


def log_marginal(blocks, *hyper, unequal_cv=False):
    if unequal_cv:
        return sum(log_marginal([x], *hyper) for x in blocks if len(x))
    return logsumexp(log_integrand(blocks, *hyper)) + np.log(GRID[1] - GRID[0])


def split(x, codes, pattern):
    """A gene's observed values, by block."""
    block = np.asarray(pattern)[codes]
    return [x[(block == b) & ~np.isnan(x)] for b in range(max(pattern) + 1)]


def joint(x, codes, patterns, hyper, *, unequal_cv=False):
    """log of rho pi f(x | component, pattern), as (components, patterns)."""
    rows = []
    for alpha0, nu, rho in np.broadcast(hyper["alpha0"], hyper["nu"], hyper.get("rho", 1.0)):
        own = alpha0, nu, hyper["beta"], hyper["mu"]
        marginals = [log_marginal(split(x, codes, p), *own, unequal_cv=unequal_cv) for p in patterns]
        rows.append(np.log(rho * np.asarray(hyper["pi"])) + marginals)
    return np.array(rows)


def precise_log_marginal(blocks, alpha0, nu, beta, mu):
    """The same in 40 digits, for values at which doubles cancel."""
    with mp.workdps(40):
        d, beta = mp.mpf(alpha0), mp.mpf(beta)
        r, rate = d / nu, beta / mu
        sums = [(len(x), mp.fsum(map(mp.mpf, x)), mp.fsum(map(mp.log, x))) for x in blocks]
        constant = beta * mp.log(rate) - mp.loggamma(beta) + len(sums) * (d * mp.log(r) - mp.loggamma(d))

        def f(t):
            t = mp.mpf(t)
            alpha = mp.exp(t)
            each = alpha * t - mp.loggamma(alpha)
            return (
                beta * t
                - rate * alpha
                + mp.fsum(
                    n * each + (alpha - 1) * logs + mp.loggamma(n * alpha + d) - (n * alpha + d) * mp.log(r + alpha * s)
                    for n, s, logs in sums
                )
            )

        # Find where the mass is on a coarse grid, and sum there at a third of the narrowest possible width.
        coarse = np.arange(-45, 30, 0.5)
        heights = np.array([float(f(t)) for t in coarse])
        near = coarse[heights > heights.max() - 30]
        step = min(0.2, 0.6 / np.sqrt(float(beta) + sum(n for n, _, _ in sums)))
        values = [f(t) for t in np.arange(near[0] - 0.75, near[-1] + 0.75, step)]
        top = max(values)
        return float(constant + top + mp.log(step * mp.fsum(mp.exp(v - top) for v in values)))


def draw_means(blocks, alpha0, nu, beta, mu, size, rng):
    """Exact posterior draws of the blocks' means, by way of the grid."""
    density = log_integrand(blocks, alpha0, nu, beta, mu)
    alpha = np.exp(rng.choice(GRID, size, p=np.exp(density - logsumexp(density))))
    return [(alpha0 / nu + alpha * x.sum()) / rng.gamma(len(x) * alpha + alpha0) for x in blocks], alpha
