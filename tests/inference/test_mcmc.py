import numpy as np
import pymc as pm
import pytest
from scipy import stats

import gaga_bayes as gb
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.inference.em import maximise
from gaga_bayes.inference.gibbs import GibbsStep
from gaga_bayes.inference.model import Space, make_model
from tests.helpers import assert_same_posterior, paper_fit, real

# Bioconductor's Gibbs sampler on all_bcr_neg: mean and standard deviation.
REFERENCE = {"alpha0": (9.732, 0.117), "nu": (0.19714, 0.00056), "beta": (1.5523, 0.0185), "mu": (353.0, 2.62)}
REFERENCE["pi"] = (0.01096, 0.00119)


@pytest.fixture(scope="module")
def small():
    return gb.simulate(n_features=300, sizes=3, seed=1).data


def converged(fit):
    return not [warning for warning in fit.warnings if "R-hat" in warning or "ESS" in warning or "diverged" in warning]


@pytest.mark.parametrize(
    "options",
    [{}, {"integral": "gamma"}, {"method": "metropolis"}, pytest.param({"method": "gibbs"}, marks=pytest.mark.slow)],
    ids=str,
)
def test_posterior_of_the_main_benchmark(shared, options):
    fit = paper_fit(real(shared, "all_bcr_neg"), seed=1, **{"method": "nuts", **options})
    assert converged(fit)
    for name, (mean, sd) in REFERENCE.items():
        found = fit.summary()["hyperparameters"][name]
        assert np.ravel(found["estimate"])[-1] == pytest.approx(mean, abs=sd / 2)
        assert np.ravel(found["sd"])[-1] == pytest.approx(sd, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"unequal_cv": True}, {"model": "ga"}, {"model": "lognormal"}, {"model": "migaga"}], ids=str
)
def test_the_samplers_agree_with_missing_values(options):
    data, _ = gb.simulate(n_features=200, sizes=4, model=options.get("model"), seed=2)
    data.values[np.random.default_rng(0).random(data.values.shape) < 0.2] = np.nan
    nuts = paper_fit(data, method="nuts", draws=500, seed=1, **options)
    for method in ("gibbs", "metropolis"):
        other = paper_fit(data, method=method, draws=700, seed=1, **options)
        assert_same_posterior(nuts.trace, other.trace)
        np.testing.assert_allclose(other.genes(sort=False)["prob_de"], nuts.genes(sort=False)["prob_de"], atol=0.02)
        assert 0.3 < other.trace["sample_stats"]["acceptance_rate"].mean() <= 1


@pytest.mark.slow
def test_plain_pm_sample_and_from_trace(small):
    model = gb.build_model(small)
    trace = pm.sample(500, tune=400, chains=2, cores=1, model=model, random_seed=1, quiet=True, nuts_sampler="pymc")
    ours = paper_fit(small, method="nuts", seed=1)
    assert_same_posterior(trace, ours.trace)
    theirs = gb.Fit.from_trace(trace, small).genes(sort=False)
    np.testing.assert_allclose(theirs["prob_de"], ours.genes(sort=False)["prob_de"], atol=0.01)


@pytest.mark.slow
def test_the_gibbs_step_runs_in_pm_sample(small):
    family = set_up(small).family
    space = Space(family, make_model(family))
    step = GibbsStep(model=space.model, space=space, centre=np.zeros(5), factor=0.1 * np.eye(5), close=False)
    start = family.parameters.to_hyper(maximise(family).vector)
    trace = pm.sample(600, chains=2, cores=1, step=step, initvals=start, model=space.model, random_seed=1, quiet=True)
    assert_same_posterior(trace, paper_fit(small, method="nuts", seed=1).trace)


def test_the_model_is_the_kernel_plus_the_stated_priors():
    setup = set_up(gb.simulate(n_features=100, sizes=[3, 3, 3], seed=1).data)
    family, pi = setup.family, np.array([0.6, 0.2, 0.1, 0.06, 0.04])
    space, vector = Space(family, make_model(family)), np.log([2, 0.01, 3, 25, *pi])
    position = space.from_vector(vector)
    np.testing.assert_allclose(space.to_vectors(position[None])[0], vector)

    def expected(vector):
        centres = np.log([3, 1 / family.estimates["level"], 2, 100])
        prior = stats.norm(centres, [3, 4, 2, 4]).logpdf(vector[:4]).sum() - 3 * np.log1p(-np.exp(vector[4]))
        return family.totals(vector)[0] + prior + vector[4:].sum()  # The last term is the simplex's Jacobian.

    value, gradient = space.log_posterior(position)
    shifted = position + 1e-4 * np.arange(1, 9)
    rise = space.log_posterior(shifted)[0] - value
    assert rise == pytest.approx(expected(space.to_vectors(shifted[None])[0]) - expected(vector), abs=1e-7)
    assert rise == pytest.approx(gradient @ (shifted - position), abs=1e-4)
    null = pm.draw(space.model["pi"], 2000, random_seed=1, mode="FAST_COMPILE")[:, 0]
    assert stats.kstest(null, "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_priors_can_be_replaced(small):
    strong = {"beta": pm.Gamma.dist(mu=8, sigma=0.01), "pi": pm.Dirichlet.dist([1e5, 1e5])}
    found = paper_fit(small, method="metropolis", priors=strong, draws=200, seed=1).summary()["hyperparameters"]
    assert found["beta"]["estimate"] == pytest.approx(8, abs=0.02)
    assert found["pi"]["estimate"] == pytest.approx([0.5, 0.5], abs=0.01)
    nu = gb.build_model(small, priors="bioconductor")["nu"]
    assert pm.logp(nu, 0.3).eval(mode="FAST_COMPILE") == pytest.approx(stats.invgamma(0.016, scale=0.0016).logpdf(0.3))


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ({"gamma": 1}, "no hyper-parameter 'gamma'"),
        ({"beta": 2.0}, "unnamed PyMC distribution"),
        ({"pi": pm.Dirichlet.dist([1, 1, 1])}, r"shape \(2,\)"),
        ("flat", "priors must be"),
    ],
)
def test_bad_priors_are_refused(small, priors, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.build_model(small, priors=priors)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "gibbs", "metropolis"])
@pytest.mark.parametrize("changed", [0.0, 1.0])
def test_chains_converge_when_no_gene_or_every_gene_differs(method, changed):
    hyper = {"pi": [1 - changed, changed], "mu": 1000}
    fit = paper_fit(gb.simulate(n_features=300, hyperparameters=hyper, seed=3).data, method=method, seed=1)
    assert converged(fit), fit.warnings
    assert fit.genes()["call"].mean() == pytest.approx(changed, abs=0.01)


@pytest.mark.slow
def test_chains_converge_with_empty_patterns(shared):
    assert converged(paper_fit(real(shared, "gould"), method="nuts", patterns="0000,0111,0101,0001", seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-8, 1e9])
def test_the_unit_does_not_matter(small, factor):
    scaled = gb.Dataset(small.values * factor, small.features, small.samples)
    first, second = (paper_fit(data, method="nuts", seed=1) for data in (small, scaled))
    assert converged(second)
    np.testing.assert_allclose(first.genes(sort=False)["prob_de"], second.genes(sort=False)["prob_de"], atol=0.005)


@pytest.mark.parametrize("method", ["nuts", pytest.param("gibbs", marks=pytest.mark.slow), "metropolis"])
def test_a_seed_fixes_the_draws_for_any_number_of_workers(small, method):
    one, two = (paper_fit(small, method=method, draws=30, tune=50, seed=5, workers=workers) for workers in (1, 2))
    assert one.trace.equals(two.trace)
    assert any("effective sample size" in warning for warning in one.warnings)
