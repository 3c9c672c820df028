"""A gaga-glm fit of format 1 or 2 keeps its answers, and today's model gives any others.

The folders here were written by the release of format 2. Never write them again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gaga_bayes as gb
from gaga_bayes.analysis.fit import record_of
from tests.helpers import quiet_fit, run

HERE = Path(__file__).parent
FORMATS = HERE.parent / "formats"
TODAY = "answered by today's model"


def test_patterns_among_many_groups_and_the_summary_are_unchanged(tmp_path):
    expected = pd.read_csv(HERE / "six-groups/genes.tsv", sep="\t")
    summary = json.loads((HERE / "six-groups/summary.json").read_text())
    gb.load(HERE / "six-groups").save(tmp_path / "fit.nc")
    for fit in (gb.load(HERE / "six-groups"), gb.load(tmp_path)):
        table, found = fit.genes(sort=False), fit.summary()
        assert list(table) == list(expected)
        assert table["pattern"].tolist() == expected["pattern"].tolist()
        assert found.pop("settings").items() >= summary["settings"].items()
        assert found == {key: value for key, value in summary.items() if key != "settings"}


def test_logarithms_that_were_saved_as_linear_values_come_back_as_given(tmp_path):
    expected = pd.read_csv(HERE / "log10/values.tsv", sep="\t", index_col=0)
    gb.load(HERE / "log10").save(tmp_path / "fit.nc")
    for fit in (gb.load(HERE / "log10"), gb.load(tmp_path)):
        np.testing.assert_allclose(fit.values(), expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["1/gaga-glm", "2/gaga-glm", "2/counts"])
def test_a_new_question_is_answered_as_a_new_fit_would_and_says_so(name):
    old = gb.load(FORMATS / name)
    data, before, settings = record_of(old).data, old.genes(), old.summary()["settings"]
    with pytest.warns(gb.FitWarning, match=TODAY):
        asked = old.test("B - A")
    assert any(TODAY in warning for warning in asked.warnings)
    same = {key: settings[key] for key in ("formula", "method", "seed", "chains", "draws", "tune") if key in settings}
    values = pd.DataFrame(data.values, data.features["feature"], data.samples.index)
    same["scale"] = "counts" if data.scale == "counts" else "linear"
    if data.lengths is not None:
        same["lengths"] = pd.DataFrame(data.lengths, values.index, values.columns)
    new = quiet_fit(values, samples=data.samples, test="B - A", independent=True, **same)
    np.testing.assert_allclose(asked.genes(sort=False)["prob_de"], new.genes(sort=False)["prob_de"], atol=1e-6)
    pd.testing.assert_frame_equal(old.genes(), before)


@pytest.mark.filterwarnings("ignore:The simulated samples are independent")
@pytest.mark.parametrize("name", ["1/gaga-glm", "2/counts"])
def test_what_needs_a_posterior_has_todays(name):
    with pytest.warns(gb.FitWarning, match=TODAY):
        assert (fit := gb.load(FORMATS / name)).group_means().notna().any(axis=None)
    assert np.isfinite(fit.gene_draws("gene08", draws=2)["posterior"]["log2fc"]).all()
    assert np.isfinite(fit.prior_predictive(n_features=5, draws=1)["prior_predictive"]["expression"]).all()
    assert len(gb.check_fit(fit))
    assert fit.values("adjusted").shape == gb.simulate(fit, n_features=60, seed=1).data.values.shape


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")
def test_a_sampled_fit_has_a_report_and_a_log_likelihood(tmp_path):
    gb.write_report(fit := gb.load(HERE / "sampled"), tmp_path / "report.html")
    assert "can no longer be fitted by EM" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert set(fit.log_likelihood().children) == {"posterior", "log_prior", "log_likelihood"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1/gaga-glm", "2/counts", "2/studies", "2/test"])
def test_the_commands_take_it(name, tmp_path):
    (sets := tmp_path / "sets.gmt").write_text("first\t\t" + "\t".join(f"gene{k:02}" for k in range(1, 16)) + "\n")
    commands = [
        ["report", FORMATS / name, "--out", tmp_path / "report.html"],
        ["export", FORMATS / name, "ranks", "--out", tmp_path / "ranks.rnk"],
        ["export", FORMATS / name, "tests", "--out", tmp_path / "tests.tsv"],
        ["enrich", FORMATS / name, sets, "--out", tmp_path / "sets.tsv"],
        ["plan", FORMATS / name, "--sizes", "12", "--simulations", "10", "--workers", "1"],
    ]
    if name != "2/test":
        commands[1] += ["--test", "B - A"]
    for command in commands[: -1 if name == "2/test" else None]:
        assert run(*command) == 0, command
