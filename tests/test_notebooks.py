from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def printed(notebook):
    return "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_has_real_outputs_and_runs_without_the_data(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert "SIMULATED" not in printed(notebook)
    assert "site-packages" not in printed(notebook), "a warning has left a path in the output"

    monkeypatch.delenv("GAGA_BAYES_DATA", raising=False)
    monkeypatch.setenv("GAGA_BAYES_QUICK", "1")
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert "SIMULATED" in printed(notebook)
