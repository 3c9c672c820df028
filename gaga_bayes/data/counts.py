"""Whether values are read counts.

Reads are counted one at a time. So counts are never negative, faint features come down to zero by way of one read,
and they vary at least as much as a Poisson distribution does. Intensities stop at a detection limit far above one
unit, and CPM, TPM and logarithms vary too little.
"""

import numpy as np
import pandas as pd

from gaga_bayes.data.matrix import Matrix, column_totals, sample_rows

COUNTS = "counts"
HALF_COUNT = 0.5  # Added to counts where their logarithms are shown.

# Salmon and RSEM share out the reads that fit several genes, but give a whole number at least this often.
_WHOLE = 0.3
_ROWS = 3000
_PROBES = r".*_[as]t|ILMN_\d+|A_\d\d_P\d+"  # Affymetrix, Illumina and Agilent.
_GENE_MODELS = r"(ENS[A-Z]*[GT]|FBgn|WBGene)\d+(\.\d+)?"


def whole_share(values: np.ndarray) -> float:
    """The share of whole numbers among the small positive values."""
    cells = values[values > 0]
    cells = cells[cells < 100] if np.any(cells < 100) else cells
    return float(np.mean((np.abs(cells - np.round(cells)) < 0.005) & (cells > 0.5))) if cells.size else 0.0


def looks_like_counts(values: Matrix, ids: pd.Series | None = None) -> bool | None:
    """True or False; or None for whole numbers that stay too far above one read to tell."""
    rows = sample_rows(values, _ROWS)
    seen = rows[np.isfinite(rows)]
    if seen.size < 0.5 * rows.size or not seen.any() or seen.min() < 0 or _named_like(ids, _PROBES):
        return False
    if whole_share(seen) < _WHOLE:
        scaled = _are_scaled_counts(rows[np.isfinite(rows).all(axis=1) & (rows > 0).any(axis=1)])
        return scaled and not not_counts(values)
    if (least := seen[seen > 0].min()) >= 1000 or not_counts(values):
        return False
    # Intensities that were raised to a floor lie heaped on it.
    falling = least <= 3 and np.mean(seen == least) < 30 * np.mean(seen == least + 1)
    return True if falling or (least <= 10 and np.mean(seen == 0) > 0.01) or _named_like(ids, _GENE_MODELS) else None


def _are_scaled_counts(rows: np.ndarray) -> bool:
    """Estimated or scaled counts show the size of one read beside their zeros, and Poisson noise just above them."""
    with_zero = (rows == 0).any(axis=1)
    if with_zero.sum() < 5 or rows.shape[1] < 2:
        return False
    one_read = np.median(np.where(rows > 0, rows, np.inf)[with_zero].min(axis=1))
    faint = [part for part in (rows[with_zero], rows[~with_zero & (rows.mean(axis=1) < 10)]) if len(part) >= 5]
    return bool(0.2 < one_read < 4) and all(np.median(_dispersion_index(part)) > 0.5 for part in faint)


def not_counts(values: Matrix) -> str | None:
    """Why values cannot be counts, as a message; or None if they can."""
    rows = sample_rows(values, _ROWS)
    advice = "A model for counts needs them as counted: give the raw counts, or use --scale {}."
    if np.any(rows < 0):
        return "The values include negative numbers, so they are not counts. " + advice.format("log2 for logarithms")
    if rows.shape[1] < 2:
        return None
    if whole_share(rows) < 1 and np.all(np.abs(column_totals(values) - 1e6) < 2e3):
        return "Each sample adds up to a million, so the values are CPM or TPM. " + advice.format("linear")
    rows = rows[np.isfinite(rows).all(axis=1) & (rows > 0).any(axis=1)]
    index = _dispersion_index(rows[np.argsort(rows.mean(axis=1))])
    if len(rows) < 40 or min(index[: len(rows) // 4].mean(), index[len(rows) // 2 :].mean()) > 0.3:
        return None
    kind, scale = ("logarithms", "log2") if rows.max() < 45 else ("CPM, TPM or FPKM", "linear")
    return f"The values vary less than counts can, so they look like {kind}. " + advice.format(scale)


def can_be_summed(cells: np.ndarray) -> bool:
    """Whether the values of single cells are counts, and not plainly normalised or logarithms."""
    return bool(not np.any(cells < 0) and (np.count_nonzero(cells > 0) <= 20 or whole_share(cells) > 0.1))


def base_of_logged_counts(rows: np.ndarray) -> float | None:
    """The base, if the values are logarithms of one more than a count."""
    cells = rows[np.isfinite(rows)]
    if cells.size < 100 or cells.min() < 0 or cells.max() > 45 or whole_share(cells) > 0.8:
        return None
    for base in (2.0, np.e, 10.0):
        counts = unlogged(rows, base)
        if np.mean(counts < 100) > 0.05 and whole_share(counts) > _WHOLE and looks_like_counts(counts):
            return base
    return None


def unlogged(logs: np.ndarray, base: float) -> np.ndarray:
    """Counts from logarithms of one more, without the error that rounding those brought."""
    counts = base**logs - 1
    return np.where(np.abs(counts - counts.round()) < np.minimum(0.01 * (counts + 1), 0.05), counts.round(), counts)


def _dispersion_index(rows: np.ndarray) -> np.ndarray:
    """Each row's variance over its mean, which is 1 for a Poisson distribution."""
    with np.errstate(over="ignore", invalid="ignore"):
        return rows.var(axis=1, ddof=1) / rows.mean(axis=1)


def _named_like(ids: pd.Series | None, pattern: str) -> bool:
    return ids is not None and bool(ids[:: len(ids) // 200 + 1].astype("str").str.fullmatch(pattern).mean() > 0.5)
