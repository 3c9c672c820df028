"""gaga-glm is the default, and all that can be done with a fit of the paper's model can be done with it."""

import numpy as np
import pandas as pd
import pytest

import gaga_bayes as gb
from tests.helpers import findings, paper_fit, quiet_fit, real, run

pytestmark = pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")
SAID = "paper's model"


@pytest.fixture(scope="module", params=["linear", "log2"])
def data(request):
    data = gb.simulate(n_features=300, seed=1).data
    values = data.values if request.param == "linear" else np.log2(data.values) + 10
    return gb.Dataset(values, data.features, data.samples, scale=request.param)


def model_of(fit):
    return fit.summary()["settings"]["model"]


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({"unequal_cv": True}, "gaga"),
        ({"tail_weight": 0}, "gaga"),
        ({"integral": "quadrature"}, "gaga"),
        ({"fit_on": "linear"}, "gaga"),
        ({"components": 2}, "migaga"),
        ({"priors": "bioconductor", "method": "metropolis", "chains": 1, "draws": 10, "tune": 10}, "gaga"),
    ],
)
def test_an_option_of_the_papers_models_chooses_one_and_the_run_says_so(options, model):
    fit = quiet_fit(gb.simulate(n_features=100, seed=1).data, **options)
    assert model_of(fit) == model
    assert f"--{next(iter(options)).replace('_', '-')}" in findings(fit, "note")["model"]["message"]


def test_the_default_of_fit_and_of_contrasts(data):
    assert model_of(quiet_fit(data)) == model_of(quiet_fit(data, patterns="00,01")) == "gaga-glm"
    assert model_of(gb.fit_contrasts(data, method="em", workers=1)["B_vs_A"]) == "gaga-glm"
    assert "alpha0" in gb.build_model(data).named_vars


def test_classification_and_a_fresh_plan_fit_the_papers_model_and_say_so(data):
    default, paper = quiet_fit(data), paper_fit(data)
    for ask in (
        lambda fit: gb.classify(fit, data),
        lambda fit: gb.cross_validate(fit, folds=2, workers=1).table,
        lambda fit: gb.plan(fit, sizes=6, fresh=True, simulations=10, seed=1, workers=1).table,
    ):
        with pytest.warns(gb.FitWarning, match=SAID):
            found = ask(default)
        pd.testing.assert_frame_equal(found, ask(paper), atol=1e-4)


def test_a_default_fit_of_counts_classifies():
    data = gb.simulate(n_features=400, sizes=8, scale="counts", seed=1).data
    values = pd.DataFrame(data.values, data.features["feature"], data.samples.index)
    fit = quiet_fit(values.iloc[:, ::2], samples=data.samples.iloc[::2], scale="counts")
    assert gb.classify(fit, 3 * values.iloc[:, 1::2])["predicted"].tolist() == list("AAAABBBB")


def test_compare_puts_the_papers_model_in_its_place(data):
    with pytest.warns(gb.FitWarning, match=SAID):
        table = gb.compare({"default": quiet_fit(data), "ga": paper_fit(data, model="ga")}).set_index("fit")
    assert table.loc["default", "model"] == "gaga"
    with pytest.raises(gb.InputError, match="different designs"):
        gb.compare({"default": quiet_fit(data), "other": quiet_fit(data, factors=1)})


def test_the_checks_of_the_fdr_are_the_papers_models_and_say_so(data):
    options = {"bootstrap": 3, "permutations": 3, "seed": 1, "workers": 1}
    default, paper = quiet_fit(data, **options), paper_fit(data, **options).summary()
    assert model_of(default) == "gaga-glm"
    assert SAID in findings(default, "note")["model"]["message"]
    assert default.summary()["bootstrap"]["calls"] == paper["bootstrap"]["calls"]
    assert default.summary()["permutations"]["most_calls"] == paper["permutations"]["most_calls"]


def test_routine_remarks_are_notes(tmp_path, capsys):
    data = gb.simulate(n_features=300, seed=1).data
    values = pd.DataFrame(data.values, data.features["feature"], data.samples.index)
    values.iloc[0, 0] = 0
    values.to_csv(tmp_path / "x.tsv", sep="\t")
    assert (
        run(
            "fit",
            tmp_path / "x.tsv",
            "--name-pattern",
            "^(.)",
            "--method",
            "em",
            "--no-report",
            "--out",
            tmp_path / "r",
        )
        == 0
    )
    said = capsys.readouterr().err
    assert "Note: Treated 1 zero" in said
    assert "Warning" not in said


def test_all_the_arrays_of_a_real_study_give_about_as_many_calls_as_limma(shared):
    assert 150 <= quiet_fit(real(shared, "all_bcr_neg")).summary()["n_de"] <= 400  # limma has 185.


def test_spiked_proteins_are_found(shared):
    data = gb.read(shared / "wild" / "proteinGroups.txt.gz", name_pattern=r"(\d+amol)")
    genes = quiet_fit(data).genes(between=["50amol", "50000amol"])
    assert genes["Fasta headers"][genes["call"]].str.contains("_UPS").sum() >= 36


def test_real_arrays_of_which_one_group_is_scaled_up_and_noisier(shared):
    data, rng = real(shared, "all_bcr_neg"), np.random.default_rng(0)
    logs = data.values[:, rng.permutation(np.flatnonzero(data.samples["group"] == "NEG"))[:16]]
    changed = rng.random(len(logs)) < 0.04
    logs[:, 10:] += (
        np.log2(1.6) + rng.normal(0, 0.15, (len(logs), 6)) + (changed * rng.choice([-1, 1], len(logs)))[:, None]
    )
    call = quiet_fit(logs, group=["A"] * 10 + ["B"] * 6, scale="log2").genes(sort=False)["call"]
    assert call[changed].mean() > 0.6
    assert call[~changed].sum() < 0.12 * call.sum()


def test_the_checks_of_fit_take_the_design_from_the_fit(data, monkeypatch):
    fit = quiet_fit(data)
    monkeypatch.setattr("gaga_bayes.design.study.Study.__init__", lambda *_: pytest.fail("It was built again."))
    assert len(gb.check_fit(fit))
