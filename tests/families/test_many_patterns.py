"""The short cuts for many patterns change no result."""

import numpy as np
import pytest

import gaga_bayes as gb
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.families import gaga, grouped
from gaga_bayes.inference import standard_errors
from gaga_bayes.inference.em import maximise
from gaga_bayes.parallel.threads import threads


@pytest.fixture(scope="module", params=[{}, {"unequal_cv": True}], ids=str)
def top(request):
    data = gb.simulate(n_features=100, sizes=[3] * 6, seed=1).data
    data.values[np.random.default_rng(1).random(data.values.shape) < 0.05] = np.nan
    return maximise(set_up(data, patterns="all", **request.param).family)


def test_a_pass_in_parts_is_the_same_on_any_number_of_threads(top, monkeypatch):
    whole = top.family.totals(top.vector), top.family.per_gene(top.vector)
    monkeypatch.setattr(grouped, "_PART_TERMS", 1000)
    for method, expected in zip((top.family.totals, top.family.per_gene), whole, strict=True):
        with threads(2):
            together = method(top.vector)
        np.testing.assert_array_equal(together, method(top.vector))
        np.testing.assert_allclose(together, expected, rtol=1e-9, atol=1e-9)


def test_fold_changes_need_no_improbable_pattern(top, monkeypatch):
    found = top.family.fold_changes(top.vector[None], [(0, 1), (4, 2)])
    monkeypatch.setattr(gaga, "_NEGLIGIBLE", 0.0)
    np.testing.assert_allclose(found, top.family.fold_changes(top.vector[None], [(0, 1), (4, 2)]), atol=1e-3)


def test_standard_errors_need_no_empty_pattern(top, monkeypatch):
    found = standard_errors.standard_errors(top.family, top.vector)
    monkeypatch.setattr(standard_errors, "_EMPTY", 0.0)
    assert 4 < np.isfinite(found).sum() < 100
    np.testing.assert_allclose(found, standard_errors.standard_errors(top.family, top.vector), rtol=1e-4)
