"""What a `Fit` offers."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gaga_bayes as gb
from gaga_bayes.analysis.fit import record_of
from gaga_bayes.inference.trace import make_trace
from tests.helpers import paper_fit


@pytest.fixture(scope="module")
def data():
    return gb.simulate(n_features=400, seed=1).data


@pytest.fixture(scope="module")
def fit(data):
    return paper_fit(data, method="metropolis", draws=500, seed=1)


def test_the_table_has_the_promised_columns_best_first(data):
    features = data.features.assign(symbol="x", note="theirs")
    genes = paper_fit(gb.Dataset(data.values, features, data.samples)).genes()
    fold = ["log2fc_B_vs_A", "log2fc_B_vs_A_low", "log2fc_B_vs_A_high"]
    head = ["feature", "prob_de", "q_value", "call", "pattern", "prob_00", "prob_01"]
    means = [f"{what}_{level}" for what in ("mean_log2", "n") for level in "AB"]
    assert list(genes) == [*head, *fold, "mean_log2", *means, f"plain_{fold[0]}", "note", "symbol", "note_input"]
    assert genes["prob_de"].is_monotonic_decreasing
    assert genes["q_value"].is_monotonic_increasing
    assert (genes["pattern"] == np.where(genes["call"], "A!=B", "A=B")).all()


def test_the_summary_agrees_with_the_table_and_arviz(fit):
    summary, genes = fit.summary(fdr=0.2), fit.genes(fdr=0.2)
    assert summary["per_pattern"] == [(~genes["call"]).sum(), summary["n_de"]]
    assert summary["n_de"] > fit.summary()["n_de"]
    assert summary["expected_fdr"] == pytest.approx(1 - genes["prob_de"][genes["call"]].mean())
    theirs = az.summary(fit.trace, round_to="none").loc["beta"]
    ours = summary["hyperparameters"]["beta"]
    assert [ours["estimate"], ours["ess_bulk"], ours["r_hat"]] == pytest.approx(
        list(theirs[["mean", "ess_bulk", "r_hat"]])
    )


def test_warnings_are_raised_and_kept(data):
    with pytest.warns(gb.FitWarning, match="whole distribution"):
        fit = gb.fit(data, model="gaga", method="em", unequal_cv=True)
    assert "outlying value" in fit.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "hmc"}, "--method must be one of"),
        ({"model": "limma"}, "--model must be one of"),
        ({"model": ""}, "--model must be one of"),
        ({"components": 3}, "Use --model migaga"),
        ({"model": "gaga", "formula": "~ group"}, "takes no --formula"),
        ({"model": "migaga", "components": 0}, "--components must be"),
        ({"model": "ga", "unequal_cv": True}, "takes no --unequal-cv"),
        ({"model": "lognormal", "fit_on": "log2"}, "takes logarithms itself"),
        ({"integral": "simpson"}, "--integral must be"),
        ({"model": "gaga-glm", "integral": "gamma"}, "takes no --integral"),
        ({"model": "lognormal", "integral": "gamma"}, "takes no --integral"),
        ({"tail_weight": 1}, "--tail-weight must be"),
        ({"fdr": 5}, "--fdr must be"),
        ({"draws": 0}, "--draws must be"),
        ({"seed": -1}, "--seed must be"),
        ({"priors": "bioconductor"}, "uses no priors"),
    ],
)
def test_bad_options_name_the_cause(data, options, cause):
    with pytest.raises(gb.InputError, match=cause):
        paper_fit(data, **options)


def test_from_trace_averages_over_the_draws(data):
    family = record_of(paper_fit(data)).family
    vectors = np.log([[2, 0.005, 3, 30, 0.9, 0.1], [2, 0.005, 3, 30, 0.8, 0.2]])
    with pytest.warns(gb.FitWarning, match="could not be checked"):
        fit = gb.Fit.from_trace(make_trace(family, vectors[None]), data)
    each = [family.pattern_probabilities(vector[None])[:, 1] for vector in vectors]
    np.testing.assert_allclose(fit.genes(sort=False)["prob_de"], np.mean(each, axis=0), atol=1e-9)


def test_from_trace_notices_the_wrong_trace(fit, data):
    with pytest.raises(gb.InputError, match=r"alpha0 has shape \(\)"):
        gb.Fit.from_trace(fit.trace, data, model="migaga")
    with pytest.raises(gb.InputError, match="patterns are"):
        gb.Fit.from_trace(fit.trace, data, group=list("XXXXXYYYYY"))
    with pytest.warns(gb.FitWarning) as said:
        gb.Fit.from_trace(fit.trace, gb.Dataset(data.values * 1000, data.features, data.samples))
    assert "other data" in str(said[0].message)


def test_gene_draws_match_the_table(fit):
    genes = fit.genes().set_index("feature").iloc[[0, 30]]
    draws = fit.gene_draws(genes.index, seed=1)
    posterior = draws["posterior"]
    assert dict(posterior["mean"].sizes) == {"chain": 4, "draw": 500, "feature": 2, "group": 2}
    np.testing.assert_allclose(posterior["pattern"].mean(["chain", "draw"]), genes["prob_de"], atol=0.04)
    assert f"shape[{genes.index[0]}]" in az.summary(draws, var_names="shape").index
    top = posterior.sel(feature=genes.index[0])
    assert top["log2fc"].median() == pytest.approx(genes["log2fc_B_vs_A"].iloc[0], abs=0.02)
    np.testing.assert_allclose(top["mean"].median(["chain", "draw"]), fit.group_means().loc[genes.index[0]], rtol=0.02)
    with pytest.raises(gb.InputError, match="id or symbol 'TP53'"):
        fit.gene_draws("TP53")


def test_predictive_draws_look_like_the_data(fit, data):
    again = fit.posterior_predictive(draws=5, seed=1)
    ranks = (again["posterior_predictive"]["expression"] < again["observed_data"]["expression"]).mean(["chain", "draw"])
    assert float(ranks.mean()) == pytest.approx(0.5, abs=0.02)
    assert 0.2 < float(ranks.std()) < 0.31
    new = fit.prior_predictive(n_features=500, draws=2, seed=1)["prior_predictive"]["expression"]
    assert stats.ks_2samp(new.sel(sample="A_1").to_numpy().ravel(), data.values[:, 0]).pvalue > 0.01


def test_compare_ranks_the_true_model_first_across_scales(fit, data):
    short = {"method": "metropolis", "draws": 100, "seed": 1}
    fits = {"log": paper_fit(data, fit_on="log2", **short), "true": fit, "ga": paper_fit(data, model="ga", **short)}
    table = gb.compare(fits).set_index("fit")
    assert table.index[0] == "true"
    assert table["bic"].idxmin() == "true"
    jacobian = -np.log(data.values * np.log(2)).sum()
    assert table["log_likelihood"]["log"] == pytest.approx(fits["log"].summary()["log_likelihood"] + jacobian)
    baseline = fit.log_likelihood(draws=1)["log_likelihood"].attrs["baseline"]
    theirs = az.compare({name: one.log_likelihood(draws=100) for name, one in fits.items()}, round_to="none")
    np.testing.assert_allclose(table["elpd_loo"], theirs["elpd"][table.index] + baseline, atol=0.3)


def test_compare_refuses_other_data(fit, data):
    changed = data.values.copy()
    changed[7, 3] *= 1.01
    with pytest.raises(gb.InputError, match="different data"):
        gb.compare({"a": fit, "b": paper_fit(gb.Dataset(changed, data.features, data.samples))})


def test_frequentist_checks_pass_the_model_and_flag_a_misfit():
    data = gb.simulate(n_features=2000, sizes=8, hyperparameters={"beta": 0.8}, seed=2).data
    good, bad = (paper_fit(data, model=model, bootstrap=20, permutations=20, seed=1) for model in ("gaga", "ga"))
    bootstrap = pd.DataFrame(good.summary()["bootstrap"]).set_index("fdr")
    assert bootstrap["calls"][0.05] == good.summary()["n_de"]
    assert 0.02 < bootstrap["bootstrap_fdr"][0.05] < 0.1
    assert not [warning for warning in good.warnings if "bootstrap" in warning]
    assert any("bootstrap puts the FDR" in warning for warning in bad.warnings)
    assert any("labels shuffled" in warning for warning in bad.warnings)
    assert good.summary()["permutations"]["median_calls"][4] <= 2


def test_annotate_writes_to_var_only_on_request(data):
    import anndata

    adata = anndata.AnnData(data.values.T.copy(), obs=data.samples, var=data.features.set_index("feature"))
    fit = paper_fit(adata)
    assert adata.var.shape[1] == 0
    fit.annotate(adata)
    np.testing.assert_array_equal(adata.var["gaga_prob_de"], fit.genes(sort=False)["prob_de"])


def test_an_em_trace_is_one_draw(data):
    trace = paper_fit(data).trace
    assert isinstance(trace, xr.DataTree)
    assert dict(trace["posterior"]["pi"].sizes) == {"chain": 1, "draw": 1, "pattern": 2}
