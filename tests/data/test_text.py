"""Delimited text, as R, pandas, spreadsheets and people save it."""

import bz2
import csv
import gzip
import io
import lzma
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gaga_bayes.data import limits
from gaga_bayes.errors import InputError
from gaga_bayes.io import read, source

BODY = "g1\t1.5\t2.5\t3.5\t4.5\ng2\t10.5\t20.5\tNA\t40.5\ng3\t7.25\t8\t9\t6\n"
TABLE = "gene\tA1\tA2\tB1\tB2\n" + BODY
VALUES = [[1.5, 2.5, 3.5, 4.5], [10.5, 20.5, np.nan, 40.5], [7.25, 8, 9, 6]]

ids = st.one_of(st.sampled_from(["00123", "NA", "1E5", "=1+1", "a,b;c", 'say "x"', "5' UTR", "é"]), st.just("TP53"))
cells = st.one_of(st.none(), st.floats(-1e12, 1e12).map(lambda x: round(x, 5)), st.floats(1e-30, 1e-3))


@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(ids, st.lists(cells, min_size=4, max_size=4)), min_size=1, max_size=8),
    separator=st.sampled_from("\t,;| "),
    mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    missing=st.sampled_from(["", "NA", "NaN", "null", "Filtered", "#N/A"]),
    corner=st.sampled_from([["gene"], [""], []]),
    title=st.sampled_from(["", "Results of run 7\n\n", "# made by a script, version 2\n"]),
    pack=st.sampled_from([bytes, gzip.compress, partial(bz2.compress, compresslevel=1), lzma.compress]),
)
def test_any_dialect_reads_back_the_same(
    saved, rows, separator, mark, quoting, end, encoding, missing, corner, title, pack
):
    rows = [*rows, ("x", [12.5, 13.25, 14.5, 11.75]), ("y", [2.5, 3.25, 4.5, 1.75])]
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerow([*corner, "A1", "A2", "B1", "B2"])
    writer.writerows([name, *(missing if x is None else repr(x).replace(".", mark) for x in xs)] for name, xs in rows)
    data = read(saved(pack((title + out.getvalue()).replace("\n", end).encode(encoding))))
    assert list(data.features["feature"]) == [name for name, _ in rows]
    assert list(data.samples.index) == ["A1", "A2", "B1", "B2"]
    np.testing.assert_array_equal(data.values, np.array([xs for _, xs in rows], dtype=float))


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + TABLE.replace("\t", ";"),
        "#" + TABLE,
        "Exported\t2024\nRows\t3\n\n" + TABLE,
        "A title\t\t\t\t\n\t\t\t\t\n" + TABLE + "\t\t\t\t\n\n",
        "# a, b, c, d, e\n" + TABLE.replace("\t", ","),
        "```\n" + TABLE + "```\n",
        TABLE + "Total\t19.25\t31\t12.5\t51\n",
        TABLE + "\nValues are in arbitrary units\t\t\t\t\n",
        TABLE.replace("g2", "# a remark\n\ng2"),
        TABLE.replace("\n", "\t\t\n"),
        "gene\tA1\tA2\tB1\tB2\n" + BODY.replace("\n", "\t\n"),
        "A1\tA2\tB1\tB2\t\n" + BODY,
        "gene\tA1\tA2\tB1\tB2\n\tng\tng\tng\tng\n" + BODY,
        TABLE.replace("\t", "    "),
        TABLE.replace("\t", ", "),
        "\t" + TABLE.replace("\n", "\n\t"),
        "".join(f"{number}\t{line}\n" for number, line in zip(["", 0, 1, 2], TABLE.splitlines(), strict=True)),
        TABLE.replace("gene\t", "gene\tnote\t")
        .replace("g1\t", 'g1\t"open\t')
        .replace("g2\t", "g2\tx\t")
        .replace("g3\t", 'g3\t5"\t'),
        TABLE.replace("gene\t", "gene\tnote\t")
        .replace("g1\t", 'g1\t"two\nlines"\t')
        .replace("g2\t", "g2\tx\t")
        .replace("g3\t", "g3\t\t"),
    ],
)
def test_what_surrounds_a_table_does_not_change_it(saved, text):
    data = read(saved(text))
    assert list(data.features["feature"]) == ["g1", "g2", "g3"]
    assert list(data.samples.index) == ["A1", "A2", "B1", "B2"]
    np.testing.assert_array_equal(data.values, VALUES)


@pytest.mark.parametrize(
    ("header", "column", "labels"),
    [
        ("gene\tA1\tA2\tB1\tB2\n\tx\tx\ty\ty\n", "group", "xxyy"),
        ("\tx\t\ty\t\ngene\tA1\tA2\tB1\tB2\n", "group", "xxyy"),
        ("gene\tA1\tA2\tB1\tB2\nclass\t0\t0\t1\t1\n", "class", "0011"),
        ("group\tx\tx\ty\ty\nsample\tA1\tA2\tB1\tB2\ngene\t\t\t\t\n", "group", "xxyy"),
        ("\tx\tx\ty\ty\ngene\t1\t2\t1\t2\n", "group", "xxyy"),
        ("gene\tx\tx\ty\ty\n", "group", "xxyy"),
        ("gene\tA1\tA2\tB1\tB2\nage\t3.5\t4\t5\t6\n", "age", ["3.5", "4", "5", "6"]),
    ],
)
def test_labels_in_the_header(saved, header, column, labels):
    data = read(saved(header + BODY))
    assert list(data.samples[column]) == list(labels)
    assert data.samples.index.is_unique
    np.testing.assert_array_equal(data.values, VALUES)


def test_samples_named_by_numbers(saved):
    assert list(read(saved("probe\t01005\t01010\t3\t4\n" + BODY)).samples.index) == ["01005", "01010", "3", "4"]


@pytest.mark.parametrize(
    ("cell", "mark"), [("1,234.5", "."), ("1.234,5", ","), ("1\u00a0234,5", ","), ("1'234.5", ".")]
)
def test_thousands_separators(saved, cell, mark):
    assert read(saved(TABLE.replace(".", mark).replace(f"\t1{mark}5", f"\t{cell}"))).values[0, 0] == 1234.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("20.5", "high"), r"'high' in line 3 \('g2'\), column 'A2'"),
        (TABLE.replace("20.5", "20,5"), "decimal mark"),
        ("id\ta\tb\nx\t1,234\t567\ny\t2,345\t89\n", "decimals or thousands"),
        (TABLE[:-5], "Line 4 has 3 fields"),
        (TABLE.replace("40.5", "40.5\t7"), "Line 3 has 6 fields"),
        (BODY, "no header"),
        (TABLE.replace("1.5\t2.5\t3.5\t4.5", "x\tx\tx\tx") + BODY * 2, "'x' in line 2"),
        ("id\ts1\ts2\ts3\na\t1.5\tbad\t2.5\nb\t3.5\tbad\t4.5\n", "'bad' in line 2"),
        ("", "empty"),
        ("gene\tA1\tA2\n", "one row"),
        ("gene\nx\ny\n", "one column"),
        ("<!DOCTYPE html><html>", "web page"),
        ("gene\tsample\tvalue\n" + "".join(f"g{i // 6}\ts{i % 6}\t{i}.5\n" for i in range(60)), "long table"),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_a_column_that_starts_with_a_thousand_empty_cells_is_numeric(saved, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_CHARACTERS", 2000)
    rows = [f"g{i}\t{i}.5\t{i}.25\t{'' if i < 1000 else i + 0.75}\n" for i in range(1100)]
    data = read(saved("id\ts1\ts2\ts3\n" + "".join(rows)))
    assert np.isnan(data.values[:1000, 2]).all()
    np.testing.assert_array_equal(data.values[1000:, 2], np.arange(1000, 1100) + 0.75)


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
@pytest.mark.parametrize("mark", ".,")
def test_a_file_of_many_chunks(saved, monkeypatch, frame, quoting, mark):
    monkeypatch.setattr(source, "CHUNK_CHARACTERS", 500)
    frame = frame.iloc[np.arange(800) % 200].mask(np.random.default_rng(0).random((800, 6)) < 0.1)
    table = frame.assign(note=[""] * 700 + ["a;b", 'say "x"', "two\nlines", "é"] * 25)
    table.insert(2, "P.Value", 0.5)
    text = table.to_csv(sep=";", decimal=mark, quoting=quoting, lineterminator="\n")
    data = read(saved(text + ";;;;;;;;\n"))
    np.testing.assert_array_equal(data.values, frame)
    assert list(data.features["feature"]) == list(frame.index)
    assert list(data.features["note"]) == list(table["note"])
    with pytest.raises(InputError, match="'oops' in line 827"):
        read(saved(text + "z;1;oops;1;1;1;1;1;\n"))


def test_a_short_header_may_start_with_a_numeric_annotation(saved, frame):
    table = frame.assign(GeneID=range(200))[["GeneID", *frame]]
    np.testing.assert_array_equal(read(saved(table.to_csv(index_label=False))).values, frame)


def test_ids_are_kept_as_written(saved):
    written = ["00123", "NA", "1E5", "00123", "2-Sep", "<b>x</b>", "=1+1"]
    data = read(saved("id,s1,s2\n" + "".join(f"{name},1.5,2.5\n" for name in written)))
    assert list(data.features["feature"]) == written
    assert [("'2-Sep'" in found, found.kind) for found in data.warnings] == [(True, "input")]


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("MAX_FEATURES", 2, TABLE.encode()),
        ("MAX_SAMPLES", 3, TABLE.encode()),
        ("MAX_LINE", 1000, b"x" * 2000),
        ("MAX_BYTES", 5000, gzip.compress((TABLE + BODY * 200).encode())),
        ("EXPANSION_GRACE", 10_000, gzip.compress((TABLE + BODY * 50_000).encode())),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(saved, monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="limit"):
        read(saved(content))
