"""The page and the plots follow the question: an interaction, a slope, several studies, counts."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gaga_bayes as gb
from gaga_bayes.analysis.fit import record_of
from tests.helpers import quiet_fit
from tests.report.studies import SIZE_FACTORS, counts, interaction, several_studies, sheet, slope, two_groups
from tests.report.users import by_sample, dots, figure, layers, number

pytestmark = pytest.mark.slow


@pytest.fixture
def ax():
    return Figure().add_subplot()


def lines(page):
    return layers(page, "valuesPicture", "line")


def test_an_interaction_is_drawn_as_lines_that_part_by_its_estimate(opened, ax):
    user = opened(fit := interaction())
    assert "averaged equally over the levels of genotype" in user.page.inner_text(".lead")
    main = np.mean([np.diff(line["y"]) for line in lines(user.page)])
    assert fit.genes()["log2fc_low"][0] < main < fit.genes()["log2fc_high"][0]

    user.choose("#comparison", "genotype:drug")
    user.type("#search", (best := (tested := fit.test("genotype:drug")).genes().iloc[0])["feature"])
    assert [layer["label"] for layer in lines(user.page)] == ["wild", "mutant"]
    assert user.page.evaluate("valuesPicture.chart.x.names") == ["none", "given"]
    means = np.array([line["y"] for line in lines(user.page)])
    parting = np.diff(np.diff(means), axis=0).item()
    assert best["log2fc_low"] < parting < best["log2fc_high"]

    gb.plots.gene(tested, best["feature"], ax=ax)
    np.testing.assert_allclose(
        [line.get_ydata() for line in ax.lines if line.get_label() in ("wild", "mutant")], means, atol=1e-3
    )


def test_a_slope_is_drawn_against_its_covariate_with_the_batch_taken_out(opened, ax):
    user, best = opened(fit := slope()), fit.genes().iloc[0]
    points, (line,) = (
        user.page.evaluate("(({x, y}) => ({x: [...x], y}))(valuesPicture.chart.layers.at(-1))"),
        lines(user.page),
    )
    np.testing.assert_allclose(points["x"], record_of(fit).data.samples["age"].astype(float), rtol=1e-6)
    drawn = np.polyfit(line["x"], line["y"], 1)
    assert best["log2fc_low"] < drawn[0] < best["log2fc_high"]
    assert np.std(points["y"] - np.polyval(drawn, points["x"])) < 0.5
    assert number(user.listed("fold")[0]) == pytest.approx(best["log2fc"], rel=0.02)
    assert "rising with age" in user.reads(".lead")

    gb.plots.gene(fit, best["feature"], ax=ax)
    np.testing.assert_allclose(np.polyfit(*ax.lines[0].get_data(), 1), drawn, rtol=1e-3)


def test_a_contrast_says_which_way_it_runs(opened):
    fit = quiet_fit(gb.simulate(n_features=300, sizes=[4, 4, 4], seed=1).data, test=["A - C", "C - (A + B) / 2"])
    user, best = opened(fit), fit.genes().iloc[0]
    assert dots(user.page, "volcano")[-1]["label"] == "called, higher in A"
    means = layers(user.page, "valuesPicture", "segments")[1]["y"]
    assert best["log2fc_low"] < means[0] - means[2] < best["log2fc_high"]
    assert "--between A,B" in user.page.text_content("#absent-pairs")


@pytest.mark.parametrize(
    ("formula", "test"),
    [
        ("~ stage", "stage"),
        ("~ ns(time, 3)", "time"),
        ("~ poly(dose, 2)", "dose"),
        ("~ sex * dose", "sex:dose"),
        ("~ sex * stage * dose", "sex"),
        ("~ I(time) * dose", "time:dose"),
        ("~ sex * stage * dose", "sex:stage:dose"),
    ],
)
def test_every_sample_is_drawn_for_any_term(opened, formula, test, ax):
    rng = np.random.default_rng(1)
    samples = sheet(sex=["f", "m"] * 12, stage=list("aabbcc") * 4, time=np.repeat(range(6), 4), dose=rng.random(24))
    logs = rng.normal(10, 0.3, (100, 24)) + rng.normal(0, 2, (100, 1))
    fit = quiet_fit(pd.DataFrame(2**logs, columns=samples.index), samples=samples, formula=formula, test=test)
    user = opened(fit)
    drawn = np.concatenate([layer["y"] for layer in dots(user.page, "valuesPicture")])
    assert len(drawn) == 24
    assert sum(len(layer["x"]) for layer in dots(user.page, "volcano")) == 100
    gb.plots.gene(fit, fit.genes()["feature"][0], ax=ax)
    plotted = np.concatenate([line.get_ydata() for line in ax.lines if line.get_linestyle() == "None"])
    np.testing.assert_allclose(np.sort(plotted), np.sort(drawn), atol=1e-3)
    for line in lines(user.page):
        assert any(
            len(y := own.get_ydata()) == len(line["y"]) and np.allclose(y, line["y"], atol=1e-3) for own in ax.lines
        )


@pytest.mark.parametrize("study", [interaction, slope, counts])
def test_the_plots_of_calls_follow_the_test(study):
    called = (fit := study()).genes().query("call")
    for plot, axis in ((gb.plots.volcano, 0), (gb.plots.ma, 1)):
        drawn = [
            line.get_xydata()[:, axis]
            for line in plot(fit, ax=Figure().add_subplot()).lines
            if "called," in line.get_label()
        ]
        np.testing.assert_allclose(np.sort(np.concatenate(drawn)), np.sort(called.filter(regex="^log2fc").iloc[:, 0]))
    assert len(gb.plots.heatmap(fit, ax=Figure().add_subplot()).images[0].get_array()) == len(called)


def test_a_forest_has_each_studys_estimate_and_the_pooled_one(opened, ax):
    user, row = opened(fit := several_studies()), fit.genes().set_index("feature").loc["3_at"]
    expected = [*row.filter(regex="^in_lab.*_vs_"), row["log2fc_ill_vs_well"]]
    user.type("#search", "3_at")
    assert user.page.evaluate("forestPicture.chart.y.names") == ["lab 0", "lab 1", "lab 2", "lab 3", "pooled"]
    np.testing.assert_allclose(
        [x for layer in dots(user.page, "forestPicture") for x in layer["x"]], expected, rtol=1e-5
    )

    gb.plots.forest(fit, "3_at", ax=ax)
    np.testing.assert_allclose(
        np.concatenate([m.get_xdata() for m in ax.lines if m.get_linestyle() == "None"]), expected
    )


def test_counts_have_library_sizes_dispersions_and_normalised_values(opened, ax):
    user, values = opened(fit := counts()), record_of(fit).data.values

    assert np.ptp(np.log(by_sample(user.page, figure("Library sizes")) / values.sum(axis=0))) < 1e-5
    assert np.ptp(np.log(by_sample(user.page, figure("Size factors")) / SIZE_FACTORS)) < 0.3
    drawn = np.concatenate([layer["y"] for layer in dots(user.page, figure("Dispersion"))])
    assert np.median(drawn) == pytest.approx(1 / 30, rel=0.5)
    assert "negative binomial" in user.reads(".paragraph")
    assert np.median(gb.plots.dispersion(fit, ax=ax).lines[-1].get_ydata()) == pytest.approx(1 / 30, rel=0.5)


def test_a_plot_that_cannot_serve_a_fit_says_so(ax):
    with pytest.raises(gb.InputError, match="several studies"):
        gb.plots.forest(two_groups(), "3_at", ax=ax)
    with pytest.raises(gb.InputError, match="Only a fit of counts"):
        gb.plots.dispersion(two_groups(), ax=ax)
    with pytest.raises(gb.InputError, match="without --test"):
        gb.check_fit(slope())


def test_doses_with_many_digits_have_a_course_and_one_below_them_is_refused():
    """Both ends lie just inside their labels, which have ten digits."""
    samples = sheet(dose=np.repeat([1 / 3, 0.4, 0.5, 2 / 3], 3))
    values = pd.DataFrame(2 ** np.random.default_rng(1).normal(10, 0.3, (100, 12)), columns=samples.index)
    fit = quiet_fit(values, samples=samples, formula="~ poly(dose, 2)", test="dose")
    assert gb.time_course(fit).times.labels == ["0.3333333333", "0.4", "0.5", "0.6666666667"]
    with pytest.raises(gb.InputError, match=r"from 0\.333333 to 0\.666667"):
        gb.time_course(fit, at=[0.1, 0.5])
