"""One Gibbs sweep over the genes: pattern, component and shape, then the means.

A gene's `state[tile, :, lane]` is its choice, component * patterns + pattern, and then the log shape of each of the
pattern's parts. A negative choice is a gene with no state yet.
"""

import math

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel
from gaga_bayes.numerics.laplace import fit_gamma, log_integrand
from gaga_bayes.numerics.mixture import CURVATURE, HEIGHT, MODE, SHAPE, Work, room_for, weigh_patterns
from gaga_bayes.numerics.simd import LANES, Vec, any_lane, in_lane, load, splat, where
from gaga_bayes.numerics.special import exp
from gaga_bayes.numerics.tiles import COUNT, LOG_MEAN, NOTHING, OVER_MEAN, REAL, SPREAD, Tiles, aligned

# Columns of the totals that `draw_means` returns for each component.
N_MEANS, SUM_LOG_PRECISION, SUM_PRECISION, N_SHAPES, SUM_LOG_SHAPE, SUM_SHAPE, N_VALUES, DEVIANCE = range(8)


def new_state(tiles: Tiles) -> tuple[np.ndarray, np.ndarray]:
    """With room for the means."""
    state = aligned((len(tiles.blocks), tiles.parts.shape[1], LANES))
    state[:, 0] = -1
    return state, aligned((*tiles.blocks.shape[:2], LANES))


@inline
def _log_weight(state: np.ndarray, work: Work, tiles: Tiles, tile: int) -> Vec:
    """The log of the exact density over the approximate one, at a tile's state."""
    total = splat(0.0)
    for m, h in np.ndindex(work.log_weights.shape):
        chosen = load(state, 0) == m * len(tiles.parts) + h
        for k in range(1, 1 + tiles.parts[h, 0] if any_lane(chosen) else 0):
            terms = work.terms[m, tiles.parts[h, k]]
            t = where(chosen, load(state, k), load(terms, MODE))
            move = t - load(terms, MODE)
            approximate = load(terms, HEIGHT) + load(terms, SHAPE) * move - load(terms, CURVATURE) * (exp(move) - 1.0)
            exact = log_integrand(t, tiles, tile, tiles.parts[h, k], work.components[m])
            total += where(chosen, exact - approximate, 0.0)
    return total


@kernel
def draw_shapes(
    mixture: tuple[np.ndarray, np.ndarray], tiles: Tiles, state: np.ndarray, steps: int, rng: np.random.Generator
) -> float:
    """Update the state in place, and return the acceptance rate. `mixture` is as `unpack` gives it.

    The proposal is the paper's draw: a choice with the probabilities that the gamma approximation gives, then shapes
    from that approximation. Metropolis-Hastings accepts it by the ratio of the exact density, with the means
    integrated out, to the approximate one, so the chain is exact.
    """
    work, proposal, accepted = room_for(mixture[0], mixture[1], tiles), aligned(state.shape[1:]), 0.0
    for tile in range(len(state)):
        for m, unit in np.ndindex(work.terms.shape[:2]):
            fit_gamma(tiles, tile, unit, work.components[m], work.terms[m, unit])
        weigh_patterns(work, tiles.parts, splat(NOTHING))
        for _ in range(steps):
            for lane in range(LANES):
                point, choice = rng.random() - work.weights[0, lane], 0
                while point > 0.0 and choice < len(work.weights) - 1:
                    point, choice = point - work.weights[choice + 1, lane], choice + 1
                proposal[0, lane] = choice
                m, h = divmod(choice, len(tiles.parts))
                for k in range(1, 1 + tiles.parts[h, 0]):
                    terms = work.terms[m, tiles.parts[h, k]]
                    draw = rng.standard_gamma(terms[SHAPE, lane]) / terms[CURVATURE, lane]
                    proposal[k, lane] = terms[MODE, lane] + math.log(max(draw, 1e-60))
            gains = _log_weight(proposal, work, tiles, tile) - _log_weight(state[tile], work, tiles, tile)
            for lane in range(LANES):
                gain = in_lane(gains, lane)
                if state[tile, 0, lane] < 0 or gain > 0 or rng.standard_exponential() > -gain:
                    accepted += tiles.genes[tile, REAL, lane]
                    for k in range(len(proposal)):
                        state[tile, k, lane] = proposal[k, lane]
    return accepted / (steps * len(tiles.place))


@kernel
def draw_means(
    components: np.ndarray, tiles: Tiles, state: np.ndarray, means: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each block's mean into `means[tile, block, lane]`, from IGa(n alpha + d, r + alpha S).

    Returns all that the hyper-parameters depend on: the genes in each component and pattern, and totals for each
    component. Empty blocks are left out of the totals, which integrates their means out.
    """
    blocks, members, parts = tiles.blocks, tiles.members, tiles.parts
    tally, totals = np.zeros((len(components), len(parts))), np.zeros((len(components), 8))
    for place in range(len(tiles.place)):
        tile, lane = divmod(place, LANES)
        m, h = divmod(int(state[tile, 0, lane]), len(parts))
        tally[m, h] += 1
        for k in range(1, 1 + parts[h, 0]):
            unit, alpha = parts[h, k], math.exp(state[tile, k, lane])
            totals[m, N_SHAPES] += 1
            totals[m, SUM_LOG_SHAPE] += state[tile, k, lane]
            totals[m, SUM_SHAPE] += alpha
            for j in range(members[unit, 0]):
                b = members[unit, j + 1]
                n, mean = blocks[tile, b, COUNT, lane], 1.0 / blocks[tile, b, OVER_MEAN, lane]
                draw = max(rng.standard_gamma(n * alpha + components[m].d), 1e-100)
                precision = draw / (components[m].r + n * alpha * mean)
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
