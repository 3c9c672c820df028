"""Fold changes, group means and per-gene draws, against exact draws by way of a dense grid."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import gaga_bayes as gb
from gaga_bayes.design.statistics import draw_statistics, group_statistics, merge_statistics
from gaga_bayes.inference.em import maximise
from tests import oracle
from tests.helpers import bound_family

HYPER = {"alpha0": 2.0, "nu": 0.1, "beta": 1.2, "mu": 30.0, "pi": [0.4, 0.3, 0.1, 0.1, 0.1]}


def exact_means(x, codes, patterns, rng, unequal_cv=False, size=60_000):
    """Draws of the pattern, and of every group's mean."""
    own = [HYPER[name] for name in ("alpha0", "nu", "beta", "mu")]
    counts = rng.multinomial(size, softmax(oracle.joint(x, codes, patterns, HYPER, unequal_cv=unequal_cv)[0]))
    means = []
    for pattern, count in zip(patterns, counts, strict=True):
        blocks = oracle.split(x, codes, pattern)
        units = [[block] for block in blocks] if unequal_cv else [blocks]
        drawn = [mean for unit in units for mean in oracle.draw_means(unit, *own, count, rng)[0]]
        means.append(np.array(drawn)[pattern].T)
    return np.repeat(np.arange(len(patterns)), counts), np.concatenate(means)


def genes(n, rng):
    codes = np.repeat([0, 1, 2], n)
    shape = np.array([[2.0], [20.0], [300.0]])
    return rng.gamma(shape, np.array([[10, 20, 9], [12, 6, 12], [7, 9, 11]])[:, codes] / shape), codes


@pytest.mark.parametrize("unequal_cv", [False, True])
@pytest.mark.parametrize("fit_scale", ["linear", "log2", "log10"])
@pytest.mark.parametrize("n", [2, 20])
def test_fold_changes_have_the_right_tail_areas(n, fit_scale, unequal_cv):
    rng = np.random.default_rng(n)
    values, codes = genes(n, rng)
    family = bound_family(values, codes, fit_scale=fit_scale, unequal_cv=unequal_cv)
    draws = family.parameters.to_vector(HYPER)[None]
    found, points = family.fold_changes(draws, [(0, 1)])[:, 0], np.array([-0.5, 0.8])
    cdf, group_means = family.fold_cdf(draws, (0, 1), points), family.group_means(draws)
    for g, x in enumerate(values):
        pattern, means = exact_means(x, codes, family.design.patterns, rng, unequal_cv)
        np.testing.assert_allclose(np.log(group_means[g]), np.log(means).mean(axis=0), atol=0.01)
        a, b, _ = means[family.design.splits(0, 1)[pattern]].T
        fold = {"linear": np.log2(b / a), "log2": b - a, "log10": (b - a) * np.log2(10)}[fit_scale]
        for level, point in [*zip([0.5, 0.025, 0.975], found[g], strict=True), *zip(cdf[g], points, strict=True)]:
            error = 4 * np.sqrt(level * (1 - level) / len(fold))
            assert np.mean(fold < point) == pytest.approx(level, abs=0.002 + error)


def test_quantiles_are_found_where_the_density_is_rough():
    """The tail's tiny shapes, with one value in a group, are where the saddlepoint's density is at its worst."""
    x = np.array(gb.simulate(n_features=500, sizes=[1, 2], seed=2).data.values)
    x[:8, 0] *= np.geomspace(0.1, 1e-8, 8)
    x[8:12, 0] *= 1e6
    family = bound_family(x, [0, 1, 1], unequal_cv=True, tail_weight=1e-4)
    draws = maximise(family).vector[None]
    for fold in np.geomspace(1e-7, 1e-3, 300):
        one = family.for_values(x[4:5] * [fold / 1e-5, 1, 1], np.array([0, 1, 1]), np.array([True]))
        found = one.fold_cdf(draws, (0, 1), one.fold_changes(draws, [(0, 1)])[0, 0])[0]
        np.testing.assert_allclose(found, [0.5, 0.025, 0.975], atol=2e-3)


@pytest.mark.parametrize("unequal_cv", [False, True])
def test_gibbs_draws_are_exact_where_the_approximation_is_not(unequal_cv):
    rng = np.random.default_rng(1)
    x, codes = np.array([0.3, 40.0, 25.0, 3.0]), np.array([0, 0, 1, 2])
    family = bound_family(np.tile(x, (30_000, 1)), codes, unequal_cv=unequal_cv)
    drawn = family.draw_posterior(family.parameters.to_vector(HYPER), rng)
    pattern, means = exact_means(x, codes, family.design.patterns, rng, unequal_cv)
    assert stats.chi2_contingency([np.bincount(pattern), np.bincount(drawn.pattern)]).pvalue > 1e-3
    assert stats.ks_2samp(means, drawn.mean).pvalue.min() > 1e-3
    blocks = [x[:2]] if unequal_cv else [x[:2], x[2:3], x[3:]]
    _, shapes = oracle.draw_means(blocks, 2.0, 0.1, 1.2, 30.0, 60_000, rng)
    assert stats.ks_2samp(shapes, drawn.shape[drawn.pattern == 4, 0]).pvalue > 1e-3


@pytest.mark.parametrize("model", ["ga", "lognormal", "migaga"])
def test_quadrature_and_draws_agree_in_the_other_models(model):
    rng = np.random.default_rng(2)
    values, codes = genes(3, rng)
    mixed = {"alpha0": [2.0, 9.0], "nu": [0.05, 0.12], "rho": [0.5, 0.5]} if model == "migaga" else {}
    family = bound_family(np.tile(values[1], (20_000, 1)), codes, model=model)
    vector = family.parameters.to_vector({**HYPER, "alpha": 15.0, "kappa": 0.1, **mixed})
    drawn, one = family.draw_posterior(vector, rng), family.subset(np.array([0]))
    shares = np.bincount(drawn.pattern, minlength=5) / 20_000
    np.testing.assert_allclose(one.pattern_probabilities(vector[None])[0], shares, atol=0.015)
    fold = np.log2(drawn.mean[:, 1] / drawn.mean[:, 0])[family.design.splits(0, 1)[drawn.pattern]]
    quantiles = one.fold_changes(vector[None], [(0, 1)])[0, 0]
    np.testing.assert_allclose((fold[:, None] < quantiles).mean(axis=0), [0.5, 0.025, 0.975], atol=0.012)
    np.testing.assert_allclose(one.fold_cdf(vector[None], (0, 1), quantiles)[0], [0.5, 0.025, 0.975], atol=1e-3)
    np.testing.assert_allclose(np.log(one.group_means(vector[None])[0]), np.log(drawn.mean).mean(axis=0), atol=0.01)


@pytest.mark.parametrize("normal", [False, True])
def test_simulated_and_merged_statistics_are_those_of_matrices(normal):
    rng, codes = np.random.default_rng(3), np.array([0, 0, 0, 0, 1, 1])
    x = 7 * (np.exp(rng.normal(0, 0.5, (20_000, 6))) if normal else rng.gamma(4, 1 / 4, (20_000, 6)))
    whole = group_statistics(x, codes, 2, normal=normal)
    drawn = draw_statistics(np.full((20_000, 2), 4.0), np.full((20_000, 2), 7.0), np.array([4, 2]), rng, normal=normal)
    assert stats.ks_2samp(np.hstack(whole[1:]), np.hstack(drawn[1:])).pvalue.min() > 1e-3
    parts = [group_statistics(x[:, at], codes[at], 2, normal=normal) for at in (slice(3), slice(3, 6))]
    np.testing.assert_allclose(merge_statistics(*parts, normal=normal), whole, atol=1e-10)
