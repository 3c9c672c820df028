"""The report, driven in a real browser."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import gaga_bayes as gb
from tests.helpers import quiet_fit, real, run

AWKWARD = ["<b>x</b>", "</script><img src=x>", "$a_{$"]


@pytest.fixture(scope="module")
def browser():
    if (path := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    with sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=path))
        launched.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a fit's report. No page may log an error or ask for anything."""
    troubles, page = [], browser.new_page()
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", troubles.append)
    uri = (tmp_path / "report.html").as_uri()
    page.on("request", lambda asked: asked.url != uri and not asked.url.startswith("data:") and troubles.append(asked))

    def open_report(fit):
        gb.write_report(fit, tmp_path / "report.html")
        page.goto(uri)
        return page

    yield open_report
    page.close()
    assert not troubles


def listed(page):
    return page.locator("#gene-table td.feature").all_text_contents()


def drive(page, fit):
    genes = fit.genes()
    if n_calls := genes["call"].sum():
        assert f"{n_calls:,}" in page.inner_text("h1")
    assert listed(page) == genes["feature"][:15].tolist()

    page.fill("#search", (wanted := genes["feature"][40]).upper())
    assert listed(page) == [name for name in genes["feature"] if wanted.lower() in name.lower()][:15]
    page.fill("#search", "")

    page.click("th.fold")
    fold = genes.set_index("feature").filter(regex="^log2fc_").iloc[:, 3 * page.evaluate("state.contrast")]
    np.testing.assert_allclose(fold[listed(page)], fold.nlargest(15), atol=0.002)
    page.click("#gene-table tbody tr >> nth=2")
    assert page.text_content("#detail-name") == listed(page)[2]

    # The lowest fold change is on the table's last page, and alone at the volcano's edge.
    row = int(np.nanargmin(fold))
    page.click("#volcano", position=page.evaluate(f"({{x: volcano.x[{row}], y: volcano.y[{row}]}})"))
    assert fold[page.text_content("#gene-table tr.chosen td.feature")] == pytest.approx(fold.min(), abs=0.05)

    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.evaluate("document.querySelector('td.fold').getBoundingClientRect().right") <= 355


def test_the_main_benchmark(opened, shared):
    drive(opened(fit := quiet_fit(real(shared, "all_bcr_neg"))), fit)


def test_five_patterns_at_fifty_thousand_genes(opened, shared, tmp_path):
    fit = quiet_fit(real(shared, "maqc_titration"), levels="A,C,D,B", patterns="0111,0011,0001,0123")
    drive(opened(fit), fit)
    assert (tmp_path / "report.html").stat().st_size < 8e6


def test_no_calls(opened):
    fit = quiet_fit(gb.simulate(n_features=300, hyperparameters={"pi": [1, 0]}, seed=1).data)
    page = opened(fit)
    assert page.inner_text("h1").startswith("None")
    drive(page, fit)


@pytest.mark.parametrize("model", ["gaga", "gaga-glm"])
def test_users_text_stays_text(opened, model):
    data, truth = gb.simulate(n_features=200, sizes={"<i>a</i>": 4, "$b": 4}, seed=1)
    ids = data.features["feature"].to_numpy(dtype=object)
    ids[truth.iloc[:, -1].abs().nlargest(3).index] = AWKWARD
    features = pd.DataFrame({"feature": ids, "<u>name</u>": "<u>y</u>"})
    page = opened(quiet_fit(gb.Dataset(data.values, features, data.samples), model=model))
    assert set(AWKWARD) <= set(listed(page))
    assert "<i>a</i>" in page.inner_text("h1")
    assert page.locator("#gene-table b, i, u, img[src=x]").count() == 0


def test_the_command_reports_a_saved_fit_at_another_fdr(tmp_path):
    (fit := quiet_fit(gb.simulate(n_features=300, seed=1).data)).save(tmp_path / "fit.nc")
    assert run("report", tmp_path, "--fdr", 0.3, "--xlsx") == 0
    calls = fit.summary(fdr=0.3)["n_de"]
    assert f"<strong>{calls}</strong>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert pd.read_excel(tmp_path / "genes.xlsx", engine="openpyxl")["call"].sum() == calls
