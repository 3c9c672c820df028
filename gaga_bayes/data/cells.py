"""Single cells, which are not replicates: knowing them, and summing them to samples."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gaga_bayes.data.counts import COUNTS, can_be_summed
from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.labels import column_titled, group_candidates
from gaga_bayes.data.matrix import LazyMatrix, column_totals, row_chunks
from gaga_bayes.data.names import distinct
from gaga_bayes.data.vocabulary import SUBJECT_WORDS, has_word
from gaga_bayes.data.wording import count, listing, shell_word
from gaga_bayes.errors import InputError

FEWEST_CELLS = 50  # A study with fewer columns is not of single cells.
FEW_CELLS = 10
_NO_LABELS = "Give their labels with --samples."
_CELL_NAME = re.compile(r"[ACGT]{14}|^(?i:cell)[\W_]?\d+$")
_CELL_LABELS = "n feature rna|n genes by counts|percent mt|percent mito|seurat clusters|leiden|louvain|doublet"
_UNITS = (*SUBJECT_WORDS.split("|"), "ind", "sample", "orig ident", "replicate", "rep", "library", "batch")


def are_cells(rows: np.ndarray, samples: pd.DataFrame, *, cell_format: bool) -> bool:
    """Any two of four signs: a format made for cells, the names or labels of cells, mostly zeros, very few molecules.

    The last two also come together in shallow bulk data, whose top genes still have many reads.
    """
    if len(samples) < FEWEST_CELLS or any(has_word(title, "n cells|ncells|psbulk") for title in samples):
        return False
    rows = rows[(rows > 0).any(axis=1)]
    if not rows.size:
        return False
    named = all(map(_CELL_NAME.search, samples.index[:FEWEST_CELLS])) or any(has_word(t, _CELL_LABELS) for t in samples)
    molecules = can_be_summed(rows) and np.median(rows[rows > 0]) <= 3
    signs = [cell_format, named, np.mean(rows == 0) > 0.6, molecules]
    return sum(signs) >= 2 and bool(cell_format or named or rows.mean() < 3)


def likely_sum_by(samples: pd.DataFrame, group: str | None) -> list[str]:
    """The column of the donors; and that of the groups too, if a donor's label comes up in several."""
    candidates = [title for title in group_candidates(samples) if title != group]
    unit = next((title for word in _UNITS for title in candidates if has_word(title, word)), None)
    if unit is None:
        return []
    return [unit, group] if group and samples.groupby(unit)[group].nunique().max() > 1 else [unit]


def cells_refusal(samples: pd.DataFrame, group: str | None) -> InputError:
    """The refusal to take cells for replicates, with the way on."""
    said = (
        f"The {len(samples):,} columns are single cells. Cells of one donor are not independent, and as replicates "
        "they give many false calls. Sum them to samples with --sum-by "
    )
    if by := likely_sum_by(samples, group):
        said += f"{shell_word(','.join(by))}."
    else:
        said += "and the column of their donors. "
        said += f"Add it with --samples if it is none of {listing(samples, 12)}." if samples.shape[1] else _NO_LABELS
    return InputError(f"{said} (If each column is a whole sample, add a column n_cells to the sheet.)")


def summed(dataset: Dataset, by: Sequence[str]) -> Dataset:
    """Add up the cells or lanes that agree in these columns. Lengths are averaged, weighted by the reads."""
    from scipy.sparse import csr_array

    cells, titles = dataset.samples, [column_titled(dataset.samples, name) for name in by]
    if lacking := [name for name, title in zip(by, titles, strict=True) if title is None]:
        there = f"They have {listing(cells, 20)}." if cells.shape[1] else _NO_LABELS
        raise InputError(f"--sum-by names {listing(lacking)}, which the cells or samples lack. {there}")
    by = list(dict.fromkeys(filter(None, titles)))
    listed = cells if dataset.sheet_order is None else cells[cells.index.isin(dataset.sheet_order)]
    if (used := listed.dropna(subset=by)).empty:
        raise InputError(f"No cell or sample has a label in every one of {listing(by)}.")
    pools = used.groupby(by, sort=False)
    pool, varying = pools.ngroup(), [title for title in used if pools[title].nunique(dropna=False).max() > 1]
    sizes = np.bincount(pool)
    if "n_cells" in used:
        sizes = np.bincount(pool, pd.to_numeric(used["n_cells"], errors="coerce").fillna(1)).astype(int)
    samples = used[~pool.duplicated()].drop(columns=varying).assign(n_cells=sizes).astype("str")
    samples.index = pd.Index(distinct(["_".join(row) for row in samples[by].to_numpy()]), name="sample")
    members = csr_array((np.ones(len(pool)), (cells.index.get_indexer(used.index), pool)), (len(cells), len(samples)))

    said = [f"Summed {count(len(used), 'cell')} or lanes to {count(len(samples), 'sample')}, by {listing(by)}."]
    if len(listed) > len(used):
        said.append(f"Left out {len(listed) - len(used):,} that have no label in one of those columns.")
    if np.median(sizes) >= FEW_CELLS and len(small := samples.index[sizes < FEW_CELLS]):
        said.append(f"There are under {FEW_CELLS} cells in {count(len(small), 'sample')}: {listing(small)}.")
    lengths, order = dataset.lengths, dataset.sheet_order
    if lengths is not None:
        depth = 1 + column_totals(dataset.values)
        lengths = (lengths * depth) @ members / (depth @ members)
    if order is not None:
        order = tuple(samples.index[pool.reindex(order).dropna().astype(int).unique()])
    if isinstance(dataset.values, LazyMatrix) and dataset.values.times:
        values = dataset.values.times(members)
    else:
        require_counts(dataset, "--sum-by")
        values = np.vstack([block @ members for _, block in row_chunks(dataset.values)])
    sums = dataset.noting(*said, values=values, samples=samples, sheet_order=order, lengths=lengths, scale=COUNTS)
    lost = dict.fromkeys(varying, tuple(by))
    return replace(sums, format=f"{dataset.format}, summed", guess=None, single_cells=False, varying=lost)


def cell_numbers(samples: pd.DataFrame) -> np.ndarray:
    """The cells in each sum. NaN if that is not known, or if all are so few that they are lanes."""
    cells = pd.to_numeric(samples.get("n_cells", pd.Series(np.nan, samples.index)), errors="coerce")
    return cells.to_numpy(float) if cells.max() >= FEW_CELLS else np.full(len(cells), np.nan)


def cell_weights(samples: pd.DataFrame) -> np.ndarray:
    """Cells differ among themselves, so a sum of ten is taken to have twice the variance of a sum of many."""
    weights = 1 / (1 + FEW_CELLS / np.maximum(np.nan_to_num(cell_numbers(samples), nan=np.inf), 1))
    return weights / np.median(weights)


def with_strata(sum_by: str | Sequence[str] | None, by: str | None) -> str | Sequence[str] | None:
    """Cells are summed within each stratum."""
    return [*(sum_by.split(",") if isinstance(sum_by, str) else sum_by), by] if sum_by and by else sum_by


def require_counts(dataset: Dataset, flag: str) -> None:
    """Refuse to add up values that are plainly normalised or logarithms."""
    if dataset.scale != COUNTS and not all(can_be_summed(block) for _, block in row_chunks(dataset.values)):
        raise InputError(f"{flag} adds up counts, but these values are normalised or logarithms. Give the raw counts.")
