"""Real files, through `gaga-bayes inspect`, and GEO accessions through a server on this machine."""

import http.server
import json
import shlex
import threading

import pandas as pd
import pytest

from gaga_bayes.cli import main
from gaga_bayes.errors import InputError
from gaga_bayes.io import read

SERIES = "GSE14520-GPL571_series_matrix.txt.gz"


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


def test_every_file_is_read_as_expected(shared, capsys):
    for row in pd.read_csv(shared / "wild" / "EXPECTED.tsv", sep="\t").to_dict("records"):
        code, out, err = run(capsys, "inspect", shared / "wild" / row["file"], "--json")
        if not row["n_features"]:
            assert (code, "no values" in err) == (2, True)
            continue
        facts = json.loads(out)
        for key in ("n_features", "n_samples", "n_missing", "n_zero", "n_negative", "n_duplicate_ids"):
            assert facts[key] == row[key], (row["file"], key)
        assert facts["sum"] == pytest.approx(row["sum_finite"], rel=1e-9)
        assert not any("refused" in warning for warning in facts["warnings"])


def expected(shared, folder):
    table = pd.read_csv(shared / "wild" / folder / "EXPECTED.tsv", sep="\t").rename(columns={"sum_finite": "sum"})
    return [(shared / "wild" / folder / row["file"], row) for row in table.to_dict("records")]


@pytest.mark.parametrize("folder", ["proteomics", "counts"])
def test_the_files_of_proteomics_and_sequencing(shared, capsys, folder):
    for path, row in expected(shared, folder):
        if "sample sheet" in row["format"]:
            continue
        code, out, err = run(capsys, "inspect", path, "--json")
        if (program := row["format"].split()[0]) in {"mzTab", "SomaScan", "Metabolon"}:
            assert (code, f"{program} " in err, "is not read" in err) == (2, True, True)
            continue
        facts = json.loads(out)
        for key in {"n_features", "n_samples", "n_missing", "sum"} & row.keys():
            assert facts[key] == pytest.approx(row[key], rel=1e-9, abs=1e-3), (path.name, key)
        logs = program in {"TMT-Integrator", "Olink"}
        assert facts["scale"] == ("counts" if folder == "counts" else "log2" if logs else "linear"), path.name


def test_the_sample_sheets_of_proteomics(shared):
    folder = shared / "wild" / "proteomics"
    data = read(folder / "tmt_ccRCC_abundance_MD.tsv.gz", samples=folder / "tmt_ccRCC_experiment_annotation.tsv")
    assert sorted(data.samples["condition"].value_counts()) == [12, 12]
    runs = pd.read_csv(sheet := folder / "PXD001819.sdrf.tsv", sep="\t")["comment[data file]"]
    data = read(pd.DataFrame(100.5, ["p", "q"], runs.str.removesuffix(".raw")), samples=sheet)
    assert list(data.samples["group"].value_counts()) == [3] * 9


@pytest.mark.parametrize(
    ("name", "sheet", "sizes"),
    [
        ("GDS507.soft.gz", None, [9, 8]),
        ("Leukemia_hgu95av2.trim.gct", "Leukemia.cls", [24, 24]),
        ("normalized.Filtered.Data.csv", "targets.csv", [3] * 4),
        ("armstrong-2002-v2_database.txt", None, [24, 20, 28]),
        ("expression_data.xlsx", None, [6, 6]),
    ],
)
def test_groups_are_found(shared, capsys, name, sheet, sizes):
    more = ["--samples", shared / "wild" / sheet] if sheet else []
    facts = json.loads(run(capsys, "inspect", shared / "wild" / name, "--json", *more)[1])
    assert list(next(iter(facts["group_columns"].values())).values()) == sizes


def test_the_suggested_command_fits(saved, frame, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    frame.iloc[0, 0] = -5
    _, out, _ = run(capsys, "inspect", saved(frame.rename(index={"g1": "[bold]\x1b[2J"}).to_csv(), "it's $mine"))
    assert "[bold]\\x1b[2J" in out
    assert run(capsys, *shlex.split(out.splitlines()[-1])[1:], "--method", "em", "--no-report")[0] == 0
    assert "log2fc_B_vs_A" in (tmp_path / "results" / "genes.tsv").read_text()


@pytest.fixture
def geo(shared, tmp_path, monkeypatch):
    """A stand-in for GEO. `faults` lists what goes wrong with the next requests for files."""
    folder = "/series/GSE14nnn/GSE14520/matrix/"
    pages = {
        folder: f'<a href="{SERIES}"></a><a href="{SERIES.replace("GPL571", "GPL3921")}"></a>'.encode(),
        folder + SERIES: (shared / "wild" / SERIES).read_bytes(),
        "/series/GSEnnn/GSE2/matrix/": b"<html><style>p {}</style><h1>Please sign in</h1></html>",
        "/datasets/GDSnnn/GDS507/soft/GDS507.soft.gz": (shared / "wild" / "GDS507.soft.gz").read_bytes(),
    }
    finished = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            fault = server.faults.pop(0) if server.faults else None
            if fault == "silent":
                finished.wait(10)
            elif fault == "failed" or self.path not in pages:
                self.send_error(503 if fault else 404)
            else:
                self.send_response(200)
                if fault != "cut without a length":
                    self.send_header("Content-Length", str(len(pages[self.path])))
                self.end_headers()
                self.wfile.write(pages[self.path][: 5000 if fault else None])

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults = [], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("GAGA_BAYES_GEO_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("GAGA_BAYES_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("pooch.core.time.sleep", lambda seconds: None)
        monkeypatch.setattr("gaga_bayes.io.geo.TIMEOUT_SECONDS", 1)
        yield server
        finished.set()
        server.shutdown()


def test_a_series_asks_for_its_platform_and_is_downloaded_once(geo):
    with pytest.raises(InputError, match="--platform: 'GPL3921', 'GPL571'"):
        read("GSE14520")
    for accession, platform in (("GSE14520", "GPL571"), ("gse14520-gpl571", None)):
        assert read(accession, platform=platform).values.shape == (22268, 43)
    assert len(geo.asked) == 2


@pytest.mark.parametrize("fault", ["cut", "cut without a length", "failed", "silent"])
def test_a_bad_reply_is_tried_again(geo, fault):
    geo.faults = [fault]
    assert read("GDS507").values.shape == (22645, 17)


def test_failures_leave_nothing_in_the_cache(geo, tmp_path):
    geo.faults = ["failed", "cut", "cut without a length"]
    with pytest.raises(InputError, match="3 tries"):
        read("GDS507")
    with pytest.raises(InputError, match="Check the accession"):
        read("GSE1")
    with pytest.raises(InputError, match="It says 'Please sign in'"):
        read("GSE2")
    assert not list((tmp_path / "geo").iterdir())
