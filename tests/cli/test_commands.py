import errno
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import gaga_bayes as gb
from tests.helpers import run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """The start of a command."""
    folder = tmp_path_factory.mktemp("input")
    data = gb.simulate(n_features=200, seed=1).data
    ids = ['say "x"', "00123", "NA", *data.features["feature"][3:]]
    pd.DataFrame(data.values, ids, data.samples.index).rename_axis("id").to_csv(folder / "x.csv.gz")
    data.samples.to_csv(folder / "samples.tsv", sep="\t")
    return "fit", folder / "x.csv.gz", "--samples", folder / "samples.tsv"


def test_fit_writes_the_promised_files_the_same_each_time(fit, tmp_path, capsys):
    for name in "ab":
        assert run(*fit, "--out", tmp_path / name, "--seed", 1, "--draws", 50) == 0
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert set(contents(tmp_path / "a")) == {"genes.tsv", "summary.json", "fit.nc", "report.html"}
    printed = capsys.readouterr()
    assert "Warning: The effective sample size" in printed.err
    assert "Warning" not in printed.out

    summary = json.loads((tmp_path / "a" / "summary.json").read_text())
    assert set(summary["hyperparameters"]["pi"]) == {"estimate", "sd", "ess_bulk", "r_hat"}
    assert (summary["n_features"], summary["n_samples"], summary["seed"]) == (200, 10, 1)
    table = pd.read_csv(tmp_path / "a" / "genes.tsv", sep="\t", dtype=str, keep_default_na=False)
    expected = gb.load(tmp_path / "a").genes()
    assert table["feature"].tolist() == expected["feature"].tolist()
    assert table["prob_de"].map(float).tolist() == expected["prob_de"].tolist()
    assert table["call"].value_counts().to_dict() == {"true": summary["n_de"], "false": 200 - summary["n_de"]}


def test_the_files_are_the_same_from_one_process_or_two(fit, tmp_path):
    for workers in "12":
        assert run(*fit, "--out", tmp_path / workers, "--seed", 1, "--method", "em", "--workers", workers) == 0
    assert contents(tmp_path / "1") == contents(tmp_path / "2")


@pytest.mark.parametrize("flag", ["--no-report", "--workers=2"])
@pytest.mark.parametrize(("failure", "code"), [(KeyboardInterrupt, 130), (OSError(28, "No space left on device"), 2)])
def test_a_failed_run_leaves_earlier_results_whole(fit, tmp_path, monkeypatch, failure, code, flag):
    command = *fit, "--out", tmp_path, "--method", "em", flag
    assert run(*command) == 0
    before = contents(tmp_path)

    def fail(*_):
        raise failure

    monkeypatch.setattr("gaga_bayes.analysis.storage.save", fail)
    assert run(*command, "--fdr", 0.3) == code
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform != "linux", reason="the files are written by one process")
def test_a_run_that_is_stopped_while_its_fork_writes_leaves_nothing(fit, tmp_path, monkeypatch):
    written = multiprocessing.Event()

    def stop_the_run(*_):
        written.wait(60)
        time.sleep(0.2)  # The run is now waiting for the fork.
        os.kill(os.getppid(), signal.SIGTERM)
        time.sleep(5)

    monkeypatch.setattr("gaga_bayes.analysis.storage.save", stop_the_run)
    monkeypatch.setattr(gb, "write_report", lambda *_: written.set(), raising=False)
    others = multiprocessing.active_children()
    assert run(*fit, "--out", tmp_path / "results", "--method", "em", "--workers", 2) == 128 + signal.SIGTERM
    assert set(multiprocessing.active_children()) <= set(others)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="the files are written by one process")
def test_a_run_that_is_stopped_as_it_forks_leaves_no_process(fit, tmp_path, monkeypatch):
    fork, forks = os.fork, []

    def fork_and_stop():
        if pid := fork():
            forks.append(pid)
            signal.raise_signal(signal.SIGTERM)
        return pid

    monkeypatch.setattr(os, "fork", fork_and_stop)
    assert run(*fit, "--out", tmp_path / "results", "--method", "em", "--workers", 2) == 128 + signal.SIGTERM
    with pytest.raises(ProcessLookupError):
        os.kill(forks[0], 0)
    assert not list(tmp_path.iterdir())


def test_the_files_are_written_where_a_fork_is_refused(fit, tmp_path, monkeypatch):
    def refuse():
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    monkeypatch.setattr(os, "fork", refuse, raising=False)
    assert run(*fit, "--out", tmp_path, "--method", "em", "--workers", 2) == 0
    assert set(contents(tmp_path)) == {"genes.tsv", "summary.json", "fit.nc", "report.html"}


def test_a_new_run_removes_a_stale_report_and_keeps_other_files(fit, tmp_path):
    assert run(*fit, "--out", tmp_path, "--method", "em") == 0
    (tmp_path / "notes.txt").write_text("mine")
    assert run(*fit, "--out", tmp_path, "--method", "em", "--no-report") == 0
    assert set(contents(tmp_path)) == {"genes.tsv", "summary.json", "fit.nc", "notes.txt"}


@pytest.mark.parametrize("flags", [("--group", "tissue"), ("--patterns", "011"), ("--components", "many")])
def test_bad_input_is_one_message_and_exit_2(fit, tmp_path, capsys, flags):
    assert run(*fit, "--out", tmp_path / "out", *flags) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_out_must_be_a_folder(fit, capsys):
    assert run(*fit, "--out", fit[1]) == 2
    assert "is not a folder" in capsys.readouterr().err


def test_genes_and_compare_work_from_saved_fits(fit, tmp_path, capsys):
    for model in ("ga", "gaga"):
        assert run(*fit, "--out", tmp_path / model, "--method", "em", "--model", model, "--no-report") == 0
    assert run("genes", tmp_path / "gaga", "--between", "B,A", "--min-fold", 2, "--out", tmp_path / "t.tsv") == 0
    called = pd.read_csv(tmp_path / "t.tsv", sep="\t").query("call")
    assert len(called) > 0
    assert (called["log2fc_A_vs_B"].abs() > 1).all()
    assert run("compare", tmp_path / "ga", tmp_path / "gaga" / "fit.nc", "--out", tmp_path / "c.tsv") == 0
    assert pd.read_csv(tmp_path / "c.tsv", sep="\t")["model"].tolist() == ["gaga", "ga"]


def test_demo_says_that_it_is_simulated(tmp_path, capsys):
    assert run("demo", "--out", tmp_path, "--no-report") == 0
    printed = capsys.readouterr().out
    assert "simulated" in printed
    assert f"of the {gb.load(tmp_path).summary()['n_de']} calls are true" in printed


def test_pymc_is_not_imported_for_help_inspect_or_em(fit, tmp_path):
    commands = [["--help"], ["inspect", str(fit[1])], [*map(str, fit), "--out", str(tmp_path), "--method", "em"]]
    script = f"""
import sys
from gaga_bayes.cli import main
for command in {commands!r}:
    try:
        main(command)
    except SystemExit as stopped:
        assert not stopped.code
assert not {{"pymc", "pytensor"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
