"""Run the real limma (``trend=TRUE``, Benjamini-Hochberg) through ``Rscript`` on a batch of matrices."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Job(NamedTuple):
    """One comparison: log2 values (genes by samples, NaN for missing), group labels, and factors to adjust for."""

    log2: np.ndarray
    groups: Sequence
    blocks: Sequence[Sequence] = ()


def limma(jobs: Iterable[Job]) -> list[pd.DataFrame]:
    """Return a frame for each job, in gene order, with ``log2fc`` (last group over first), ``p_value``, ``q_value``.

    Groups are taken in order of appearance; more than two get the moderated F test. R starts once for the batch.
    """
    if shutil.which("Rscript") is None:
        raise RuntimeError("Rscript was not found. Install R and limma (Debian: apt install r-bioc-limma).")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sizes = [_write(job, folder / str(number)) for number, job in enumerate(jobs, 1)]
        index = pd.DataFrame(sizes, columns=["genes", "samples", "columns", "tested"])
        index.to_csv(folder / "jobs.tsv", sep="\t", index=False)
        subprocess.run(["Rscript", str(Path(__file__).with_name("limma.R")), name], check=True)
        results = [np.fromfile(folder / f"{number}.result").reshape(-1, 3) for number in range(1, len(sizes) + 1)]
    return [pd.DataFrame(result, columns=["log2fc", "p_value", "q_value"]) for result in results]


def _write(job: Job, stem: Path) -> tuple[int, int, int, int]:
    values = np.asarray(job.log2, dtype=float)
    tested = _indicators(job.groups)
    design = np.column_stack([np.ones(values.shape[1]), *map(_indicators, job.blocks), tested])
    values.tofile(stem.with_suffix(".values"))
    design.tofile(stem.with_suffix(".design"))
    return values.shape[0], values.shape[1], design.shape[1], tested.shape[1]


def _indicators(labels: Sequence) -> np.ndarray:
    codes, levels = pd.factorize(np.asarray(labels))
    return np.eye(len(levels))[codes, 1:]
