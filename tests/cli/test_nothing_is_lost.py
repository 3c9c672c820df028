import errno
import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import gaga_bayes as gb
from gaga_bayes.output import new_files
from tests.helpers import run

QUICK = "--name-pattern", "^(.)", "--method", "em", "--no-report"


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def command(*arguments, **options):
    words = [sys.executable, "-m", "gaga_bayes", *map(str, arguments)]
    return subprocess.run(words, stderr=subprocess.PIPE, text=True, check=False, timeout=120, **options)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    values = gb.simulate(n_features=150, sizes=[3, 3, 3], seed=1).data.values
    ids = ['a, "b"', *(f"g{k}" for k in range(149))]
    table = pd.DataFrame(values, ids, [f"{group}{k}" for group in "ABC" for k in range(3)])
    table.rename_axis("id").to_csv(folder / "x.tsv", sep="\t")
    assert run("fit", folder / "x.tsv", *QUICK, "--out", folder / "r") == 0
    return folder


@pytest.fixture
def here(first, tmp_path, monkeypatch):
    shutil.copytree(first, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("copy", "arguments", "cause"),
    [
        ("genes.tsv", ("fit", "genes.tsv", *QUICK, "--out", "."), "is an input"),
        ("genes.tsv", ("fit", "x.tsv", *QUICK, "--out", "."), "not an earlier result"),
        ("summary.json", ("demo", "--out", "."), "not an earlier result"),
        ("contrasts.tsv", ("contrasts", "contrasts.tsv", *QUICK, "--out", "."), "is an input"),
        ("classes.tsv", ("classify", "r", "classes.tsv", "--out", "."), "is an input"),
        ("enrichment.tsv", ("enrich", "r", "enrichment.tsv", "--out", "."), "is an input"),
        ("plan.tsv", ("plan", "r", "--sizes", 5, "--out", "."), "not an earlier result"),
        ("mine.html", ("report", "r", "--out", "mine.html"), "not an earlier result"),
        ("mine.xlsx", ("genes", "r", "--out", "mine.xlsx"), "not an earlier result"),
        ("mine.tsv.gz", ("genes", "r", "--out", "mine.tsv.gz"), "not an earlier result"),
        (None, ("genes", "r", "--out", "x.tsv"), "not an earlier result"),
        (None, ("genes", "r", "--out", "r/fit.nc"), "format that the name"),
        (None, ("genes", "r", "--out", "x.xls"), "format that the name"),
        (None, ("genes", "r", "--out", "x.xlsx.gz"), "format that the name"),
        (None, ("compare", "r", "r/fit.nc", "--out", "r/genes.tsv"), "not an earlier result"),
    ],
)
def test_no_command_replaces_its_input_or_another_kind_of_file(here, capsys, copy, arguments, cause):
    if copy:
        shutil.copy("x.tsv", copy)
    before = contents(here)
    assert run(*arguments) == 2
    assert cause in capsys.readouterr().err
    assert contents(here) == before


def test_only_our_own_stale_files_are_removed(here):
    assert run("genes", "r", "--out", "r/genes.xlsx") == 0
    Path("r/report.html").write_text("<html>Another program's.</html>")
    assert run("fit", "x.tsv", *QUICK, "--out", "r") == 0
    assert set(contents(here / "r")) == {"genes.tsv", "summary.json", "fit.nc", "report.html"}


@pytest.mark.parametrize("name", ["t.csv", "t.tsv.gz", "t.CSV.bz2", "t.txt.xz", "t.xlsx", "t_0.05"])
def test_a_table_is_what_its_name_says_and_can_be_written_again(here, name):
    for _ in range(2):
        assert run("genes", "r", "--out", name) == 0
    table = (
        pd.read_excel(name, engine="calamine")
        if "xlsx" in name
        else pd.read_csv(name, sep="," if "csv" in name.lower() else "\t")
    )
    pd.testing.assert_frame_equal(table, pd.read_csv("r/genes.tsv", sep="\t"), check_dtype=False)


def test_contrasts_removes_the_results_that_it_no_longer_lists(here):
    assert run("contrasts", "x.tsv", *QUICK, "--contrast", "all", "--out", "pairs") == 0
    Path("pairs/C_vs_A/notes.txt").write_text("mine")
    assert run("contrasts", "x.tsv", *QUICK, "--contrast", "A,B", "--out", "pairs") == 0
    kept = {"contrasts.tsv", "C_vs_A/notes.txt", "B_vs_A/genes.tsv", "B_vs_A/summary.json", "B_vs_A/fit.nc"}
    assert set(contents(here / "pairs")) == kept
    assert not Path("pairs/C_vs_B").exists()


def test_the_folder_of_a_killed_run_is_removed_and_that_of_a_live_run_is_not(tmp_path):
    script = f"""
import os, signal
from gaga_bayes.output import new_files
with new_files({str(tmp_path)!r}) as stage:
    (stage / "half").touch()
    os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    assert len(list(tmp_path.glob(".gaga-bayes-*"))) == 1
    with new_files(tmp_path) as live:
        (live / "first").touch()
        with new_files(tmp_path) as other:
            (other / "second").touch()
    assert {path.name for path in tmp_path.iterdir()} == {"first", "second"}


def test_a_zeroed_heap_is_refused_and_the_fit_can_be_made_again(here):
    content = bytearray(Path("r/fit.nc").read_bytes())
    start = content.index(b"GCOL") + 512
    content[start : start + 512] = bytes(512)
    Path("r/fit.nc").write_bytes(content)
    done = command("genes", "r")  # In a process of its own, which can be stopped if it hangs.
    assert done.returncode == 2
    assert "is damaged" in done.stderr
    assert run("fit", "x.tsv", *QUICK, "--out", "r") == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.parametrize("arguments", [("--version",), ("genes", "r")])
def test_a_full_standard_output_is_one_message(here, arguments):
    with Path("/dev/full").open("w") as full:
        done = command(*arguments, stdout=full)
    assert (done.returncode, done.stderr) == (2, "Error: Cannot write the output (No space left on device).\n")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_disk_that_fills_while_the_fit_is_saved_is_one_message(here, workers):
    resource = pytest.importorskip("resource")
    before, room = contents(here), Path("r/fit.nc").stat().st_size - 20_000
    assert room > Path("r/genes.tsv").stat().st_size
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
    done = command("fit", "x.tsv", *QUICK[:4], "--workers", workers, "--out", "r", preexec_fn=limit)
    assert done.returncode == 2
    assert done.stderr.endswith("Error: Cannot write to r: File too large.\n")
    assert "Traceback" not in done.stderr
    assert contents(here) == before


def test_a_disk_that_fills_while_an_h5ad_is_written_is_one_message(here):
    resource, before = pytest.importorskip("resource"), contents(here)
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (40_000, 40_000))
    done = command("export", "r", "normalized", "--out", "x.h5ad", preexec_fn=limit)
    assert (done.returncode, done.stderr) == (2, f"Error: Cannot write to {here}: File too large.\n")
    assert contents(here) == before


def test_a_long_list_of_control_features_is_not_taken_for_a_file(here):
    controls = ",".join(f"g{k}" for k in range(100))
    assert run("fit", "x.tsv", *QUICK, "--control-features", controls, "--out", "r") == 0


@pytest.mark.parametrize(("flag", "refused"), [("base_compiledir", False), ("compiledir", True)])
def test_a_folder_that_pytensor_cannot_write_is_unused_or_one_message(here, flag, refused):
    """The stock fit compiles nothing with PyTensor, which checks only an exact folder when it is imported."""
    environment = os.environ | {"PYTENSOR_FLAGS": f"{flag}={here / 'x.tsv' / 'cache'}"}
    done = command("fit", "x.tsv", *QUICK[:2], "--draws", 10, "--out", "new", env=environment)
    assert done.returncode == 2 * refused
    assert ("PYTENSOR_FLAGS=base_compiledir=FOLDER" in done.stderr) == refused
    assert "Traceback" not in done.stderr


def test_a_full_disk_while_compiling_is_one_message(here, capsys, monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    monkeypatch.setattr(gb, "fit", lambda *_, **__: IndexDataCacheFile(".", "kernel", 0).flush(), raising=False)
    assert run("fit", "x.tsv", *QUICK, "--out", "new") == 2
    assert "(No space left on device). Set NUMBA_CACHE_DIR" in capsys.readouterr().err
