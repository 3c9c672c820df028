import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import special, stats

from gaga_bayes.numerics.gamma_fit import shape_for_log_ratio, spread_moments
from gaga_bayes.numerics.quantiles import invert_cdf
from gaga_bayes.numerics.simd import LANES, load, store
from gaga_bayes.numerics.special import exp, log, normal_cdf, stirling


@njit
def _all_functions(x):
    out = np.empty((7, len(x), LANES))
    for row in range(len(x)):
        v = load(x, row)
        for k, result in enumerate((log(v), exp(v), normal_cdf(v)[0], *stirling(v))):
            store(out, (k, row), result)
    return out


def evaluate(x):
    return _all_functions(x.reshape(-1, LANES)).reshape(7, -1)


def test_log_is_accurate_everywhere_and_near_one():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 100 * LANES), 1 + np.linspace(-0.5, 0.5, 100 * LANES) ** 5])
    np.testing.assert_allclose(evaluate(x)[0], np.log(x), rtol=3e-12)


def test_exp_and_normal_cdf():
    x = np.linspace(-600, 700, 1000 * LANES)
    np.testing.assert_allclose(evaluate(x)[1], np.exp(x), rtol=1e-12)
    np.testing.assert_allclose(evaluate(x / 100)[2], special.ndtr(x / 100), atol=1e-7)


def test_stirling_remainder_against_mpmath():
    x = np.geomspace(1e-12, 1e12, 6 * LANES)
    with mp.workdps(60):
        exact = [
            [mp.loggamma(v) - v * mp.log(v) + v, mp.psi(0, v) - mp.log(v), mp.psi(1, v) - 1 / v, mp.psi(2, v) + v**-2]
            for v in map(mp.mpf, x)
        ]
    np.testing.assert_allclose(evaluate(x)[3:], np.array(exact, dtype=float).T, rtol=2e-9, atol=0)


@given(st.floats(-8, 15))
def test_shape_for_log_ratio_inverts(log_shape):
    with mp.workdps(40):
        gap = float(log_shape - mp.psi(0, mp.exp(log_shape)))
    assert np.log(shape_for_log_ratio(gap)) == pytest.approx(log_shape, abs=1e-7)


@pytest.mark.parametrize("shape", [0.3, 40.0])
def test_spread_moments_match_simulation(shape):
    x = np.random.default_rng(0).gamma(shape, size=(200_000, 4))
    spread = np.log(x.mean(axis=1, keepdims=True) / x).sum(axis=1)
    found = spread_moments(np.full((1, LANES), shape), 4.0)[:, 0, 0]
    np.testing.assert_allclose(found, [spread.mean(), spread.var()], rtol=0.02)


def test_invert_cdf():
    law = stats.t([1.5, 4, 50], loc=[0, 3, -2])
    found = invert_cdf(law.cdf, 0.975, np.full(3, -50.0), np.full(3, 90.0))
    np.testing.assert_allclose(found, law.ppf(0.975), atol=1e-3)
