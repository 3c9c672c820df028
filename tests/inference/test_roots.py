import tracemalloc

import numpy as np
import pytest

import gaga_bayes as gb
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.inference.model import Space, make_model
from gaga_bayes.inference.roots import ModelRoots, PlainRoots


def family_and_vector(model):
    family = set_up(gb.simulate(n_features=200, sizes=[3, 3, 3], seed=1).data, model=model).family
    vector = family.parameters.off_the_boundary(family.starts()[0], 200)
    vector[family.parameters.slices["pi"]] = np.log([0.2, 0.001, 0.6, 0.19, 0.009])
    if model == "migaga":
        vector[family.parameters.slices["nu"]].sort()
    return family, vector


def stated_density(family, point, roots):
    """The likelihood, the priors and a Jacobian by differences, from the point to the free hyper-parameters."""
    steps, parameters = 1e-5 * np.eye(len(point)), family.parameters
    vector, last = roots.to_vectors(point[None])[0], [part.stop - 1 for part in parameters.simplexes]
    above, below = (np.delete(np.exp(roots.to_vectors(point + side * steps)), last, axis=1) for side in (1, -1))
    priors = sum(roots.log_priors(vector).values())
    return family.totals(vector)[0] + priors + np.linalg.slogdet((above - below) / 2e-5)[1]


@pytest.mark.parametrize("model", ["gaga", "migaga", "gaga-glm"])
def test_the_density_has_its_jacobian_and_gradient(model):
    (family, vector), rng = family_and_vector(model), np.random.default_rng(1)
    roots = PlainRoots(family, vector, family.parameters)
    centre, constants = roots.from_vector(vector), []
    np.testing.assert_allclose(roots.to_vectors(centre[None])[0], vector)
    for point in centre + rng.normal(0, 0.5, (5, len(centre))):
        value, gradient = roots.log_posterior(point)
        steps = 1e-5 * np.eye(len(point))
        differences = [(roots.log_posterior(point + h)[0] - roots.log_posterior(point - h)[0]) / 2e-5 for h in steps]
        np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=0.01)
        constants.append(value - stated_density(family, point, roots))
    assert np.ptp(constants) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("model", ["gaga", pytest.param("migaga", marks=pytest.mark.slow)])
def test_the_posterior_in_numpy_is_the_pymc_models(model):
    (family, vector), rng = family_and_vector(model), np.random.default_rng(1)
    plain, compiled = (
        PlainRoots(family, vector, family.parameters),
        ModelRoots(Space(family, make_model(family)), vector),
    )
    np.testing.assert_allclose(plain.from_vector(vector), compiled.from_vector(vector))
    points = plain.from_vector(vector) + rng.normal(0, 0.7, (5, family.parameters.n_free))
    np.testing.assert_allclose(plain.to_vectors(points), compiled.to_vectors(points))
    ours, theirs = (np.array([np.append(*s.log_posterior(x)) for x in points]) for s in (plain, compiled))
    np.testing.assert_allclose(ours[:, 1:], theirs[:, 1:], atol=1e-7)
    assert np.ptp(ours[:, 0] - theirs[:, 0]) < 1e-7


def test_draws_of_many_patterns_take_little_more_memory_than_their_vectors():
    data = gb.simulate(n_features=20, sizes=[2] * 6, seed=1).data
    family = set_up(data, model="gaga", patterns="all").family
    vector = family.parameters.off_the_boundary(family.starts()[0], 20)
    roots = PlainRoots(family, vector, family.parameters)
    points = np.tile(roots.from_vector(vector), (400, 1))
    roots.to_vectors(points[:1])
    tracemalloc.start()
    vectors = roots.to_vectors(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * vectors.nbytes
