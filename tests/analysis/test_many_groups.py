"""Five groups or more, where the default patterns are only some of those that there are."""

from functools import partial
from string import ascii_uppercase

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gaga_bayes as gb
from gaga_bayes.analysis.fit import record_of
from gaga_bayes.design.patterns import canonical_rows, log_pattern_counts, make_design
from gaga_bayes.posterior.patterns import _closest
from tests import oracle
from tests.helpers import bound_family, paper_fit, quiet_fit, real

MODELS = [{}, {"model": "migaga"}, {"model": "lognormal"}, {"unequal_cv": True}, {"model": "ga"}]
GLM = {"model": "gaga-glm"}


def study(n_groups, *, in_pair=False, sizes=3, n_genes=1500, seed=0):
    """150 genes have A=B!=rest, and 150 differ among all but A and B. With `in_pair`, B moves in a tenth."""
    rng = np.random.default_rng(seed)
    effects = np.zeros((n_genes, n_groups))
    effects[:150, 2:] = rng.choice([-2.0, 2.0], (150, 1))
    effects[150:300, 2:] = rng.normal(0, 1, (150, n_groups - 2))
    if in_pair:
        effects[225 : 225 + n_genes // 10, 1] = rng.normal(0, 2, n_genes // 10)
    codes = np.repeat(np.arange(n_groups), sizes)
    noise = 0.2 * np.exp(rng.normal(0, 0.25, (n_genes, 1))) * rng.normal(size=(n_genes, len(codes)))
    values = 2 ** (rng.normal(9, 1.5, (n_genes, 1)) + effects[:, codes] + noise)
    return partial(paper_fit, values, group=[ascii_uppercase[c] for c in codes], scale="linear"), effects


@pytest.mark.parametrize("n_groups", [5, 8, 12])
@pytest.mark.parametrize("options", [*MODELS[:3], GLM], ids=str)
def test_changes_in_other_groups_are_no_calls_for_the_pair(n_groups, options):
    fit, _ = study(n_groups)
    alone = fit(levels=["A", "B"], **options).summary()["n_de"]
    genes = fit(**options).genes(between=("A", "B"), sort=False)
    assert genes["call"].sum() <= alone <= 2
    assert genes["pattern"][~genes["call"]].str.startswith("A=B").all()


@pytest.mark.parametrize("n_groups", [5, 8, 12])
def test_changes_in_the_pair_are_called_and_sized(n_groups):
    fit, effects = study(n_groups, in_pair=True, n_genes=15_000)
    fitted, change = fit(), effects[:, 1]
    for min_fold, changed in ((None, change != 0), (3, abs(change) > np.log2(3))):
        genes = fitted.genes(between=("A", "B"), min_fold=min_fold, sort=False)
        assert 1 - changed[genes["call"]].mean() <= 0.07
        assert genes["call"][changed].mean() > 0.6
        assert not genes["pattern"][genes["call"]].str.startswith("A=B").any()
    assert np.mean((genes["log2fc_B_vs_A_low"] < change) & (change < genes["log2fc_B_vs_A_high"])) > 0.9
    pd.testing.assert_series_equal(genes["log2fc_B_vs_A"], fitted.genes(sort=False)["log2fc_B_vs_A"])


def test_a_pair_with_no_replicates_borrows_the_spread_of_the_others():
    fit, effects = study(6, in_pair=True, sizes=[1, 1, 3, 3, 3, 3])
    call = fit().genes(between=("A", "B"), sort=False)["call"]
    assert call.sum() > 50
    assert np.mean(effects[call, 1] == 0) <= 0.07


@pytest.mark.parametrize("n_groups", [5, 12, 20])
@pytest.mark.parametrize("options", [{}, GLM], ids=str)
def test_the_pattern_column_goes_beyond_the_fitted_patterns(n_groups, options):
    fitted = study(n_groups)[0](**options)
    true = "A=B!=" + "=".join(ascii_uppercase[2:n_groups])
    genes, summary = fitted.genes(sort=False), fitted.summary()
    assert (genes["pattern"][:150] == true).mean() > 0.9
    assert summary["calls_by_pattern"] == genes["pattern"][genes["call"]].value_counts().to_dict()
    assert sum(summary["per_pattern"]) == len(genes)


def test_patterns_agree_with_a_fit_of_them_all():
    fit, _ = study(5, in_pair=True)
    few, every = fit(), fit(patterns="all")
    found, exact = few.genes(sort=False), every.genes(sort=False)
    both = found["call"] & exact["call"]
    clear = exact.filter(regex=r"^prob_\d").max(axis=1) > 0.7
    assert (found["pattern"] == exact["pattern"])[both & clear].mean() > 0.9
    probability = record_of(few).patterns.probability(np.array([0, 0, 1, 1, 1]))
    assert np.abs(probability - exact["prob_00111"])[both].mean() < 0.03


@pytest.mark.parametrize("unequal_cv", [False, True])
def test_any_pattern_is_weighed_by_the_models_own_likelihood(unequal_cv):
    rng, codes = np.random.default_rng(1), np.repeat(np.arange(5), 3)
    values, hyper = rng.gamma(20, 10, (6, 15)), [2.0, 0.005, 3.0, 30.0]
    values[0, :3] = values[1, 4] = np.nan
    blocks = canonical_rows(rng.integers(4, size=(6, 5)))
    family = bound_family(values, codes, unequal_cv=unequal_cv)
    found = family.pattern_evidence(np.log([*hyper, *family.first_pi()]), np.arange(6), blocks)
    expected = [
        oracle.log_marginal(oracle.split(x, codes, row), *hyper, unequal_cv=unequal_cv)
        for x, row in zip(values, blocks, strict=True)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-3)


@given(st.integers(0, 10_000))
def test_the_closest_patterns_are_those_of_a_full_search(seed):
    rng, every = np.random.default_rng(seed), make_design("ABCDEF", "all").patterns
    counts, logs = rng.integers(1, 5, 6) * 1.0, rng.normal(size=6)

    def explained(row):
        return np.sum(np.bincount(row, counts * logs) ** 2 / np.bincount(row, counts))

    for n_blocks, (found,) in enumerate(_closest(counts[None], logs[None]), 2):
        assert explained(found) == pytest.approx(max(map(explained, every[every.max(axis=1) == n_blocks - 1])))
    np.testing.assert_allclose(np.exp(log_pattern_counts(6)), np.bincount(every.max(axis=1)))


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_gaps_and_a_saved_fit(options, tmp_path):
    fit, _ = study(6, in_pair=True, n_genes=500)
    values = fit.args[0]
    values[np.random.default_rng(2).random(values.shape) < 0.2] = np.nan
    values[:5, :6], values[5:10, :6] = np.nan, 100.0
    fitted = fit(**options)
    fitted.save(tmp_path / "fit.nc")
    genes = fitted.genes(between=("B", "A"), min_fold=1.2, sort=False)
    assert (genes["prob_de"][:10] == 0).all()
    assert genes["prob_de"].between(0, 1).all()
    assert all(name.endswith(("A_vs_B", "A_vs_B_low", "A_vs_B_high")) for name in genes.filter(like="log2fc"))
    pd.testing.assert_frame_equal(gb.load(tmp_path).genes(between=("B", "A"), min_fold=1.2, sort=False), genes)


def test_enrichment_for_a_pair_and_for_a_pattern():
    fitted = study(6, in_pair=True)[0]()
    ids = fitted.genes(sort=False)["feature"]
    sets = {"elsewhere": list(ids[:150]), "pair": list(ids[300:375])}
    for question, found in (({"between": ("A", "B")}, "pair"), ({"pattern": "A=B!=C=D=E=F"}, "elsewhere")):
        table = gb.enrich(fitted, sets, **question)
        assert list(table["set"][table["call"]]) == [found]


def test_a_question_that_rests_on_listed_patterns_says_so():
    fitted = study(5)[0](patterns="00000,01234")
    ids = list(fitted.genes()["feature"][:50])
    for ask in (fitted.genes, partial(gb.enrich, fitted, {"top": ids})):
        with pytest.warns(gb.FitWarning, match="rests on the 2 patterns.*without --patterns"):
            ask(between=("A", "B"))


def test_a_real_dilution_series(shared):
    data, pair = real(shared, "ups1_ramus_9levels"), ["5000amol", "12500amol"]
    spiked = pd.read_csv(shared / "data/ups1_ramus_9levels/truth.tsv", sep="\t")["is_de"] == 1
    call = paper_fit(data).genes(between=pair, sort=False)["call"]
    alone = paper_fit(data, levels=pair).genes(sort=False)["call"]
    assert (call & ~spiked).sum() <= (alone & ~spiked).sum()
    assert (call & spiked).sum() >= 40


def test_gaga_glm_calls_a_pair_and_has_no_column_about_another():
    fit, effects = study(6, in_pair=True, n_genes=6000)
    genes = fit(**GLM).genes(between=("B", "A"), sort=False)
    assert np.mean(effects[genes["call"], 1] == 0) <= 0.07
    assert genes["call"][effects[:, 1] != 0].mean() > 0.6
    assert "shrunken_log2fc_A_vs_B" in genes
    assert all("_A_vs_B" in name for name in genes.filter(like="_vs_"))


def test_gaga_glm_names_a_common_pattern_beside_many_others():
    rng, effects = np.random.default_rng(0), np.zeros((4000, 5))
    effects[:300, 2:], effects[300:600, 2:] = rng.choice([-1.5, 2], (300, 1)), rng.normal(0, 1, (300, 3))
    logs = rng.normal(12, 1.5, (4000, 1)) + np.repeat(effects, 3, axis=1) + rng.normal(0, 0.25, (4000, 15))
    genes = paper_fit(logs, group=np.repeat(list("ABCDE"), 3), scale="log2", **GLM).genes(sort=False)
    assert (genes["pattern"][:300] == "A=B!=C=D=E").mean() > 0.9


def test_the_pairs_keep_to_the_limit_on_workers(monkeypatch):
    monkeypatch.setattr("gaga_bayes.parallel.processes.run_all", lambda *_: pytest.fail("It started a pool."))
    data = gb.simulate(n_features=100, sizes=[3, 3, 3], seed=1).data
    fit = quiet_fit(data, method="nuts", chains=2, draws=10, seed=1, workers=1)
    assert len(fit.genes(between=list(fit.summary()["groups"])[1:])) == 100
