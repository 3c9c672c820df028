"""`explore`, on studies whose make-up is known."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls
from scipy.stats.contingency import association
from sklearn.decomposition import PCA

import gaga_bayes as gb
from gaga_bayes.numerics.variance_components import _non_negative
from tests.analysis.test_values import stored
from tests.helpers import run

N = 600


def explored(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.FitWarning)
        return gb.explore(data, **options)


def study(sheet, seed=1, **sizes):
    """Log2 values in which each named column has effects of this SD, beside noise of 0.3."""
    rng, samples = np.random.default_rng(seed), pd.DataFrame(sheet).rename(index="s{}".format)
    logs = rng.normal(14, 1.5, (N, 1)) + rng.normal(0, 0.3, (N, len(samples)))
    for names, size in sizes.items():
        codes = samples.groupby(names.split("__")).ngroup()
        logs += rng.normal(0, size, (N, codes.max() + 1))[:, codes]
    return gb.read(pd.DataFrame(logs, columns=samples.index).rename(index="g{}".format), samples=samples)


SHEET = {"group": np.repeat(["A", "B"], 12), "tissue": list("xxxyyyzzz" * 3)[:24], "colour": ["red", "blue"] * 12}


def test_components_and_their_shares_are_scikit_learns():
    found = explored(data := study(SHEET, group=0.3, tissue=0.6))
    logs = (data.values - found.libraries["log2_offset"].to_numpy()).T
    pca = PCA(5, svd_solver="full").fit(logs)
    np.testing.assert_allclose(np.abs(found.components), np.abs(pca.transform(logs)), atol=1e-6)
    np.testing.assert_allclose(found.component_variance, pca.explained_variance_ratio_)
    scores = found.components["PC3"]
    within = scores - scores.groupby(SHEET["group"]).transform("mean")
    assert found.component_shares.loc["group", "PC3"] == pytest.approx(1 - within.var() / scores.var())
    assert found.distances.iloc[0, 5] == pytest.approx(np.sqrt(np.mean((logs[0] - logs[5]) ** 2)))


@pytest.mark.parametrize("n_terms", [2, 6, 21])
def test_components_that_are_not_negative_are_scipys(n_terms):
    rng = np.random.default_rng(n_terms)
    columns = rng.random((30, n_terms)) * 10.0 ** rng.integers(-2, 3, n_terms)
    columns[:, 0] = columns[:, -1] * (1 + 1e-3 * rng.normal(size=30))  # Two terms that are all but the same.
    values = rng.exponential(size=(300, 30)) ** 2
    expected = np.array([nnls(columns, row)[0] for row in values])
    found = _non_negative(columns.T @ columns, values @ columns)
    np.testing.assert_allclose(found @ columns.T, expected @ columns.T, atol=1e-5)
    assert (found >= 0).all()


def test_variance_shares_are_near_lme4s_in_an_unbalanced_design():
    logs = stored("logs")
    found = explored(logs, samples=stored("samples")[["group", "batch"]], scale="log2").variance
    theirs = stored("variance_shares").rename(columns={"Residual": "residual"})[found.columns]
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert np.abs(found - theirs).to_numpy().mean() < 0.04
    assert found.corrwith(theirs).min() > 0.95


def test_variance_goes_to_the_column_that_made_it():
    sheet = {"group": ["A", "B"] * 30, "subject": [f"p{k // 3}" for k in range(60)], "age": np.arange(60) * 7.3 % 50}
    shares = explored(study(sheet, subject=0.3)).variance.mean()
    np.testing.assert_allclose(shares[["subject", "residual", "group", "age"]], [0.48, 0.5, 0, 0], atol=0.05)


def test_confounded_columns_are_named():
    sheet = SHEET | {"kit": np.repeat(["old", "new"], 12), "mouse": [f"m{k // 2}" for k in range(24)]}
    sheet["day"] = ["one"] * 11 + ["two"] * 12 + ["one"]
    found = explored(study(sheet, group=0.5))
    said = " ".join(found.confounded)
    assert "group and kit say the same" in said
    assert "mouse is nested in group" in said
    assert "group and day are partly confounded" in said
    assert "colour" not in said
    assert found.association.loc["tissue", "day"] == pytest.approx(
        association(pd.crosstab(sheet["tissue"], sheet["day"]))
    )
    assert "kit" not in found.formula


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("sizes", "formula"),
    [
        ({}, "~ group"),
        ({"group": 0.5, "tissue": 0.4}, "~ tissue + group"),
        ({"tissue": 0.4, "tissue__group": 0.4}, "~ tissue + group + tissue:group"),
    ],
)
def test_the_formula_has_what_the_values_follow(sizes, formula, seed):
    found = explored(study(SHEET, seed, **sizes))
    assert found.formula == formula
    assert any(reason.startswith("colour is left out") for reason in found.reasons)


def test_a_trait_of_the_subjects_is_judged_among_subjects():
    sheet = {"group": np.repeat(["A", "B"], 24), "mouse": np.repeat(list("abcdefghijkl"), 4)}
    sheet["coat"] = np.tile(np.repeat(["dark", "pale"], 4), 6)
    assert explored(study(sheet, mouse=0.6)).formula == "~ group + (1 | mouse)"
    assert explored(study(sheet, mouse=0.2, coat=0.6)).formula == "~ coat + group + (1 | mouse)"


def test_counts_have_totals_detection_and_size_factors():
    found, counts = explored(stored("counts"), samples=stored("samples").iloc[:, :3]), stored("counts")
    np.testing.assert_array_equal(found.libraries[["total", "detected"]].T, [counts.sum(), (counts > 0).sum()])
    np.testing.assert_allclose(found.libraries["size_factor"], stored("samples")["size_factor"], rtol=0.02)


@pytest.mark.parametrize(
    "sheet",
    [
        {"group": list("AABB")},
        {"group": list("AAB"), "note": ["x", None, "x"]},
        {"group": list("ABABABABABAB"), "age": [*np.arange(11) * 3.7, None], "<b>x</b>": list("ppqqrr") * 2},
        {"age": np.arange(12) * 3.7},
        {"name": list("abcdef")},
    ],
)
def test_the_command_writes_a_page_and_advice_that_works(sheet, tmp_path, capsys, monkeypatch):
    data = study(sheet)
    values = pd.DataFrame(data.values, data.features["feature"], data.samples.index)
    values.mask(np.random.default_rng(1).random(values.shape) < 0.1).to_csv(tmp_path / "values.tsv", sep="\t")
    data.samples.to_csv(tmp_path / "samples.tsv", sep="\t")
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        assert run("explore", "values.tsv", "--samples", "samples.tsv", "--out", ".") == 0
    assert len(pd.read_csv("components.tsv", sep="\t")) == len(data.samples)
    assert "<b>x" not in (tmp_path / "explore.html").read_text(encoding="utf-8")
    advice = capsys.readouterr().out.rpartition("  gaga-bayes ")
    assert bool(advice[1]) == ("name" not in sheet)
    if advice[1]:
        assert run(*shlex.split(advice[2].splitlines()[0]), "--method", "em", "--no-report") == 0
