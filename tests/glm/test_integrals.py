"""gaga-glm's arithmetic against dense linear algebra and numerical integration."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from gaga_bayes.analysis.setup import set_up
from gaga_bayes.fitting.em import maximise
from gaga_bayes.numerics.glm.conditioning import least_squares
from gaga_bayes.numerics.glm.dropout import fit_dropout
from gaga_bayes.numerics.glm.effects import Effects, contrast_basis, pattern_prior
from gaga_bayes.numerics.glm.shapes import fit_shape_prior
from gaga_bayes.numerics.glm.structure import plain_structure


def family_of(size):
    rng, codes = np.random.default_rng(1), np.repeat([0, 1], size)
    effects = rng.normal(0.3, 1, (200, 1)) * (np.arange(200) % 4 == 0)[:, None]
    shape = rng.gamma(3, 10, (200, 1))
    values = rng.gamma(shape, np.exp(rng.normal(6, 1, (200, 1)) + effects * codes) / shape)
    return set_up(values, group=codes, model="gaga-glm", scale="linear").family


def on_a_grid(genes, gene, scale):
    """Theta, and the log of prior times likelihood at each, with the precision integrated out in closed form."""
    loading, centre = pattern_prior(np.arange(2), genes.lean)
    theta, width = np.linspace(-40, 40, 40_001), scale * genes.stretch[gene] * loading[0, 0]
    information = genes.information[0, 0, 0] / genes.inflation[gene]
    rate = genes.rate[gene] - theta * genes.score[gene, 0] + information * theta**2 / 2
    prior = stats.norm.logpdf(theta, width * centre[0], abs(width)) + np.log(theta[1] - theta[0])
    return theta, prior - genes.shape[gene] * np.log(rate)


@pytest.mark.parametrize("size", [2, 5, 40])
def test_the_evidence_against_a_dense_grid(size):
    genes, scales = (family := family_of(size)).genes, family.state["scales"]
    found = Effects(genes, np.arange(2), scales).evidence(genes.stretch)[:12]
    expected = [[logsumexp(on_a_grid(genes, gene, scale)[1]) for scale in scales] for gene in range(12)]
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_fold_changes_against_a_dense_grid():
    top = maximise(family := family_of(5))
    found, omega = family.fold_changes(top.vector[None], [(0, 1)]), family.parameters.to_hyper(top.vector)["omega"]
    for gene in range(12):
        grids = [on_a_grid(family.genes, gene, scale) for scale in family.state["scales"]]
        weights = logsumexp([grid for _, grid in grids], b=omega[:, None], axis=0)
        cdf = np.cumsum(np.exp(weights - logsumexp(weights)))
        fold = np.diff(contrast_basis(2)[:, 0]) * np.interp([0.5, 0.025, 0.975], cdf, grids[0][0]) / np.log(2)
        np.testing.assert_allclose(np.sort(found[gene, 0]), np.sort(fold), atol=0.03 * np.ptp(fold))


def test_the_gradient_against_finite_differences():
    family, vector = family_of(5), np.log([0.7, 0.3, 0.1, 0.2, 0.15, 0.15, 0.1, 0.2, 0.05, 0.05])
    steps = [family.totals(vector + step)[0] - family.totals(vector - step)[0] for step in 1e-5 * np.eye(len(vector))]
    np.testing.assert_allclose(family.totals(vector)[1:], np.array(steps) / 2e-5, atol=1e-5)


def test_least_squares_with_gaps_is_that_of_the_values_seen():
    rng = np.random.default_rng(1)
    nuisance, tested = np.column_stack([np.ones(10), rng.normal(size=10)]), np.repeat([[-1.0], [1.0]], 5, axis=0)
    weights, logs, seen = rng.uniform(0.3, 1, 10), rng.normal(size=(30, 10)), rng.random((30, 10)) > 0.25
    found = least_squares(logs * seen, seen, plain_structure(nuisance, tested, weights))
    for gene, kept in enumerate(seen):
        root, squares = np.sqrt(weights[kept]), []
        for design in (nuisance, np.hstack([nuisance, tested])):
            x, y = design[kept] * root[:, None], logs[gene, kept] * root
            squares.append(np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2))
        assert (found.squares[gene], found.explained[gene]) == pytest.approx((squares[1], squares[0] - squares[1]))
        assert found.freedom[gene] == kept.sum() - np.linalg.matrix_rank(x)


def test_the_shape_prior_follows_the_mean_past_outlying_genes():
    rng = np.random.default_rng(1)
    level = rng.uniform(-1, 1, 20_000)
    variance = np.exp(-level) / rng.gamma(4, 1 / 4, len(level))
    variance[:200] *= 1000
    prior = fit_shape_prior(variance * rng.chisquare(8, len(level)), 8, np.column_stack([level * 0 + 1, level]))
    assert prior.beta == pytest.approx(4, rel=0.15)
    np.testing.assert_allclose(prior.rate / prior.shape, np.exp(-level), rtol=0.1)
    assert np.median(prior.shape[:200]) < 1


@pytest.mark.parametrize("slope", [0.0, 1.5])
def test_the_dropout_curve_is_recovered(slope):
    rng = np.random.default_rng(1)
    level = rng.normal(0, 1.5, 3000)
    missing = rng.logistic(size=(3000, 6)) > 1 + slope * level[:, None]
    assert fit_dropout(missing, level).slope == pytest.approx(slope, abs=0.1)
