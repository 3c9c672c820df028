import numpy as np
import pytest

import gaga_bayes as gb
from gaga_bayes.analysis.fit import record_of
from gaga_bayes.inference.curvature import NormalFit
from gaga_bayes.inference.interpolant import TOLERANCE, interpolate
from gaga_bayes.inference.roots import PlainRoots
from tests.helpers import paper_fit

UNIT = NormalFit(np.zeros(3), np.eye(3), True)


def test_a_smooth_density_is_matched_inside_and_used_outside():
    mixing = np.array([[1, 0, 0], [0.5, 1, 0], [0, -0.3, 1]]) / 10

    def log_gammas(x):
        return 100 * np.sum(mixing @ x - np.exp(mixing @ x)), 100 * (1 - np.exp(mixing @ x)) @ mixing

    rng = np.random.default_rng(1)
    found = interpolate(log_gammas, NormalFit(np.zeros(3), np.linalg.inv(10 * mixing), True), rng)
    for x in rng.normal(0, 2, (500, 3)):
        assert found(x)[0] == pytest.approx(log_gammas(x)[0], abs=TOLERANCE)
        np.testing.assert_allclose(found(x)[1], log_gammas(x)[1], atol=0.05)
    assert found(np.full(3, 9.0))[0] == log_gammas(np.full(3, 9.0))[0]


@pytest.mark.parametrize(
    "density", [lambda x: (-np.abs(x).sum(), -np.sign(x)), lambda x: (-np.inf if x[0] > 2 else -x @ x / 2, -x)]
)
def test_a_kink_or_a_wall_gets_no_polynomial(density):
    assert interpolate(density, UNIT, np.random.default_rng(1)) is None


def test_a_fits_log_density_is_the_models_at_its_draws():
    fit = paper_fit(gb.simulate(n_features=4000, seed=1).data, method="nuts", chains=1, draws=200, seed=1)
    assert fit.summary()["settings"]["interpolated"]
    record = record_of(fit)
    roots = PlainRoots(record.family, record.vectors[0, 0], record.family.parameters)
    exact = [roots.log_posterior(roots.from_vector(vector))[0] for vector in record.vectors[0, ::10]]
    np.testing.assert_allclose(record.statistics["lp"][0, ::10], exact, rtol=0, atol=TOLERANCE)
