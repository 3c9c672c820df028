import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gaga_bayes as gb
from gaga_bayes.analysis.fit import record_of
from gaga_bayes.checks.inference import convergence_warnings
from gaga_bayes.posterior.decisions import decide
from gaga_bayes.posterior.draws import representatives
from tests.helpers import paper_fit


@given(st.lists(st.floats(0, 1) | st.sampled_from([0.0, 0.02, 0.3]), min_size=1, max_size=40), st.floats(0.001, 0.9))
def test_the_list_is_the_longest_within_the_bound(null, fdr):
    null = np.array(null)
    decision = decide(null, fdr)
    means = {cut: null[null <= cut].mean() for cut in null}
    if all(abs(mean - fdr) > 1e-12 for mean in means.values()):
        cut = max((cut for cut, mean in means.items() if mean <= fdr), default=-1)
        np.testing.assert_array_equal(decision.call, null <= cut)
    np.testing.assert_allclose(decision.q_value, [means[value] for value in null], atol=1e-12)
    assert decision.expected_fdr <= fdr + 1e-12
    assert decision.expected_fnr * (~decision.call).sum() == pytest.approx((1 - null[~decision.call]).sum())


@pytest.mark.parametrize(
    ("options", "scale"),
    [({}, "linear"), ({}, "log2"), ({"model": "lognormal"}, "linear"), ({"model": "migaga"}, "linear")],
)
def test_fdr_and_intervals_are_calibrated_on_the_model(options, scale):
    hyper = {"pi": [0.7, 0.3]} | ({"alpha0": 30, "nu": 0.13, "mu": 300} if scale == "log2" else {})
    data, truth = gb.simulate(n_features=30_000, sizes=3, hyperparameters=hyper, seed=1, **options)
    fit = paper_fit(gb.Dataset(data.values, data.features, data.samples, scale=scale), **options)
    for fdr in (0.05, 0.2):
        assert 1 - truth["is_de"][fit.genes(fdr=fdr, sort=False)["call"]].mean() == pytest.approx(fdr, rel=0.2)
    genes = fit.genes(sort=False)
    fold = truth["log2fc_B_vs_A"] if scale == "linear" else truth["mean_B"] - truth["mean_A"]
    assert 0.94 < fold.between(genes["log2fc_B_vs_A_low"], genes["log2fc_B_vs_A_high"])[truth["is_de"]].mean() < 0.96
    missed = truth["is_de"][~genes["call"]].mean()
    assert fit.summary()["expected_fnr"] == pytest.approx(missed, rel=0.1)


def test_lists_for_a_pair_and_for_a_least_fold_control_their_own_fdr():
    hyper = {"pi": [0.6, 0.1, 0.1, 0.1, 0.1]}
    data, truth = gb.simulate(n_features=20_000, sizes=[3, 3, 3], hyperparameters=hyper, seed=2)
    fit, fold = paper_fit(data), np.log2(truth["mean_B"] / truth["mean_C"])
    for min_fold, changed in ((None, fold != 0), (2, abs(fold) > 1)):
        genes = fit.genes(fdr=0.1, between=("C", "B"), min_fold=min_fold, sort=False)
        assert 1 - changed[genes["call"]].mean() == pytest.approx(0.1, rel=0.2)
        assert np.corrcoef(genes["log2fc_B_vs_C"][changed], fold[changed])[0, 1] > 0.95
    with pytest.raises(gb.InputError, match="--between"):
        fit.genes(min_fold=2)
    with pytest.raises(gb.InputError, match="no group 'X'"):
        fit.genes(between=("A", "X"))


def test_editing_a_table_leaves_the_fit_as_it_was():
    fit = paper_fit(gb.simulate(n_features=100, seed=1).data)
    table = fit.genes(sort=False)
    before = table.copy()
    for name in table.select_dtypes("number"):
        table.loc[0, name] = -1
    assert fit.genes(sort=False).equals(before)


def test_a_few_representative_draws_give_the_average_over_all():
    record = record_of(paper_fit(gb.simulate(n_features=300, sizes=[3, 3, 3], seed=3).data))
    family, rng = record.family, np.random.default_rng(0)
    draws = record.vectors[0, 0] + rng.normal(0, 0.07, (2000, 9))
    draws[:, 4:] = np.log(rng.dirichlet([200, 6, 6, 4, 2], 2000))
    few = family.pattern_probabilities(representatives(family, draws, 100))
    np.testing.assert_allclose(few, family.pattern_probabilities(draws), atol=0.01)


def test_diagnostics_become_plain_warnings():
    estimates = {"nu": {"r_hat": 1.2, "ess_bulk": 900}, "pi": {"r_hat": [1.0, None], "ess_bulk": [12, 500]}}
    said = " ".join(convergence_warnings(estimates, {"diverging": np.array([[True, False]])}))
    for part in ("R-hat is 1.200 for nu", "only 12 for pi", "1 of 2 draws diverged"):
        assert part in said
