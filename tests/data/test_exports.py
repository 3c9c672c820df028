"""Tables as other programs and spreadsheets lay them out."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gaga_bayes.design.suggestion import likely_name_pattern
from gaga_bayes.errors import InputError
from gaga_bayes.io import read

GROUPS = list("AAABBB")
CHANCE = np.random.default_rng(0).random((200, 6))


def assert_values(data, frame):
    assert list(data.features["feature"]) == list(frame.index)
    np.testing.assert_array_equal(data.values, frame.to_numpy())


def workbook(rows, merged=()):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(stream)
    return stream.getvalue()


def rows_of(frame):
    return frame.reset_index().to_numpy().tolist()


@pytest.mark.parametrize("ids_first", [False, True])
def test_perseus(saved, frame, ids_first):
    columns = [*frame, "gene"] if not ids_first else ["gene", *frame]
    header, body = frame.reset_index()[columns].to_csv(sep="\t", index=False).split("\n", 1)
    types = "\t".join("T" if title == "gene" else "E" for title in columns)
    labels = "\t".join("" if title == "gene" else title[0] for title in columns)
    data = read(saved(f"{header}\n#!{{Type}}{types}\n#!{{C:Strain}}{labels}\n{body}"))
    assert_values(data, frame)
    assert data.samples.to_dict("list") == {"Strain": GROUPS}


@pytest.mark.parametrize("separator", ["\t", ","])
def test_lists_in_cells_do_not_decide_the_separator(saved, frame, separator):
    lists = [";".join(map(str, range(3 + i % 37))) for i in range(200)]
    assert_values(read(saved(frame.assign(evidence=lists).to_csv(sep=separator))), frame)


@pytest.mark.parametrize(
    "titles",
    [
        ["{}.Detection Pval", "{}.MIN_Signal"],
        ["{}_conf_lo", "{}_conf_hi"],
        ["{} SE"],
        ["PEP {}"],
    ],
)
def test_columns_about_each_sample_are_not_samples(frame, titles):
    table = pd.concat([frame, *((frame * 0.9).rename(columns=title.format) for title in titles)], axis=1)
    assert_values(read(table), frame)


@pytest.mark.parametrize("extra", [CHANCE, (CHANCE * 9).round(), CHANCE - 0.5], ids=["unit", "count", "signed"])
def test_numbered_columns_of_another_kind_are_not_samples(frame, extra):
    data = read(frame.join(pd.DataFrame(extra, frame.index).add_prefix("u")))
    assert_values(data, frame)
    assert "6 numeric columns for annotation" in data.warnings[0]


def test_means_are_told_by_their_titles_or_by_the_sheet(frame):
    means = {"A": frame.iloc[:, :3].mean(axis=1).round(1), "overall": frame.mean(axis=1).round(1)}
    assert "Took 'overall' for 1 sample" in read(frame.assign(**means)).warnings[0]
    assert_values(read(frame.assign(overall=means["overall"]), samples=pd.Series(GROUPS, frame.columns)), frame)
    assert_values(read(frame.assign(Mean_1=means["A"], Mean_2=frame.iloc[:, 3:].mean(axis=1))), frame)


def test_a_sample_titled_unlike_the_rest_is_said(frame):
    frame = frame.rename(columns={"B_3": "pool"})
    data = read(frame)
    assert_values(data, frame)
    assert "Took 'pool' for 1 sample" in data.warnings[0]
    assert read(frame, samples=pd.Series(GROUPS, frame.columns)).warnings == ()


@pytest.mark.parametrize(
    "names",
    [
        "FullLength_1 FullLength_2 FullLength_3 Cut_1 Cut_2 Cut_3",
        "#1_WT #2_WT #3_WT #4_KO #5_KO #6_KO",
        "M N O P Q R",
        "Average_1 Average_2 Average_3 High_1 High_2 High_3",
        "Norm1 Norm2 Norm3 Norm4 TumA TumB",
    ],
)
def test_samples_titled_like_annotation(frame, names):
    frame.columns = names.split()
    assert_values(read(frame), frame)


def test_numbered_statistics_alone_are_not_samples(frame):
    with pytest.raises(InputError, match="no columns of values"):
        read(pd.DataFrame(CHANCE, frame.index).add_prefix("pval"))


def test_text_in_the_last_sample_is_refused(saved, frame):
    frame["B_3"] = [f"<{value}" if i % 4 else value for i, value in enumerate(frame["B_3"])]
    with pytest.raises(InputError, match="column 'B_3', is not a number"):
        read(saved(frame.to_csv()))


@pytest.mark.parametrize("title", ["{}.AVG_Signal", "AVG_Signal-{}", "{} MaxLFQ Intensity"])
def test_a_sheet_need_not_repeat_the_measure(frame, title):
    data = read(frame.rename(columns=title.format), samples=pd.Series(GROUPS, frame.columns)[::-1])
    assert list(data.samples["group"]) == GROUPS


@pytest.mark.parametrize("second", [[], [[None, 1, 2, 3, 1, 2, 3]], [[None, *["r1", "r2", "r3"] * 2]]])
def test_merged_headers_give_the_groups(saved, frame, second):
    data = read(saved(workbook([["Gene", "A", None, None, "B", None, None], *second, *rows_of(frame)])))
    assert_values(data, frame)
    assert list(data.samples["group"]) == GROUPS


def test_a_header_row_of_measures(saved, frame):
    both = pd.concat([frame, frame * 2], axis=1)
    path = saved(workbook([[None, "Normalized", *[None] * 5, "Raw"], ["Gene", *frame, *frame], *rows_of(both)]))
    with pytest.raises(InputError, match=r"--columns 'Normalized \*'"):
        read(path)
    assert_values(read(path, columns="Normalized *"), frame)


def test_merged_labels_in_a_sample_sheet(saved, frame):
    rows = [["group", "sample"], *([name[0] if name.endswith("1") else None, name] for name in frame)]
    assert list(read(frame, samples=saved(workbook(rows, ["A2:A4", "A5:A7"]))).samples["group"]) == GROUPS


def test_maxquant_sites_and_patterns(frame):
    table = pd.concat([frame.add_prefix("Intensity "), (frame / 2).add_prefix("iBAQ ")], axis=1)
    table = table.assign(**{"Positions within proteins": 5, "Intensity___1": 1.5, "iBAQ peptides": 9})
    table = table.join(frame.add_prefix("Intensity ").add_suffix("___1")).rename_axis("Proteins")
    frame = frame.add_suffix("_5", axis=0)
    assert_values(read(table), frame)
    assert_values(read(table, columns="iBAQ *"), frame / 2)


def test_maxquant_channels_are_not_mixed_with_their_sums(frame):
    table = frame.set_axis([f"Intensity {label} {run}" for label in "LH" for run in "xyz"], axis=1)
    sums = {f"Intensity {run}": table.filter(regex=f" {run}$").sum(axis=1) for run in "xyz"}
    assert_values(read(table.assign(**sums).rename_axis("Protein IDs")), frame)


def test_maxquant_flags_outlive_the_other_columns(frame):
    assert list(read(frame.assign(Reverse=["+"] + [""] * 199)).excluded[:2]) == ["decoy", ""]
    assert read(frame.assign(Reverse=["+", "-"] * 100)).excluded is None


def test_a_long_table_with_several_numbers_is_refused(frame):
    long = frame.reset_index().melt("gene", var_name="Run").assign(group="A", n_runs=6, share=0.5)
    with pytest.raises(InputError, match="long table"):
        read(long)


def test_whole_numbers_without_a_header_are_refused(saved, frame):
    frame.index = [f"{chr(65 + i % 26)}{chr(65 + i // 26)}1" for i in range(200)]
    with pytest.raises(InputError, match="no header"):
        read(saved(frame.astype(int).to_csv(header=False)))


def test_a_header_behind_a_hash(saved, frame):
    assert_values(read(saved("# " + frame.to_csv(sep=" "))), frame)


def test_summaries_below_the_table(saved, frame):
    assert_values(read(saved(pd.concat([frame, frame.agg(["mean", "std", "max"])]).to_csv())), frame)
    frame = frame.rename(index={"g199": "MAX"})
    assert_values(read(saved(frame.to_csv())), frame)


def test_row_numbers_of_a_sorted_table_are_not_ids(saved, frame):
    assert_values(read(saved(frame.reset_index().sort_values("A_1").to_csv())), frame.sort_values("A_1"))


@pytest.mark.parametrize("mark", [".", ","])
def test_thousands_separators_in_whole_numbers(saved, frame, mark):
    whole = frame[:40].round()
    data = read(saved(whole.map(lambda x: f"{x:,.0f}".replace(",", mark)).to_csv(sep="\t")))
    assert_values(data, whole)
    assert "and so on" in data.warnings[0]


@pytest.mark.parametrize("separator", ["\t", ";"])
@pytest.mark.parametrize("mark", [".", ","])
def test_three_fixed_decimals_beside_a_column_of_counts(saved, frame, separator, mark):
    log2 = np.log2(frame).round(3)
    text = log2.assign(Peptides=range(200)).to_csv(sep=separator, decimal=mark, float_format="%.3f")
    assert_values(read(saved(text)), log2)


def test_a_series_matrix_saved_again_by_a_spreadsheet(saved, frame):
    rows = [["!Series_title", "x"], ["!Sample_characteristics_ch1", *(f"strain: {name}" for name in GROUPS)]]
    rows += [["!series_matrix_table_begin"], ["ID_REF", *frame], *rows_of(frame), ["!series_matrix_table_end"]]
    data = read(saved("".join(",".join(map(str, row + [""] * (7 - len(row)))) + "\n" for row in rows)))
    assert_values(data, frame)
    assert list(data.samples["strain"]) == GROUPS
    assert_values(read(saved(workbook(rows))), frame)


@pytest.mark.parametrize("title", ["{} MaxLFQ Intensity", "{}_FPKM"])
def test_groups_are_guessed_from_names_that_end_in_a_measure(frame, title):
    frame = frame.rename(columns=title.format)
    assert list(read(frame, name_pattern=likely_name_pattern(list(frame))).samples["group"]) == GROUPS


def test_units_and_notes_in_a_sample_sheet(saved, frame):
    body = "".join(f"{name},{name[0]},5\n" for name in frame)
    data = read(frame, samples=saved(f"sample,group,dose\n,-,(mg)\n{body}\nAll were taken in May\n"))
    assert data.samples.to_dict("list") == {"group": GROUPS, "dose": ["5"] * 6}


def test_the_weights_of_a_pcl_file_are_no_feature_and_no_sample(saved, frame):
    rows = [["UID", "NAME", "GWEIGHT", *frame], ["EWEIGHT", "", "", *[1] * 6]]
    rows += [[name, f"the {name} gene", 1, *values] for name, *values in rows_of(frame)]
    assert_values(read(saved("".join("\t".join(map(str, row)) + "\n" for row in rows))), frame)
