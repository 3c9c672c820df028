import json
import shlex

import pandas as pd
import pytest

from tests.helpers import run


def table(path):
    return pd.read_csv(path, sep="\t")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Simulated data of three groups, with their fit in `results`."""
    folder = tmp_path_factory.mktemp("study")
    assert run("simulate", "--out", folder, "--sizes", "a=4,b=4,c=4", "--features", 300, "--seed", 1) == 0
    files = folder / "expression.tsv", "--samples", folder / "samples.tsv"
    assert run("fit", *files, "--method", "em", "--no-report", "--out", folder / "results") == 0
    return folder


def test_simulate_prints_a_command_that_finds_the_truth(folder, tmp_path, capsys):
    assert run("simulate", folder / "results", "--out", tmp_path / "new data", "--sizes", 8, "--seed", 2) == 0
    assert run(*shlex.split(capsys.readouterr().out.splitlines()[-1])[1:], "--method", "em", "--no-report") == 0
    genes = table(tmp_path / "new data/results/genes.tsv").merge(table(tmp_path / "new data/truth.tsv"), on="feature")
    assert genes["is_de"][genes["call"]].mean() > 0.8


def test_simulate_overwrites_no_real_data(tmp_path):
    (tmp_path / "expression.tsv").write_text("mine")
    assert run("simulate", "--out", tmp_path) == 2
    assert (tmp_path / "expression.tsv").read_text() == "mine"


def test_plan(folder, tmp_path):
    assert run("plan", folder / "results", "--sizes", "10,20", "--simulations", 20, "--out", tmp_path) == 0
    plan = table(tmp_path / "plan.tsv")
    assert plan["size"].tolist() == [10, 20]
    assert plan["true_calls"].between(plan["true_calls_low"], plan["true_calls_high"]).all()
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_sequential_from_stated_hyperparameters(tmp_path, capsys):
    stated = "--hyper", "pi=0.8,0.2", "--features", 300, "--simulations", 20, "--batch-size", 2
    assert run("sequential", "--cost", 1, "--max-batches", 3, *stated, "--seed", 1, "--out", tmp_path) == 0
    assert "Decision: go on." in capsys.readouterr().out
    assert json.loads((tmp_path / "sequential.json").read_text())["gain"] >= 0


def test_classify(folder, tmp_path):
    assert run("classify", folder / "results", folder / "expression.tsv", "--folds", 3, "--out", tmp_path) == 0
    assert "".join(table(tmp_path / "classes.tsv")["predicted"]) == "aaaabbbbcccc"
    assert json.loads((tmp_path / "cross_validation.json").read_text())["accuracy"] == 1


@pytest.mark.parametrize(("flag", "text"), [("--prior", "a=1,b=x"), ("--sizes", "a=5")])
def test_bad_numbers_are_one_message(folder, capsys, flag, text):
    assert run("classify", folder / "results", flag, text) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith(f"Error: {flag} takes")


def test_classify_takes_prior_odds_by_name(folder, capsys):
    assert run("classify", folder / "results", folder / "expression.tsv", "--folds", 2, "--prior", "a=3,b=1,c=1") == 0
    assert "4 a" in capsys.readouterr().err


def test_enrich(folder, tmp_path):
    truth = table(folder / "truth.tsv")
    lines = ["\t".join([f"${changed}$", "", *genes["feature"][:20]]) for changed, genes in truth.groupby("is_de")]
    (tmp_path / "sets.gmt").write_text("\n".join(lines))
    assert run("enrich", folder / "results", tmp_path / "sets.gmt", "--out", tmp_path) == 0
    assert table(tmp_path / "enrichment.tsv").query("call")["set"].tolist() == ["$True$"]


def test_the_paper_s_contrasts_are_the_fits_of_their_pairs(folder, tmp_path):
    common = folder / "expression.tsv", "--samples", folder / "samples.tsv", "--method", "em", "--no-report"
    common += "--model", "gaga", "--workers", "1"
    assert run("contrasts", *common, "--contrast", "all", "--out", tmp_path) == 0
    assert table(tmp_path / "contrasts.tsv")["contrast"].tolist() == ["b_vs_a", "c_vs_a", "c_vs_b"]
    assert run("fit", *common, "--levels", "b,c", "--out", tmp_path / "alone") == 0
    assert (tmp_path / "alone/genes.tsv").read_bytes() == (tmp_path / "c_vs_b/genes.tsv").read_bytes()
