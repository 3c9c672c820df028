import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gaga_bayes as gb
from gaga_bayes.studies.gene_sets import read_sets
from gaga_bayes.studies.set_tests import upper_tail
from tests.helpers import paper_fit, quiet_fit, real


@pytest.fixture(scope="module")
def study():
    data, truth = gb.simulate(n_features=1500, sizes=[5, 5, 5], seed=1)
    features = data.features.assign(symbol=[f"S{k // 2}" for k in range(1500)])
    return paper_fit(gb.Dataset(data.values, features, data.samples)), truth


@given(st.lists(st.integers(0, 100), min_size=1, max_size=30), st.integers(1, 25), st.floats(0, 1))
def test_p_values_are_tails_of_the_convolution(scores, size, share):
    scores, law = np.array(scores), np.ones(1)
    for _ in range(size):
        law = np.convolve(law, np.bincount(scores) / len(scores))
    total = round(share * size * scores.max())
    assert upper_tail(np.bincount(scores) / len(scores), size, total) == pytest.approx(law[total:].sum(), rel=1e-4)


def test_a_pattern_and_a_direction_pick_their_own_sets(study):
    fit, truth = study
    sets = {name: genes["feature"].head(25) for name, genes in truth.groupby("pattern")}
    sets |= {"up": truth["feature"][truth["log2fc_B_vs_A"] > 0], "down": truth["feature"][truth["log2fc_B_vs_A"] < 0]}
    assert set(gb.enrich(fit, sets).query("not call")["set"]) == {"A=B=C"}
    assert gb.enrich(fit, sets, pattern="A=B!=C")["set"][0] == "A=B!=C"
    up = gb.enrich(fit, sets, between=["A", "B"], direction="up").set_index("set")["call"]
    assert up["up"]
    assert not up["down"]


def test_random_sets_give_no_more_findings_than_the_bound(study):
    (fit, truth), rng = study, np.random.default_rng(1)
    ids = truth["feature"].to_numpy()
    tables = [gb.enrich(fit, {k: rng.choice(ids, rng.integers(5, 200), False) for k in range(40)}) for _ in range(30)]
    assert np.mean([table["call"].any() for table in tables]) <= 0.1
    assert 0.02 < np.mean(pd.concat(tables)["p_value"] < 0.05) < 0.065


def test_probes_of_one_gene_count_once_and_unmeasured_genes_not_at_all(study):
    assert gb.enrich(study[0], {"x": ["S1", "S2", "S3", "unmeasured"]}, match="symbol")["size"][0] == 3
    assert gb.enrich(study[0], {"x": ["S1", "S2", "S3"]})["size"][0] == 3
    with pytest.raises(gb.InputError, match="use --match symbol"):
        gb.enrich(study[0], {"x": ["S1", "S2", "S3"]}, match="feature")


def modules(n_samples, seed=0):
    """Log values of which the first 1,000 genes lie in 40 correlated sets; and those sets, with 10 of other genes."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(8, 2, (2000, 1)) + rng.normal(0, 0.3, (2000, n_samples))
    logs[:1000] += rng.normal(0, 0.3, (40, n_samples)).repeat(25, axis=0) * rng.choice([1, 1, 1, -1], (1000, 1))
    return logs, {k: [f"g{25 * k + i}" for i in range(25)] for k in range(50)}


def enriched(logs, sets, *, ask=None, **options):
    frame = pd.DataFrame(logs, [f"g{k}" for k in range(len(logs))]).add_prefix("s")
    options = options if "samples" in options else {"group": np.repeat(["A", "B"], frame.shape[1] // 2), **options}
    return gb.enrich(quiet_fit(frame, scale="log2", **options), sets, **ask or {}).set_index("set")


@pytest.mark.parametrize(("model", "n_samples"), [("gaga-glm", 6), ("gaga", 16)])
def test_correlated_sets_have_even_p_values_when_nothing_changes(model, n_samples):
    tables = [enriched(*modules(n_samples, seed), model=model).loc[list(map(str, range(40)))] for seed in range(12)]
    assert sum(table["call"].any() for table in tables) <= 2
    assert 0.015 < np.mean(pd.concat(tables)["p_value"] < 0.05) < 0.08


@pytest.mark.parametrize("model", ["gaga-glm", "gaga", "lognormal"])
def test_each_set_has_its_direction(model):
    logs, sets = modules(12)
    logs[1000:1075, 6:] += np.r_[[0.3] * 25, [-0.3] * 25, np.resize([1.5, -1.5], 25)][:, None]
    table = enriched(logs, sets, model=model)
    assert table["direction"][table["call"]].to_dict() == {"40": "up", "41": "down", "42": "mixed"}
    assert not enriched(logs, sets, model=model, ask={"direction": "up"})["call"]["41"]


def test_another_test_of_a_fit():
    logs, sets = modules(16)
    sheet = pd.DataFrame({"group": list("AB") * 8, "age": np.arange(16) + 0.5}, [f"s{k}" for k in range(16)])
    logs[1000:1025] -= 0.05 * np.arange(16)
    options = {"samples": sheet, "formula": "~ age + group"}
    assert not enriched(logs, sets, **options)["call"]["40"]
    assert enriched(logs, sets, ask={"test": "age"}, **options).loc["40", ["call", "direction"]].tolist() == [
        True,
        "down",
    ]


def test_technical_replicates_do_not_count_as_evidence_for_a_set():
    sheet = pd.DataFrame(
        {"group": np.repeat(["A", "B"], 12), "mouse": np.arange(24) // 3}, [f"s{k}" for k in range(24)]
    )
    p_values = []
    for seed in range(6):
        logs, sets = modules(8, seed)
        logs[1000:1025, 4:] += 1
        logs = logs.repeat(3, axis=1) + np.random.default_rng(seed).normal(0, 0.05, (2000, 24))
        table = enriched(logs, sets, samples=sheet)
        assert table["call"]["40"]
        p_values += table["p_value"][list(map(str, range(40)))].tolist()
    assert np.mean(np.array(p_values) < 0.05) < 0.09


def test_random_sets_of_expressed_genes_are_not_called_in_unfiltered_counts(shared):
    data, rng = real(shared, "counts/airway"), np.random.default_rng(0)
    expressed = data.features["feature"][data.values.mean(axis=1) > 50].to_numpy()
    table = gb.enrich(quiet_fit(data), {k: rng.choice(expressed, 100, replace=False) for k in range(200)})
    assert not table["call"].any()
    assert table["ratio"].median() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\t\t\r"])
def test_gmt_files_as_they_are_saved(tmp_path, encoding, end):
    (path := tmp_path / "sets").write_bytes(f'one\t\tA\tB,1.0{end}"two, β"\tsome\t007\tNA{end}'.encode(encoding))
    assert read_sets(path)[0] == {"one": ("", {"A", "B"}), "two, β": ("some", {"007", "NA"})}


@pytest.mark.parametrize(("text", "cause"), [("one,,A,B\n", "tabs between"), ("a\t\tX\na\t\tY\n", "line 2")])
def test_bad_gmt_files_are_refused(tmp_path, text, cause):
    (path := tmp_path / "sets.gmt").write_text(text)
    with pytest.raises(gb.InputError, match=cause):
        read_sets(path)


@pytest.mark.filterwarnings("ignore:Did not test")
@pytest.mark.parametrize("model", ["gaga", "migaga", "ga", "gaga-glm"])
def test_the_sexes_differ_on_y(shared, model):
    features = pd.read_csv(shared / "data" / "gse5859_batch" / "features.tsv", sep="\t", index_col=0)
    sets = {name: genes.index for name, genes in features.groupby("chr")}
    assert gb.enrich(paper_fit(real(shared, "gse5859_batch"), model=model), sets)["set"][0] == "chrY"
