"""The small routines that take the place of NumPy's and SciPy's agree with them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import optimize, special

from gaga_bayes.glm.variances import _digamma, _trigamma
from gaga_bayes.numerics.quantiles import even_quantiles, median
from gaga_bayes.numerics.quasi_newton import ascend
from gaga_bayes.numerics.shares import logistic_mixture, tiled
from gaga_bayes.numerics.simd import LANES


@settings(max_examples=100, derandomize=True, deadline=None)
@given(arrays(float, array_shapes(max_dims=2, max_side=40), elements=st.floats(-1e6, 1e6)))
def test_the_median_and_the_quantiles_are_numpys(values):
    before = values.copy()
    np.testing.assert_allclose(median(values), np.median(values, axis=0))
    np.testing.assert_allclose(even_quantiles(values.ravel()), np.quantile(values, np.linspace(0, 1, 41)), atol=1e-6)
    np.testing.assert_array_equal(values, before)


def test_the_series_for_digamma():
    x = np.geomspace(1e-3, 1e6, 200)
    np.testing.assert_allclose(_digamma(x), special.digamma(x), atol=1e-4, rtol=0)
    np.testing.assert_allclose(_trigamma(x), special.polygamma(1, x), rtol=1e-4)


def test_the_ascent_finds_the_top_of_a_curved_ridge():
    found = ascend(lambda x: (-optimize.rosen(x), -optimize.rosen_der(x)), np.zeros(6), lambda g: g / 100, 1e-12)
    np.testing.assert_allclose(found, 1, atol=1e-4)


@pytest.mark.parametrize("n_patterns", [1, 4])
def test_the_logistic_mixture_and_its_gradient(n_patterns):
    rng, n = np.random.default_rng(1), 3 * LANES
    genes, null, changed = rng.random((n, 4)), rng.random((n, 2)), rng.random((n, n_patterns, 3))

    def stated(x):
        weights = special.softmax(genes[:, 1:] @ x[n_patterns:].reshape(5, 3).T, axis=1)
        return genes[:, 0] @ np.log(np.sum(weights * np.hstack([null, x[:n_patterns] @ changed]), axis=1))

    x = np.r_[rng.dirichlet(np.ones(n_patterns)), rng.standard_normal(15)]
    out = np.zeros((1 + len(x), LANES))
    logistic_mixture(x[n_patterns:].reshape(5, 3), x[:n_patterns], *map(tiled, (genes, null, changed)), out)
    np.testing.assert_allclose(out.sum(axis=1), [stated(x), *optimize.approx_fprime(x, stated, 1e-7)], atol=1e-5)
