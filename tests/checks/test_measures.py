"""The numbers behind the checks of samples, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaga_bayes.checks.covariance import ResidualCovariance
from gaga_bayes.checks.samples import distances
from gaga_bayes.checks.swaps import _scores
from gaga_bayes.design.layout import orthonormal


@given(st.integers(0, 1000))
def test_distances_use_the_values_that_a_pair_shares(seed):
    rng = np.random.default_rng(seed)
    logs = np.where(rng.random((200, 5)) < 0.2, np.nan, rng.normal(size=(200, 5)))
    expected = np.sqrt(np.nanmean((logs[:, :, None] - logs[:, None]) ** 2, axis=0))
    np.testing.assert_allclose(distances(logs), expected, atol=1e-12)


@pytest.mark.parametrize("blocks", [np.arange(24) // 3, np.arange(24) % 12], ids=["nested", "paired"])
def test_inflation_is_the_mean_f_ratio_of_unchanged_features(blocks):
    rng, cells = np.random.default_rng(0), np.arange(24) // 12
    logs = rng.normal(size=(20_000, 24)) + rng.normal(size=(20_000, 12))[:, blocks]
    members = np.eye(2)[cells]
    noise, tested = ResidualCovariance(logs, orthonormal(members)), orthonormal(members - 0.5)
    ratio = np.mean((logs @ tested) ** 2) / (np.mean(np.sum((logs @ noise.projector) ** 2, axis=1)) / 22)
    assert (correlation := noise.components(blocks).correlation) == pytest.approx(0.5, abs=0.04)
    assert noise.inflation(blocks, correlation, tested) == pytest.approx(ratio, rel=0.08)


@pytest.mark.parametrize("across", [0, 1])
def test_two_variance_components_are_told_apart(across):
    rng, pairs, samples = np.random.default_rng(0), np.arange(24) // 3 % 4, np.arange(24) // 3
    logs = rng.normal(size=(20_000, 24)) + rng.normal(size=(20_000, 8))[:, samples]
    logs += across * rng.normal(size=(20_000, 4))[:, pairs]
    found = ResidualCovariance(logs, orthonormal(np.eye(2)[np.arange(24) // 12])).components(pairs, samples)
    # Putting the features on one scale takes a little from the components that have few degrees of freedom.
    np.testing.assert_allclose(found.shared / found.own, [across, 1], atol=0.2)


def test_a_samples_score_owes_nothing_to_its_own_label():
    logs, side = np.random.default_rng(0).normal(size=(500, 20)), np.arange(20) >= 10
    logs[:20, 10:] += 3
    other = side.copy()
    other[0] = True
    assert _scores(logs, other)[0] == pytest.approx(_scores(logs, side)[0], abs=0.02)
    np.testing.assert_allclose(_scores(logs, side), side - 0.5, atol=0.3)
