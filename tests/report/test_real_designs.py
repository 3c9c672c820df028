"""The page is true for several tests, pairs, counts, missing values and no calls, in a real browser."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import gaga_bayes as gb
from gaga_bayes.analysis.fit import record_of
from tests.helpers import quiet_fit, run
from tests.report.studies import (
    STUDIES,
    N,
    by_cell_type,
    counts,
    dataset,
    effects,
    four_groups,
    interaction,
    proteins,
    sheet,
    time_course,
)
from tests.report.users import Keyboard, Mouse, Phone, by_sample, dots, figure, layers, number

pytestmark = pytest.mark.slow


@cache
def swapped(*tests):
    """Two samples have each other's drug, which harms only the test of the drug."""
    rng, treated, old = np.random.default_rng(1), np.repeat([0, 1], 8), np.tile([0, 1], 8)
    logs = (
        rng.normal(10, 1.5, (N, 1))
        + rng.normal(0, 0.3, (N, 16))
        + effects(rng, 1, 0.4) * treated
        + effects(rng, 1) * old
    )
    samples = sheet(drug=np.array(["none", "given"])[treated], age=np.array(["young", "old"])[old])
    data = dataset(2 ** logs[:, [0, 1, 10, *range(3, 10), 2, *range(11, 16)]], samples)
    return quiet_fit(data, formula="~ age + drug", test=tests)


@pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")
def test_every_tests_warnings_are_in_the_first_screen_whatever_their_order(opened):
    users = [opened(swapped(*tests)) for tests in (("age", "drug"), ("drug", "age"))]
    said = [user.page.locator("#warnings li").all_inner_texts() for user in users]
    assert said[0] == said[1]
    fit = swapped("age", "drug")
    own = [warning for warning in fit.test("drug").warnings if warning not in fit.warnings]
    assert own
    for warning in own:
        assert any(line.startswith("Test of drug:") and line.endswith(warning) for line in said[0])
    assert users[0].page.locator("#warnings").bounding_box()["y"] < 400


@pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")
def test_a_sample_that_a_warning_names_is_marked_wherever_it_is_drawn(opened):
    page, named = opened(swapped("age", "drug")).page, {"▸ s2", "▸ s10"}
    for picture in ("valuesPicture", figure("Principal components"), figure("Offsets")):
        (rings,) = layers(page, picture, "rings")
        assert {name.split(" · ")[0] for name in rings["names"]} == named
    for title in ("Heatmap", "Distances between samples"):
        assert {name for name in page.evaluate(f"{figure(title)}.chart.x.names") if "▸" in name} == named
    assert set(page.locator(".marked td:first-child").locator("visible=true").all_inner_texts()) == named


@pytest.mark.parametrize("kind", [Mouse, Keyboard, Phone])
def test_the_whole_page_follows_the_chosen_test(opened, kind):
    user = opened(fit := interaction(), kind)
    calls = [set(fit.test(test).genes().query("call")["feature"]) for test in fit.tests]
    first = user.page.locator("#tests tbody tr").first.locator("td").all_inner_texts()
    assert [int(first[k]) for k in (1, 4, 6)] == [len(calls[0]), len(calls[0] - calls[1]), len(calls[0] & calls[1])]

    user.press("[data-turn='1']")
    second = fit.test("genotype:drug")
    assert user.reads("h1").startswith(f"{len(calls[1])} of 400 features differ by the test of genotype:drug")
    assert ("Some samples" in user.reads(".statuses")) == any(
        found["samples"] for found in second.summary()["findings"]
    )
    assert "the interaction genotype:drug" in user.reads(".paragraph")
    assert f"{second.summary()['hyperparameters']['pi']['estimate'][1]:#.3g}" in user.reads("#fitting table")
    user.page.wait_for_function(f"{figure('Heatmap')}.layers")
    assert set(user.page.evaluate(f"[...{figure('Heatmap')}.layers[0].rows].map((row) => data.ids[row])")) == calls[1]

    rows = [fit.test(test).genes().set_index("feature").loc[user.card()] for test in fit.tests]
    np.testing.assert_allclose(dots(user.page, "effectsPicture")[0]["x"], [row["log2fc"] for row in rows], rtol=1e-6)


@pytest.mark.parametrize("kind", [Mouse, Keyboard])
def test_the_subjects_are_in_the_sheet_the_colours_and_the_card(opened, kind):
    user = opened(counts(), kind)
    assert user.page.locator(".sheet td:nth-child(3)").all_inner_texts() == list("wwxxyyzz")
    pairs = next(
        layer for layer in layers(user.page, "valuesPicture", "segments") if layer.get("label") == "same donor"
    )
    np.testing.assert_allclose(
        np.column_stack([pairs["y"], pairs["y2"]]).ravel(), by_sample(user.page, "valuesPicture")
    )
    user.choose("#card-colour-by", "donor")
    for picture in ("valuesPicture", figure("Principal components"), figure("Library sizes")):
        shown = [[name.split(" · ")[1] for name in layer["names"]] for layer in dots(user.page, picture)]
        assert shown == [[donor] * 2 for donor in "wxyz"]


@cache
def paired_with_gaps():
    data = record_of(counts()).data
    values = np.where(np.random.default_rng(1).random(data.values.shape) < 0.15, np.nan, np.log2(data.values + 50))
    return quiet_fit(dataset(values, data.samples), formula="~ donor + group", scale="log2")


@cache
def with_lengths():
    data = record_of(counts()).data
    lengths = np.random.default_rng(1).uniform(900, 1300, data.values.shape)
    return quiet_fit(
        gb.Dataset(data.values, data.features, data.samples, scale="counts", lengths=lengths), formula="~ donor + group"
    )


def test_a_card_has_reads_and_normalised_and_adjusted_values_by_keyboard(opened):
    user = opened(fit := counts(), Keyboard)
    reads = record_of(fit).data.values[int(user.card().removesuffix("_at"))]
    user.enter("[name=kind]:checked")
    for key, label, expected in (
        ("ArrowLeft", "reads", reads),
        ("ArrowRight", "normalised count", fit.values("normalized").loc[user.card()]),
        ("ArrowRight", "adjusted log2 count", fit.values("adjusted").loc[user.card()]),
    ):
        user.page.keyboard.press(key)
        assert user.page.evaluate("valuesPicture.chart.y.label") == label
        np.testing.assert_allclose(by_sample(user.page, "valuesPicture"), expected, rtol=1e-5)
    listed = user.page.locator("#detail-samples td:nth-child(3)").all_text_contents()
    assert listed == [f"{count:,.0f}" for count in (*reads[::2], *reads[1::2])]


@pytest.mark.parametrize("study", [counts, paired_with_gaps, with_lengths])
def test_every_genes_values_are_those_that_are_exported(opened, study):
    page = opened(fit := study()).page
    ids = page.evaluate("data.ids.slice(0, data.nFitted)")
    for kind in ("normalized", "adjusted"):
        found = page.evaluate(f"allRows.filter(isFitted).map((row) => valuesOf(comparisons[0], row).{kind})")
        np.testing.assert_allclose(found, fit.values(kind).loc[ids], rtol=1e-5, atol=1e-4)


def test_a_protein_seen_in_one_group_has_one_statement(opened):
    user = opened(proteins())
    user.press("#list-only-in")
    change, interval = user.listed("fold")[0], user.listed("interval")[0]
    assert change.endswith("†")
    assert user.facts()["log2 high over low"] == f"{change} ({interval})"
    assert (user.listed("fold", "#only-in")[0], user.listed("interval", "#only-in")[0]) == (change, interval)
    assert "not measured" in user.reads("#detail-unmeasured")


def test_a_gene_has_one_pattern_which_is_found_however_it_is_written(opened):
    user, genes = opened(fit := four_groups()), fit.genes()
    n = (genes["pattern"] == "A=B=D!=C").sum()
    assert n
    for name in user.page.locator("#comparison option").all_text_contents():
        user.choose("#comparison", name)
        user.type("#search", "C != D=B=A")
        assert user.page.text_content("#outcome") == f"This pattern has {n} features."
    user.type("#search", "B=A!=C")
    assert set(user.download("tsv")["pattern"]) == {"A=B=D!=C", "A=B!=C=D", "A=B!=C!=D"} & set(genes["pattern"])


def test_one_accession_of_a_protein_group_is_found(opened):
    data = record_of(proteins()).data
    fillers = {f"score {k}": np.arange(N) for k in range(14)}
    features = pd.DataFrame({"feature": [f"P{k}A;Q{k}B" for k in range(N)], **fillers})
    features["Protein.Ids"] = features["feature"] + [f";sp|O{k}C|X_HUMAN" for k in range(N)]
    user = opened(quiet_fit(gb.Dataset(data.values, features, data.samples)))
    for query, found in (("Q17B", {17}), ("o17c", {17}), ("Q17B, O21C", {17, 21})):
        user.type("#search", query)
        assert set(user.listed()) == {f"P{k}A;Q{k}B" for k in found}


def test_the_methods_fit_the_model_and_cite_what_they_list(opened):
    user = opened(counts())
    text, listed = user.reads(".paragraph"), user.page.locator(".references li").all_inner_texts()
    for words in ("read counts", "~ donor + group", "control to treated", "size factor", gb.__version__, "5%"):
        assert words in text
    assert "Log values" not in text
    assert {"Rossell", "Müller"} <= {reference.split(",")[0] for reference in listed}
    assert all(reference.split(",")[0] in text for reference in listed)
    assert "of a log2 value" not in user.reads("#fitting table")
    text = opened(four_groups()).reads(".paragraph")
    assert "between A, B, C and D" in text
    assert "size factor" not in text


def test_a_report_at_another_bound_goes_beside_the_fits_own(tmp_path):
    assert run("simulate", "--features", 300, "--seed", 1, "--out", tmp_path) == 0
    fitting = ["fit", *tmp_path.glob("expression.*"), "--samples", tmp_path / "samples.tsv", "--method", "em"]
    results = tmp_path / "results"
    assert run(*fitting, "--out", results) == 0
    before = (results / "report.html").read_bytes()
    assert run("report", results, "--fdr", 0.3, "--xlsx") == 0
    assert (results / "report.html").read_bytes() == before
    calls, page = (
        gb.load(results).summary(fdr=0.3)["n_de"],
        (results / "report_fdr0.3.html").read_text(encoding="utf-8"),
    )
    assert f"<strong>{calls}</strong>" in page
    assert "which genes.tsv follows, is 5%" in page
    assert pd.read_excel(results / "genes_fdr0.3.xlsx", engine="openpyxl")["call"].sum() == calls
    assert run(*fitting, "--out", results) == 0
    assert not list(results.glob("*_fdr*"))


def test_the_distances_tell_a_copy_from_replicates_and_those_from_the_other_group(opened):
    rng = np.random.default_rng(1)
    logs = rng.normal(10, 1.5, (N, 1)) + rng.normal(0, 0.2, (N, 10)) + effects(rng, 3, 0.5) * (np.arange(10) > 4)
    logs[:, 1] = logs[:, 0] + rng.normal(0, 0.02, N)
    page = opened(quiet_fit(dataset(2**logs, sheet(group=np.repeat(["A", "B"], 5))))).page
    cells = f"{figure('Distances between samples')}.layers[0]"
    shades = page.evaluate(f"[1, 3, 8].map((k) => shader({cells})({cells}.values[k]))")
    assert np.diff(np.mean(shades, axis=1)).min() > 80


@pytest.mark.parametrize("study", STUDIES)
def test_on_a_phone_every_table_fits_or_scrolls(opened, study):
    page = opened(study(), Phone).page
    page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
    cut = """[...document.querySelectorAll("table")].filter((table) => {
        const box = (table.closest(".scroll") ?? table).getBoundingClientRect();
        return box.right > table.closest(".card").getBoundingClientRect().right || box.right > innerWidth;
    }).length"""
    assert page.evaluate(cut) == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= Phone.window["viewport"]["width"]


def test_a_fit_with_no_calls_says_so_and_shows_its_best_genes(opened):
    logs = np.random.default_rng(1).normal(0, 0.3, (N, 8)) + np.linspace(6, 14, N)[:, None]
    user = opened(fit := quiet_fit(dataset(2**logs, sheet(group=list("AAAABBBB"))), fdr=0.001))
    best = fit.genes()
    assert user.reads("h1").startswith("None")
    assert user.listed() == best["feature"][:15].tolist()
    assert set(user.page.evaluate(f"{figure('Heatmap')}.layers[0].row_names")) == set(best["symbol"][:20])
    assert "Nothing is called" in user.page.inner_text("#overview")
    assert user.page.evaluate("volcano.chart.labels[0].text") == best["symbol"][0]
    user.choose("#call", "called")
    assert user.page.text_content("#outcome") == "No feature passes the filters."


@pytest.mark.parametrize("study", STUDIES)
def test_the_tables_figures_are_those_of_the_gene_table(opened, study):
    user, genes = opened(fit := study()), fit.genes()[:15]
    shown = user.page.evaluate("geneList.columns.map(({id}) => id)")
    for column, name in (("q", "q_value"), ("p", "p_value")):
        assert (column in shown) == (name in genes)
        for text, value in zip(user.listed(column), genes.get(name, []), strict=True):
            assert value < 1e-30 if text.startswith("<") else number(text) == pytest.approx(value, rel=0.05)


@pytest.mark.parametrize("kind", [Mouse, Keyboard, Phone])
def test_the_page_of_an_exploration(opened, kind):
    data = record_of(counts()).data
    user = opened(found := gb.explore(gb.Dataset(data.values, data.features, data.samples), scale="counts"), kind)
    assert user.reads(".formula") == found.formula == "~ donor + group"
    np.testing.assert_allclose(by_sample(user.page, figure("Principal components")), found.components["PC2"], rtol=1e-5)
    user.choose("#colour-by", "donor")
    assert len(dots(user.page, figure("Principal components"))) == 4
    shares = user.page.locator(".component-shares tbody tr").last.locator("td").all_inner_texts()
    assert shares == ["donor", *(f"{share:.0%}" for share in found.component_shares.loc["donor"])]
    assert user.page.evaluate("document.documentElement.scrollWidth") <= kind.window["viewport"]["width"]


@pytest.mark.parametrize("kind", [Keyboard, Phone])
def test_a_time_course_has_its_shapes_and_each_genes_effects(opened, kind):
    user, course = opened(time_course(), kind), gb.time_course(time_course())
    shape, own = next(iter(course.shapes.groupby("shape", sort=False)))
    user.press(".shapes:not([hidden]) tr:first-child [data-find]")
    assert set(user.download("tsv")["feature"]) == set(own["feature"])
    assert user.facts()["Shape"] == shape
    effects = course.effects[course.effects["feature"] == user.card()]
    (bars,) = layers(user.page, "coursePicture", "segments")
    np.testing.assert_allclose([bars["y"], bars["y2"]], effects[["log2fc_low", "log2fc_high"]].T, rtol=1e-5)
    user.choose("#comparison", "strain:minute")
    assert user.page.evaluate("comparisons[1].course.y.label") == "log2 mutant over wild"
    assert user.reads(".shapes tbody tr:first-child td:first-child") == "up from 120"


def test_each_tests_gene_sets_are_enrichs_and_list_their_genes(browser, tmp_path):
    (fit := interaction()).save(tmp_path / "fit.nc")
    up = fit.test("genotype:drug").genes().nlargest(20, "shrunken_log2fc")
    sets = {"<b>up</b>": up["symbol"].tolist(), "GOBP_LONG_NAME_" * 5: [f"Gene{k}x" for k in range(30)]}
    (tmp_path / "sets.gmt").write_text("".join("\t".join([name, "", *genes]) + "\n" for name, genes in sets.items()))
    assert run("report", tmp_path, "--sets", tmp_path / "sets.gmt") == 0
    with browser.new_page() as page:
        page.goto((tmp_path / "report.html").as_uri())
        (user := Keyboard(page)).choose("#comparison", "genotype:drug")
        best, row = gb.enrich(fit.test("genotype:drug"), sets).iloc[0], ".sets:not([hidden]) tbody tr:first-child"
        assert page.locator(f"{row} td").all_inner_texts()[:4] == ["<b>up</b>", f"{best['q_value']:.2g}", "up", "20"]
        user.press(f"{row} button")
        assert set(user.download("tsv")["feature"]) == set(up["feature"])
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.locator(f"{row} td").nth(1).evaluate("cell => cell.getBoundingClientRect().right") < 390


@pytest.mark.parametrize("kind", [Keyboard, Phone])
def test_each_stratum_has_its_page_and_a_gene_its_effects_side_by_side(opened, kind):
    user, genes = opened(fit := by_cell_type(), kind), fit.genes()
    calls = genes.groupby("stratum")["call"].sum()[fit.strata]
    assert user.page.locator(".strata .tall td:nth-child(3)").all_inner_texts() == list(map(str, calls))
    assert "Left out the stratum 'rare'" in user.reads("#warnings")
    user.type("#search", "25_at")
    with user.page.expect_navigation():
        user.press("[data-stratum][href^='?stratum=1']")
    assert user.reads("h1").startswith(
        f"{calls['<i>T</i>']} of 400 features differ between control and treated in <i>T"
    )
    assert (user.card(), user.facts()["Likeliest in"]) == ("25_at", "<i>T</i>")
    own = genes[genes["feature"] == "25_at"].set_index("stratum").loc[fit.strata]
    np.testing.assert_allclose(dots(user.page, "strataPicture")[0]["x"], own["log2fc"], rtol=1e-3)
    assert user.page.evaluate("data.samples") == [f"s{j}" for j in range(8, 16)]
    user.type("#search", "")
    taken, expected = user.download("tsv"), fit.stratum("<i>T</i>").genes()
    assert taken["feature"].tolist() == expected["feature"].tolist()
    np.testing.assert_allclose(taken["q_value"], expected["q_value"], rtol=1e-4)
    assert "Urbut" in user.reads(".references")
    assert user.page.evaluate("document.documentElement.scrollWidth") <= kind.window["viewport"]["width"]
