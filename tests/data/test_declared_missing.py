"""Placeholders that the analyst declares, and the options' way from the command line."""

import inspect
import json
import shlex

import numpy as np
import pytest

from gaga_bayes.cli.options import READING
from gaga_bayes.data import prepare
from gaga_bayes.errors import InputError
from gaga_bayes.io import read
from tests.helpers import run


@pytest.fixture
def gaps(frame):
    gaps = np.random.default_rng(0).random(frame.shape) < 0.15
    gaps[0, :5] = True
    return gaps


@pytest.mark.parametrize(("mark", "missing"), [("ND", "nd"), ("<LOD", "ND,<LOD"), ("<0,5", ["<0,5"]), (1, 1), (0, "0")])
@pytest.mark.parametrize("log", [False, True])
def test_placeholders_become_missing(saved, frame, gaps, mark, missing, log):
    frame = np.log2(frame).round(4) if log else frame
    table = frame.astype(object).mask(gaps, mark)
    for source in (table, saved(table.to_csv(sep="\t"))):
        data = read(source, missing=missing)
        np.testing.assert_array_equal(data.values, frame.mask(gaps))
        assert data.scale == ("log2" if log else "linear")


def test_the_refusal_names_the_way_on_and_names_are_not_placeholders(saved, frame):
    table = frame.astype(object).rename(index={"g3": "ND"}, columns={"A_1": "ND"})
    table.iloc[5, 2] = "ND"
    with pytest.raises(InputError, match="--missing 'ND'"):
        read(path := saved(table.to_csv()))
    data = read(path, missing="ND")
    assert (data.features["feature"][3], data.samples.index[0], np.isnan(data.values).sum()) == ("ND", "ND", 1)


def test_every_keyword_of_read_is_an_option():
    names = {option.name for option in READING} - {"no_lengths"}
    assert names == set(list(inspect.signature(read).parameters)[1:])


def test_options_reach_the_suggested_command_and_the_run_says_its_scale(saved, frame, gaps, capsys, monkeypatch):
    path = saved(np.log2(frame).mask(gaps, -1).to_csv())
    monkeypatch.chdir(path.parent)
    assert run("inspect", path, "--missing", "-1", "--missing", "ND", "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["n_missing"] == gaps.sum()
    assert run(*shlex.split(facts["suggested_command"])[1:], "--method", "em", "--no-report") == 0
    out, err = capsys.readouterr()
    assert "base 2 is assumed" in out
    assert f"Read {gaps.sum()} values of -1 as missing" in err


def test_a_scale_in_doubt_is_said():
    rng = np.random.default_rng(0)
    linear = rng.uniform(3, 14, (500, 1)) * rng.gamma(156, 1 / 156, (500, 6))
    log10 = rng.uniform(4.7, 9.7, (500, 1)) + rng.normal(0, 0.08, (500, 6))
    for values, said in ((linear, "--scale linear"), (log10, "base 2 is assumed")):
        assert any(said in warning for warning in prepare(read(values), group=list("AAABBB")).warnings)
