"""Tables that pipelines write, with the marks by which they say what is no measurement."""

import numpy as np
import pandas as pd
import pytest

from gaga_bayes.data import prepare
from gaga_bayes.errors import InputError
from gaga_bayes.io import read
from tests.helpers import inspection, said

GROUPS = list("AAABBB")


def long(frame, feature, sample, value):
    return frame.rename_axis(feature).reset_index().melt(feature, var_name=sample, value_name=value)


@pytest.fixture
def msstats(frame):
    """Three peptides a protein, which fly a half, once and twice as well."""
    rows = long(frame, "ProteinName", "Run", "Intensity")
    rows = rows.assign(Condition=rows["Run"].str[0], BioReplicate=rows["Run"].factorize()[0] + 1)
    fixed = {"PrecursorCharge": 2, "FragmentIon": "NA", "ProductCharge": "NA", "IsotopeLabelType": "L"}
    peptides = [
        rows.assign(PeptideSequence=rows["ProteinName"] + end, Intensity=rows["Intensity"] * response, **fixed)
        for end, response in (("K", 0.5), ("R", 1), ("KK", 2))
    ]
    return pd.concat(peptides, ignore_index=True)


def test_msstats_gives_proteins_by_runs(saved, frame, msstats):
    # The brightest peptide is missing in some runs, which would lower a plain mean or sum.
    msstats.loc[msstats.index[-1200::7], "Intensity"] = np.nan
    data = read(saved(msstats.to_csv(index=False)))
    np.testing.assert_allclose(data.values, frame, rtol=0.01)
    assert (data.scale, list(data.samples["group"]), list(data.samples.index)) == ("linear", GROUPS, list(frame))


def test_msstats_fractions_are_one_sample(frame, msstats):
    fraction = np.where(msstats["PeptideSequence"].str.endswith("R"), "2", "1")
    data = read(msstats.assign(Fraction=fraction, Run=msstats["Run"] + "_" + fraction))
    np.testing.assert_allclose(data.values, frame)


def test_msstats_tmt_has_a_sample_for_each_channel(frame, msstats):
    data = read(msstats.assign(Channel=msstats["Run"], Run="plex.raw", Mixture=1, TechRepMixture=1))
    np.testing.assert_allclose(data.values, frame)
    assert list(data.samples["group"]) == GROUPS


@pytest.mark.parametrize("scale", ["linear", "log2"])
def test_tmt_integrators_ratios_may_not_be_logged(frame, scale):
    ratios = frame.div(frame.mean(axis=1), axis=0)
    ratios.iloc[0, 0] = 0 if scale == "linear" else 1
    about = pd.DataFrame({"NumberPSM": 3, "ReferenceIntensity": 21.5}, frame.index.rename("Index"))
    data = read(about.join(ratios if scale == "linear" else np.log2(ratios)))
    assert (data.scale, data.values.shape) == (scale, frame.shape)
    assert not said(prepare(data, group=GROUPS, scale=scale), "declared")


@pytest.mark.parametrize("corner", ["\t\t", "gene_id\tgene_name\t", "\t"])
def test_htseq_with_a_header_and_names(saved, reads, corner):
    table = reads.assign(name=reads.index.str.upper())[["name", *reads]]
    summary = "".join(f"__{kind}\t" + "\t9" * 6 + "\n" for kind in ("no_feature", "ambiguous"))
    data = read(saved(corner + "\t".join(reads) + "\n" + table.to_csv(sep="\t", header=False) + summary))
    np.testing.assert_array_equal(data.values, reads)
    assert (data.scale, list(data.samples.index)) == ("counts", list(reads))


@pytest.mark.parametrize("ending", [".bam", ""])
def test_featurecounts_extra_attributes_are_annotation(saved, reads, ending):
    about = {"Chr": "1", "Start": 1, "End": 900, "Strand": "+", "Length": 900, "gene_version": 12, "level": 2}
    about |= {"hgnc": np.arange(600) + 5} if ending else {}
    table = pd.DataFrame(about, reads.index.rename("Geneid")).join(reads.add_suffix(ending))
    data = read(saved("# Program:featureCounts v2.0.6\n" + table.to_csv(sep="\t")))
    np.testing.assert_array_equal(data.values, reads)
    assert {"gene_version", "level"} <= set(data.features)


def test_values_that_fail_their_channels_q_value_are_missing(saved, capsys, frame):
    rows = long(frame, "Protein.Group", "name", "PG.MaxLFQ")
    rows = rows.assign(Run="run" + rows["name"].str[-1], Channel=rows.pop("name").str[0].map({"A": "L", "B": "H"}))
    absent = (rows["Channel"] == "H") & rows["Protein.Group"].isin(frame.index[-20:])
    path = saved(rows.assign(**{"Q.Value": 0.001, "Channel.Q.Value": np.where(absent, 0.6, 0.001)}).to_csv(index=False))
    frame.iloc[-20:, 3:] = np.nan
    np.testing.assert_array_equal((data := read(path)).values, frame)
    assert said(data, "Left out 60 of")
    assert "--group Channel" in inspection(capsys, path)["suggested_command"]


@pytest.mark.parametrize("missing", [None, "Profiled"])
def test_values_that_spectronaut_filled_in_are_missing(saved, frame, missing):
    rows = long(frame, "PG.ProteinGroups", "R.FileName", "PG.Quantity")
    number = np.where(rows["R.FileName"] > "B", rows["PG.ProteinGroups"].str[1:].astype(int), 0)
    rows["EG.Qvalue"], rows["EG.IsImputed"] = np.where(number >= 190, "Profiled", "0.001"), number // 10 == 18
    data = read(saved(rows.to_csv(sep="\t", index=False)), missing=missing)
    frame.iloc[-20:, 3:] = np.nan
    np.testing.assert_array_equal(data.values, frame)
    assert said(data, "Left out 60 of")


def test_olinks_controls_are_not_fitted(frame):
    kinds = {"SC1": "SAMPLE_CONTROL", "PC1": "PLATE_CONTROL", "NC1": "NEGATIVE_CONTROL"}
    rows = long(np.log2(frame).assign(**dict.fromkeys(kinds, 1.5)), "OlinkID", "SampleID", "NPX")
    rows["SampleType"] = rows["SampleID"].map(kinds).fillna("SAMPLE")
    rows["AssayType"] = rows["OlinkID"].map({"g0": "ext_ctrl", "g1": "inc_ctrl"}).fillna("assay")
    prepared = prepare(read(rows, name_pattern="^(.)"))
    assert list(prepared.samples.index) == list(frame)
    assert list(prepared.notes[:3]) == ["control assay", "control assay", ""]


def test_a_folder_named_like_an_accession_is_a_folder(tmp_path, monkeypatch, reads):
    (tmp_path / "GSE123").mkdir()
    for name, column in reads.items():
        column.to_csv(tmp_path / "GSE123" / f"{name}.txt", sep="\t", header=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gaga_bayes.io.geo.fetch_accession", None)
    np.testing.assert_array_equal(read("GSE123").values, reads)


def test_a_superseries_names_its_parts(saved, frame):
    start = '!Series_relation\t"SuperSeries of: GSE11"\n!Series_relation\t"SuperSeries of: GSE12"\n'
    text = start + "!series_matrix_table_begin\n{}!series_matrix_table_end\n"
    assert said(read(saved(text.format(frame.to_csv(sep="\t")))), "'GSE11', 'GSE12'")
    with pytest.raises(InputError, match="'GSE11', 'GSE12'"):
        read(saved(text.format(frame[:0].to_csv(sep="\t"))))
