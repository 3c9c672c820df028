"""The manual's code runs, and its links lead somewhere."""

import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

import gaga_bayes as gb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    """Blocks marked `python`. Those marked `py` need what a test does not have, such as a cluster."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def marked(page):
    return pytest.param(page, marks=[pytest.mark.slow] * ("pm.sample(" in "".join(code_of(page))))


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = gb.simulate(n_features=600, sizes=6, seed=1).data
    pd.DataFrame(data.values, data.features["feature"], data.samples.index).to_csv("expression.tsv", sep="\t")
    data.samples.to_csv("samples.tsv", sep="\t")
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
