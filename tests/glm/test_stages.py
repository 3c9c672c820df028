"""Each stage's numbers, against something that shares no code with it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gaga_bayes as gb
from gaga_bayes.data import prepare
from gaga_bayes.design.contrasts import contrast_weights
from gaga_bayes.design.questions import ask
from gaga_bayes.design.study import make_study
from gaga_bayes.glm import mixed
from gaga_bayes.glm.contrast import contrast as estimates_of
from gaga_bayes.glm.counts import Counts
from gaga_bayes.glm.draws import draw_posterior
from gaga_bayes.glm.fit import fit_linear
from gaga_bayes.glm.gene_model import Corrections
from gaga_bayes.glm.intensities import Intensities
from gaga_bayes.glm.least_squares import least_squares
from gaga_bayes.glm.mixture import Evidence, Mixture
from gaga_bayes.glm.prior import Likelihoods, Prior, fit_priors
from gaga_bayes.glm.shrink import SIZES, Posterior
from gaga_bayes.glm.values import Values
from gaga_bayes.glm.variances import fit_variance_prior
from tests.helpers import quiet_fit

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
    values = Values(len(logs), lambda rows: (logs[rows], 0.0))
    found = estimates_of(fit_linear(values, Intensities(), layout, Corrections(np.zeros(logs.shape[1]), 0)), contrast)
    fitted = least_squares(layout.basis, logs, np.ones((1, logs.shape[1])))
    errors = np.sqrt(found.covariance[:, 0, 0] * fitted.squares / fitted.df) * found.units[0, 0]
    np.testing.assert_allclose(found.effect[:, 0] * found.units[0, 0], expected.estimate, atol=1e-6)
    np.testing.assert_allclose(errors, expected.error, rtol=1e-5)


@pytest.mark.parametrize("term", TERMS)
def test_the_best_ratio_gives_the_estimates_of_lme4(term):
    logs, layout, contrast, expected = from_r("lmer", term, "~ arm * visit + dose + (1 | subject)")
    fitted = least_squares(layout.basis, logs, np.ones((1, logs.shape[1])))
    found, (row,) = mixed._profile(layout, fitted, [np.geomspace(1e-3, 50, 1500)]), contrast.rows @ layout.basis
    best = np.arange(len(logs)), np.argmin(found.log_determinant + fitted.df[:, None] * np.log(found.squares), axis=1)
    errors = np.sqrt(found.inverse[best] @ row @ row * found.squares[best] / fitted.df)
    np.testing.assert_allclose(found.coefficients[best] @ row, expected.estimate, atol=1e-3)
    np.testing.assert_allclose(errors, expected.error, rtol=3e-3)


def test_the_prior_on_variances_is_recovered():
    rng = np.random.default_rng(1)
    level, df = rng.uniform(-1, 1, 20_000), rng.integers(2, 7, 20_000).astype(float)
    prior = np.exp(level**2 - level)
    found = fit_variance_prior(prior * 6 / rng.chisquare(6, len(df)) * rng.chisquare(df), df, level).at(level)
    np.testing.assert_allclose(found[0], 6, rtol=0.15)
    np.testing.assert_allclose(found[1], prior, rtol=0.15)


def test_variances_that_are_too_alike_give_a_firm_prior():
    rng = np.random.default_rng(1)
    level, df = rng.uniform(-1, 1, 20_000), np.full(20_000, 4.0)
    found = fit_variance_prior(np.exp(level) * df * rng.uniform(0.8, 1.2, len(df)), df, level).at(level)
    assert found[0].min() > 100
    np.testing.assert_allclose(found[1], np.exp(level), rtol=0.1)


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


def test_counts_have_the_estimates_and_errors_of_edger_and_deseq2():
    folder, theirs = FROM_R.parents[1] / "analysis" / "from_r", pd.read_csv(FROM_R / "counts.tsv", sep="\t")
    genes = quiet_fit(folder / "counts.tsv", samples=folder / "samples.tsv", formula="~ batch + group").genes(
        sort=False
    )
    counted = pd.read_csv(folder / "counts.tsv", sep="\t", index_col=0).min(axis=1).to_numpy() >= 10
    genes, theirs = genes[counted], theirs[counted]
    for peer in ("edger", "deseq2"):
        assert np.median(np.abs(genes["statistic"] * genes["log2fc_se"] - theirs[f"{peer}_log2fc"])) < 0.04
    assert np.median(genes["log2fc_se"] / theirs["deseq2_se"]) == pytest.approx(1, abs=0.07)
    assert genes["statistic"].corr(theirs["edger_statistic"]) > 0.99


def test_a_group_of_zeros_has_nearly_the_likelihood_ratios_statistic():
    rng, groups = np.random.default_rng(1), np.repeat(["A", "B"], 3)
    counts = rng.poisson(rng.uniform(10, 100, (2000, 1)), (2000, 6)).astype(float)
    totals = np.array([6, 15, 60])
    counts[:3] = np.outer(totals / 3, groups == "B")
    found = quiet_fit(pd.DataFrame(counts), group=list(groups), scale="counts").genes(sort=False)["statistic"][:3]
    np.testing.assert_allclose(found, np.sqrt(2 * np.log(2) * totals), rtol=0.3)


def on_a_grid(estimate, variance, df, widths):
    """(components, effects): prior times likelihood, with the precision summed over quantiles of its gamma."""
    grid, total = np.linspace(-40, 40, 8001), 0
    for precision in stats.gamma.ppf((np.arange(300) + 0.5) / 300, df / 2, scale=2 / df):
        prior = stats.norm.pdf(grid, 0, widths[:, None] / np.sqrt(precision))
        total += prior * stats.norm.pdf(estimate, grid, np.sqrt(variance / precision)) / 300
    return grid, total * (grid[1] - grid[0])


@pytest.mark.parametrize(("value", "variance", "df"), [(0.3, 1.0, 8.0), (-3.0, 0.6, 12.0), (2.5, 2.0, 40.0)])
def test_probabilities_intervals_and_draws_match_a_grid(value, variance, df):
    """Two mixtures that disagree about the estimate, even about its sign."""
    widths, prior = 0.5 * SIZES, Prior(np.array([0.6, 0.4]), np.full(6, 1 / 6), np.ones((1, 8)) * [0.5, 0.5, *[1] * 6])
    mixtures, null, density = [], 0, 0
    for weight, estimate in ((0.7, value), (0.3, value - 1)):
        evidence = Evidence(np.array([[estimate]]), np.ones((1, 1, 1)), np.array([variance]), np.array([df]))
        mixtures.append(Mixture(evidence, [np.eye(1)], widths[None], 0.0, prior))
        grid, joint = on_a_grid(estimate, variance, df, widths)
        unchanged, changed = 0.6 * stats.t.pdf(estimate, df, scale=np.sqrt(variance)), 0.4 * joint.mean(axis=0)
        total = unchanged + changed.sum()
        null, density = null + weight * unchanged / total, density + weight * changed / total
    posterior = Posterior(tuple(mixtures), np.array([0.7, 0.3]), np.log([[2]]), np.ones(1, bool), np.array([[0.0]]))
    shares = [(one.prior.pi[None], one.prior.omega[None]) for one in posterior.mixtures]
    found = posterior.probabilities(shares)
    assert found.patterns[0, 0] == pytest.approx(null, abs=0.003)
    assert found.false_sign[0] == pytest.approx(1 - max(density[grid > 0].sum(), density[grid < 0].sum()), abs=0.005)

    folds, density, levels = posterior.fold_changes(found), density / density.sum(), (0.5, 0.025, 0.975)
    cdf = density.cumsum() - density / 2
    np.testing.assert_allclose(np.interp(folds.quantiles(levels)[0], grid, cdf), levels, atol=0.004)
    assert folds.mean()[0] == pytest.approx(density @ grid, abs=0.02)
    rng, many = np.random.default_rng(1), posterior.rows(np.zeros(100, int))
    drawn = np.concatenate([draw_posterior(many, shares, rng).effect for _ in range(1500)])
    assert np.mean(drawn == 0) == pytest.approx(null, abs=0.02)
    np.testing.assert_allclose(folds.cdf(np.quantile(drawn[drawn != 0], levels))[0], levels, atol=0.025)


def test_a_pattern_in_several_dimensions_has_a_multivariate_t_likelihood():
    rng = np.random.default_rng(1)
    root, subspace = rng.standard_normal((3, 3)), np.linalg.qr(rng.standard_normal((3, 2)))[0]
    evidence = Evidence(rng.normal(0, 3, (1, 3)), (root @ root.T)[None], np.array([0.7]), np.array([9.0]))
    for size, found in zip(SIZES, evidence.log_density(evidence.within(subspace), SIZES[None])[0], strict=True):
        scale = 0.7 * root @ root.T + size**2 * subspace @ subspace.T
        assert found == pytest.approx(stats.multivariate_t.logpdf(evidence.effect[0], shape=scale, df=9))


def test_the_priors_shares_and_their_dependence_on_a_covariate_are_recovered():
    rng, n = np.random.default_rng(1), 30_000
    covariate, widths = rng.uniform(-1, 1, (n, 1)), np.array([3.0, 20.0])
    changed = rng.random(n) < 0.2 * (1 + 0.5 * covariate[:, 0])
    size, pattern = (rng.random((2, n)) < [[0.25], [0.3]]).astype(int)
    z = rng.standard_normal((n, 2)) * np.hypot(1, np.eye(2)[pattern] * (changed * widths[size])[:, None])
    null, wide = stats.norm.pdf(z), stats.norm.pdf(z[..., None], 0, np.hypot(1, widths))
    table = Likelihoods(np.repeat(null.prod(axis=1)[:, None], 2, 1) + 1e-300, wide * null[:, ::-1, None], np.zeros(n))
    (prior,) = fit_priors([table], covariate, np.ones(n, bool))
    np.testing.assert_allclose(prior.pi, [0.8, 0.14, 0.06], atol=0.02)
    np.testing.assert_allclose(prior.omega, [0.75, 0.25], atol=0.04)
    assert 0.25 < np.polyfit(covariate[:, 0], prior.factors[:, 2:] @ prior.omega, 1)[0] < 0.6


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.permutations(["BCR/ABL", "a-b", "a", "500", "2", "wild type"]), st.integers(1, 9))
def test_a_contrast_is_read_whatever_the_groups_are_called(levels, times):
    text = f"{levels[2]} - ({levels[0]} + {times} * {levels[1]}) / {times + 1}"
    np.testing.assert_allclose(contrast_weights(text, levels), [-1 / (times + 1), -times / (times + 1), 1, 0, 0, 0])
    assert contrast_weights(f"{levels[0]} - other", levels) is None
