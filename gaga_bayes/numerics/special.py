"""Logarithm, exponential, normal distribution function and log-gamma remainder on vectors.

They are short polynomials with no branch by lane, which libm's are not, and are good to about 1e-12.
"""

import math

import numpy as np

from gaga_bayes.numerics.jit import inline, kernel
from gaga_bayes.numerics.simd import LANES, Vec, any_lane, as_exponent, frexp, in_lane, splat, where

_LOG2 = math.log(2.0)
_HALF_LOG_2PI = 0.5 * math.log(2.0 * math.pi)
# Adding this rounds to a whole number k, and leaves the biased exponent k + 1023 in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023.0


@inline
def log(x: Vec) -> Vec:
    """log x for positive, normal x: x = 2^k m with m near 1, and log m = 2 artanh((m - 1) / (m + 1))."""
    m, k = frexp(x)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    w = z * z
    series = (2.0 + z * (2 / 3)) + w * ((2 / 5 + z * (2 / 7)) + w * ((2 / 9 + z * (2 / 11)) + w * (2 / 13)))
    return k * _LOG2 + s * series


@inline
def exp(x: Vec) -> Vec:
    """exp x for x up to 700. It never falls below exp(-600), so that products stay clear of slow subnormals."""
    x = max(-600.0, x)
    rounded = x * (1 / _LOG2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LOG2
    z = r * r
    w = z * z
    low = (1.0 + r) + z * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + z * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + z * (1 / 3628800)
    return (low + w * (middle + w * high)) * as_exponent(rounded)


@inline
def normal_cdf(z: Vec) -> tuple[Vec, Vec]:
    """The standard normal distribution function, to 1e-7 (Abramowitz and Stegun 26.2.17), and its density."""
    density = exp(-0.5 * z * z - _HALF_LOG_2PI)
    t = 1.0 / (1.0 + 0.2316419 * abs(z))
    tail = density * t * (0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (t * 1.330274429 - 1.821255978))))
    return where(z > 0.0, 1.0 - tail, tail), density


@inline
def stirling(x: Vec) -> tuple[Vec, Vec, Vec, Vec]:
    """s(x) = log Gamma(x) - x log x + x, and its first three derivatives.

    Writing the likelihood in s keeps terms of size x log x from ever being formed, so nothing cancels where the
    shape is huge. Stirling's series serves from 8 on; smaller arguments are moved there by the recurrence.
    """
    small = x < 8.0
    z = where(small, x + 8.0, x)
    log_z = log(z)
    i = 1.0 / z
    j = i * i
    s0 = _HALF_LOG_2PI - 0.5 * log_z + i * (1 / 12 - j * (1 / 360 - j * (1 / 1260 - j * (1 / 1680 - j * (1 / 1188)))))
    s1 = -0.5 * i - j * (1 / 12 - j * (1 / 120 - j * (1 / 252 - j * (1 / 240 - j * (1 / 132)))))
    s2 = j * (0.5 + i * (1 / 6 - j * (1 / 30 - j * (1 / 42 - j * (1 / 30 - j * (5 / 66))))))
    s3 = -j * (i + j * (0.5 - j * (1 / 6 - j * (1 / 6 - j * (3 / 10 - j * (5 / 6))))))
    if any_lane(small):
        # The eight factors of the recurrence pair up: (x + k)(x + 7 - k) = x (x + 7) + k (7 - k).
        x = min(8.0, x)
        p = x * (x + 7.0)
        e = 2.0 * x + 7.0
        a, b, c, d = 1.0 / p, 1.0 / (p + 6.0), 1.0 / (p + 10.0), 1.0 / (p + 12.0)
        first = a + b + c + d
        second = a * a + b * b + c * c + d * d
        third = a * a * a + b * b * b + c * c * c + d * d * d
        log_x = log(x)
        over_x = a * (x + 7.0)
        s0 += where(small, z * log_z - x * log_x - 8.0 + log(a * b * c * d), 0.0)
        s1 += where(small, log_z - log_x - e * first, 0.0)
        s2 += where(small, i - over_x + e * e * second - 2.0 * first, 0.0)
        s3 += where(small, over_x * over_x - j - 2.0 * e * (e * e * third - 3.0 * second), 0.0)
    return s0, s1, s2, s3


@kernel
def stirling_at(x: float) -> tuple[float, float, float]:
    """s(x) and its first two derivatives, for one number."""
    value, slope, bend, _ = stirling(splat(x))
    return in_lane(value, 0), in_lane(slope, 0), in_lane(bend, 0)


def pad_to_lanes(values: np.ndarray) -> np.ndarray:
    """Repeat the last entry along the first axis until its length is a multiple of `LANES`."""
    return np.concatenate([values, np.repeat(values[-1:], -len(values) % LANES, axis=0)])
