"""`export` and `heatmap`."""

import shutil

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest

import gaga_bayes as gb
from tests.analysis.test_values import stored
from tests.helpers import quiet_fit, run

IDS = ["SEPT2", "=A1", "00123", "1E5"]
TESTS = ["B - A", "batch", "(q + r) / 2 - p"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, counts = tmp_path_factory.mktemp("export"), stored("counts")[:400]
    counts.index = [*IDS, *counts.index[len(IDS) :]]
    counts.assign(symbol=[f"Sym{k // 2}" for k in range(400)]).to_csv(
        folder / "counts.tsv", sep="\t", index_label="feature"
    )
    stored("samples").to_csv(folder / "samples.tsv", sep="\t", index_label="sample")
    tests = [word for test in TESTS for word in ("--test", test)]
    fitting = [
        "--formula",
        "~ age + batch + group",
        *tests,
        "--method",
        "em",
        "--no-report",
        "--out",
        folder / "results",
    ]
    assert run("fit", folder / "counts.tsv", "--samples", folder / "samples.tsv", *fitting) == 0
    return folder


@pytest.fixture(scope="module")
def fit(saved):
    return gb.load(saved / "results")


@pytest.fixture(autouse=True)
def beside_results(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(saved, tmp_path / "here"))


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("kind", ["normalized", "stabilized", "adjusted"])
def test_a_matrix_is_the_fits(fit, kind):
    assert run("export", "results", kind, "--out", "out.csv.gz") == 0
    table = pd.read_csv("out.csv.gz", index_col=0, dtype={"feature": str})
    assert table.index.tolist() == fit.values(kind).index.tolist()
    np.testing.assert_allclose(table, fit.values(kind))


@pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")
def test_every_test_is_in_one_table_and_has_a_sheet(fit):
    assert run("export", "results", "tests", "--out", "tests.tsv") == 0
    assert run("export", "results", "tests", "--out", "tests.xlsx") == 0
    table, book = pd.read_csv("tests.tsv", sep="\t", dtype={"feature": str}), openpyxl.load_workbook("tests.xlsx")
    assert list(table.columns[:2]) == ["test", "feature"]
    for test, sheet in zip(TESTS, book, strict=True):
        own, genes = table[table["test"] == test], fit.test(test).genes()
        assert own["feature"].tolist() == genes["feature"].tolist()
        np.testing.assert_allclose(own["q_value"], genes["q_value"])
        np.testing.assert_allclose(own["log2fc"], genes.get("log2fc", np.nan))
        assert [(row[0].value, row[1].value, row[1].data_type) for row in list(sheet)[1:]] == [
            (test, name, "s") for name in genes["feature"]
        ]


def test_a_workbook_of_values_keeps_ids_as_text():
    assert run("export", "results", "normalized", "--out", "out.xlsx") == 0
    cells = openpyxl.load_workbook("out.xlsx").active["A"][1:5]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in IDS]


def test_an_h5ad_opens_with_layers_and_results(fit):
    assert run("export", "results", "adjusted", "--out", "out.h5ad") == 0
    adata = anndata.read_h5ad("out.h5ad")
    np.testing.assert_allclose(adata.X.T, fit.values("adjusted"))
    np.testing.assert_allclose(adata.layers["stabilized"].T, fit.values("stabilized"))
    np.testing.assert_array_equal(adata.layers["counts"].T, stored("counts")[:400])
    np.testing.assert_allclose(adata.var["gaga_B-A_q_value"], fit.genes(sort=False)["q_value"])
    assert (list(adata.var_names[:4]), list(adata.obs["batch"])) == (IDS, list(stored("samples")["batch"]))
    assert sorted(adata.uns["gaga_bayes"]["tests"].values()) == sorted(TESTS)


def test_ranks_run_from_up_to_down_with_each_name_once(fit):
    assert run("export", "results", "ranks", "--out", "out.rnk") == 0
    ranks = pd.read_csv("out.rnk", sep="\t", header=None, dtype={0: str}, index_col=0)[1]
    genes = fit.genes().dropna(subset="prob_de").set_index("feature")
    assert set(ranks.index) == set(genes.index)
    assert ranks.is_monotonic_decreasing
    assert (ranks * genes["log2fc"])[genes["call"]].min() > 0
    assert run("export", "results", "ranks", "--names", "symbol", "--out", "named.rnk") == 0
    assert sorted(pd.read_csv("named.rnk", sep="\t", header=None)[0]) == sorted(set(genes["symbol"]))


@pytest.mark.parametrize("model", ["lognormal", "gaga-glm"])
@pytest.mark.parametrize(("sizes", "tests"), [([4, 4], ["B - A"]), ([4, 4, 3], ["group", "B - A", "C - A"])])
def test_a_fit_of_groups_has_each_against_the_reference(model, sizes, tests):
    (fit := quiet_fit(gb.simulate(n_features=200, sizes=sizes, seed=1).data, model=model)).save("groups.nc")
    assert run("export", "groups.nc", "tests", "--out", "out.tsv") == 0
    table = pd.read_csv("out.tsv", sep="\t")
    assert table["test"].unique().tolist() == tests
    np.testing.assert_allclose(table.query("test == 'B - A'")["log2fc"], fit.genes(between=["A", "B"])["log2fc_B_vs_A"])
    assert run("export", "groups.nc", "ranks", "--out", "out.rnk") == (0 if len(sizes) == 2 else 2)
    assert run("export", "groups.nc", "ranks", "--between", "B,A", "--out", "pair.rnk") == 0
    ranks = pd.read_csv("pair.rnk", sep="\t", header=None, index_col=0)[1]
    assert ranks.corr(table.query("test == 'B - A'").set_index("feature")["log2fc"]) < -0.7


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["export", "results", "normalized", "--out", "counts.tsv"], "left as it is"),
        (["export", "results", "tests", "--out", "results/genes.tsv", "--replace"], "part of the fit's results"),
        (["export", "results", "ranks", "--test", "batch", "--out", "new/out.rnk"], "no direction"),
        (["export", "results", "ranks", "--names", "absent", "--out", "out.rnk"], "no column 'absent'"),
        (["export", "results", "tests", "--test", "B - A", "--test", "sex", "--out", "out.xlsx"], "not a term"),
        (["export", "results", "adjusted", "--out", "out.rnk"], "are for ranks"),
        (["export", "results", "adjusted", "--out", "out.parquet"], "End it in"),
        (["heatmap", "results", "--features", "SEPT2,absent", "--out", "out.png"], "'absent'"),
        (["heatmap", "results", "--columns", "sex", "--out", "out.png"], "no column 'sex'"),
        (["heatmap", "results", "--out", "counts.tsv"], "is a picture"),
        (["report", "results", "--match", "symbol"], "Give --sets too"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_no_file(words, message, tmp_path, capsys):
    before = files(tmp_path)
    assert run(*words) == 2
    assert message in capsys.readouterr().err
    assert files(tmp_path) == before


def test_a_file_is_replaced_only_by_the_same_or_when_asked():
    for kind, more, code in (("adjusted", [], 0), ("adjusted", [], 0), ("ranks", [], 2), ("ranks", ["--replace"], 0)):
        assert run("export", "results", kind, "--out", "out.tsv", *more) == code
    assert list(pd.read_csv("out.tsv", sep="\t")) == ["feature", "score"]


@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_a_heatmap_of_a_list_in_a_file(ending, tmp_path):
    (tmp_path / "list.txt").write_text("SEPT2\r\n=A1\r\n\r\ng0200\r\n", encoding="utf-8-sig")
    for _ in range(2):
        assert run("heatmap", "results", "--features", tmp_path / "list.txt", "--out", f"out.{ending}") == 0
    if ending == "svg":
        text = (tmp_path / "here" / "out.svg").read_text()
        assert all(f"<!-- {name} -->" in text for name in ("Sym0 SEPT2", "Sym99 g0200", "batch: q"))
