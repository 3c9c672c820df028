import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import gaga_bayes as gb
from gaga_bayes.report.charts import Axis, Chart, Label
from gaga_bayes.report.drawing import draw
from tests.helpers import paper_fit, quiet_fit, real
from tests.report.studies import counts


@pytest.fixture(scope="module")
def data():
    data = gb.simulate(n_features=300, sizes=[4, 4, 3], seed=1).data
    data.values[np.random.default_rng(1).random(data.values.shape) < 0.1] = np.nan
    return data


@pytest.fixture(scope="module")
def fit(data):
    return paper_fit(data, model="gaga", method="metropolis", draws=100, seed=1, workers=1)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize("plot", [gb.plots.volcano, gb.plots.ma])
def test_calls_are_drawn_at_their_fold_changes_and_named(fit, plot, ax):
    called = fit.genes(between=["B", "C"], fdr=0.1).query("call")
    plot(fit, between=["B", "C"], fdr=0.1, top=3, ax=ax)
    lines = [line for line in ax.lines if line.get_label().startswith("called")]
    drawn = np.concatenate([line.get_xydata()[:, int(plot is gb.plots.ma)] for line in lines])
    np.testing.assert_allclose(np.sort(drawn), np.sort(called["log2fc_C_vs_B"].dropna()))
    assert {text.get_text() for text in ax.texts} == set(called["feature"][:3])


def test_the_curve_of_calls_is_the_tables(fit, ax):
    for bound, calls in gb.plots.calls_by_fdr(fit, ax=ax).lines[0].get_xydata()[::40]:
        assert calls == fit.summary(fdr=bound)["n_de"]


def test_the_heatmap_has_a_row_for_each_call(fit, ax):
    assert gb.plots.heatmap(fit, ax=ax).images[0].get_array().shape == (fit.summary()["n_de"], 11)


def test_a_genes_plot_shows_its_values(fit, data, ax):
    gb.plots.gene(fit, "gene007", ax=ax)
    own = data.values[6, :4]
    dots = next(line for line in ax.lines if line.get_linestyle() == "None")
    np.testing.assert_allclose(dots.get_ydata(), np.log2(own[~np.isnan(own)]))


def test_a_heatmap_of_a_list_has_its_adjusted_values_under_the_sheets_columns(ax):
    fit, names = counts(), ["30_at", "7_at", "21_at"]
    gb.plots.heatmap(fit, names, columns=["donor", "group"], cluster=False, ax=ax)
    values = fit.values("adjusted").loc[names]
    cells, donors, groups = (image.get_array() for image in ax.images)
    np.testing.assert_allclose(cells, values.sub(values.mean(axis=1), axis=0))
    assert (donors.tolist(), groups.tolist()) == ([[0, 0, 1, 1, 2, 2, 3, 3]], [[0, 1] * 4])
    assert [name.get_text() for name in ax.get_yticklabels()] == ["donor", "group", "Gene30x", "Gene7x", "Gene21x"]


def test_a_heatmap_puts_like_features_together(ax):
    called = (fit := counts()).genes().query("call").head(30).set_index("symbol")
    gb.plots.heatmap(fit, called["feature"], ax=ax)
    rises = called["log2fc_treated_vs_control"][[name.get_text() for name in ax.get_yticklabels()[2:]]] > 0
    assert np.count_nonzero(np.diff(rises)) == 1


@pytest.mark.parametrize("of", ["values", "means", "shapes"])
def test_densities_integrate_to_one(fit, of, ax):
    for line in gb.plots.density(fit, of=of, ax=ax).lines:
        assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("name", "points"), [("mean_cv", 300), ("pca", 11), ("probabilities_vs_em", 300), ("estimates_vs_em", 9)]
)
def test_every_point_is_drawn(fit, name, points, ax):
    lines = getattr(gb.plots, name)(fit, ax=ax).lines
    assert sum(len(line.get_xdata()) for line in lines if line.get_linestyle() == "None") == points


def test_the_checks_flag_ga_on_real_data_and_pass_its_own(shared):
    fit = paper_fit(real(shared, "armstrong_all_mll"), model="ga")
    assert gb.check_fit(fit).set_index("check")["verdict"]["Spread of the CVs"] == "poor"
    assert set(gb.check_fit(paper_fit(gb.simulate(fit, seed=1).data, model="ga"))["verdict"]) == {"good"}


@pytest.mark.parametrize("model", ["gaga", "migaga", "lognormal", "gaga-glm"])
def test_the_checks_pass_data_from_the_fitted_model(data, model):
    simulated = gb.simulate(paper_fit(data, model=model), n_features=2000, seed=2).data
    assert set(gb.check_fit(paper_fit(simulated, model=model))["verdict"]) <= {"good", "not checked"}


def test_a_workbook_keeps_text_as_text(tmp_path):
    ids = ["SEPT2", "00123", "1E5", "=1+1", "http://a.b", "<r>x</r>"]
    gb.write_workbook(pd.DataFrame({"feature": ids, "p": 0.25, "call": True}), tmp_path / "genes.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "genes.xlsx").active.iter_rows(min_row=2))
    assert [[cell.value for cell in row] for row in rows] == [[name, 0.25, True] for name in ids]
    assert {row[0].data_type for row in rows} == {"s"}


def test_names_in_a_crowd_do_not_cover_each_other():
    labels, unit = [Label(0.05, 0.95, f"P0275{k}_HUMAN") for k in range(30)], Axis(limits=(0, 1))
    ax = draw(Chart(unit, unit, [], labels), Figure().add_subplot())
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(name) for name in ax.texts]
    assert len(boxes) >= 8
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_forecast_starts_at_zero_and_makes_room_for_what_is_added():
    plan = gb.plan(paper_fit(gb.simulate(n_features=300, seed=1).data), sizes=[5, 9], simulations=10, seed=1, workers=1)
    ax = gb.plots.forecast(plan, ax=Figure().add_subplot())
    ax.plot(7, 1000, "D")
    assert ax.get_ylim()[0] == 0
    assert ax.get_ylim()[1] >= 1000


@pytest.mark.slow
def test_a_regressions_calls_are_set_against_ems_by_the_same_rule(ax):
    data = gb.simulate(n_features=400, sizes=4, seed=1).data
    sampled, em = quiet_fit(data, method="nuts", draws=100, chains=2), quiet_fit(data)
    gb.plots.probabilities_vs_em(sampled, ax=ax)
    parted = sampled.genes(sort=False)["call"] != em.genes(sort=False)["call"]
    assert f"called by one only: {parted.sum()}" in [line.get_label() for line in ax.lines]
