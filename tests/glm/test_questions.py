"""Many questions to one fit: contrasts by column, simple effects, named tests, a least fold and `contrasts`."""

import json

import numpy as np
import pandas as pd
import pytest

import gaga_bayes as gb
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.design.questions import ask
from gaga_bayes.design.study import make_study
from gaga_bayes.inference.standard_errors import _hessian
from gaga_bayes.io.tests import read_tests
from tests.glm.test_designs import assert_finds_them, fitted, named, values
from tests.helpers import quiet_fit, run

pytestmark = pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")

SHEET = named(
    group=["virgin", "pregnant", "lactating"] * 7 + ["virgin", "lactating"],
    cell_type=np.repeat(["basal", "luminal"], [12, 11]),
    age=np.arange(23) * 7 % 23 + 30.5,
    minute=[0, 15, 30, 60] * 5 + [0, 15, 30],
)
LUMINAL, LACTATING, PREGNANT = SHEET.cell_type == "luminal", SHEET.group == "lactating", SHEET.group == "pregnant"
SIMPLE = "group[lactating] - group[pregnant] | cell_type"
RESULTS = ["prob_de", "q_value", "call", "log2fc", "log2fc_se", "log2fc_low", "shrunken_log2fc", "p_value"]


def estimates(formula, test, y, sheet=SHEET):
    data = set_up(values(sheet)[:60], samples=sheet, scale="log2").data
    return ask(make_study(formula, data), test).contrast.rows @ np.asarray(y, dtype=float)


@pytest.mark.parametrize("formula", ["~ group * cell_type", "~ cell_type + cell_type:group", "~ group:cell_type"])
def test_simple_effects_are_differences_of_cell_means(formula):
    y = pd.Series(np.random.default_rng(0).normal(size=len(SHEET)), SHEET.index)
    means = y.groupby([SHEET.group, SHEET.cell_type]).mean().unstack()
    change = means.loc["lactating"] - means.loc["pregnant"]
    for test, expected in {
        f"{SIMPLE}=luminal": change["luminal"],
        "lactating - pregnant | Cell_Type = 'basal'": change["basal"],
        "group[lactating] - group[pregnant]": change.mean(),
        "cell_type | group[virgin]": means.loc["virgin"].diff()["luminal"],
        "group | cell_type=basal": means["basal"][["pregnant", "lactating"]] - means["basal"]["virgin"],
        "group[virgin]:cell_type[basal] - group[pregnant]:cell_type[luminal]": means.iloc[2, 0] - means.iloc[1, 1],
    }.items():
        np.testing.assert_allclose(estimates(formula, test, y), expected, err_msg=test)


def test_slopes_and_curves_are_taken_where_asked():
    y = np.random.default_rng(0).normal(size=len(SHEET))
    basal, luminal = (np.polyfit(SHEET.age[at], y[at], 1) for at in (~LUMINAL, LUMINAL))
    assert estimates("~ age * cell_type", "age | cell_type=luminal", y) == pytest.approx(luminal[0])
    assert estimates("~ age * cell_type", "cell_type | age=35", y) == pytest.approx(np.polyval(luminal - basal, 35))
    curve = np.poly1d(np.polyfit(SHEET.minute[LUMINAL], y[LUMINAL], 2))
    found = estimates("~ poly(minute, 2) * cell_type", "minute[45] - minute[0] | cell_type=luminal", y)
    assert found == pytest.approx(curve(45) - curve(0))


def test_rounded_thirds_leave_nothing_of_the_level():
    test = "0.333 * minute[15] + 0.333 * minute[30] + 0.333 * minute[60] - minute[0]"
    assert estimates("~ C(minute)", test, np.full(len(SHEET), 9)) == pytest.approx(0, abs=1e-12)


def test_a_level_that_a_stratum_lacks_is_left_out_of_its_term():
    kept = SHEET[~(LUMINAL & (SHEET.group == "virgin"))]
    assert estimates(
        "~ group * cell_type", "group | cell_type=luminal", kept.group == "lactating", kept
    ) == pytest.approx(1)


@pytest.mark.parametrize("formula", [None, "~ group * cell_type"])
def test_a_change_in_one_cell_type_is_found_there_alone(formula):
    fit = fitted(values(SHEET, LUMINAL & LACTATING, [SHEET.cell_type]), SHEET, formula, SIMPLE)
    assert fit.tests == [f"{SIMPLE}=basal", f"{SIMPLE}=luminal"]
    assert fit.summary()["n_de"] < 3
    assert_finds_them(fit.test(fit.tests[1]))
    with pytest.raises(gb.InputError, match=r"Ask for one.*cell_type=basal"):
        fit.test(SIMPLE)


@pytest.mark.parametrize(
    ("formula", "test", "cause"),
    [
        ("~ group + cell_type", "group | cell_type", r"add group \* cell_type to --formula"),
        ("~ group * cell_type", "group | sex", "'sex', which is not among"),
        (None, "group | sex", "'sex', which is not among"),
        ("~ group * cell_type", "group | cell_type=stromal", "no level 'stromal'"),
        ("~ group * cell_type", "group[dry] - group[virgin]", "no level 'dry'"),
        ("~ group * cell_type", "group | group", "both sides"),
        ("~ group * cell_type", "group[virgin] - group[virgin]", "compares nothing"),
        ("~ group * cell_type", "group[virgin] * group[pregnant]", "not a term"),
        ("~ group * age", "group | age", "Say where"),
        ("~ group * age", "group | age=200", "from 30.5 to 52.5"),
        ("~ group * late", "lactating - virgin | late", "no sample has group=virgin and late=y"),
        ("~ group * cell_type + batch", "cell_type | group=virgin", "cannot be"),
    ],
)
def test_what_the_design_cannot_answer_is_refused(formula, test, cause):
    sheet = SHEET.assign(late=np.where(LUMINAL & (LACTATING | PREGNANT), "y", "n"), batch=SHEET.cell_type + "_day")
    with pytest.raises(gb.InputError, match=cause):
        fitted(values(sheet)[:60], sheet, formula, test)


@pytest.mark.parametrize(
    "text",
    [
        "# The paper's\nlate = B - A | sex=f, age=3,\n\ncurve: ns(x, 3)\n",
        "name\tcontrast\r\nlate\tB - A | sex=f, age=3\r\ncurve\tns(x, 3)\t\r\n",
        '\ufeff"name","test"\n"late","B - A | sex=f, age=3"\ncurve,"ns(x, 3)"',
    ],
)
def test_a_file_of_tests_as_people_save_it(text, tmp_path):
    (tmp_path / "t").write_bytes(text.encode())
    assert read_tests(tmp_path / "t") == {"late": "B - A | sex=f, age=3", "curve": "ns(x, 3)"}


@pytest.mark.parametrize(("text", "cause"), [("a = x\na = y", "Two tests"), ("# none", "no tests"), ("a =", "Line 1")])
def test_a_bad_file_of_tests_is_refused(text, cause, tmp_path):
    (tmp_path / "t").write_text(text)
    with pytest.raises(gb.InputError, match=cause):
        read_tests(tmp_path / "t")


def test_named_tests_and_a_least_fold_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    values(SHEET, LUMINAL & LACTATING).to_csv("x.csv")
    SHEET.to_csv("s.csv")
    (tmp_path / "tests.txt").write_text(f"milk = {SIMPLE}\nboth = group:cell_type\ncell_type\n")
    options = ["--samples", "s.csv", "--formula", "~ group * cell_type", "--method", "em", "--out", "out"]
    assert run("fit", "x.csv", *options, "--tests", "tests.txt", "--min-fold", "2") == 0
    assert "more than 2-fold count, but in 'both' a change of any size does." in capsys.readouterr().out
    names = ["milk | cell_type=basal", "milk | cell_type=luminal", "both", "cell_type"]
    summary, fit = json.loads((tmp_path / "out/summary.json").read_text()), gb.load("out")
    assert [one["test"] for one in summary["tests"]] == fit.tests == names
    assert any("'both'" in said and "--min-fold does not apply" in said for said in summary["warnings"])
    calls = pd.read_csv("out/tests/milk_cell_type_luminal.tsv", sep="\t")["call"].sum()
    luminal = fit.test(names[1])
    assert calls == summary["tests"][1]["n_de"] == luminal.genes(min_fold=2)["call"].sum()
    assert 50 < calls < luminal.genes(min_fold=1)["call"].sum()
    assert (
        run("export", "out", "tests", "--out", "all.tsv")
        == run("genes", "out", "--test", "milk", "--out", "m.tsv")
        == 0
    )
    for file, expected in (("all.tsv", names), ("m.tsv", names[:2])):
        assert pd.read_csv(file, sep="\t")["test"].unique().tolist() == expected
    assert fit.values("adjusted").shape == (1000, len(SHEET))
    assert run("fit", "x.csv", *options, "--test", "cell_type", "--no-report") == 0
    assert not (tmp_path / "out/tests").exists()


@pytest.mark.parametrize("model", ["gaga", "gaga-glm"])
def test_a_least_fold_is_the_fit_s_own_default(model):
    x, options = values(SHEET, LUMINAL), {"samples": SHEET, "scale": "log2", "model": model}
    plain, least = (quiet_fit(x, group="cell_type", min_fold=fold, **options) for fold in (None, 2.7))
    pd.testing.assert_frame_equal(least.genes(), plain.genes(min_fold=2.7))
    assert 0 < least.summary()["n_de"] == least.genes()["call"].sum() < plain.summary()["n_de"]
    with pytest.raises(gb.InputError, match="one number"):
        quiet_fit(x, min_fold=2, **options)


def test_contrasts_between_and_test_agree():
    x, options = values(SHEET, LACTATING, [SHEET.cell_type]), {"samples": SHEET, "formula": "~ cell_type + group"}
    pairs, whole = gb.fit_contrasts(x, contrasts="all", method="em", **options), quiet_fit(x, **options)
    expected = whole.genes(between=["pregnant", "lactating"])[["feature", *RESULTS]]
    for other in (pairs["lactating_vs_pregnant"], *map(whole.test, ["lactating - pregnant", SIMPLE.split(" |")[0]])):
        pd.testing.assert_frame_equal(other.genes()[expected.columns], expected, check_exact=True)


def test_every_test_has_the_same_columns():
    x = values(SHEET, LACTATING).assign(symbol=[f"S{k}" for k in range(1000)])
    data = gb.read(x, samples=SHEET)
    whole = quiet_fit(data, formula="~ group * cell_type + age")
    tables = [whole.test(test).genes() for test in ("age", "group", "group:cell_type", f"{SIMPLE}=basal")]
    assert all(list(table) == list(tables[0]) for table in tables)
    first = list(tables[0].loc[:, :"p_value"])
    assert first[:8] == ["feature", "symbol", "prob_de", "q_value", "call", "pattern", "mean_log2", "log2fc"]
    two = quiet_fit(data, levels=["virgin", "lactating"]).genes()
    contrast = gb.fit_contrasts(data, method="em")["lactating_vs_virgin"].genes()
    for table in (two, contrast, whole.genes(between=["lactating", "virgin"])):
        assert list(table)[: len(first)] == first
    assert set(two) <= set(contrast)
    np.testing.assert_array_equal(contrast["log2fc_lactating_vs_virgin_low"], contrast["log2fc_low"])


@pytest.mark.parametrize("test", [None, "lactating - virgin"])
def test_the_closed_form_of_the_curvature_is_that_of_differences(test):
    family = set_up(values(SHEET, LACTATING), samples=SHEET, scale="log2", model="gaga-glm", test=test).family
    vector = family.starts()[0]
    kept = np.delete(np.arange(len(vector)), [3, len(vector) - 1])
    gradient, hessian = family.derivatives(vector)
    np.testing.assert_allclose(gradient, family.totals(vector)[1 : 1 + len(vector)], atol=1e-6)
    np.testing.assert_allclose(hessian[np.ix_(kept, kept)], _hessian(family, vector, kept, kept[:0]), atol=1e-3)


def test_the_number_of_workers_changes_no_test():
    tests = [SIMPLE, "group:cell_type", "cell_type | group"]
    one, two = (fitted(values(SHEET, LACTATING), SHEET, None, tests, workers=n) for n in (1, 2))
    for name in one.tests:
        pd.testing.assert_frame_equal(one.test(name).genes(), two.test(name).genes(), check_exact=True)
