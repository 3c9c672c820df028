"""Run the real limma, edgeR, voom and DESeq2 through ``Rscript`` on a batch of matrices."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Job(NamedTuple):
    """One test: log2 values or counts (genes by samples, NaN for missing), and the columns of its design."""

    values: np.ndarray
    tested: np.ndarray
    others: Sequence[np.ndarray] = ()
    subjects: Sequence | None = None  # For `duplicateCorrelation`.


def indicators(labels: Sequence) -> np.ndarray:
    """A column for each label but the first to appear."""
    codes, levels = pd.factorize(np.asarray(labels))
    return np.eye(len(levels))[codes, 1:]


def run_peer(method: str, jobs: Iterable[Job]) -> list[pd.DataFrame]:
    """A frame for each job, in gene order: `log2fc` of the last column, `p_value`, `q_value`, and `attrs["seconds"]`.

    peers.R has the methods. R starts once for the batch.
    """
    if shutil.which("Rscript") is None:
        raise RuntimeError("Rscript was not found. docs/development.md lists the packages to install.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sizes = [_write(job, folder / str(number)) for number, job in enumerate(jobs, 1)]
        index = pd.DataFrame(sizes, columns=["genes", "samples", "columns", "tested"])
        index.to_csv(folder / "jobs.tsv", sep="\t", index=False)
        subprocess.run(["Rscript", str(Path(__file__).with_name("peers.R")), name, method], check=True)
        results = [np.fromfile(folder / f"{number}.result") for number in range(1, len(sizes) + 1)]
    tables = [pd.DataFrame(result[1:].reshape(-1, 3), columns=["log2fc", "p_value", "q_value"]) for result in results]
    for table, result in zip(tables, results, strict=True):
        table.attrs["seconds"] = result[0]
    return tables


def _write(job: Job, stem: Path) -> tuple[int, int, int, int]:
    values, tested = np.asarray(job.values, dtype=float), np.column_stack([job.tested])
    subjects = np.arange(len(tested)) if job.subjects is None else pd.factorize(np.asarray(job.subjects))[0]
    design = np.column_stack([subjects, np.ones(len(tested)), *job.others, tested]).astype(float)
    values.tofile(stem.with_suffix(".values"))
    np.ascontiguousarray(design).tofile(stem.with_suffix(".design"))
    return *values.shape, design.shape[1] - 1, tested.shape[1]
