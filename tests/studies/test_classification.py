import numpy as np
import pandas as pd
import pytest

import gaga_bayes as gb
from gaga_bayes.studies.classification import group_probabilities
from tests import oracle
from tests.helpers import bound_family, paper_fit, real

pytestmark = pytest.mark.filterwarnings("ignore::gaga_bayes.FitWarning")


@pytest.fixture(scope="module")
def split():
    """A fit to half of the samples, and the other half as a frame."""
    data = gb.simulate(n_features=400, sizes=[10, 10, 10], seed=1).data
    frame = pd.DataFrame(data.values, data.features["feature"], data.samples.index)
    return paper_fit(frame.iloc[:, ::2], samples=data.samples.iloc[::2]), frame.iloc[:, 1::2]


def test_probabilities_are_ratios_of_marginal_likelihoods():
    x, codes = np.random.default_rng(1).gamma(8, [1, 1, 1, 1.6, 1.6, 1.6], (3, 6)), np.repeat([0, 1], 3)
    new, hyper, pi, prior = np.array([9.0, 11.0, np.nan]), (4.0, 0.1, 3.0, 10.0), [0.6, 0.4], np.log([0.7, 0.3])

    def marginal(row, groups):
        return np.logaddexp.reduce(
            [oracle.log_marginal(oracle.split(row, groups, (0, h)), *hyper) for h in (0, 1)] + np.log(pi)
        )

    joint = prior + [sum(marginal(np.append(x[i], new[i]), np.append(codes, g)) for i in (0, 1)) for g in (0, 1)]
    found = group_probabilities(bound_family(x, codes), new[:, None], np.log([[*hyper, *pi]]), prior)
    np.testing.assert_allclose(found[0], np.exp(joint - np.logaddexp.reduce(joint)), atol=1e-4)


def test_new_samples_are_classified_whatever_the_order_of_rows(split):
    fit, new = split
    new = new.mask(np.random.default_rng(1).random(new.shape) < 0.3)
    table = gb.classify(fit, new)
    assert table["predicted"].tolist() == [name[0] for name in new]
    pd.testing.assert_frame_equal(gb.classify(fit, new.sample(frac=1, random_state=1)), table)


def test_prior_odds_multiply_the_posterior_odds(split):
    even, tilted = (gb.classify(*split, n_genes=1, prior=prior) for prior in (None, {"A": 1, "B": 4, "C": 1}))
    np.testing.assert_allclose(tilted["prob_B"] / tilted["prob_A"], 4 * even["prob_B"] / even["prob_A"])


def test_another_scale_is_refused_until_it_is_named(split):
    fit, new = split
    for other in (np.log2(new), new * 1000):
        with pytest.raises(gb.InputError, match="another scale"):
            gb.classify(fit, other)
    pd.testing.assert_frame_equal(gb.classify(fit, np.log2(new), scale="log2"), gb.classify(fit, new), atol=1e-8)


def test_few_shared_features_are_refused(split):
    with pytest.raises(gb.InputError, match="shares only 20 of"):
        gb.classify(split[0], split[1].iloc[:20])


def test_genes_are_chosen_inside_each_fold():
    """On noise, genes that were chosen with the held-out samples would classify them nearly all rightly."""
    noise = (gb.simulate(n_features=1000, sizes=10, hyperparameters={"pi": [1, 0]}, seed=s).data for s in range(4))
    assert np.mean([gb.cross_validate(paper_fit(data), n_genes=20, workers=1).accuracy for data in noise]) < 0.65


@pytest.mark.parametrize("model", ["gaga", "migaga", "ga"])
def test_more_training_samples_are_expected_to_do_better(model):
    faint = {"alpha0": 60, "mu": 12, "pi": [0.9, 0.1]}
    fit = paper_fit(gb.simulate(n_features=400, sizes=10, hyperparameters=faint, seed=1).data, model=model)
    one, two = (gb.cross_validate(fit, folds=3, sizes=100, simulations=20, workers=n) for n in (1, 2))
    assert one.forecast["accuracy"][1] > one.forecast["accuracy"][0] > 0.5
    assert one.table.equals(two.table)
    assert one.forecast.equals(two.forecast)


def test_leukaemias_are_told_apart(shared):
    assert gb.cross_validate(paper_fit(real(shared, "golub"), floor=20), workers=1).accuracy > 0.92
