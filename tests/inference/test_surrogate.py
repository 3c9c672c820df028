"""Draws from a surrogate are those of the true posterior, or are thrown away."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

import gaga_bayes as gb
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.inference import mcmc
from gaga_bayes.inference.chain import Sampler, run_chain
from gaga_bayes.inference.curvature import NormalFit
from gaga_bayes.inference.em import maximise
from gaga_bayes.inference.nuts import NutsStep
from gaga_bayes.inference.share_mixture import ShareMixture
from gaga_bayes.inference.surrogate import Surrogate
from gaga_bayes.inference.table_mixture import near_tables
from gaga_bayes.numerics.convergence import pareto_k
from tests.helpers import assert_same_posterior, paper_fit

SHORT = {"method": "nuts", "chains": 2, "draws": 300, "seed": 1, "workers": 1}


@pytest.fixture(scope="module")
def data():
    return gb.simulate(n_features=2500, seed=1).data


@pytest.fixture(scope="module")
def exact(data):
    return paper_fit(data, exact=True, **SHORT)


def test_the_polynomial_is_checked_and_can_be_turned_off(data, exact, tmp_path):
    fit = paper_fit(data, permutations=1, **SHORT)
    check = fit.summary()["stand_in"]
    assert (check["kind"], check["passed"], check["draws_checked"]) == ("polynomial", True, 200)
    assert check["largest_log_weight"] < 0.01
    assert "stand_in" not in exact.summary()
    assert [one.summary()["settings"]["interpolated"] for one in (fit, exact)] == [True, False]
    assert_same_posterior(fit.trace, exact.trace)
    fit.save(tmp_path / "fit.nc")
    assert gb.load(tmp_path).summary()["stand_in"] == check


def test_draws_from_a_wrong_polynomial_are_thrown_away(data, exact, monkeypatch):
    def shifted(log_density, normal, rng):
        return lambda point: log_density(point - 0.5 * normal.factor[:, 0])

    monkeypatch.setattr(mcmc, "interpolate", shifted)
    fit = paper_fit(data, **SHORT)
    assert fit.summary()["stand_in"]["efficiency"] == pytest.approx(np.exp(-0.25), abs=0.1)
    assert not fit.summary()["stand_in"]["passed"]
    assert not fit.summary()["settings"]["interpolated"]
    assert_same_posterior(fit.trace, exact.trace)


def test_a_mixture_that_fails_its_check_is_sampled_again_with_the_correction(data, monkeypatch):
    def wrong(family, centre, around):
        right, slope = near_tables(family, centre, around), np.eye(len(centre))[1]
        return lambda vector: (right(vector)[0] + 2 * vector[1], right(vector)[1] + 2 * slope)

    monkeypatch.setattr(mcmc, "near_tables", wrong)
    monkeypatch.setattr(mcmc, "trial_error", lambda *_: 0.0)
    check = paper_fit(data, model="gaga-glm", **SHORT).summary()["stand_in"]
    assert check.items() >= {"kind": "mixture", "corrected": True, "passed": True}.items()
    assert check["efficiency"] < 0.999


def test_the_correction_makes_a_chain_on_a_wrong_density_exact():
    def wrong(x):
        return -np.sum((x - 0.5) ** 2) / 4, -(x - 0.5) / 2

    step = NutsStep(wrong, NormalFit(np.zeros(2), np.eye(2), close=True))
    sampler = Sampler(step, 100, 6000, lambda x: (-x @ x / 2, -x), Surrogate("mixture", wrong, corrected=True), 0)
    chain = run_chain(sampler, (np.zeros(2), np.random.default_rng(1)), lambda _: None)
    np.testing.assert_allclose(chain.points.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(chain.points.var(axis=0), 1, atol=0.12)
    np.testing.assert_allclose(chain.statistics["lp"], -(chain.points**2).sum(axis=1) / 2)


@pytest.mark.parametrize("model", ["gaga", "migaga", "lognormal"])
def test_the_mixture_is_exact_in_the_shares_and_has_its_gradient(model):
    top = maximise(set_up(gb.simulate(n_features=300, sizes=[3, 3, 3], seed=1).data, model=model).family)
    family, rng, size = top.family, np.random.default_rng(1), len(top.vector)
    vector = family.parameters.off_the_boundary(top.vector, 300)
    mixture = ShareMixture(family, vector, np.full(size, 0.01))
    vector = vector.copy()
    vector[family.parameters.slices["pi"]] = np.log(rng.dirichlet(np.ones(5)))
    assert mixture(vector)[0] == pytest.approx(family.totals(vector)[0], abs=1e-3)
    vector += rng.normal(0, 0.05, size)
    differences = [(mixture(vector + step)[0] - mixture(vector - step)[0]) / 2e-5 for step in 1e-5 * np.eye(size)]
    np.testing.assert_allclose(mixture(vector)[1], differences, atol=1e-4)


@pytest.mark.parametrize("sizes", [[4, 4], [3, 3, 3]])
def test_the_table_mixture_is_near_the_likelihood_and_has_its_gradient(sizes):
    family, rng = (
        set_up(gb.simulate(n_features=1500, sizes=sizes, seed=1).data, model="gaga-glm").family,
        np.random.default_rng(1),
    )
    centre = family.starts()[0]
    around = centre + rng.normal(0, 0.01, (20, len(centre)))
    mixture = near_tables(family, centre, around)
    for vector in around[:3]:
        np.testing.assert_allclose(np.append(*mixture(vector)), family.totals(vector), rtol=1e-3, atol=0.01)
        assert mixture(vector)[0] == pytest.approx(family.totals(vector)[0], abs=0.02)
    steps = 1e-5 * np.eye(len(centre))
    differences = [(mixture(around[0] + step)[0] - mixture(around[0] - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(mixture(around[0])[1], differences, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "n_features", "n_groups"),
    [("gaga", "nuts", 700, 4), ("gaga-glm", "nuts", 2000, 2), ("gaga-glm", "gibbs", 2000, 2)],
)
def test_a_mixture_gives_the_exact_posterior(model, method, n_features, n_groups):
    data = gb.simulate(n_features=n_features, sizes=[3] * n_groups, seed=1).data
    fit = paper_fit(data, model=model, **SHORT | {"method": method})
    exact = paper_fit(data, model=model, exact=True, **SHORT)
    assert fit.summary()["stand_in"].items() >= {"kind": "mixture", "corrected": n_groups > 2, "passed": True}.items()
    assert_same_posterior(fit.trace, exact.trace)


@pytest.mark.parametrize(("method", "n_groups"), [("nuts", 2), ("gibbs", 3)])
def test_the_methods_say_how_the_draws_were_made(method, n_groups, tmp_path):
    data = gb.simulate(n_features=2000, sizes=[3] * n_groups, seed=1).data
    fit = paper_fit(data, model="gaga-glm", **SHORT | {"method": method, "draws": 30, "tune": 20})
    gb.write_report(fit, tmp_path / "report.html")
    page, corrected = (tmp_path / "report.html").read_text(), fit.summary()["stand_in"]["corrected"]
    assert corrected == (n_groups > 2)
    assert ("accepted or refused" in page, "checked by importance weights" in page) == (corrected, not corrected)
    assert ("in PyMC" in page) == (method == "nuts")


@pytest.mark.parametrize("scale", [1e-3, 0.5, 3.0])
def test_pareto_k_is_arvizs(scale):
    log_weights = np.random.default_rng(1).normal(0, scale, 400)
    assert pareto_k(log_weights) == pytest.approx(array_stats.psislw(-log_weights)[1], abs=1e-6)


def test_a_heavy_tail_or_an_impossible_draw_fails_the_check():
    rng, mixture = np.random.default_rng(1), Surrogate("mixture", None, corrected=True)
    heavy = np.log1p(1e-3 * rng.pareto(1.0, 4000))
    assert mixture.verdict(heavy / 100)["passed"]
    assert not mixture.verdict(np.append(heavy, 2.5))["passed"]
    assert not mixture.verdict(np.array([0.0, -np.inf]))["passed"]
    assert mixture.verdict(np.zeros(4))["pareto_k"] is None
