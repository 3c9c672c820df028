"""The parts of the paper's study that need no R, each against something independent."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.pages import fill
from benchmarks.paper import study
from benchmarks.paper.bum import BetaUniform
from benchmarks.paper.datasets import Arrays, Source, fit_by_em
from benchmarks.paper.methods import analyse
from benchmarks.paper.scores import area, fdr_and_power, found_again, roc
from benchmarks.paper.titration import in_order
from gaga_bayes.parallel import Executor

GENES, CHANGED = 1500, 300


@pytest.fixture(scope="module")
def source():
    """Gamma values with known means, in 24 and 18 arrays; the first genes are higher in the second group."""
    rng, codes = np.random.default_rng(1), np.repeat([0, 1], [24, 18])
    means = 1 / rng.gamma(20, 1 / 160, (GENES, 1)) * np.ones(42)
    means[:CHANGED, 24:] *= rng.uniform(1, 1.4, (CHANGED, 1))
    shapes = rng.gamma(4, 50, (GENES, 1))
    real = Arrays(rng.gamma(shapes, means / shapes), codes)
    return Source(real, fit_by_em(real, "gaga"))


def t_test(arrays):
    return stats.ttest_ind(arrays.values[:, arrays.codes == 0], arrays.values[:, arrays.codes == 1], axis=1).pvalue


def origins(source, arrays):
    """The real array that each value came from."""
    matches = arrays.values[:, :, None] == source.real.values[:, None, :]
    assert matches.any(axis=2).all()
    return matches.argmax(axis=2)


def test_subsets_are_nested_and_keep_their_groups(source):
    before = set()
    for size, arrays in zip((5, 10, 15), source.nested_subsets((5, 10, 15), np.random.default_rng(2)), strict=True):
        columns = origins(source, arrays)[0]
        assert len(set(columns)) == 2 * size
        assert before < set(columns)
        assert list(source.real.codes[columns]) == list(arrays.codes) == [0] * size + [1] * size
        before = set(columns)


def test_parametric_data_keep_each_genes_mean_and_cv(source):
    arrays = source.parametric(200, np.random.default_rng(3))
    real, made = source.real.values[CHANGED:], arrays.values[CHANGED:]
    errors = (made.mean(1) - real.mean(1)) / stats.sem(real, axis=1)
    assert errors.std() == pytest.approx(np.sqrt(1 + 42 / 400), rel=0.1)  # The posterior's spread, and the new noise.
    assert np.median(stats.variation(made, 1) / stats.variation(real, 1, ddof=1)) == pytest.approx(1, abs=0.03)
    assert stats.kstest(t_test(arrays)[~arrays.truth], "uniform").pvalue > 0.01
    assert np.mean(t_test(arrays)[arrays.truth] < 0.001) > 0.9


def test_nonparametric_data_resample_whole_arrays(source):
    arrays = source.nonparametric(20, np.random.default_rng(4))
    columns = origins(source, arrays)
    (within,), (pooled,) = np.unique(columns[arrays.truth], axis=0), np.unique(columns[~arrays.truth], axis=0)
    assert list(source.real.codes[within]) == list(arrays.codes)
    assert all(set(source.real.codes[half]) == {0, 1} for half in (pooled[:20], pooled[20:]))


@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
def test_truth_is_drawn_with_the_posterior_probabilities(source, kind):
    rng, runs = np.random.default_rng(5), 100
    counts = sum(getattr(source, kind)(2, rng).truth.astype(int) for _ in range(runs))
    probability = source.fit.family.pattern_probabilities(source.fit.vector[None])[:, 1]
    low, high = stats.binom.interval(1 - 1e-6, runs, np.minimum(probability, 1))
    assert ((low <= counts) & (counts <= high)).all()


def test_beta_uniform_finds_the_maximum_of_a_dense_grid():
    rng = np.random.default_rng(6)
    p = np.concatenate([rng.random(1400), rng.beta(0.25, 1, 600)])
    fitted, grid = BetaUniform.fit(p), np.linspace(0.01, 0.99, 99)

    def log_likelihood(weight, shape):
        return np.log(weight + (1 - weight) * stats.beta.pdf(p, shape, 1)).sum(-1)

    assert log_likelihood(*fitted) >= max(log_likelihood(grid[:, None], shape).max() for shape in grid)
    assert fitted == pytest.approx((0.7, 0.25), abs=0.05)


def test_beta_uniform_fdr_is_the_uniform_part_of_the_mass_below_the_cut():
    cuts = np.array([1e-8, 1e-3, 0.2, 1.0])
    null_share = 0.6 + 0.4 * stats.beta.pdf(1, 0.3, 1)
    expected = null_share * cuts / (0.6 * cuts + 0.4 * stats.beta.cdf(cuts, 0.3, 1))
    assert BetaUniform(0.6, 0.3).q_values(cuts) == pytest.approx(expected)


def test_t_bum_calls_nothing_in_noise():
    rng = np.random.default_rng(7)
    (answer,) = analyse("t-BUM", [Arrays(rng.normal(8, 1, (3000, 10)), np.repeat([0, 1], 5))], rng)
    assert not answer.call.any()


@given(st.lists(st.booleans(), min_size=1, max_size=40).filter(any))
def test_roc_agrees_with_counting_each_list(ranked):
    truth = np.array(ranked)
    counted = [(ranked[:k].count(False) / max(k, 1), sum(ranked[:k]) / sum(ranked)) for k in range(len(ranked) + 1)]
    lists = np.tri(len(ranked) + 1, len(ranked), -1, dtype=bool)
    np.testing.assert_allclose(np.transpose(roc(truth)), counted)
    np.testing.assert_allclose(np.transpose(fdr_and_power(lists, truth)), counted)
    assert area(truth) <= area(np.sort(truth)[::-1]) + 1e-12


def test_area_of_small_curves():
    # The second runs through (0, 1/2), (1/2, 1/2), (1/3, 1) and (1/2, 1).
    assert area(np.array([[1, 1, 0, 0], [1, 0, 1, 0]], bool)) == pytest.approx([1 / 2, 1 / 4 - 1 / 8 + 1 / 6])


def test_empty_lists_do_not_count_towards_reproducibility():
    calls, full = np.array([[1, 1, 0], [0, 0, 0], [1, 0, 0]], bool), np.array([1, 0, 1], bool)
    assert found_again(calls, full) == 0.75
    assert np.isnan(found_again(calls[1:2], full))


def test_titration_order_is_strict_in_either_direction():
    means = np.array([[1, 2, 3, 4], [4, 3, 2, 1], [1, 3, 2, 4], [1, 1, 2, 3]])
    assert in_order(means).tolist() == [True, True, False, False]


def test_tables_replace_only_what_lies_between_their_markers():
    page = "a\n<!-- t -->\nold\n<!-- /t -->\nb\n"
    assert fill(fill(page, {"t": "first"}), {"t": r"| \1 |"}) == page.replace("old", r"| \1 |")
    with pytest.raises(ValueError, match="no markers"):
        fill(page, {"other": ""})


def test_a_resumed_run_does_only_what_is_missing_and_gives_the_same(source, tmp_path, monkeypatch):
    done = Counter()

    def by_t_test(method, batch, rng):
        done[method] += len(batch)
        return analyse("t-BUM", batch, rng)

    monkeypatch.setattr(study, "analyse", by_t_test)
    monkeypatch.setattr(study, "METHODS", ("limma", "SAM"))
    monkeypatch.setattr(study, "_armstrong", lambda _: source)
    plan, executor = study.Plan(tmp_path, 1, 2, 1), Executor(workers=1, show_progress=False)
    study.run(plan, executor)
    first = study.collect(plan)
    (tmp_path / "simulations-001.npz").unlink()
    done.clear()
    study.run(plan, executor)
    assert done == {"limma": 8}
    np.testing.assert_equal(study.collect(plan), first)
    most, sam = first["nonparametric", 20, "limma"].truth, first["nonparametric", 20, "SAM"].truth
    assert np.array_equal(most[:1], sam)
    assert not np.array_equal(*most)
