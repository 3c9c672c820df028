"""What programs that count reads write, and the sums that are made of it."""

import gzip
import re
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from gaga_bayes.data import limits, matrix, prepare
from gaga_bayes.data.counts import not_counts
from gaga_bayes.errors import InputError
from gaga_bayes.io import read


@pytest.fixture
def counts(frame):
    rng = np.random.default_rng(2)
    return pd.DataFrame(rng.poisson(np.exp(rng.normal(3, 2.5, (200, 1))), frame.shape), frame.index, frame.columns)


def htseq(n, start="__"):
    return n.to_csv(sep="\t", header=False) + f"{start}no_feature\t900\n{start}alignment_not_unique\t7\n"


def star(forward, reverse):
    rows = pd.concat([forward + reverse, forward, reverse], axis=1).to_csv(sep="\t", header=False)
    return "N_unmapped\t5\t5\t5\nN_multimapping\t6\t6\t6\nN_noFeature\t7\t8\t9\nN_ambiguous\t1\t0\t1\n" + rows


def titled(titles, n, length=500.0):
    """The id, the length and the count come last."""
    *others, _, _, _ = titles = titles.split()
    table = pd.DataFrame(dict(zip(titles[-3:], (n.index, length, n.to_numpy()), strict=True)))
    return table.assign(**dict.fromkeys(others, 1.5)).to_csv(sep="\t", index=False)


def salmon(n, length=500.0):
    return titled("Length TPM Name EffectiveLength NumReads", n, length)


PROGRAMS = {
    "HTSeq": ("{}.htseq.counts.txt", htseq),
    "HTSeq old": ("{}.txt", lambda n: htseq(n, "")),
    "HTSeq trimmed": ("{}_counts.tsv", lambda n: n.to_csv(sep="\t", header=False)),
    "tab-separated": ("{}.txt", lambda n: n.rename("count").to_csv(sep="\t")),
    "STAR": ("{}ReadsPerGene.out.tab", lambda n: star(n // 30, n)),
    "Salmon": ("{}_quant/quant.sf", salmon),
    "kallisto": ("{}/kallisto/abundance.tsv", lambda n: titled("tpm target_id eff_length est_counts", n)),
    "RSEM": ("{}.genes.results", lambda n: titled("TPM FPKM gene_id effective_length expected_count", n)),
    "featureCounts": ("{}.txt", lambda n: n.to_frame("x.bam").to_csv(sep="\t", index_label="Geneid")),
}


def write(folder, pattern, texts):
    for name, text in texts.items():
        (path := folder / pattern.format(name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


@pytest.mark.parametrize("resaved", [False, True])
@pytest.mark.parametrize("program", PROGRAMS)
def test_a_folder_is_one_matrix(tmp_path, counts, program, resaved):
    pattern, text = PROGRAMS[program]
    texts = {name: text(counts[name][:: -1 if name == "B_2" else 1]) for name in counts}
    if resaved:
        texts = {
            k: gzip.compress(v.replace("\t", ";").replace("\n", "\r\n").encode("utf-16")) for k, v in texts.items()
        }
    write(tmp_path, pattern, texts)
    write(tmp_path, "{}", {"run.log": "x", "samples.txt": "sample,group\n" + "".join(f"{n},{n[0]}\n" for n in counts)})
    for source in (tmp_path, tmp_path / pattern.format("?_*")):
        data = read(source, samples=tmp_path / "samples.txt")
        np.testing.assert_array_equal(data.values, counts)
        assert (data.scale, list(data.samples.index)) == ("counts", list(counts))
        assert list(data.features["feature"]) == list(counts.index)
        assert resaved or data.format.startswith(program.split()[0])
        assert (data.lengths is not None) == (program in {"Salmon", "kallisto", "RSEM"})


def test_featurecounts_names_samples_by_their_paths(saved, counts):
    facts = pd.DataFrame({"Chr": "1;1", "Start": "5;90", "End": "9;99", "Strand": "+;+", "Length": 15}, counts.index)
    for path in ("/data/{}.sorted.bam", "star/{}/Aligned.sortedByCoord.out.bam", "C:\\x\\{}_Aligned.out.bam"):
        table = facts.join(counts.rename(columns=path.format))
        source = saved('# Program:featureCounts; Command:"-a" "x"\n' + table.to_csv(sep="\t", index_label="Geneid"))
        data = read(source)
        np.testing.assert_array_equal(data.values, counts)
        assert (data.scale, list(data.samples.index)) == ("counts", list(counts))
        assert read(source, samples=pd.Series(list("AAABBB"), table.columns[5:])).warnings == ()


def test_summary_rows_of_a_merged_table_are_not_genes(saved, counts):
    table = pd.concat(
        [counts[:2].set_axis(["N_unmapped", "N_noFeature"]), counts, counts[:1].set_axis(["__ambiguous"])]
    )
    data = read(saved(table.to_csv()))
    np.testing.assert_array_equal(data.values, counts)
    assert "3 summary rows" in data.warnings[0]


@pytest.mark.parametrize(
    ("forward", "strand", "said"),
    [([0.98] * 2, 1, "Used the forward"), ([0.5] * 2, 0, "Used the unstranded"), ([0.02, 0.98], 0, "differ in strand")],
)
def test_the_strand_is_chosen_and_said(tmp_path, counts, forward, strand, said):
    n = counts["A_1"]
    parts = [(n * share).astype(int) for share in forward]
    write(tmp_path, "s{}.tab", {j: star(part, n - part) for j, part in enumerate(parts)})
    data = read(tmp_path)
    np.testing.assert_array_equal(data.values[:, 1], [n, parts[1]][strand])
    assert said in data.warnings[-1]
    data = read(tmp_path, strand="reverse")
    np.testing.assert_array_equal(data.values[:, 1], n - parts[1])
    assert "did not look so" in data.warnings[-1]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda n: htseq(n[:-3]), r"B_1\.txt does not list the same features as .*A_1\.txt: it lacks 3 \('g197'"),
        (lambda n: "", r"B_1\.txt: The file is empty"),
        (lambda n: gzip.compress(htseq(n).encode())[:-30], r"B_1\.txt: The file is damaged"),
        (salmon, "several programs"),
        (lambda n: htseq(n).replace("\ng9\t", "\ng9\t-1"), "negative number for 'g9'"),
    ],
)
def test_an_odd_file_is_refused_by_name(tmp_path, counts, spoil, message):
    write(tmp_path, "{}.txt", {name: (spoil if name == "B_1" else htseq)(counts[name]) for name in counts})
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_a_line_cut_before_its_count_is_named(saved):
    text = "Name\tLength\tEffectiveLength\tTPM\tNumReads\nt1\t900\t700\t1.5\t12\nt2\t800\t600\t2.5\t30\nt3\t700\t500"
    with pytest.raises(InputError, match="Line 4 has 3 fields"):
        read(saved(text))


def test_estimated_counts_need_not_be_whole(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.gamma(2, 50, (1200, 4)), columns=["A_1", "A_2", "B_1", "B_2"]).add_prefix("t", axis=0)
    write(tmp_path, "{}/quant.sf", {name: salmon(table[name]) for name in table})
    assert prepare(read(tmp_path), group=list("AABB")).scale == "counts"
    assert prepare(read(table), group=list("AABB"), scale="counts").scale == "counts"


def test_a_sample_without_its_file_is_said(tmp_path, counts):
    write(tmp_path, "{}/quant.sf", {name: salmon(counts[name]) for name in counts})
    (tmp_path / "B_1" / "quant.sf").unlink()
    assert "no readable quant.sf in 'B_1'" in read(tmp_path).warnings[0]


MAPS = [
    "t1,gA\nt2,gA\nt3,gB\nt4,gC\n",
    '"","TXNAME","GENEID"\n"1","t1.5","gA"\n"2","t2.5","gA"\n"3","t3.5","gB"\n"4","t4.5","gC"\n',
    "Gene name\tGene stable ID\tTranscript stable ID\na\tgA\tt1\na\tgA\tt2\nb\tgB\tt3\nc\tgC\tt4\n",
    "".join(f'1\tx\texon\t1\t9\t.\t+\t.\tgene_id "g{g}"; transcript_id "t{t}";\n' for t, g in enumerate("AABC", 1)),
    {"t1": "gA", "t2": "gA", "t3": "gB", "t4": "gC"},
]


@pytest.mark.parametrize("tx2gene", MAPS)
def test_transcripts_are_summed_and_lengths_weighted_by_abundance(tmp_path, saved, tx2gene):
    ids = ["t1.1|x|", "t2.1", "t3.1", "t4.1", "t9.1"]
    reads = {"s1": [10, 30, 0, 0, 1], "s2": [0, 8, 5, 0, 1], "s3": [4, 0, 2, 0, 1]}
    lengths = {"s1": [100, 300, 50, 70, 9], "s2": [100, 200, 40, 70, 9], "s3": [150, 300, 90, 70, 9]}
    write(tmp_path, "quants/{}/quant.sf", {s: salmon(pd.Series(reads[s], ids), lengths[s]) for s in reads})
    tx2gene = saved(tx2gene) if isinstance(tx2gene, str) else tx2gene
    for data in (read(tmp_path / "quants", tx2gene=tx2gene), read(read(tmp_path / "quants"), tx2gene=tx2gene)):
        assert list(data.features["feature"]) == ["gA", "gB", "gC"]
        np.testing.assert_array_equal(data.values, [[40, 8, 4], [0, 5, 2], [0, 0, 0]])
        np.testing.assert_allclose(data.lengths, [[200, 200, 150], [60, 40, 90], [70, 70, 70]])
        assert "Left out 1 that --tx2gene lacks, with 4.8% of the reads" in data.warnings[-1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("x,y\nz,w\n", "column of the data's transcripts"),
        ("g1,a\ng1,b\n", "more than one gene"),
        ("g1,a\ng2,b\n", "lacks 198"),
    ],
)
def test_a_wrong_tx2gene_is_refused(saved, counts, table, message):
    with pytest.raises(InputError, match=message):
        read(counts, tx2gene=saved(table))


@pytest.fixture
def cells():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(0.5, 2, 50), (300, 50)).astype("float32")
    obs = pd.DataFrame(
        {"donor": rng.choice(list("abcd"), 300), "type": rng.choice(["T", "B"], 300), "depth": counts.sum(1)}
    )
    obs = obs.assign(group=obs["donor"].isin(["a", "b"]).map({True: "ill", False: "well"})).rename(index=str)
    obs.loc["7", "type"] = None
    obs = obs.astype(dict.fromkeys(["donor", "type", "group"], "category"))
    return anndata.AnnData(np.log1p(counts / 3), obs=obs, layers={"counts": counts}, uns={"log1p": {"base": None}})


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_any_number_of_cells_is_summed(tmp_path, monkeypatch, cells, store):
    expected = cells.to_df("counts").groupby([cells.obs["donor"], cells.obs["type"]], observed=True).sum()
    expected.index = expected.index.map("_".join)
    cells.layers["counts"] = store(cells.layers["counts"])
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    whole = read(path, layer="counts")
    monkeypatch.setattr(matrix, "BLOCK_CELLS", 2000)
    for source, layer in ((whole, None), (cells, "counts"), (path, "counts")):
        data = read(source, layer=layer, sum_by="donor,type")
        np.testing.assert_array_equal(data.values, expected.loc[data.samples.index].T)
        assert (data.scale, list(data.samples)) == ("counts", ["donor", "type", "group", "n_cells"])
        assert data.samples["n_cells"].astype(int).sum() == 299
        monkeypatch.setattr(limits, "MAX_SAMPLES", 100)


def test_only_counts_are_summed(cells):
    with pytest.raises(InputError, match="Choose another with --layer: 'counts'"):
        read(cells, sum_by="donor")
    with pytest.raises(InputError, match="'mouse', which the cells or samples lack"):
        read(cells, layer="counts", sum_by=["mouse"])


def test_lanes_are_summed_by_a_column_of_the_sheet(counts):
    sheet = pd.DataFrame({"mouse": list("mmnopp"), "group": list("AAABBB")}, counts.columns)[::-1]
    data = read(counts, samples=sheet, sum_by="mouse")
    np.testing.assert_array_equal(data.values[:, 0], counts["A_1"] + counts["A_2"])
    assert (data.sheet_order, list(data.samples["group"])) == (tuple("ponm"), list("AABB"))


@pytest.mark.parametrize(("base", "scale"), [(None, "ln"), (2, "log2"), (10, "log10")])
def test_the_base_that_scanpy_noted_is_that_of_x_alone(tmp_path, cells, base, scale):
    cells.uns["log1p"]["base"] = base
    cells.raw = anndata.AnnData(cells.layers["counts"][:, :40], obs=cells.obs)
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    with warnings.catch_warnings(action="ignore"):  # Of which version of Zarr is written.
        cells.write_zarr(store := tmp_path / "cells.zarr")
    for source in (cells, path, store):
        assert (read(source).scale, read(source, layer="counts").scale) == (scale, "counts")
        assert read(source, layer="raw").values.shape == (40, 300)


def test_without_x_the_layers_are_listed(tmp_path, cells):
    cells.X = None
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    for source in (cells, path):
        with pytest.raises(InputError, match=re.escape("no X. Choose with --layer: 'counts'")):
            read(source)
        np.testing.assert_array_equal(read(source, layer="counts").values, cells.layers["counts"].T)


def test_counts_are_told_from_whole_intensities_and_from_normalised_values(frame):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(rng.normal(4, 2.5, (5000, 1))) * rng.gamma(10, 0.1, (5000, 6)))
    kilobases = np.exp(rng.normal(0.7, 0.6, (5000, 1)))
    assert (read(counts).scale, not_counts(counts)) == ("counts", None)
    assert read((frame * 1000).round().mask(frame < 100, 0)).scale == read(frame.round()).scale == "linear"
    cpm, rate = counts / counts.sum(0) * 1e6, counts / kilobases
    for values in (cpm, cpm[counts.min(1) > 0][:3000], rate / rate.sum(0) * 1e6, cpm / kilobases):
        assert read(values).scale == "linear"
    assert all("TPM" in not_counts(values) for values in (cpm, rate / rate.sum(0) * 1e6, cpm / kilobases / 5))
    assert "logarithms" in not_counts(np.log2(counts + 1))


@pytest.mark.parametrize(("separator", "mark"), [("\t", "."), (";", "."), (";", ","), ("\t", ",")])
def test_a_few_counts_with_three_decimals_are_not_thousands(saved, counts, separator, mark):
    table = pd.concat([counts] * 20).astype(float)
    table.iloc[[7, 1001, 3003], 2] = [728.001, 640.999, 3.125]
    data = read(saved(table.to_csv(sep=separator, decimal=mark, float_format="%.8g")))
    np.testing.assert_array_equal(data.values, table)


def test_a_spoilt_first_row_is_no_header(saved, counts):
    n = counts["A_1"]
    assert read(saved(star(n, n).replace("N_unmapped\t5", "N_unmapped\t5E+00"))).values.shape == (200, 1)
    with pytest.raises(InputError, match="missing or negative number for 'g0'"):
        read(saved("g0\tNA\n" + htseq(n[1:])))


IDS = {
    "Ensembl": [f"ENSG{k:011}" for k in range(200)],
    "Entrez": [str(k + 1) for k in range(200)],
    "symbols": ["A1BG", "A1CF", "A2M", *(a + b + "1" for a in "ABCDEFGHIJ" for b in "KLMNOPQRSTUVWXYZABCD")][:200],
}


@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("program", ["HTSeq", "HTSeq trimmed"])
def test_text_for_the_first_count_is_refused_and_a_header_is_not(saved, counts, program, ids):
    n, text = counts["A_1"].set_axis(IDS[ids]), PROGRAMS[program][1]
    with pytest.raises(InputError, match=rf"'oops' in line 1 \('{n.index[0]}'\).* is not a number"):
        read(saved(f"{n.index[0]}\toops\n" + text(n.iloc[1:])))
    for title in ("gene", "Accession", "Column1", "V1", "...1"):
        data = read(saved(f"{title}\tliver\n" + text(n)))
        assert (data.values.shape, list(data.samples.index)) == ((200, 1), ["liver"])


def test_counts_without_their_low_genes_are_never_intensities_in_silence():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.poisson(np.exp(rng.uniform(4, 9, (600, 1))) * rng.gamma(10, 0.1, (600, 6))))
    table = table.add_prefix("s")
    assert read(table.add_prefix("ENSG000", axis=0)).scale == "counts"
    assert "--scale counts" in read(table.add_prefix("G", axis=0)).guess.warning
    assert read(table.add_suffix("_at", axis=0)).guess[:2] == ("linear", "")
