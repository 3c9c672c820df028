"""Fits by strata, with earlier studies, and with an annotation that informs the prior."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gaga_bayes as gb
from gaga_bayes.analysis import strata as by_strata
from tests.helpers import assert_same_posterior, quiet_fit, run, said


def study(truth, n=4, correlation=0.3, seed=0):
    """Log2 values with noise of SD near 0.5, from the changes of genes by tissues. Each donor gives every tissue."""
    rng, (genes, strata) = np.random.default_rng(seed), truth.shape
    noise = np.sqrt(correlation) * rng.normal(size=(genes, 1, 2 * n))
    noise = noise + np.sqrt(1 - correlation) * rng.normal(size=(genes, strata, 2 * n))
    noise *= np.sqrt(5 / rng.chisquare(6, (genes, strata, 1)))
    values = np.linspace(6, 12, genes)[:, None, None] + noise / 2 + truth[..., None] * (np.arange(2 * n) >= n)
    rows = [(f"t{s}", f"d{j}", "AB"[j >= n]) for s in range(strata) for j in range(2 * n)]
    sheet = pd.DataFrame(rows, [f"{t}_{d}" for t, d, _ in rows], ["tissue", "donor", "group"])
    return pd.DataFrame(values.reshape(genes, -1), [f"g{g}" for g in range(genes)], sheet.index), sheet


def changes(genes, strata, seed=0):
    """A tenth change everywhere, a tenth in one tissue, and a twentieth in the first two."""
    rng, kind = np.random.default_rng(seed), np.arange(genes)[:, None] % 20
    where = (kind < 2) | ((kind // 2 == 1) & (rng.integers(strata, size=(genes, 1)) == np.arange(strata)))
    where |= (kind == 4) & (np.arange(strata) < 2)
    return where * rng.choice([-1, 1], (genes, 1)) * rng.uniform(0.5, 1.6, (genes, 1))


def fit_of(values, sheet, **options):
    return quiet_fit(values, samples=sheet, **{"scale": "log2", "workers": 1, **options})


def by_gene(table, column):
    return table[column].to_numpy().reshape(table["stratum"].nunique(), -1).T


TRUTH = changes(3000, 4)
SMALL = study(changes(400, 3))


@pytest.fixture(scope="module")
def shared_fit():
    return fit_of(*study(TRUTH), by="tissue")


@pytest.fixture(scope="module")
def small():
    return fit_of(*SMALL, by="tissue")


def test_sharing_finds_more_and_keeps_the_bound(shared_fit):
    alone, table = fit_of(*study(TRUTH), by="tissue", sharing=False).genes(sort=False), shared_fit.genes(sort=False)
    called, right = by_gene(table, "call"), by_gene(table, "log2fc") * TRUTH > 0
    assert np.mean(~right[called]) < 0.06
    assert np.sum(called & right) > 1.2 * np.sum(by_gene(alone, "call") & (TRUTH != 0))
    assert (by_gene(table, "statistic") * TRUTH > 0)[called & right].all()
    covered = (by_gene(table, "log2fc_low") < TRUTH) & (by_gene(table, "log2fc_high") > TRUTH)
    assert covered[TRUTH != 0].mean() > 0.9


def test_only_here_and_the_other_events_are_as_frequent_as_they_say(shared_fit):
    across, on = shared_fit.across(sort=False), TRUTH != 0
    patterns = [" + ".join(np.array(shared_fit.strata)[row]) or "none" for row in on]
    for chance, happened in (
        (by_gene(shared_fit.genes(sort=False), "prob_only"), on & (on.sum(axis=1, keepdims=True) == 1)),
        (across["prob_all"].to_numpy(), on.all(axis=1)),
        (across["prob_any"].to_numpy(), on.any(axis=1)),
        (across["prob_pattern"].to_numpy(), (across["pattern"] == patterns).to_numpy()),
    ):
        for low, high in ((0.2, 0.7), (0.7, 1)):
            at = (low < chance) & (chance <= high)
            assert abs(chance[at].mean() - happened[at].mean()) < 0.07 + 1 / np.sqrt(at.sum())
    assert "t0 + t1" in set(across["pattern"])


def test_pairs_of_strata_say_what_they_share(shared_fit):
    pairs = pd.DataFrame(shared_fit.summary()["pairs"]).set_index(["first", "second"])
    assert pairs["same_sign"].idxmax() == ("t0", "t1")
    np.testing.assert_allclose(pairs["error_correlation"], 0.3, atol=0.05)


def test_a_difference_between_strata_has_its_own_posterior(shared_fit):
    table, truth = shared_fit.difference("t0", "t3", sort=False), TRUTH[:, 3] - TRUTH[:, 0]
    assert table["call"].sum() > 50
    assert np.mean((table["log2fc"] * truth <= 0)[table["call"]]) < 0.07


def test_what_donors_share_is_not_taken_for_a_change_everywhere():
    values, sheet = study(np.zeros((1500, 6)), n=10, correlation=0.1)
    values.iloc[::5] = study(np.zeros((1500, 6)), n=10, correlation=0.8, seed=1)[0].iloc[::5]
    assert fit_of(values, sheet, by="tissue").across()["prob_any"].sum() < 30


def test_the_order_of_the_strata_is_of_no_account():
    values, sheet = study(changes(400, 2))
    fits = (
        fit_of(values, sheet.sort_values(["tissue", "donor"], ascending=[up, True]), by="tissue")
        for up in (True, False)
    )
    first, second = (fit.stratum("t0").genes(sort=False)["prob_de"] for fit in fits)
    np.testing.assert_allclose(first, second, atol=0.02)


def test_without_sharing_a_stratum_has_the_fit_of_its_samples():
    table = fit_of(*SMALL, by="tissue", sharing=False).stratum("t1").genes().drop(columns="prob_only")
    pd.testing.assert_frame_equal(table, fit_of(*SMALL, subset="tissue=t1").genes())


@pytest.mark.parametrize("sharing", [True, False])
def test_a_saved_fit_gives_the_same_answers(sharing, tmp_path):
    fit = fit_of(*SMALL, by="tissue", sharing=sharing)
    fit.save(tmp_path / "fit.nc")
    again = gb.load(tmp_path / "fit.nc")
    assert again.summary() == fit.summary()
    for ask in (lambda f: f.genes(min_fold=1.5), lambda f: f.across(), lambda f: f.test("A - B").genes()):
        pd.testing.assert_frame_equal(ask(again), ask(fit))
    again.save(tmp_path / "twice.nc")


def test_other_questions_are_shared_too(small):
    turned, table = small.genes(between=("B", "A"), sort=False), small.genes(sort=False)
    np.testing.assert_allclose(turned["shrunken_log2fc"], -table["shrunken_log2fc"], atol=0.02)
    draws = small.stratum("t0").gene_draws(["g0", "g9"], draws=400, seed=1).posterior["log2fc"].mean(("chain", "draw"))
    np.testing.assert_allclose(draws[:, 0], table["shrunken_log2fc"][[0, 9]], atol=0.05)
    assert set(gb.enrich(small, {"first": [f"g{g}" for g in range(0, 400, 20)]})["stratum"]) == set(small.strata)
    with pytest.raises(gb.InputError, match=r"fit\.stratum"):
        small.group_means()


def test_absent_genes_small_sums_and_strata_that_cannot_be_fitted():
    values, sheet = study(changes(400, 4))
    values.loc["g0", sheet["tissue"] == "t1"] = values.loc["g1"] = np.nan
    sheet = sheet.assign(n_cells=np.where((sheet["tissue"] == "t3") & (sheet["group"] == "B"), 4, 200))
    sheet.loc["t2_d0", "n_cells"] = 10
    fit = fit_of(values, sheet, by="tissue")
    assert fit.strata == ["t0", "t1", "t2"]
    assert said(fit, "Left out 4 samples of under 10 cells")
    assert said(fit, "Left out the stratum 't3'")
    assert fit.summary()["strata"]["t2"]["model_details"]["sample_weights"]["t2_d0"] < 0.7
    assert fit.across(sort=False)["n_strata"][:3].tolist() == [2, 0, 3]
    assert np.isnan(fit.stratum("t1").genes(sort=False)["prob_de"][0])


@pytest.mark.parametrize("options", [{}, {"formula": "~ drug", "group": None}])
def test_every_stratum_has_the_same_reference(small, options):
    values, sheet = SMALL
    order = [*sheet.index[:8], *sheet.index[:7:-1]]
    table = fit_of(values[order], sheet.assign(drug=sheet["group"]).loc[order], by="tissue", **options)
    for name in small.strata:
        ours, theirs = (fit.stratum(name).genes(sort=False)["statistic"] for fit in (table, small))
        assert np.corrcoef(ours, theirs)[0, 1] > 0.99


def test_three_groups_share_a_contrast():
    values, sheet = SMALL
    fit = fit_of(values, sheet.assign(group=np.tile(list("AAABBBCC"), 3)), by="tissue")
    assert said(fit, "each stratum has its own answer")
    assert "pairs" in fit.test("C - A").summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "group"}, "cannot be in the design"),
        ({"by": "organ"}, "no column 'organ'"),
        ({"by": "donor"}, "No stratum can be fitted"),
        ({"by": "tissue", "model": "gaga"}, "takes no --by"),
        ({"sharing": False}, "--by"),
        ({"by": "tissue", "min_cells": 5}, "--min-cells needs sums of cells"),
        ({"informed_by": "length"}, "no column 'length'"),
        ({"prior_from": pd.DataFrame({"id": ["g1"], "x": [1]})}, "log2 fold change and a p-value"),
    ],
)
def test_a_slip_is_named(options, message):
    with pytest.raises(gb.InputError, match=message):
        fit_of(*SMALL, **options)


def test_the_commands(tmp_path, capsys):
    SMALL[0].to_csv(tmp_path / "x.csv")
    SMALL[1].to_csv(tmp_path / "s.csv", index_label="sample")
    out, given = (
        tmp_path / "out",
        [tmp_path / "x.csv", "--samples", tmp_path / "s.csv", "--method", "em", "--workers", 1],
    )
    assert run("fit", *given, "--by", "tissue", "--out", out) == 0
    assert "In t2, " in capsys.readouterr().out
    assert {"prob_any", "prob_all", "pattern"} < set(pd.read_csv(out / "strata.tsv", sep="\t"))
    assert json.loads((out / "summary.json").read_text())["by"] == "tissue"
    assert (out / "report.html").exists()
    for k, (command, *flags) in enumerate(
        [["genes", "--difference", "t0,t1"], ["export", "tests"], ["export", "ranks", "--stratum", "t1"]]
    ):
        assert run(command, out, *flags, "--out", tmp_path / f"{k}.tsv") == 0
    assert len(pd.read_csv(tmp_path / "1.tsv", sep="\t").groupby("stratum")) == 3
    assert run("fit", *given, "--subset", "tissue=t0", "--no-report", "--out", out) == 0
    assert not (out / "strata.tsv").exists()


def test_the_command_answers_each_test_once(tmp_path, monkeypatch):
    """The tables and the page are made in two processes, so the count is kept in a file."""
    SMALL[0].to_csv(tmp_path / "x.csv")
    SMALL[1].to_csv(tmp_path / "s.csv", index_label="sample")
    joined = by_strata._joined

    def counted(*given):
        with (tmp_path / "count").open("a") as file:
            file.write("x")
        return joined(*given)

    monkeypatch.setattr(by_strata, "_joined", counted)
    given = [tmp_path / "x.csv", "--samples", tmp_path / "s.csv", "--by", "tissue", "--method", "em", "--workers", 2]
    assert run("fit", *given, "--test", "B - A", "--test", "A - B", "--out", tmp_path / "out") == 0
    assert (tmp_path / "count").read_text() == "xx"


@pytest.mark.slow
def test_a_cluster_gives_the_same_answers(small):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        fit = fit_of(*SMALL, by="tissue", scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(fit.genes(), small.genes())


@pytest.mark.slow
def test_cells_go_to_a_report_by_nuts_in_one_command(shared, tmp_path):
    folder = shared / "data" / "counts" / "pig_airway_cells"
    given = [folder / "expression.tsv.gz", "--samples", folder / "samples.tsv", "--draws", 200, "--seed", 1]
    assert run("fit", *given, "--sum-by", "subject", "--by", "cell_type", "--out", tmp_path) == 0
    assert gb.load(tmp_path).trace.posterior["pi"].shape[:2] == (4, 200)
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_the_textbook_program_has_the_same_posterior():
    import pymc as pm
    import xarray as xr

    from gaga_bayes.design.patterns import Verdicts
    from gaga_bayes.families.glm_strata import SharedPrior, StrataGLM
    from gaga_bayes.glm.prior import Prior
    from gaga_bayes.glm.sharing import Errors, StrataMixture
    from gaga_bayes.inference.mcmc import Sampling, sample
    from gaga_bayes.parallel import Executor
    from models import strata

    rng, ones, profiles = np.random.default_rng(0), np.ones((80, 2)), np.full((1, 2), 0.99)
    effect = 3 * changes(80, 2) + np.sqrt(0.4) * rng.normal(size=(80, 1)) + np.sqrt(0.6) * rng.normal(size=(80, 2))
    mixture = StrataMixture(Errors(effect, ones, 20 * ones, np.sqrt(0.4) * ones), profiles, 2)
    prior = Prior(np.full(6, 1 / 6), np.full(8, 1 / 8), np.c_[ones / 2, np.ones((80, 8))])
    family = StrataGLM([SharedPrior(mixture, prior)] * 2, ones[:, 0] > 0, Verdicts.of("ab"))
    ours = sample(family, family.starts()[0], Sampling("nuts", 2, 400), 1, Executor(1, show_progress=False)).vectors
    settings = {"chains": 2, "cores": 1, "quiet": True, "compute_convergence_checks": False, "random_seed": 1}
    theirs = pm.sample(400, tune=300, model=strata.build(effect, ones, 20 * ones, profiles, 0.4), **settings).posterior
    unchanged = xr.Dataset({"unchanged": (("chain", "draw"), np.exp(ours[..., 0]))})
    assert_same_posterior(unchanged, theirs.to_dataset()[["unchanged"]])
    changed = mixture.by_stratum(family.changed(np.vstack(list(ours)))[0]).sides[:, :, 0].sum(axis=2)
    np.testing.assert_allclose(changed, theirs["prob_de"].mean(("chain", "draw")), atol=0.05)


# Earlier studies and annotation.

ONE = changes(2000, 1) * 0.8
NEW = study(ONE, seed=1)


def limma_table(values):
    first, second = np.hsplit(values.to_numpy(), 2)
    test = stats.ttest_ind(second, first, axis=1)
    return pd.DataFrame({"logFC": (second - first).mean(axis=1), "t": test[0], "P.Value": test[1]}, values.index)


@pytest.fixture(scope="module")
def alone():
    return fit_of(*NEW)


@pytest.fixture(scope="module")
def earlier():
    return limma_table(study(ONE, n=8, seed=2)[0])


def test_a_related_study_helps_and_calls_no_gene_that_the_new_data_contradict(alone, earlier):
    values = NEW[0].copy()
    gone = np.flatnonzero(np.abs(ONE[:, 0]) > 1)[:10]
    values.iloc[gone, 4:] = values.iloc[gone, :4].to_numpy() - 0.1 * ONE[gone]
    fit = fit_of(values, NEW[1], prior_from=earlier)
    table = fit.genes(sort=False)
    assert table["call"].sum() > 1.5 * alone.summary()["n_de"]
    assert np.mean((table["log2fc"] * ONE[:, 0] <= 0)[table["call"]]) < 0.06
    assert not table["call"][gone].any()
    assert fit.summary()["prior_from"][0]["same_change"] > 0.7
    assert said(fit, f"and {fit_of(values, NEW[1]).summary()['n_de']} without")


def test_an_unrelated_study_changes_nothing_and_a_reversed_one_is_turned(alone, earlier):
    fit = fit_of(*NEW, prior_from=earlier.set_axis(np.random.default_rng(0).permutation(earlier.index)))
    pd.testing.assert_frame_equal(fit.genes(), alone.genes())
    assert said(fit, "counts for nothing")
    turned = fit_of(*NEW, prior_from=earlier.assign(logFC=-earlier["logFC"], t=-earlier["t"]))
    pd.testing.assert_frame_equal(turned.genes(), fit_of(*NEW, prior_from=earlier).genes())


def test_each_programs_table_is_read(earlier, tmp_path):
    change, t, p = (earlier[name] for name in earlier)
    pd.DataFrame({"logFC": change, "F": t**2, "PValue": p}).to_csv(tmp_path / "edger.txt", sep="\t", index_label=False)
    deseq = pd.DataFrame({"log2FoldChange": change, "lfcSE": change / t, "stat": t, "pvalue": p})
    deseq.sort_values("pvalue").to_csv(tmp_path / "deseq.csv", sep=";", decimal=",")
    wanted = fit_of(*NEW, prior_from=earlier).genes(sort=False)["prob_de"]
    for name in ("edger.txt", "deseq.csv"):
        np.testing.assert_allclose(
            fit_of(*NEW, prior_from=tmp_path / name).genes(sort=False)["prob_de"], wanted, atol=1e-3
        )
    with pytest.raises(gb.InputError, match="only the significant"):
        fit_of(*NEW, prior_from=earlier[p < 0.05])


def test_a_saved_fit_serves_strata_too(small, tmp_path):
    fit_of(*study(changes(400, 3)[:, :1], n=8, seed=3)).save(tmp_path / "fit.nc")
    fit = fit_of(*SMALL, by="tissue", prior_from=tmp_path)
    assert fit.strata == small.strata
    assert fit.stratum("t0").summary()["n_de"] > small.stratum("t0").summary()["n_de"]


def test_the_same_samples_are_refused(alone, earlier):
    for twice in (alone, alone.genes(), limma_table(NEW[0]), [earlier, earlier]):
        with pytest.raises(gb.InputError, match="count twice"):
            fit_of(*NEW, prior_from=twice)


def test_one_sample_in_common_is_refused_on_any_scale(alone):
    values, sheet = study(ONE, seed=7)
    values["t0_d0"] = NEW[0]["t0_d1"]
    with pytest.raises(gb.InputError, match=r"1 sample of this study: .?t0_d0"):
        fit_of(values / np.log2(10), sheet, scale="log10", prior_from=alone)


@pytest.mark.parametrize("column", ["kind", "peptides"])
def test_an_annotation_moves_the_prior(alone, column):
    rng, values = np.random.default_rng(0), NEW[0]
    likely = (ONE[:, 0] != 0) | (rng.random(len(ONE)) < 0.1)
    notes = {"kind": np.where(likely, "coding", "other"), "peptides": rng.poisson(3 + 10 * likely)}
    annotation = pd.DataFrame(notes | {"noise": rng.random(len(ONE))}, values.index)
    table = fit_of(*NEW, annotation=annotation, informed_by=column).genes(sort=False)
    assert table["call"].sum() > 1.3 * alone.summary()["n_de"]
    assert np.mean(ONE[table["call"], 0] == 0) < 0.07
    useless = fit_of(*NEW, annotation=annotation, informed_by="noise").summary()["n_de"]
    assert useless == pytest.approx(alone.summary()["n_de"], rel=0.15)


def test_strata_may_be_numbers():
    data = gb.simulate(n_features=100, sizes=[6, 6], seed=1).data
    fit = quiet_fit(gb.Dataset(data.values, data.features, data.samples.assign(hour=[1, 2] * 6)), by="hour")
    assert fit.strata == ["1", "2"]
    assert {"prob_only_1", "prob_only_2"} <= set(fit.across())


def test_the_recorded_seed_repeats_every_stratum():
    data = gb.simulate(n_features=100, sizes=[6, 6], seed=1).data
    data = gb.Dataset(data.values, data.features, data.samples.assign(site=["x", "y"] * 6))
    options = {"by": "site", "sharing": False, "method": "nuts", "chains": 1, "draws": 10, "workers": 1}
    first = quiet_fit(data, **options)
    pd.testing.assert_frame_equal(quiet_fit(data, seed=first.summary()["seed"], **options).genes(), first.genes())
