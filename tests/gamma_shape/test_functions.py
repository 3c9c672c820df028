import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gaga_bayes as gb
from gaga_bayes import gamma_shape
from tests.gamma_shape import reference
from tests.gamma_shape.reference import CASES, PLAIN, posterior
from tests.helpers import quiet_fit


@pytest.mark.parametrize("name", CASES)
def test_constant_density_and_moments_against_mpmath(name):
    parameters, whole = CASES[name], reference.log_integral(name)
    assert gamma_shape.log_constant(**parameters) == pytest.approx(-whole, abs=1e-8)
    mean, square = (math.exp(reference.log_integral(name, power=power) - whole) for power in (1, 2))
    assert gamma_shape.moments(**parameters) == pytest.approx((mean, square - mean**2), rel=1e-8)
    points = mean * np.array([1e-9, 0.3, 1, 4])
    expected = [float(reference.log_kernel(y, **parameters)) - whole for y in points]
    np.testing.assert_allclose(gamma_shape.logpdf(points, **parameters), expected, rtol=1e-11, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_cdf_against_mpmath(name):
    mean, variance = gamma_shape.moments(**CASES[name])
    for y in (mean * math.exp(-2 * min(math.sqrt(variance) / mean, 2)), mean):
        expected = math.exp(reference.log_integral(name, upper=y) - reference.log_integral(name))
        assert gamma_shape.cdf(y, **CASES[name]) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("name", CASES)
def test_draws_follow_the_cdf(name):
    draws = gamma_shape.draw(**CASES[name], size=2000, seed=1)
    assert stats.kstest(gamma_shape.cdf(draws, **CASES[name]), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("b", [0.05, 1.0, 7.0, 4000.0])
def test_no_data_gives_the_gamma_distribution(b):
    parameters, law = {"a": 0, "b": b, "c": 2.5, "d": 0, "r": 1, "s": 0}, stats.gamma(b, scale=0.4)
    points = np.array([-1, 0, *law.ppf([1e-12, 0.2, 0.9, 1 - 1e-9])])
    np.testing.assert_allclose(gamma_shape.logpdf(points, **parameters), law.logpdf(points), atol=1e-9)
    np.testing.assert_allclose(gamma_shape.cdf(points, **parameters), law.cdf(points), rtol=1e-9)
    assert gamma_shape.gamma_approximation(**parameters) == pytest.approx((b, 2.5))
    constant = b * math.log(2.5) - math.lgamma(b)
    for integral in ("quadrature", "gamma"):
        assert gamma_shape.log_constant(**parameters, integral=integral) == pytest.approx(constant, abs=1e-9)


@pytest.mark.parametrize("name", ["plain", "many samples", "two modes", "far from the prior", "tiny shapes"])
def test_the_approximation_has_the_mode_curvature_and_height(name):
    shape, rate = gamma_shape.gamma_approximation(**CASES[name])
    mode = (shape - 1) / rate
    low, at, high = (reference.log_kernel(mode * (1 + step), **CASES[name]) for step in (-1e-4, 0, 1e-4))
    assert float(high - low) / 2e-4 == pytest.approx(0, abs=1e-7 * shape)
    assert float(2 * at - low - high) / 1e-8 == pytest.approx(shape - 1, rel=1e-5)
    matched = stats.gamma(shape, scale=1 / rate).logpdf(mode) - float(at)
    assert gamma_shape.log_constant(**CASES[name], integral="gamma") == pytest.approx(matched, abs=1e-7)


def test_the_constant_gives_the_models_likelihood():
    data = gb.simulate(n_features=40, sizes=3, seed=1).data
    fit = quiet_fit(data, tail_weight=0).summary()
    alpha0, nu, beta, mu, pi = (fit["hyperparameters"][k]["estimate"] for k in ("alpha0", "nu", "beta", "mu", "pi"))
    total = 0.0
    for x in data.values:
        by_pattern = [
            len(blocks) * (alpha0 * math.log(alpha0 / nu) - math.lgamma(alpha0))
            - gamma_shape.log_constant(**posterior(blocks, alpha0=alpha0, nu=nu, beta=beta, mu=mu))
            for blocks in ([x], [x[:3], x[3:]])
        ]
        total += np.logaddexp(*(by_pattern + np.log(pi))) - np.log(x).sum()
        total += beta * math.log(beta / mu) - math.lgamma(beta)
    assert total == pytest.approx(fit["log_likelihood"], abs=1e-3)


def _scales(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


@given(
    blocks=st.lists(st.lists(_scales(-2, 2), min_size=1, max_size=6), min_size=1, max_size=3),
    hyper=st.fixed_dictionaries(
        {"alpha0": _scales(-2, 3), "nu": _scales(-3, 3), "beta": _scales(-1, 2), "mu": _scales(-1, 5)}
    ),
    unit=_scales(-8, 12),
)
def test_a_draw_is_its_quantile_in_any_unit(blocks, hyper, unit):
    draws = gamma_shape.draw(**posterior(blocks, **hyper), size=5, seed=3)
    scaled = posterior([[x * unit for x in block] for block in blocks], **{**hyper, "nu": hyper["nu"] / unit})
    np.testing.assert_allclose(gamma_shape.cdf(draws, **scaled), np.random.default_rng(3).random(5), atol=1e-6)


def test_parameters_and_points_broadcast():
    batch = {**PLAIN, "b": [[1.0], [2.0]], "s": [[4, 5], [6, 7], [8, 9]]}
    found = gamma_shape.logpdf(np.array([0.5, 1, 2, 4])[:, None, None], **batch)
    assert found.shape == (4, 2, 3)
    assert found[2, 0, 1] == gamma_shape.logpdf(2, **{**PLAIN, "b": 1, "s": [6, 7]})
    draws = gamma_shape.draw(**batch, size=(50, 2, 3), seed=1)
    np.testing.assert_allclose(gamma_shape.cdf(draws, **batch), np.random.default_rng(1).random(draws.shape), atol=1e-9)
    assert gamma_shape.draw(**batch).shape == (2, 3)
    assert isinstance(gamma_shape.draw(**PLAIN), float)
    assert gamma_shape.draw(**PLAIN, size=0).shape == (0,)


def test_the_ends_of_the_support():
    points = [-np.inf, -1, 0, 1e300, np.inf, np.nan]
    np.testing.assert_array_equal(gamma_shape.cdf(points, **PLAIN), [0, 0, 0, 1, 1, np.nan])
    np.testing.assert_array_equal(np.exp(gamma_shape.logpdf(points, **PLAIN)), [0, 0, 0, 0, 0, np.nan])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"a": [3, -1]}, "a >= 0"),
        ({"b": 0}, "b > 0"),
        ({"c": -3}, "no finite integral"),
        ({"d": 0}, "d > 0"),
        ({"r": 0}, "r > 0"),
        ({"s": [4, 0]}, "s > 0"),
        ({"b": np.nan}, "finite b"),
        ({"s": [1, 2, 3]}, "do not broadcast"),
        ({"a": [], "s": []}, "at least one block"),
        ({"r": "two"}, "r must be a number"),
    ],
)
def test_bad_parameters_are_refused(change, cause):
    for function in (gamma_shape.moments, gamma_shape.gamma_approximation, gamma_shape.log_constant, gamma_shape.draw):
        with pytest.raises(gb.InputError, match=cause):
            function(**{**PLAIN, **change})


def test_bad_arguments_are_refused():
    batch = {**PLAIN, "b": [1, 2]}
    with pytest.raises(gb.InputError, match="integral must be"):
        gamma_shape.log_constant(**PLAIN, integral="exact")
    with pytest.raises(gb.InputError, match="does not broadcast"):
        gamma_shape.cdf([1, 2, 3], **batch)
    with pytest.raises(gb.InputError, match="does not hold"):
        gamma_shape.draw(**batch, size=(4, 1))
