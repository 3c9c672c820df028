"""The count likelihood, from the fit's side."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import gaga_bayes as gb
from benchmarks.textbook_glm import count_experiment
from tests.helpers import quiet_fit

FOLD = "log2fc_B_vs_A"


@pytest.fixture(scope="module")
def counted():
    return count_experiment(1, genes=4000)


def test_counts_choose_their_model_which_holds_its_fdr_and_intervals(counted):
    x, sheet, effect = counted
    fit = quiet_fit(x, samples=sheet)
    genes = fit.genes(sort=False)
    assert [fit.summary()["settings"][key] for key in ("model", "scale")] == ["gaga-glm", "counts"]
    assert genes["call"].sum() > 400
    assert np.mean(effect[genes["call"]] == 0) < 0.07
    assert pd.Series(effect / np.log(2)).between(genes[f"{FOLD}_low"], genes[f"{FOLD}_high"])[effect != 0].mean() > 0.9
    assert (np.isfinite(genes[[FOLD, "prob_de"]]).all(axis=1) | (genes["note"] != "")).all()


@pytest.mark.parametrize("size", [2, 3, 8])
def test_nearly_empty_genes_need_no_filter(size):
    x, sheet, _ = count_experiment(size, genes=6000, size=size, spread=0, depth=0.0)
    assert (x.sum(axis=1) < 4).mean() > 0.1
    assert quiet_fit(x, samples=sheet, scale="counts").summary()["n_de"] < 3


def test_a_group_of_zeros_is_a_change_and_one_wild_count_is_not(counted):
    x, sheet, _ = counted
    x, depth = x.copy(), x.median() / x.median().mean()
    x.iloc[0] = np.round(200 * depth) * (sheet["group"] == "B")
    for row, times in enumerate((20, 100, 10_000), 1):
        x.iloc[row] = np.round(100 * depth * np.where(sheet.index == "s1", times, 1))
    genes = quiet_fit(x, samples=sheet).genes(sort=False)
    assert genes["call"][:4].tolist() == [True, False, False, False]
    assert 5 < genes[FOLD][0] < 13


def test_size_factors_withstand_changes_that_go_one_way():
    x, sheet, _ = count_experiment(1, genes=4000, spread=0)
    changed = np.arange(len(x)) % 10 < 3
    kept = np.where(np.outer(changed, sheet["group"] == "A"), 0.3, 1)
    genes = quiet_fit(x * 0 + np.random.default_rng(1).binomial(x, kept), samples=sheet).genes(sort=False)
    assert genes[FOLD][~changed].median() == pytest.approx(0, abs=0.05)
    assert np.mean(~changed[genes["call"]]) < 0.07


def test_lengths_are_offsets_and_are_saved(tmp_path):
    x, sheet, _ = count_experiment(1, genes=1500, spread=0)
    lengths = np.where(np.outer(np.arange(len(x)) < 150, sheet["group"] == "A"), 250.0, 1000.0)
    data = gb.read(x * 0 + np.random.default_rng(1).binomial(x, lengths / 1000), samples=sheet)
    assert quiet_fit(data).summary()["n_de"] > 50
    quiet_fit(dataclasses.replace(data, lengths=lengths)).save(tmp_path / "fit.nc")
    fit = gb.load(tmp_path / "fit.nc")
    assert fit.summary()["n_de"] < 3 > fit.test("B - A").summary()["n_de"]


def test_a_random_effect_on_counts():
    x, sheet, effect = count_experiment(1, genes=2000, size=4)
    lanes = np.random.default_rng(1).binomial(x, 0.5)
    both = pd.DataFrame(np.hstack([lanes, x - lanes])).add_prefix("lane")
    sheet = pd.concat([sheet, sheet]).rename_axis("animal").reset_index().set_axis(both.columns)
    genes = quiet_fit(both, samples=sheet, formula="~ group + (1 | animal)", scale="counts").genes(sort=False)
    assert genes["call"].sum() > 100
    assert np.mean(effect[genes["call"]] == 0) < 0.08


def test_new_counts_are_like_the_old(counted):
    x, sheet, _ = counted
    fit = quiet_fit(x, samples=sheet)
    drawn = fit.prior_predictive(n_features=4000, draws=1, seed=1)["prior_predictive"]["expression"].to_numpy()
    assert (drawn == np.round(drawn)).all()
    assert np.log1p(drawn).mean() == pytest.approx(np.log1p(x).to_numpy().mean(), abs=0.25)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda x: x / x.sum() * 1e6, {}, "CPM or TPM"),
        (lambda x: x.assign(s0=0), {}, "no counts in 1 sample"),
        (lambda x: x, {"model": "gaga"}, "not for counts"),
        (lambda x: x, {"normalize": "median"}, "size factors"),
    ],
)
def test_what_is_not_counted_is_refused(counted, change, options, cause):
    with pytest.raises(gb.InputError, match=cause):
        quiet_fit(change(counted[0]), samples=counted[1], scale="counts", **options)
