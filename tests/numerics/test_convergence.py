import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from gaga_bayes.numerics.convergence import bulk_ess, r_hat


@settings(max_examples=200)
@given(
    chains=st.integers(2, 5),
    length=st.one_of(st.integers(4, 30), st.integers(100, 1001)),
    memory=st.floats(-0.9, 0.999),
    apart=st.sampled_from([0.0, 1.0]),
    repeats=st.sampled_from([1, 2]),
    seed=st.integers(0, 1000),
)
def test_the_diagnostics_are_those_of_arviz(chains, length, memory, apart, repeats, seed):
    rng = np.random.default_rng(seed)
    draws = lfilter([1], [1, -memory], rng.standard_normal((chains, length))) + rng.normal(0, apart, (chains, 1))
    draws = np.repeat(draws, repeats, axis=1)  # As Metropolis leaves them.
    assert bulk_ess(draws) == pytest.approx(array_stats.ess(draws, method="bulk"), rel=1e-9)
    with np.errstate(all="ignore"):
        expected = array_stats.rhat(draws)
    assert r_hat(draws) == pytest.approx(expected, rel=1e-9)


def test_chains_that_never_move_are_not_taken_for_converged():
    assert np.isnan([r_hat(np.ones((4, 50))), bulk_ess(np.ones((4, 50)))]).all()
    assert r_hat(np.arange(4.0)[:, None] * np.ones(50)) > 100
