"""The manual's code and commands run, and its links lead somewhere."""

import gzip
import http.server
import importlib.util
import pkgutil
import re
import runpy
import shlex
import shutil
import sys
import threading
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gaga_bayes as gb
from gaga_bayes.cli import app
from tests.helpers import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Added to the manual's commands, to keep them short.
QUICKER = {
    "fit": ["--method", "em", "--no-report"],
    "contrasts": ["--no-report", "--workers", "1"],
    "plan": ["--simulations", "20", "--workers", "1"],
    "sequential": ["--simulations", "20", "--workers", "1"],
    "classify": ["--folds", "3", "--workers", "1"],
}
# These install, test or start a cluster: CI and tests/test_parallel.py do the same.
SET_UP = ("make ", "pip install ", "apt-get install ", ".ci/run", "dask scheduler", "dask worker ")


def code_of(page):
    """Blocks marked `python`. Those marked `py` are run by a test of their own."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands_of(page, program="gaga-bayes"):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    return [shlex.split(line, comments=True) for line in re.findall(rf"^    (?:\S*/)?{program} (.*)", text, re.M)]


def sample_sheet():
    n = np.arange(12)
    columns = {
        "group": np.repeat(["A", "B"], 6),
        "subject": [f"s{k}" for k in n % 6],
        "animal": [f"a{k}" for k in n // 2],
        "batch": [f"b{k}" for k in n % 2],
        "study": [f"study{k}" for k in n % 3],
        "age": 30.5 + n * 7 % 12,
        "hour": n % 3 * 1.5,
        "drug": ["placebo", "drug"] * 6,
        "dose": np.repeat(["none", "low", "high"], 4),
    }
    same = {"patient": "subject", "donor": "subject", "genotype": "group", "condition": "group"}
    return pd.DataFrame(columns | {new: columns[old] for new, old in same.items()}, [f"run{k}" for k in n])


def write_proteomics(folder, values, sheet):
    ids = values.index.to_series()
    maxquant = values.add_prefix("LFQ intensity ").assign(**{"Protein IDs": ids, "Peptides": 3})
    maxquant.to_csv(folder / "proteinGroups.txt", sep="\t", index=False)
    fragpipe = values.add_suffix(" MaxLFQ Intensity").assign(**{"Protein": ids, "Protein ID": ids})
    fragpipe.to_csv(folder / "combined_protein.tsv", sep="\t", index=False)
    long = values.rename_axis("Protein.Group").reset_index().melt("Protein.Group", None, "Run", "PG.MaxLFQ")
    peptides = [dict.fromkeys(["Stripped.Sequence", "Precursor.Id"], long["Protein.Group"] + end) for end in "KR"]
    pd.concat([long.assign(**each) for each in peptides], ignore_index=True).to_parquet(folder / "report.parquet")
    sdrf = {"source name": sheet.index, "assay name": sheet.index, "factor value[disease]": sheet["group"]}
    pd.DataFrame(sdrf).to_csv(folder / "design.sdrf.tsv", sep="\t", index=False)


def write_counts(folder, counts, sheet):
    import anndata

    for name in ("counts.tsv", "counts.txt"):
        counts.to_csv(folder / name, sep="\t")
    for sample, reads in counts.rename(index="t{}".format).items():
        (folder / "salmon" / sample).mkdir(parents=True)
        quant = pd.DataFrame({"Length": 900, "EffectiveLength": 700.0, "TPM": 1.0, "NumReads": reads})
        quant.to_csv(folder / "salmon" / sample / "quant.sf", sep="\t", index_label="Name")
    line = '1\tx\ttranscript\t1\t900\t.\t+\t.\tgene_id "{0}"; transcript_id "t{0}"; gene_name "S{0}";\n'
    (folder / "genes.gtf").write_text("".join(map(line.format, counts.index)))
    layers = {"counts": counts.T.to_numpy()}
    cells = anndata.AnnData(np.log1p(layers["counts"]), sheet[["donor", "condition"]].copy(), layers=layers)
    cells.write_h5ad(folder / "cells.h5ad")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """A small file for each name that the manual uses, and the fit `results`."""
    folder, sheet = tmp_path_factory.mktemp("examples"), sample_sheet()
    data = gb.simulate(n_features=600, sizes=6, seed=1).data
    values = pd.DataFrame(data.values, data.features["feature"], sheet.index)
    sheet.to_csv(folder / "samples.tsv", sep="\t", index_label="sample")
    values.assign(**{"Gene Symbol": "S" + values.index}).to_csv(folder / "expression.tsv", sep="\t")
    values.add_prefix("new_").to_csv(folder / "new.tsv", sep="\t")
    (folder / "sets.gmt").write_text("\t".join(["first", "", *("S" + values.index[:30])]) + "\n")
    write_proteomics(folder, values * 1e4, sheet)
    rng = np.random.default_rng(1)
    means = values.div(values.mean(axis=1), axis=0) * np.exp(rng.normal(3, 2.5, (len(values), 1)))
    write_counts(folder, means.apply(rng.poisson), sheet)
    reading = [folder / "expression.tsv", "--samples", folder / "samples.tsv"]
    assert run("fit", *reading, *QUICKER["fit"], "--seed", 1, "--out", folder / "results") == 0
    return folder


@pytest.fixture
def among_examples(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "examples"))


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as started:
        yield started.scheduler_address


@pytest.fixture
def geo(examples, tmp_path, monkeypatch):
    """A mirror on this machine, with the one series that the manual names."""
    folder = tmp_path / "geo" / "series" / "GSE14nnn" / "GSE14520" / "matrix"
    folder.mkdir(parents=True)
    values = pd.read_csv(examples / "new.tsv", sep="\t", index_col=0).set_axis([f"GSM{k}" for k in range(12)], axis=1)
    head = "\t".join(['!Series_title\t"Simulated"\n!Sample_geo_accession', *values])
    table = values.to_csv(sep="\t", index_label="ID_REF")
    text = f"{head}\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n"
    (folder / "GSE14520-GPL571_series_matrix.txt.gz").write_bytes(gzip.compress(text.encode()))
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "geo")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("GAGA_BAYES_GEO_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("GAGA_BAYES_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield
        server.shutdown()


@pytest.mark.usefixtures("among_examples")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page.name in ("README.md", "guide.md") else pytest.mark.slow, id=page.name)
        for page in PAGES
        if commands_of(page)
    ],
)
def test_the_commands_of_a_page_run(page, request):
    for name, *words in commands_of(page):
        if any(re.fullmatch(r"G(SE|DS)\d+", word) for word in words):
            request.getfixturevalue("geo")
        if "--scheduler" in words:
            words[words.index("--scheduler") + 1] = request.getfixturevalue("cluster")
        assert run(name, *words, *QUICKER.get(name, [])) == 0, shlex.join([name, *words])


@pytest.mark.slow
@pytest.mark.usefixtures("among_examples")
@pytest.mark.parametrize("words", [words for page in PAGES for words in commands_of(page, "python")], ids=shlex.join)
def test_a_program_runs(words, monkeypatch):
    monkeypatch.syspath_prepend((program := ROOT / words[0]).parent)
    monkeypatch.setattr(sys, "argv", [*words, "--chains", "1", "--draws", "60", "--seed", "1"])
    runpy.run_path(str(program), run_name="__main__")


def test_the_code_for_a_cluster_runs(examples, cluster):
    page = (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
    (block,) = re.findall(r"^```py\n(.*?)^```", page, re.S | re.M)
    names = {"gb": gb, "fit": gb.load(examples / "results" / "fit.nc")}
    exec(block.replace("tcp://HOST:8786", cluster).replace("scheduler=", "simulations=20, scheduler="), names)
    assert len(names["plan"].table) == 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_command_or_code_escapes_the_tests(page):
    text = page.read_text(encoding="utf-8")
    # tests/families/test_new_model.py runs the block of development.md.
    own_test = ["py"] * (page.name in ("performance.md", "development.md"))
    assert [kind for kind in re.findall(r"^ *```(.*)", text, re.M)[::2] if kind != "python"] == own_test
    prose = re.sub(r"^```.*?^```", "", text, flags=re.S | re.M)
    for line in re.findall(r"^ {4,}(.*(?: --\w|gaga-bayes |python ).*)", prose, re.M):
        assert re.match(r"(\S*/)?(gaga-bayes|python) ", line) or line.startswith(SET_UP), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_options_and_benchmarks_named_in_passing_exist(page):
    text, commands = page.read_text(encoding="utf-8"), app.commands
    options = {name: {o for p in c.params for o in p.opts + p.secondary_opts} for name, c in commands.items()}
    for name, rest in re.findall(rf"`(?:gaga-bayes )?({'|'.join(commands)}|(?=--))([^`]*)`", text):
        known = options[name] if name else set().union(*options.values(), {"--help", "--version", "--write"})
        assert set(re.findall(r"--[a-z][\w-]*", rest)) <= known, name + rest
    for module in re.findall(r"python -m (benchmarks\.[a-z_.]+)", text):
        assert importlib.util.find_spec(module), module


def designs():
    guide = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(--.*)` \|$", guide[guide.index("## Your design") : guide.index("## The results")], re.M)
    assert rows
    return [row.replace("\\|", "|") for row in rows]


@pytest.mark.usefixtures("among_examples")
@pytest.mark.parametrize("options", designs())
def test_each_design_in_the_guide_runs(options):
    reading = ["expression.tsv", "--samples", "samples.tsv"]
    assert run("fit", *reading, *shlex.split(options), *QUICKER["fit"], "--out", "design") == 0
    assert pd.read_csv("design/genes.tsv", sep="\t")["prob_de"].between(0, 1).all()


@pytest.mark.slow
@pytest.mark.usefixtures("among_examples")
@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page):
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.FitWarning)
        for block in code_of(page):
            exec(compile(block, str(page), "exec"), names)
    assert "gb" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_tables_are_there(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"-->\n<!-- /", text), "a measured table is empty"
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)\s]+)\)", text)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_every_public_name_exists_and_is_in_the_manual():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in gb.__all__:
        assert getattr(gb, name) is not None
        assert f"`gb.{name}" in page, name
    for name in (name for name in dir(gb.Fit) if not name.startswith("_")):
        assert f".{name}" in page, name


def test_the_stages_of_a_fit_name_code_that_exists():
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    places = re.findall(r"^\| \d+ \|[^|]*\|([^|]*)\|", page, re.M)
    assert places
    for name in re.findall(r"`(.*?)`", "".join(places)):
        assert pkgutil.resolve_name(f"gaga_bayes.{name}"), name
    for path in re.findall(r"`(\w+/[\w/]+\.py)`", page):
        assert (ROOT / path).exists() or (ROOT / "gaga_bayes" / path).exists(), path


def test_no_two_classes_or_types_share_a_name():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "gaga_bayes").rglob("*.py"))
    names = Counter(re.findall(r"^(?:class|type) (\w+)", source, re.M))
    assert [name for name, n in names.items() if n > 1] == []
