"""Each stage's numbers, against something that shares no code with it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import gaga_bayes as gb
from gaga_bayes.data import prepare
from gaga_bayes.design.contrasts import contrast_weights
from gaga_bayes.design.questions import ask
from gaga_bayes.design.study import make_study
from gaga_bayes.numerics.shares import packed, tiled
from gaga_bayes.numerics.simd import LANES
from gaga_bayes.numerics.tilts import tilted_likelihood
from gaga_bayes.regression import effects, mixed
from gaga_bayes.regression.chance import Evidence
from gaga_bayes.regression.counts import Counts
from gaga_bayes.regression.draws import draw_effects
from gaga_bayes.regression.estimation import estimate
from gaga_bayes.regression.folds import fold_law
from gaga_bayes.regression.intensities import Intensities
from gaga_bayes.regression.linear import least_squares
from gaga_bayes.regression.teachers import Switches
from gaga_bayes.regression.values import Values
from gaga_bayes.regression.variances import fit_variance_prior

FROM_R = Path(__file__).with_name("from_r")
TERMS = ["arm", "visit", "dose", "arm:visit"]


def from_r(fit, term, formula):
    data = prepare(gb.read(FROM_R / "values.tsv", samples=FROM_R / "samples.tsv"), group=None, scale="log2")
    data.samples["visit"] = pd.Categorical(data.samples["visit"], ["v1", "v2"])
    study, expected = make_study(formula, data), pd.read_csv(FROM_R / "fits.tsv", sep="\t")
    return (
        data.values,
        study.layout,
        ask(study, term).contrast,
        expected[(expected.fit == fit) & (expected.term == term)],
    )


@pytest.mark.parametrize("term", TERMS)
def test_with_everything_off_the_estimates_are_those_of_lm(term):
    logs, layout, contrast, expected = from_r("lm", term, "~ arm * visit + dose")
    values = Values(len(logs), lambda rows: (np.exp(logs[rows]), 0.0))
    found = estimate(values, Intensities(), layout, contrast, Switches(False, 0, False, False))[0]
    fitted = least_squares(layout.basis, logs, np.ones((1, logs.shape[1])))
    errors = np.sqrt(found.covariance[:, 0, 0] * fitted.squares / fitted.df) * found.units[0, 0]
    np.testing.assert_allclose(found.effect[:, 0] * found.units[0, 0], expected.estimate, atol=1e-6)
    np.testing.assert_allclose(errors, expected.error, rtol=1e-5)


@pytest.mark.parametrize("term", TERMS)
def test_the_best_ratio_gives_the_estimates_of_lme4(term):
    logs, layout, contrast, expected = from_r("lmer", term, "~ arm * visit + dose + (1 | subject)")
    fitted = least_squares(layout.basis, logs, np.ones((1, logs.shape[1])))
    found = mixed.profile(layout, contrast.rows @ layout.basis, fitted, fitted.residuals, np.geomspace(1e-3, 50, 1500))
    best = np.arange(len(logs)), np.argmin(found.log_determinant + fitted.df[:, None] * np.log(found.squares), axis=1)
    errors = np.sqrt(found.covariance[best][:, 0, 0] * found.squares[best] / fitted.df)
    np.testing.assert_allclose(found.effect[best][:, 0], expected.estimate, atol=1e-3)
    np.testing.assert_allclose(errors, expected.error, rtol=3e-3)


def test_the_prior_on_variances_is_recovered():
    rng = np.random.default_rng(1)
    level, df = rng.uniform(-1, 1, 20_000), rng.integers(2, 7, 20_000).astype(float)
    prior = np.exp(level**2 - level)
    found = fit_variance_prior(prior * 6 / rng.chisquare(6, len(df)) * rng.chisquare(df), df, level).at(level)
    np.testing.assert_allclose(found[0], 6, rtol=0.15)
    np.testing.assert_allclose(found[1], prior, rtol=0.15)


@pytest.mark.parametrize("mean", [3, 30, 3000])
def test_counts_give_unbiased_estimates_with_honest_errors(mean):
    rng, side = np.random.default_rng(1), np.repeat([-1, 1], 10)
    offsets = np.log(np.where(side > 0, 0.3, 2.0))  # The library size runs with the group.
    counts = rng.poisson(rng.gamma(4, mean * np.exp(offsets + 0.25 * side) / 4, (4000, 20))).astype(float)
    basis = np.c_[np.ones(20), side] / np.sqrt(20)
    fitted = Counts(np.zeros(1), np.log([0.25])).fit(basis, counts, offsets, np.ones((1, 20)))
    effect, scale = fitted.coefficients[:, 1] / np.sqrt(20), fitted.squares.sum() / fitted.df.sum()
    assert effect.mean() == pytest.approx(0.25, abs=0.01)
    assert effect.var() == pytest.approx(scale * fitted.inverse[:, 1, 1].mean() / 20, rel=0.12)


def on_a_grid(estimate, variance, df, error):
    """(components, effects): prior times likelihood, with the precision summed over quantiles of its gamma law."""
    grid, total = np.linspace(-40, 40, 4001), 0
    for precision in stats.gamma.ppf((np.arange(300) + 0.5) / 300, df / 2, scale=2 / df):
        width = np.sqrt(((error * effects.WIDTHS[:, None]) ** 2 + variance) / precision)
        prior = sum(stats.norm.pdf(grid, side * error * effects.CENTRES[:, None], width) for side in (1, -1)) / 2
        total += prior * stats.norm.pdf(estimate, grid, np.sqrt(variance / precision)) / 300
    return grid, total * (grid[1] - grid[0])


@pytest.mark.parametrize(("value", "variance", "df"), [(0.3, 1.0, 8.0), (-3.0, 0.6, 12.0), (2.5, 2.0, 40.0)])
def test_likelihoods_intervals_and_draws_match_a_grid(value, variance, df):
    evidence = Evidence(np.array([[value]]), np.ones((1, 1, 1)), np.array([variance]), np.array([df]), np.zeros(1))
    null, changed = effects.log_likelihoods(evidence, [np.eye(1)], 0.5)
    grid, joint = on_a_grid(value, variance, df, 0.5)
    weights, likely = np.exp(changed[0]), joint.sum(axis=1) > 1e-3
    assert null[0] == pytest.approx(stats.t.logpdf(value, df, scale=np.sqrt(variance)))
    np.testing.assert_allclose(weights[0, likely], joint.sum(axis=1)[likely], rtol=0.03)

    law, density = fold_law(evidence, 0.5, weights, 1.0), joint.sum(axis=0) / joint.sum()
    levels = (0.5, 0.025, 0.975)
    np.testing.assert_allclose(
        np.interp(law.quantiles(levels)[0], grid, density.cumsum() - density / 2), levels, atol=0.003
    )
    mean = effects.posterior_mean(evidence, [np.eye(1)], 0.5, weights[None] / weights.sum())
    np.testing.assert_allclose([law.mean()[0], mean[0, 0]], density @ grid, atol=0.01)
    rng = np.random.default_rng(1)
    component = rng.choice(weights.size, 40_000, p=weights[0] / weights.sum())
    drawn = draw_effects(evidence.rows(np.zeros(40_000, int)), np.eye(1), 0.5, component, rng)[1]
    np.testing.assert_allclose(law.cdf(np.quantile(drawn, levels))[0], levels, atol=0.012)


def test_a_pattern_in_several_dimensions_has_a_multivariate_t_likelihood():
    rng = np.random.default_rng(1)
    root, subspace = rng.standard_normal((3, 3)), np.linalg.qr(rng.standard_normal((3, 2)))[0]
    evidence = Evidence(rng.normal(0, 3, (1, 3)), (root @ root.T)[None], np.array([0.7]), np.array([9.0]), np.zeros(1))
    own = np.linalg.inv(subspace.T @ np.linalg.inv(0.7 * root @ root.T) @ subspace)
    for size, found in zip(effects.SIZES, effects.log_likelihoods(evidence, [subspace], 0.5)[1][0, 0], strict=True):
        scale = 0.7 * root @ root.T + subspace @ (own + (0.5 * size) ** 2 * np.eye(2)) @ subspace.T
        assert found == pytest.approx(stats.multivariate_t.logpdf(evidence.effect[0], shape=scale, df=9))


def test_the_tilted_likelihood_and_its_gradient():
    rng = np.random.default_rng(1)
    null, changed, features, sizes = (
        rng.random(37),
        rng.random((37, 2, 3)),
        rng.normal(size=(37, 2)),
        rng.normal(size=3),
    )

    def plain(x):
        change, lean = (
            0.9 * special.expit(features @ x[:2]),
            special.softmax(x[6:] + np.outer(features @ x[2:4], sizes), 1),
        )
        total = (1 - change) * null + change * np.einsum("ghk,h,gk->g", changed, np.exp(x[4:6]), lean)
        return np.sum(np.log(total) + 0.1 * np.log1p(-change))

    x, out = rng.normal(size=9), np.zeros((10, LANES))
    arrays = *packed(null, changed, 0 * null), tiled(features), np.zeros((2, 3, LANES))
    tilted_likelihood(x[:4].reshape(2, 2), np.exp(x[4:6]), np.array([np.exp(x[6:]), sizes]), 0.9, 0.1, *arrays, out)
    slopes = [(plain(x + step) - plain(x - step)) / 2e-6 for step in 1e-6 * np.eye(9)]
    np.testing.assert_allclose(out.sum(axis=1), [plain(x), *slopes], atol=1e-6)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.permutations(["BCR/ABL", "a-b", "a", "500", "2", "wild type"]), st.integers(1, 9))
def test_a_contrast_is_read_whatever_the_groups_are_called(levels, times):
    text = f"{levels[2]} - ({levels[0]} + {times} * {levels[1]}) / {times + 1}"
    np.testing.assert_allclose(contrast_weights(text, levels), [-1 / (times + 1), -times / (times + 1), 1, 0, 0, 0])
    assert contrast_weights(f"{levels[0]} - other", levels) is None
