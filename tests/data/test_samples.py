"""Sample sheets and groups."""

import io

import pandas as pd
import pytest

from gaga_bayes.data import prepare
from gaga_bayes.errors import InputError
from gaga_bayes.io import read

ROWS = "B_3,B\nA_1,A\nB_1,B\nA_3,A\nB_2,B\nA_2,A\n"
SHEET = "sample,group\n" + ROWS


def labels(prepared):
    return "".join(prepared.levels[code] for code in prepared.codes)


@pytest.mark.parametrize(
    "text",
    [
        SHEET,
        ROWS,
        "group\n" + ROWS,
        "#Sample ID;Group\r" + ROWS.replace(",", ";").replace("\n", "\r"),
        "My design,\nDate,2024\n\n" + SHEET + ",\n",
        SHEET.replace(",", " "),
        SHEET.replace("A_1,A", "A_1,A "),
        "sample,B_3,A_1,B_1,A_3,B_2,A_2\ngroup,B,A,B,A,B,A\n",
        pd.read_csv(io.StringIO(SHEET)).iloc[:, ::-1].to_csv(sep="\t"),
    ],
)
def test_samples_are_matched_by_name_and_groups_come_in_the_sheets_order(saved, frame, text):
    prepared = prepare(read(frame, samples=saved(text)))
    assert (labels(prepared), prepared.levels, prepared.warnings) == ("AAABBB", ("B", "A"), ())


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("X0100{}", "0100{}"), ("s.{}", "s-{}"), ("0100{}", "100{}"), ("WT {}", "wt{}"), ("s{}.CEL", "s{}")],
)
def test_respelled_names_are_matched_and_said(frame, ours, theirs):
    frame.columns = [ours.format(j) for j in range(6)]
    data = read(frame, samples={theirs.format(j): "AB"[j > 2] for j in reversed(range(6))})
    assert "".join(data.samples["group"]) == "AAABBB"
    assert "spells differently" in data.warnings[0]


def test_an_ambiguous_spelling_is_not_matched(frame):
    frame.columns = ["s-1", "s 1", "a", "b", "c", "d"]
    with pytest.raises(InputError, match=r"'s\.1'"):
        read(frame, samples={"s.1": "A", "a": "A", "b": "B"})


def test_unlisted_and_unlabelled_samples_are_left_out_and_said(saved, frame):
    prepared = prepare(read(frame, samples=saved("sample,group\nA_1,10\nA_2,10\nA_3,NA\nB_1,2\nB_2,2\n")))
    assert prepared.levels == ("10", "2")
    assert (prepared.values == frame[["A_1", "A_2", "B_1", "B_2"]].to_numpy()).all()
    assert "'B_3'" in prepared.warnings[0]
    assert "'A_3'" in prepared.warnings[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHEET + "C_1,B\n", "'C_1', which the data lack"),
        ("sample,group\nC_1,B\n" + ROWS, "'C_1', which the data lack"),
        (SHEET + "A_1,B\n", "'A_1' more than once"),
        ("sample,group\nx,A\ny,B\n", "No column"),
        ("sample,group\nA_1,A\nB_1,B\n", "has one sample"),
        (SHEET.replace(",B", ",A"), "two groups"),
        (SHEET.replace("group", "arm"), "--group: 'arm'"),
        ("5 2 1\n# A B\n0 0 1 1 1\n", "labels 5 samples"),
    ],
)
def test_refusals(saved, frame, text, message):
    with pytest.raises(InputError, match=message):
        prepare(read(frame, samples=saved(text)))


def test_labels_typed_in_two_ways_get_a_warning(frame):
    assert "'B', 'b.'" in prepare(read(frame), group=[*"AAABB", "b."]).warnings[0]


def test_levels_select_and_order_and_one_group_may_be_single(frame):
    data = read(frame, samples=list("AABCCC"))
    assert labels(prepare(data)) == "AABCCC"
    assert prepare(data, levels=["C", "A"]).codes.tolist() == [1, 1, 0, 0, 0]
    with pytest.raises(InputError, match="no group 'D'"):
        prepare(data, levels=["A", "D"])


@pytest.mark.parametrize("line", ["0 0 0 1 1 1", "A A A B B B", "x x x y y y"])
def test_cls(saved, frame, line):
    assert labels(prepare(read(frame, samples=saved(f"6 2 1\n# A B\n{line}\n")))) == "AAABBB"


def test_cls_numbers_name_the_classes_in_genepatterns_order(saved, frame):
    prepared = prepare(read(frame, samples=saved("6 2 1\n# A B\n1 1 1 0 0 0\n")))
    assert (labels(prepared), prepared.levels) == ("BBBAAA", ("A", "B"))
    assert "GSEA would give" in prepared.warnings[0]


def sdrf(rows):
    titles = "source name", "comment[modification parameters]", "comment[modification parameters]", "comment[data file]"
    body = ([source, "NT=Oxidation", "NT=Acetyl", file, label] for source, file, label in rows)
    return "".join("\t".join(row) + "\n" for row in ([*titles, "factor value[genotype]"], *body))


def test_sdrf(saved, frame):
    by_run = [(f"s{j}", f"{name}.raw", name[0] if j else "not available") for j, name in enumerate(frame)]
    by_source = [
        (name, f"f{j}{k}.raw", label)
        for j, (name, (*_, label)) in enumerate(zip(frame, by_run, strict=True))
        for k in "12"
    ]
    for rows in (by_run, by_source):
        data = read(frame, samples=saved(sdrf(rows)))
        assert labels(prepare(data)) == labels(prepare(data, group="factor value[genotype]")) == "AABBB"


def test_decimal_commas_in_a_sheet_are_numbers(saved, frame):
    rows = "".join(f"{name};{name[0]};{age};1,000\n" for name, age in zip(frame, ["31,5", "40", "NA"] * 2, strict=True))
    data = read(frame, samples=saved("sample;group;age;dose\n" + rows))
    assert (list(data.samples["age"][:2]), data.samples["dose"].iloc[0]) == (["31.5", "40"], "1,000")


@pytest.mark.parametrize("ages", [("31.5", "1,200.5"), ("31,5", "1.200,5"), ("31,5", "1 200,5")])
def test_thousands_in_a_sheet_are_numbers(frame, ages):
    data = read(frame, samples=pd.DataFrame({"age": ages * 3}, frame.columns))
    assert list(data.samples["age"][:2]) == ["31.5", "1200.5"]


def test_name_patterns(frame):
    assert labels(prepare(read(frame, name_pattern="^(.)_"))) == "AAABBB"
    assert list(read(frame, name_pattern=r"(?P<arm>.)_(?P<pair>\d)").samples["pair"]) == list("123123")
    assert labels(prepare(read(frame.add_prefix("/d/").add_suffix(".raw"), name_pattern="^(.)_"))) == "AAABBB"
    for pattern in ("(", "A", "(Z)"):
        with pytest.raises(InputError, match="--name-pattern"):
            read(frame, name_pattern=pattern)
