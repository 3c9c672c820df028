"""Binary and structured formats, Python objects, large inputs, and damage to any of them."""

import contextlib
import gzip
import io

import anndata
import dask.array
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from gaga_bayes.data import LazyMatrix, limits, matrix, prepare, row_chunks, write_var
from gaga_bayes.errors import InputError
from gaga_bayes.io import read

GROUPS = list("AAABBB")


def annotated(frame, store=np.asarray):
    obs = pd.DataFrame({"group": pd.Categorical(GROUPS)}, index=frame.columns.astype(object))
    return anndata.AnnData(store(frame.to_numpy().T), obs=obs, var=pd.DataFrame(index=frame.index.astype(object)))


def write(kind, frame, path):
    text = frame.to_csv(sep="\t", lineterminator="\n")
    if kind == "xlsx":
        frame.to_excel(out := io.BytesIO())
        path.write_bytes(out.getvalue())
    elif kind == "parquet":
        frame.to_parquet(path)
    elif kind.startswith("h5ad"):
        stores = {"h5ad": np.asarray, "h5ad-csr": scipy.sparse.csr_matrix, "h5ad-csc": scipy.sparse.csc_matrix}
        annotated(frame, stores[kind]).write_h5ad(path)
    elif kind == "gct":
        path.write_text(f"#1.3\n{len(frame)}\t6\t0\t0\n{text}")
    elif kind == "geo":
        path.write_text(f'!Series_title\t"x"\n!series_matrix_table_begin\n{text}!series_matrix_table_end\n')
    else:
        path.write_text(frame.T.to_csv(index_label="sample") if kind == "turned" else text)
    return path


KINDS = ["text", "turned", "xlsx", "parquet", "h5ad", "h5ad-csr", "h5ad-csc", "gct", "geo"]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_format_gives_the_same_values(tmp_path, monkeypatch, frame, kind, packed, large):
    if large:
        monkeypatch.setattr(limits, "LAZY_CELLS", 100)
        monkeypatch.setattr(matrix, "BLOCK_CELLS", 420)
    frame.iloc[3, 2] = np.nan
    path = write(kind, frame, tmp_path / "input")
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    data = read(path)
    assert isinstance(data.values, LazyMatrix) == large
    np.testing.assert_array_equal(np.vstack([block for _, block in row_chunks(data.values)]), frame)
    np.testing.assert_array_equal(data.values[[150, 3]], frame.iloc[[150, 3]])
    assert list(data.features["feature"]) == list(frame.index)
    assert list(data.samples.index) == list(frame.columns)


@pytest.mark.parametrize("large", [False, True])
def test_rows_that_are_not_data_are_left_out_wherever_they_stand(saved, monkeypatch, frame, large):
    if large:
        monkeypatch.setattr(limits, "LAZY_CELLS", 100)
        monkeypatch.setattr(matrix, "BLOCK_CELLS", 420)
    top, middle, foot = (frame[:1].set_axis([name]) for name in ("N_unmapped", "__ambiguous", "Total"))
    data = read(saved(pd.concat([top, frame[:90], middle, frame[90:], foot]).to_csv()))
    np.testing.assert_array_equal(data.values, frame)
    assert list(data.features["feature"]) == list(frame.index)
    turned = frame.T.rename_axis("sample")
    data = read(saved(pd.concat([turned, turned.sum().to_frame("Total").T]).to_csv(index_label="sample")))
    np.testing.assert_array_equal(data.values, frame)


def test_a_zarr_array_is_named_by_its_attributes(tmp_path, frame):
    array = zarr.create_array(tmp_path / "x", data=frame.to_numpy(), attributes={"samples": list(frame), "features": 3})
    data = read(array)
    assert (list(data.samples.index), data.features["feature"][199]) == (list(frame), "199")
    array.attrs["features"] = ["a", "b"]
    with pytest.raises(InputError, match="attribute 'features' must list 200 names, and lists 2"):
        read(array)


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_files_raise_only_input_errors(tmp_path, saved, frame, kind):
    whole = write(kind, frame[:8], tmp_path / "whole").read_bytes()

    @settings(max_examples=40)
    @given(
        st.floats(0, 1),
        st.integers(0, 40),
        st.binary(max_size=6) | st.sampled_from([b'"', b"\n", b"\t"]),
        st.booleans(),
    )
    def check(where, lost, junk, packed):
        content = gzip.compress(whole, mtime=0) if packed else whole
        at = int(where * len(content))
        # The HDF5 library can loop for ever on altered bytes, so those files are only cut.
        rest = b"" if kind.startswith("h5ad") and not packed else junk + content[at + lost :]
        with contextlib.suppress(InputError):
            assert read(saved(content[:at] + rest)).values.ndim == 2

    check()


@pytest.mark.parametrize("kind", ["gct", "geo", "xlsx", "parquet", "h5ad"])
def test_a_file_cut_at_the_end_of_a_line_is_refused(tmp_path, saved, frame, kind):
    whole = write(kind, frame, tmp_path / "whole").read_bytes()
    with pytest.raises(InputError, match="cut short"):
        read(saved(whole[: whole.rfind(b"\n", 0, len(whole) // 2) + 1 or len(whole) // 2]))


def test_a_gct_file_below_a_title_and_with_an_empty_row(saved):
    data = read(saved("My study\n\n#1.3\n2\t2\t0\t1\nid\ta\tb\n\ndose\t1\t2\ng\t1.5\t2.5\nh\t3.5\t4.5\n"))
    assert (data.values.tolist(), list(data.samples["dose"])) == ([[1.5, 2.5], [3.5, 4.5]], ["1", "2"])


def test_worksheets(tmp_path, frame):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"sample": frame.columns, "group": GROUPS}).to_excel(book, sheet_name="design", index=False)
        frame.to_excel(book, sheet_name="raw", startrow=2, startcol=1)
        (frame * 2).to_excel(book, sheet_name="scaled")
    with pytest.raises(InputError, match="--sheet: 'raw', 'scaled'"):
        read(path)
    data = read(path, sheet="raw", samples=path)
    np.testing.assert_array_equal(data.values, frame)
    assert list(data.samples["group"]) == GROUPS
    np.testing.assert_array_equal(read(path, sheet="3").values, frame * 2)


def test_error_cells_are_said_and_a_far_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "s1", "s2"], ["a", "#DIV/0!", 1.5], ["b", 2.5, 3.5]):
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert "#DIV/0!" in read(path).warnings[0]
    book.active["XFD100000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="limit"):
        read(path)


def test_geo_characteristics_are_read_by_key(saved):
    data = read(
        saved(
            '!Sample_geo_accession\t"GSM1"\t"GSM2"\n!Sample_characteristics_ch1\t"sex: F"\t"tissue: lung"\n'
            '!Sample_characteristics_ch1\t"Tissue: gut; age: 3"\t""\n!series_matrix_table_begin\n'
            '"ID_REF"\t"GSM1"\t"GSM2"\n"1"\t1.5\tnull\n"2"\t2.5\t3.5\n!series_matrix_table_end\n'
        )
    )
    assert data.samples.fillna("").to_dict("list") == {"sex": ["F", ""], "tissue": ["gut", "lung"], "age": ["3", ""]}


@pytest.mark.parametrize(
    ("cell", "key", "label"),
    [
        ("Alb-Cre::Pten fl/fl", "characteristics 1", "Alb-Cre::Pten fl/fl"),
        ("harvested 08:00", "characteristics 1", "harvested 08:00"),
        ("time: 08:00", "time", "08:00"),
        ("age:40", "age", "40"),
        ("genotype: Alb-Cre::Pten", "genotype", "Alb-Cre::Pten"),
        ('site: 5" from the edge', "site", '5" from the edge'),
        ('site: so-called "core"', "site", 'so-called "core"'),
    ],
)
def test_geo_labels_are_as_written(saved, cell, key, label):
    table = "!series_matrix_table_begin\nID_REF\tGSM1\tGSM2\na\t1.5\t2.5\n!series_matrix_table_end\n"
    data = read(saved(f'!Sample_characteristics_ch1\t"{cell}"\t"{cell}"\n{table}'))
    assert data.samples.to_dict("list") == {key: [label] * 2}


def test_python_objects_are_read_and_never_changed(tmp_path, frame):
    frame.iloc[0, 0] = 0
    values = frame.to_numpy().copy()
    labelled = xarray.DataArray(values.T, dims=("sample", "gene"), coords={"group": ("sample", GROUPS)})
    zarr.save_array(tmp_path / "array", values)
    labelled.to_dataset(name="x").drop_vars("group").to_zarr(tmp_path / "xarray", consolidated=False)
    sources = [frame, values, labelled, annotated(frame), annotated(frame, scipy.sparse.csr_matrix)]
    sources += [dask.array.from_array(values, chunks=(50, 3)), tmp_path / "array", tmp_path / "xarray"]
    expected = prepare(read(values), group=GROUPS, normalize="median")
    for source in sources:
        prepared = prepare(read(source), group=GROUPS, normalize="median")
        np.testing.assert_allclose(np.asarray(prepared.values), expected.values, rtol=1e-12)
    assert isinstance(prepared.values, LazyMatrix)
    assert values[0, 0] == 0
    np.testing.assert_array_equal(frame, values)
    assert list(read(labelled).samples["group"]) == GROUPS


@pytest.mark.parametrize(
    "source", [None, 3, np.ones(4), np.array([["a"]]), [[1], [1, 2]], pd.DataFrame(), "nowhere.tsv"]
)
def test_other_objects_are_refused(source):
    with pytest.raises(InputError):
        read(source)


def test_results_go_to_var_by_id(tmp_path, frame):
    adata = annotated(frame)
    write_var(adata, pd.DataFrame({"feature": frame.index, "prob": np.arange(200.0), "note": "x"})[::-1])
    adata.write_h5ad(tmp_path / "out.h5ad")
    assert read(tmp_path / "out.h5ad").features.iloc[7].tolist() == ["g7", "7", "x"]
    with pytest.raises(InputError, match="not fitted"):
        write_var(adata, pd.DataFrame({"feature": ["g1"], "prob": [0.5]}))
