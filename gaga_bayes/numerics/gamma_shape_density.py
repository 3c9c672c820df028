"""The gamma shape distribution's density, and its gamma approximation, for one *row* of parameters.

A row is a point y, then b, c, and then a, d, r and s of each block: a block may have its own d and r. With t = log y,
S(x) = log Gamma(x) - x log x + x and A = a y + d, the unnormalised log density of t is

    H(t) = b t - rate y + sum of [S(A) - a S(y) - d - d log((r + s y) / A) - a y log(a (r + s y) / (s A))],

where rate = c + sum of a log(s / a). No term of size y log y is formed, so nothing cancels where y is huge.
`laplace` and `grid` hold the same integrand for tiles of genes, with speed in place of the last digits.

The kernels that take `rows` give a value and its gradient for each, and NaN for parameters that are not valid.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel
from gaga_bayes.numerics.special import stirling_at

Y, B, C, FIRST_BLOCK = range(4)


@inline
def describe(row: np.ndarray) -> tuple[float, float, float, float]:
    """The rate; the power b + sum of a; and the range of t, below which H is a line and above which is no mass.

    The rate is NaN if the row is not valid.
    """
    rate, power, steepness = row[C], row[B], 1.0 + abs(row[C])
    valid = row[B] > 0.0
    for k in range(FIRST_BLOCK, len(row), 4):
        a, d, r, s = row[k], row[k + 1], row[k + 2], row[k + 3]
        valid &= a >= 0.0 and d >= 0.0 and r > 0.0 and s >= 0.0 and (a == 0.0 or (d > 0.0 and s > 0.0))
        power += a
        steepness += (a + d) * s / r + d + r
        if a > 0.0:
            rate += a * math.log(s / a)
            steepness += a * (1.0 + 1.0 / d + abs(math.log(r / d)))
    if not (valid and 0.0 < rate < np.inf and steepness + power < np.inf):
        return np.nan, np.nan, np.nan, np.nan
    high = math.log(power + 10.0 * math.sqrt(power) + 45.0) - math.log(rate)
    return rate, power, min(-35.0 - math.log(steepness), high - 5.0), high


@kernel
def height(row: np.ndarray, rate: float, t: float, gradient: np.ndarray) -> tuple[float, float, float]:
    """H(t), H'(t) and H''(t). Also fills `gradient` with the derivatives of H by the row."""
    y = math.exp(t)
    # S(y) and y^j times its jth derivative, which stay finite where y underflows.
    s0, s1, s2 = -t, -1.0, 1.0
    if t > -100.0:
        s0, s1, s2 = stirling_at(y)
        s1, s2 = y * s1, y * (y * s2)
    value, first, second = row[B] * t - rate * y, -rate * y, 0.0
    gradient[B], gradient[C] = t, -y
    for k in range(FIRST_BLOCK, len(row), 4):
        a, d, r, s = row[k], row[k + 1], row[k + 2], row[k + 3]
        u, scale = a * y, r + s * y
        shape = u + d
        if shape == 0.0:  # The factor is the constant Gamma(0), which is left out.
            gradient[k : k + 4] = 0.0
            continue
        t0, t1, t2 = stirling_at(shape)
        log_mean, deviation = math.log(scale / shape), y * (a * r - d * s) / scale
        misfit = 0.0
        if a > 0.0:
            excess = (a * r / s - d) / shape
            misfit = u * (math.log1p(excess) if excess > -0.5 else log_mean - math.log(s / a))
        value += t0 - a * s0 - d - d * log_mean - misfit
        first += u * t1 - a * s1 - misfit + deviation
        second += u * (u * t2) - a * s2 + deviation * deviation / shape
        gradient[k], gradient[k + 1] = y * (t1 + 1.0 - log_mean) - s0, t1 - log_mean
        gradient[k + 2], gradient[k + 3] = -shape / scale, -y * shape / scale
    return value, row[B] + first, first + second


@kernel
def log_kernel(rows: np.ndarray, values: np.ndarray, gradients: np.ndarray) -> None:
    """The paper's eq. 6 without its constant."""
    for i in range(len(rows)):
        y, (rate, power, low, _) = rows[i, Y], describe(rows[i])
        if math.isnan(rate + y):
            values[i] = np.nan
        elif 0.0 < y < np.inf:
            value, slope, _ = height(rows[i], rate, math.log(y), gradients[i])
            values[i], gradients[i, Y] = value - math.log(y), (slope - 1.0) / y
        elif y == 0.0 and power <= 1.0:
            values[i] = np.inf if power < 1.0 else height(rows[i], rate, low, gradients[i])[0] - low
        else:
            values[i] = -np.inf


@kernel
def fit_gammas(rows: np.ndarray, out: np.ndarray) -> None:
    """The gamma approximation's shape and rate, and the log integral that it gives (the paper's eq. 7).

    It has the mode and curvature of the density of y. If the paper's first shape, b + sum of (a - 1) / 2, is at most
    1, there may be no such mode, so it has those of the density of log y, which always has one. Newton's method runs
    from the paper's start and from the far left, and of two modes the one with more mass is kept.
    """
    unused = np.empty(rows.shape[1])
    for i in range(len(rows)):
        row = rows[i]
        rate, power, lowest, highest = describe(row)
        if math.isnan(rate):
            continue
        first_shape = row[B]
        for k in range(FIRST_BLOCK, len(row), 4):
            first_shape += 0.5 * (row[k] - 1.0) if row[k] > 0.0 else 0.0
        target = 1.0 if first_shape > 1.0 else 0.0  # H' at the mode.
        shape = first_shape - target if first_shape > 0.0 else power
        for t in (math.log(shape / rate), lowest + 15.0):
            low, high = lowest - 40.0, highest
            last = np.inf
            for _ in range(200):
                value, slope, bend = height(row, rate, t, unused)
                slope, curvature = slope - target, -bend
                low, high = (t, high) if slope > 0.0 else (low, t)
                # Newton's step, in the form that is exact for a gamma density.
                move = math.log1p(slope / curvature) if curvature > max(-slope, 0.0) else math.copysign(1.0, slope)
                if abs(move) < 1e-10 or high - low < 1e-10:
                    break
                if not low < t + move < high or (move * last < 0.0 and abs(move) > 0.7 * abs(last)):
                    move = 0.5 * (low + high) - t
                t, last = t + move, move
            curvature = max(curvature, 1e-30)
            log_integral = value + stirling_at(curvature)[0]
            if not log_integral <= out[i, 2] + 1e-6:
                out[i, 0], out[i, 1], out[i, 2] = curvature + target, curvature * math.exp(-t), log_integral


def make_rows(b: np.ndarray, c: np.ndarray, a: np.ndarray, d: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Broadcast the parameters to rows, with y infinite. The last axis of a, d, r and s runs over the blocks."""
    blocks = np.stack(np.broadcast_arrays(a, d, r, s), axis=-1)
    batch = np.broadcast_shapes(np.shape(b), np.shape(c), blocks.shape[:-2])
    rows = np.empty((*batch, FIRST_BLOCK + 4 * blocks.shape[-2]))
    rows[..., Y], rows[..., B], rows[..., C] = np.inf, b, c
    rows[..., FIRST_BLOCK:] = blocks.reshape(*blocks.shape[:-2], 4 * blocks.shape[-2])
    return rows


def approximate(rows: np.ndarray) -> np.ndarray:
    """`fit_gammas` for rows with any leading axes. The three results lie along the first axis."""
    out = np.full((*rows.shape[:-1], 3), np.nan)
    fit_gammas(rows.reshape(-1, rows.shape[-1]), out.reshape(-1, 3))
    return np.moveaxis(out, -1, 0)


def on_rows(call: Any) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """A kernel's values and gradients for rows with any leading axes. `call` takes a tuple of its arguments."""

    def evaluate(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flat = rows.copy().reshape((-1, rows.shape[-1]))
        values, gradients = np.empty(len(flat)), np.zeros(flat.shape)
        call((flat, values, gradients))
        return values.reshape(rows.shape[:-1]), gradients.reshape(rows.shape)

    return evaluate


def at_points(function: Any, rows: np.ndarray, points: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Run a kernel on rows and points that broadcast."""
    rows = np.where(np.arange(rows.shape[-1]) == Y, np.expand_dims(points, -1), rows)
    return on_rows(lambda arguments: function(*arguments))(rows)
