import numpy as np
import pytest
from scipy import stats

import gaga_bayes as gb
from benchmarks.forecasts import first_samples, forecast_trial, sequential_trial
from gaga_bayes.analysis.fit import record_of
from gaga_bayes.design.statistics import draw_statistics, group_statistics, merge_statistics
from gaga_bayes.studies.futures import hyperparameter_draws
from gaga_bayes.studies.sequential import best_rule
from tests.helpers import paper_fit, real

pytestmark = pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")
FEW = {"simulations": 30, "seed": 1, "progress": False, "workers": 1}


@pytest.fixture(scope="module")
def data():
    return gb.simulate(n_features=500, sizes=3, seed=1).data


@pytest.fixture(scope="module")
def pilot(data):
    return paper_fit(data)


@pytest.mark.parametrize("shape", [0.5, 5.0, 2000.0])
def test_simulated_statistics_follow_those_of_simulated_values(shape):
    rng, n = np.random.default_rng(1), 4000
    drawn = draw_statistics(np.full((n, 1), shape), np.full((n, 1), 7.0), np.array([4]), rng)
    found = group_statistics(rng.gamma(shape, 7 / shape, (n, 4)), np.zeros(4, int), 1)
    for ours, theirs in zip(drawn[1:], found[1:], strict=True):
        assert stats.ks_2samp(ours[:, 0], theirs[:, 0]).pvalue > 1e-3


@pytest.mark.parametrize("normal", [False, True])
def test_merged_statistics_are_those_of_the_joined_samples(normal):
    x, codes = np.random.default_rng(1).gamma(3, 2, (20, 10)), np.arange(10) % 2
    x[0, :4] = np.nan
    first, second, whole = (
        group_statistics(x[:, part], codes[part], 2, normal=normal) for part in (slice(4), slice(4, 10), slice(10))
    )
    np.testing.assert_allclose(merge_statistics(first, second, normal=normal), whole, rtol=1e-10)


def test_an_em_fit_is_given_the_full_posteriors_uncertainty(data, pilot):
    ours = hyperparameter_draws(record_of(pilot), 300, np.random.default_rng(1))
    full = record_of(paper_fit(data, method="metropolis", seed=1)).vectors.reshape(-1, 6)
    assert (abs(ours.mean(axis=0) - full.mean(axis=0)) < 0.3 * full.std(axis=0)).all()
    np.testing.assert_allclose(ours.std(axis=0), full.std(axis=0), rtol=0.2)


@pytest.mark.slow
def test_forecasts_cover_what_comes():
    covered, forecast, came = np.array([forecast_trial(("gaga", 600, 60), number) for number in range(30)]).T
    assert covered.mean() >= 0.75
    assert abs(np.mean(forecast - came)) < 3 * stats.sem(forecast - came)


@pytest.mark.parametrize("model", ["gaga", "migaga", "ga", "lognormal", "gaga-glm"])
def test_more_samples_find_more_within_the_fdr(data, model):
    table = gb.plan(paper_fit(data, model=model), sizes=[3, 10, 40], **FEW).table
    assert table["true_calls"].is_monotonic_increasing
    assert (table["true_calls_low"] < table["true_calls_high"]).all()
    assert table["new_samples"].tolist() == [0, 14, 74]
    assert table["fdr"].between(0.005, 0.08).all()


def test_a_seed_fixes_the_plan_for_any_number_of_workers(pilot):
    one, two = (gb.plan(pilot, sizes=[5, 9], **FEW | {"workers": workers}).table for workers in (1, 2))
    assert one.equals(two)


def test_the_size_for_a_power_from_stated_hyperparameters():
    stated = {"hyperparameters": {"alpha0": 8, "mu": 15, "pi": [0.8, 0.2]}, "n_features": 500}
    size = gb.plan(power=0.6, **stated, **FEW).size_for_power
    powers = []
    for seed in range(10):
        data, truth = gb.simulate(sizes=size, seed=seed, **stated)
        powers.append(paper_fit(data).genes(sort=False)["call"][truth["is_de"]].mean())
    assert np.mean(powers) == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("model", ["gaga", "gaga-glm"])
def test_a_weak_pilot_gives_a_wide_interval_and_a_warning(shared, model):
    weak = paper_fit(first_samples(real(shared, "all_bcr_neg"), 5, np.random.default_rng(1)), model=model)
    assert weak.summary()["n_de"] < 5
    plan = gb.plan(weak, sizes=40, **FEW)
    assert plan.table["true_calls_high"][0] > 30
    assert any("pilot is weak" in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"sizes": 2}, "already has at least 3"), ({"power": 80}, "--power"), ({"n_features": 9}, "not both")],
)
def test_bad_plans_are_refused(pilot, options, cause):
    with pytest.raises(gb.InputError, match=cause):
        gb.plan(pilot, **options)


def test_too_many_features_are_refused_at_once():
    with pytest.raises(gb.InputError, match="too many to simulate"):
        gb.simulate(n_features=10**12)


def test_the_boundary_is_found_where_it_is_known():
    """The second batch gains what the signal says, less a cost of 1: so go on above 1."""
    rng = np.random.default_rng(1)
    signal = np.column_stack([np.ones(4000), rng.uniform(0, 2, 4000), np.zeros(4000)])
    utility = np.column_stack([np.zeros(4000), np.ones(4000), signal[:, 1] + rng.normal(0, 0.1, 4000)])
    boundary, _, _ = best_rule(signal, utility)
    assert boundary[1] == pytest.approx(1, abs=0.05)
    assert utility[np.arange(4000), np.argmax(signal <= boundary, axis=1)].mean() == pytest.approx(1.25, abs=0.02)


def test_the_decision_follows_the_cost(pilot):
    cheap, dear = (gb.sequential(pilot, cost=cost, max_batches=3, **FEW) for cost in (0, 500))
    assert (cheap.decision, dear.decision) == ("go on", "stop")
    assert dear.table["stop_probability"].tolist() == [1, 0, 0, 0]


def test_a_weak_pilots_advice_to_stop_is_doubted():
    weak = paper_fit(gb.simulate(n_features=300, sizes=3, hyperparameters={"pi": [1, 0]}, seed=1).data)
    design = gb.sequential(weak, cost=5, max_batches=1, **FEW)
    assert design.decision == "stop"
    assert any("Do not rely on it" in warning for warning in design.warnings)


@pytest.mark.slow
def test_the_rule_does_no_worse_than_a_fixed_size_on_new_experiments():
    found = np.array([sequential_trial((3.0, 3, 300), number) for number in range(10)])
    gain = found[:, 0] - found[:, 1]
    assert gain.mean() >= -3 * stats.sem(gain)
