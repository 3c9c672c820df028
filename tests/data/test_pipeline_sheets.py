"""Sample sheets as pipelines and archives write them, and samples picked from them."""

import uuid

import numpy as np
import pandas as pd
import pytest

from gaga_bayes.data import prepare
from gaga_bayes.errors import InputError
from gaga_bayes.io import read
from tests.helpers import inspection, quiet_fit, said

GROUPS = list("AAABBB")


def test_the_sheet_picks_the_columns_of_values(frame):
    names = ["Score", "length", "Mean", "P", "liver", "7"]
    table = frame.set_axis(names, axis=1).assign(pool=frame["A_1"] * 1.1)
    data = read(table, samples=pd.Series(GROUPS, names))
    np.testing.assert_array_equal(data.values, frame)
    assert list(data.features) == ["feature", "pool"]


def test_titles_match_in_any_letter_case(frame):
    sheet = pd.DataFrame({"SAMPLE": frame.columns, "GROUP": GROUPS, "BATCH": list("xyzxyz")})
    fits = [
        quiet_fit(frame, samples=table, formula="~ batch + group", test="group")
        for table in (sheet, sheet.rename(columns=str.lower))
    ]
    pd.testing.assert_frame_equal(*(fit.genes() for fit in fits), check_exact=True)


@pytest.mark.parametrize("without", [[], ["File ID"], ["File Name"]])
def test_the_gdc_sheet_names_files_and_folders(tmp_path, saved, reads, without):
    ids, files = ([str(uuid.UUID(int=(7 - j) * 2**k)) for j in range(6)] for k in (100, 120))
    files = [f"{name}.rna_seq.augmented_star_gene_counts.tsv" for name in files]
    for (_, n), folder, name in zip(reads.items(), ids, files, strict=True):
        table = pd.DataFrame({"gene_name": "X", "unstranded": n, "stranded_first": n // 2, "stranded_second": n // 2})
        (tmp_path / folder).mkdir()
        (tmp_path / folder / name).write_text("# gene-model: GENCODE v36\n" + table.to_csv(sep="\t"))
    sheet = pd.DataFrame({"File ID": ids, "File Name": files, "Case ID": list("uvwuvw"), "Sample Type": GROUPS})
    data = read(tmp_path, samples=saved(sheet.drop(columns=without).to_csv(sep="\t", index=False)))
    order = data.samples.index.get_indexer(data.sheet_order)
    np.testing.assert_array_equal(data.values[:, order], reads)
    assert list(data.samples["Sample Type"].iloc[order]) == GROUPS


@pytest.mark.parametrize(("ours", "theirs"), [("Sample{}", "{}"), ("S_0{}", "{}"), ("{}", "Sample {}")])
def test_samples_are_matched_by_number(saved, reads, ours, theirs):
    reads.columns = [ours.format(j + 1) for j in range(6)]
    rows = "".join(f"{theirs.format(j + 1)},{GROUPS[j]}\n" for j in reversed(range(6)))
    data = read(saved(reads.to_csv(), "counts"), samples=saved("sample,group\n" + rows))
    assert list(data.samples["group"]) == GROUPS
    assert said(data, "Matched 6 sample names")


def test_numbers_are_names_only_under_a_title_that_says_so(saved, reads):
    mice = pd.DataFrame({"group": GROUPS, "mouse": range(1, 7)})
    data = read(reads.set_axis([f"Mouse{j + 1}" for j in range(6)], axis=1), samples=mice[::-1].reset_index(drop=True))
    assert list(data.samples["group"]) == GROUPS
    reads.columns = [f"Sample{j + 1}" for j in range(6)]
    with pytest.raises(InputError, match="No column"):
        read(reads, samples=saved("mouse,day,group\n" + "".join(f"m{'uvwxyz'[j]},{j + 1},A\n" for j in range(6))))


@pytest.mark.parametrize("named", [True, False])
def test_sizes_of_runs_are_never_the_question(saved, capsys, reads, named):
    runs, sizes = [f"SRR10{j}" for j in range(6)], np.arange(6) * 1_234_567 + 10**9
    sheet = pd.DataFrame({"Run": runs, "AvgSpotLen": [100, 101, 150, 99, 98, 97], "Bases": sizes, "Bytes": sizes // 3})
    sheet["Sample Name"] = reads.columns if named else [f"GSM20{j}" for j in range(6)]
    sheet["base_count"], sheet["avgLength"], sheet["yield"] = sizes, sheet["AvgSpotLen"], sizes
    sheet["ReleaseDate"], sheet["Instrument"] = ["2020-01-01", "2021-01-01"] * 3, ["HiSeq", "NovaSeq"] * 3
    counts = saved(reads.set_axis(runs, axis=1).to_csv(), "counts")
    facts = inspection(capsys, counts, "--samples", saved(sheet.to_csv(index=False)))
    assert not any(flag in facts["suggested_command"] for flag in ("--test", "--group"))
    assert ("names: A, B" if named else "No groups were found") in facts["warnings"][-1]


def test_a_row_for_each_lane_counts_once(saved, reads):
    rows = [f"{n},{n}_L{k}_R1.fq.gz,{n}_L{k}_R2.fq.gz,auto,{n[0]}\n" for n in reads for k in range(1 + (n != "B_3"))]
    text = "sample,fastq_1,fastq_2,strandedness,condition\n" + "".join(rows)
    assert list(read(reads, samples=saved(text)).samples["condition"]) == GROUPS
    with pytest.raises(InputError, match=r"'A_1' more than once, with different labels in 'condition'"):
        read(reads, samples=saved(text.replace("auto,A", "auto,B", 1)))


@pytest.mark.parametrize("mark", ["pooled", "SN=A_1,A_2"])
@pytest.mark.parametrize("by", ["source name", "comment[label]"])
def test_a_tmt_sdrf_with_fractions_and_a_pool(saved, frame, by, mark):
    plex = {
        "source name": [*frame, "pool"],
        "characteristics[pooled sample]": ["not pooled"] * 6 + [mark],
        "comment[label]": [f"TMT{label}" for label in ("126", "127N", "127C", "128N", "128C", "129N", "131")],
        "factor value[genotype]": [*GROUPS, "mixed"],
    }
    fractions = ({"assay name": f"run {k}", "comment[data file]": f"F{k}.raw"} for k in (1, 2))
    sheet = pd.concat(pd.DataFrame(plex | fraction) for fraction in fractions)
    table = frame.assign(pool=frame.mean(axis=1)).set_axis(plex[by], axis=1)
    prepared = prepare(read(table, samples=saved(sheet.to_csv(sep="\t", index=False))))
    assert prepared.levels == ("A", "B")
    np.testing.assert_array_equal(prepared.values, frame)
    assert said(prepared, "marks as pooled")


@pytest.fixture
def sheet(frame):
    return pd.DataFrame({"group": GROUPS, "Day": [1, 2, 3] * 2, "site": ["x, y"] * 2 + ["z"] * 4}, frame.columns)


@pytest.mark.parametrize(
    ("subset", "kept"),
    [("day=1,3", [0, 2, 3, 5]), ({"Day": [2]}, [1, 4]), (["group=B", "day = 1, 2"], [3, 4]), ("site=x, y", [0, 1])],
)
def test_a_subset_is_as_if_only_those_samples_were_given(frame, sheet, subset, kept):
    data = read(frame, samples=sheet, subset=subset)
    np.testing.assert_array_equal(data.values, frame.iloc[:, kept])
    assert list(data.listed_samples().index) == list(frame.columns[kept])


@pytest.mark.parametrize(
    ("subset", "cause"),
    [
        ("day", "a column and its labels"),
        ("week=1", "no column 'week'"),
        ("day=4", "asks for '4'.*It has '1', '2', '3'"),
        (["group=B", "site=x, y"], "leaves no sample"),
    ],
)
def test_a_subset_that_cannot_be_made(frame, sheet, subset, cause):
    with pytest.raises(InputError, match=cause):
        read(frame, samples=sheet, subset=subset)
