"""One Gibbs sweep over the genes: pattern, component and shape, then the means.

`components` has a row of log alpha0, log nu, log beta and log mu for each component, and `log_weights` the log prior
probability of each component and pattern. A gene's `choice` is component * patterns + pattern.
"""

import math

import numpy as np

from gaga_bayes.numerics.jit import kernel
from gaga_bayes.numerics.laplace import CURVATURE, HEIGHT, MODE, N_TERMS, SHAPE, component, fit_gamma, log_integrand
from gaga_bayes.numerics.mixture import VALUE, scratch
from gaga_bayes.numerics.simd import LANES, add_to, any_lane, load, maximum, splat, store, where
from gaga_bayes.numerics.special import exp
from gaga_bayes.numerics.tiles import COUNT, LOG_MEAN, NOTHING, OVER_MEAN, REAL, SPREAD

# Columns of the totals that `draw_means` returns for each component.
N_MEANS, SUM_LOG_PRECISION, SUM_PRECISION, N_SHAPES, SUM_LOG_SHAPE, SUM_SHAPE, N_VALUES, DEVIANCE = range(8)


@kernel
def draw_shapes(
    components: np.ndarray,
    log_weights: np.ndarray,
    blocks: np.ndarray,
    genes: np.ndarray,
    members: np.ndarray,
    parts: np.ndarray,
    choice: np.ndarray,
    log_shape: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> float:
    """Update `choice[tile, lane]` and `log_shape[tile, part, lane]` in place, and return the acceptance rate.

    The proposal is the paper's draw: a choice with the probabilities that the gamma approximation gives, then shapes
    from that approximation. Metropolis-Hastings accepts it by the ratio of the exact density, with the means
    integrated out, to the approximate one, so the chain is exact. A negative choice is a gene with no state yet.
    """
    n_components, n_patterns = log_weights.shape
    own = [component(row[0], row[1], row[2], row[3]) for row in components]
    terms = scratch(n_components * len(members) * N_TERMS).reshape((n_components, len(members), N_TERMS, LANES))
    odds = scratch(n_components * n_patterns)
    # Row 0 is the current state and row 1 the proposal.
    choices, excess = scratch(2), scratch(2)
    shapes = scratch(2 * log_shape.shape[1]).reshape((2, log_shape.shape[1], LANES))
    accepted = tried = 0.0
    for tile in range(len(blocks)):
        top = splat(NOTHING)
        for m in range(n_components):
            for unit in range(len(members)):
                fit_gamma(blocks, tile, members, unit, own[m], terms, m)
            for h in range(n_patterns):
                joint = splat(log_weights[m, h])
                for k in range(parts[h, 0]):
                    joint += load(terms, (m, parts[h, k + 1], VALUE))
                store(odds, m * n_patterns + h, joint)
                top = maximum(top, joint)
        running = splat(0.0)
        for pair in range(len(odds)):
            running += exp(load(odds, pair) - top)
            store(odds, pair, running)

        for _ in range(steps):
            store(choices, 0, load(choice, tile))
            for k in range(log_shape.shape[1]):
                store(shapes, (0, k), load(log_shape, (tile, k)))
                store(shapes, (1, k), 0.0)
            for lane in range(LANES):
                point, pair = rng.random() * odds[-1, lane], 0
                while odds[pair, lane] < point:
                    pair += 1
                choices[1, lane] = pair
                m, h = divmod(pair, n_patterns)
                for k in range(parts[h, 0]):
                    unit = parts[h, k + 1]
                    draw = rng.standard_gamma(terms[m, unit, SHAPE, lane]) / terms[m, unit, CURVATURE, lane]
                    shapes[1, k, lane] = terms[m, unit, MODE, lane] + math.log(max(draw, 1e-60))
            for which in range(2):
                store(excess, which, 0.0)
                for pair in range(len(odds)):
                    chosen = load(choices, which) == pair
                    if not any_lane(chosen):
                        continue
                    m, h = divmod(pair, n_patterns)
                    for k in range(parts[h, 0]):
                        unit = parts[h, k + 1]
                        mode = load(terms, (m, unit, MODE))
                        t = where(chosen, load(shapes, (which, k)), mode)
                        fall = load(terms, (m, unit, SHAPE)) * (t - mode)
                        fall -= load(terms, (m, unit, CURVATURE)) * (exp(t - mode) - 1.0)
                        approximate = load(terms, (m, unit, HEIGHT)) + fall
                        exact = log_integrand(t, blocks, tile, members, unit, own[m])
                        add_to(excess, which, where(chosen, exact - approximate, 0.0))
            for lane in range(LANES):
                gain = excess[1, lane] - excess[0, lane]
                tried += genes[tile, REAL, lane]
                if choice[tile, lane] < 0 or gain > 0 or rng.standard_exponential() > -gain:
                    accepted += genes[tile, REAL, lane]
                    choice[tile, lane] = choices[1, lane]
                    for k in range(log_shape.shape[1]):
                        log_shape[tile, k, lane] = shapes[1, k, lane]
    return accepted / tried


@kernel
def draw_means(
    components: np.ndarray,
    blocks: np.ndarray,
    genes: np.ndarray,
    members: np.ndarray,
    parts: np.ndarray,
    choice: np.ndarray,
    log_shape: np.ndarray,
    means: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each block's mean into `means[tile, block, lane]`, from IGa(n alpha + d, r + alpha S).

    Returns all that the hyper-parameters depend on: the genes in each component and pattern, and totals for each
    component. Empty blocks are left out of the totals, which integrates their means out.
    """
    n_patterns = len(parts)
    tally = np.zeros((len(components), n_patterns))
    totals = np.zeros((len(components), 8))
    scale = np.exp(components[:, 0]), np.exp(components[:, 0] - components[:, 1])
    for tile in range(len(blocks)):
        for lane in range(LANES):
            if genes[tile, REAL, lane] == 0:
                continue
            m, h = divmod(int(choice[tile, lane]), n_patterns)
            tally[m, h] += 1
            for k in range(parts[h, 0]):
                unit = parts[h, k + 1]
                alpha = math.exp(log_shape[tile, k, lane])
                totals[m, N_SHAPES] += 1
                totals[m, SUM_LOG_SHAPE] += log_shape[tile, k, lane]
                totals[m, SUM_SHAPE] += alpha
                for j in range(members[unit, 0]):
                    b = members[unit, j + 1]
                    n, mean = blocks[tile, b, COUNT, lane], 1.0 / blocks[tile, b, OVER_MEAN, lane]
                    draw = max(rng.standard_gamma(n * alpha + scale[0][m]), 1e-100)
                    precision = draw / (scale[1][m] + n * alpha * mean)
                    means[tile, b, lane] = 1.0 / precision
                    if n > 0:
                        log_precision = math.log(precision)
                        misfit = mean * precision - 1.0 - log_precision - blocks[tile, b, LOG_MEAN, lane]
                        totals[m, N_MEANS] += 1
                        totals[m, SUM_LOG_PRECISION] += log_precision
                        totals[m, SUM_PRECISION] += precision
                        totals[m, N_VALUES] += n
                        totals[m, DEVIANCE] += blocks[tile, b, SPREAD, lane] + n * misfit
    return tally, totals
