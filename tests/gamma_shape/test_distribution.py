import math

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc import testing
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import gaga_bayes as gb
from gaga_bayes import gamma_shape
from tests.gamma_shape import reference
from tests.gamma_shape.reference import CASES, PLAIN

BATCH = {**PLAIN, "b": np.array([[1.0], [2.0]]), "s": np.array([[4, 5], [6, 7], [8, 9.0]])}
POSITIVE = testing.Domain([0, 0.3, 1, 20, np.inf])


@pytest.fixture
def interpreted():
    """Graphs that run a few times are not worth compiling."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.mark.usefixtures("interpreted")
class TestInterpreted:
    def test_logp_by_pymcs_check(self):
        """Also that each parameter is refused outside its domain, and that there is no mass below 0."""
        fixed = {"a": np.array([3.0, 3.0]), "c": 0.5, "s": np.array([4.0, 5.0])}

        def expected(value, **free):
            return float(reference.log_kernel(value, **free, **fixed)) + gamma_shape.log_constant(**free, **fixed)

        testing.check_logp(gb.GammaShape, POSITIVE, dict.fromkeys("bdr", POSITIVE), expected, extra_args=fixed)

    def test_both_tails_by_pymcs_checks(self):
        class NoData:
            @staticmethod
            def dist(b, c):
                return gb.GammaShape.dist(a=0, b=b, c=c, d=0, r=1, s=0)

        domains = {"b": POSITIVE, "c": POSITIVE}
        testing.check_logcdf(NoData, POSITIVE, domains, lambda value, b, c: stats.gamma.logcdf(value, b, scale=1 / c))
        testing.check_logccdf(NoData, POSITIVE, domains, lambda value, b, c: stats.gamma.logsf(value, b, scale=1 / c))

    @pytest.mark.parametrize("name", ["two modes", "huge shapes"])
    def test_against_mpmath(self, name):
        law, whole = gb.GammaShape.dist(**CASES[name]), reference.log_integral(name)
        y = float(gamma_shape.moments(**CASES[name])[0])
        assert pm.logp(law, y).eval() == pytest.approx(float(reference.log_kernel(y, **CASES[name])) - whole, abs=1e-8)
        assert pm.logcdf(law, y).eval() == pytest.approx(reference.log_integral(name, upper=y) - whole, abs=1e-8)

    @pytest.mark.parametrize(("parameters", "size"), [(PLAIN, None), (PLAIN, 5), (BATCH, None), (BATCH, (4, 2, 3))])
    def test_the_support_point_is_the_mean(self, parameters, size):
        with pm.Model() as model:
            gb.GammaShape("x", **parameters, size=size)
        mean = gamma_shape.moments(**parameters)[0]
        testing.assert_support_point_is_expected(model, mean if size is None else np.full(size, mean))

    def test_broadcasting_and_dims(self):
        points = np.array([0.5, 1, 2, 4])[:, None, None]
        with pm.Model(coords={"draw_": range(4), "prior": range(2), "gene": range(3)}):
            y = gb.GammaShape("y", **BATCH, dims=("draw_", "prior", "gene"))
        assert pm.draw(y).shape == (4, 2, 3)
        np.testing.assert_allclose(pm.logp(y, points).eval(), gamma_shape.logpdf(points, **BATCH))
        np.testing.assert_allclose(np.exp(pm.logcdf(y, points).eval()), gamma_shape.cdf(points, **BATCH))

    @pytest.mark.parametrize("function", [pm.logp, pm.logcdf])
    def test_gradients_against_finite_differences(self, function):
        def total(y, *parameters):
            return function(gb.GammaShape.dist(*parameters), y).sum()

        inputs = [np.array(value, float) for value in ([0.4, 1.5, 3.0], *BATCH.values())]
        pytensor.gradient.verify_grad(
            total, inputs, rng=np.random.default_rng(1), n_tests=1, abs_tol=1e-6, rel_tol=1e-5
        )

    @pytest.mark.parametrize(
        "change", [{"a": [3, -1]}, {"b": 0}, {"c": -3}, {"d": 0}, {"r": 0}, {"s": [4, 0]}, {"c": math.nan}], ids=str
    )
    def test_bad_parameters_are_refused(self, change):
        law = gb.GammaShape.dist(**{**PLAIN, **change})
        with pytest.raises(ParameterValueError):
            pm.logp(law, 1.0).eval()
        with pytest.raises(ValueError, match="GammaShape needs"):
            law.eval()

    def test_blocks_must_match(self):
        with pytest.raises(gb.InputError, match="2 blocks"):
            gb.GammaShape.dist(**{**PLAIN, "s": [1, 2, 3]})

    def test_one_variable_may_be_two_parameters(self):
        both = pt.dscalar()
        law = gb.GammaShape.dist(**{**PLAIN, "b": both, "r": both}, rng=pytensor.shared(np.random.default_rng(1)))
        assert law.eval({both: 2.0}) == pytest.approx(gamma_shape.draw(**PLAIN, seed=1))


@pytest.mark.usefixtures("interpreted")
class TestRandom(testing.BaseTestDistributionRandom):
    pymc_dist = gb.GammaShape
    pymc_dist_params = expected_rv_op_params = reference_dist_params = PLAIN
    checks_to_run = ("check_pymc_params_match_rv_op", "check_pymc_draws_match_reference", "check_rv_size")

    def reference_dist(self):
        return lambda size, **parameters: gamma_shape.draw(**parameters, size=size, seed=self.get_random_state())


def test_compiled_draws_follow_the_cdf():
    draws = pm.draw(gb.GammaShape.dist(**BATCH), draws=500, random_seed=1)
    assert stats.kstest(gamma_shape.cdf(draws, **BATCH).ravel(), "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_nuts_on_a_value_and_a_parameter():
    """With nothing observed, b keeps its prior only if the constant and its gradient are right."""
    with pm.Model():
        b = pm.LogNormal("b", 1, 0.5)
        gb.GammaShape("y", **{**PLAIN, "b": b})
        trace = pm.sample(800, tune=300, chains=2, cores=1, random_seed=1, quiet=True, nuts_sampler="pymc")
    assert not trace.sample_stats["diverging"].any()
    b, y = (trace.posterior[name].values for name in "by")
    for level in (stats.norm.cdf(np.log(b), 1, 0.5), gamma_shape.cdf(y, **{**PLAIN, "b": b})):
        assert level.mean() == pytest.approx(0.5, abs=4 * az.mcse(level))
        assert level.std() == pytest.approx(12**-0.5, rel=0.1)
