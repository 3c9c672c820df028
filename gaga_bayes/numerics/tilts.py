"""The likelihood of a mixture whose weights move with each gene's features, and its gradient."""

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.simd import add_to, load, splat, store
from gaga_bayes.numerics.special import exp, log


@kernel
def tilted_likelihood(
    surfaces: np.ndarray,
    patterns: np.ndarray,
    components: np.ndarray,
    cap: float,
    doubt: float,
    null: np.ndarray,
    changed: np.ndarray,
    features: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """A gene changes with probability ``cap * expit(surfaces[0] @ features)``, by the `patterns`' shares.

    Its component k has a weight in proportion to ``components[0, k] * exp(components[1, k] * surfaces[1] @ features)``.
    Beside each gene stands a `doubt` of one that is known not to change.
    `null` and `changed` are as for `shares.mixture_likelihood`. To the rows of `out` it adds the log likelihood, then
    its derivatives by both surfaces, by the logs of the patterns' shares, and by the logs of `components[0]`.
    """
    n_features, n_patterns, n_sizes = features.shape[1], changed.shape[1], changed.shape[2]
    first = 1 + 2 * n_features
    for tile in range(len(null)):
        odds, slope, norm, mixed = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for f in range(n_features):
            odds += surfaces[0, f] * load(features, (tile, f))
            slope += surfaces[1, f] * load(features, (tile, f))
        for k in range(n_sizes):
            weight, likelihood = components[0, k] * exp(components[1, k] * slope), splat(0.0)
            for h in range(n_patterns):
                likelihood += patterns[h] * load(changed, (tile, h, k))
            store(work, (0, k), weight)
            store(work, (1, k), likelihood)
            norm += weight
            mixed += weight * likelihood
        share, mixed = 1.0 / (1.0 + exp(-odds)), mixed / norm
        total = (1.0 - cap * share) * load(null, (tile, 0)) + cap * share * mixed + 1e-300
        over, by_slope = load(null, (tile, 2)) * cap * share / total, splat(0.0)
        add_to(out, (0,), load(null, (tile, 2)) * (log(total) + doubt * log(1.0 - cap * share)))
        by_odds = over * (1.0 - share) * (mixed - load(null, (tile, 0)) - doubt * total / (1.0 - cap * share))
        over = over / norm
        for k in range(n_sizes):
            weight = over * load(work, (0, k))
            excess = weight * (load(work, (1, k)) - mixed)
            by_slope += components[1, k] * excess
            add_to(out, (first + n_patterns + k,), excess)
            for h in range(n_patterns):
                add_to(out, (first + h,), weight * patterns[h] * load(changed, (tile, h, k)))
        for f in range(n_features):
            add_to(out, (1 + f,), by_odds * load(features, (tile, f)))
            add_to(out, (1 + n_features + f,), by_slope * load(features, (tile, f)))
