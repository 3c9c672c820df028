"""Whether values are read counts, and not whole-number intensities or counts that were normalised."""

import numpy as np
import pandas as pd

from gaga_bayes.data.matrix import Matrix, row_chunks, sample_rows
from gaga_bayes.errors import InputError

COUNTS = "counts"
HALF_COUNT = 0.5  # Added to counts where their logarithms are shown.

# Estimated counts are whole at least this often.
ESTIMATED_WHOLE = 0.3

# What HTSeq and STAR list among the genes. HTSeq once wrote its rows without the underscores.
_UNASSIGNED = ("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique")
SUMMARY_ROWS = (
    *(f"{start}{name}" for start in ("__", "X__", "") for name in _UNASSIGNED),
    *("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"),
)

_ROWS = 3000
_PROBES = r".*_[as]t|ILMN_\d+|A_\d\d_P\d+"  # Affymetrix, Illumina and Agilent.
_GENE_MODELS = r"(ENS[A-Z]*[GT]|FBgn|WBGene)\d+(\.\d+)?"


def whole_share(values: np.ndarray) -> float:
    """The share of whole numbers among the small positive values.

    Salmon and RSEM share out the reads that fit several genes, but give a whole number for many others.
    """
    cells = values[values > 0]
    cells = cells[cells < 100] if np.any(cells < 100) else cells
    return float(np.mean((np.abs(cells - np.round(cells)) < 0.005) & (cells > 0.5))) if cells.size else 0.0


def require_counts(cells: np.ndarray, flag: str, advice: str = "Give the raw counts.") -> None:
    """Refuse to add up values that are plainly normalised or logarithms."""
    if np.any(cells < 0) or (np.count_nonzero(cells > 0) > 20 and whole_share(cells) < 0.1):
        raise InputError(f"{flag} adds up counts, but these values are normalised or logarithms. {advice}")


def looks_like_counts(values: Matrix, ids: pd.Series | None = None) -> bool | None:
    """True or False, or None for whole numbers that could as well be rounded intensities.

    Counts reach down to 1, vary there at least as a Poisson does, and are the more frequent the smaller they are.
    Intensities that reach so low pass through on their way to negative values, or lie heaped on a floor.
    """
    rows = sample_rows(values, _ROWS)
    cells = rows[np.isfinite(rows)]
    if cells.size < 0.5 * rows.size or whole_share(cells) < ESTIMATED_WHOLE or cells.min() < 0:
        return False
    if _named_like(ids, _PROBES):
        return False
    times = np.bincount(np.round(cells[cells < 9.5]).astype(int), minlength=10)
    if times[1:].sum() < 0.003 * cells.size:
        # The low counts may have been filtered out.
        return None if _named_like(ids, _GENE_MODELS) and not not_counts(values) else False
    if not_counts(values):
        return False
    if times[2:5].sum() - 1.2 * times[7:].sum() > np.sqrt(times[2:].sum()):
        return True
    return False if times[:2].sum() > 30 * times[2] > 0 or not times[2:].any() else None


def could_be_filtered_counts(rows: np.ndarray, ids: pd.Series | None) -> bool:
    """Whether values that do not look like counts are yet whole, complete and not far above them."""
    whole = len(rows) >= 500 and np.all(rows == np.round(rows)) and rows.min() >= 0
    return bool(whole and np.any((rows > 0) & (rows < 1000)) and not _named_like(ids, _PROBES))


def _named_like(ids: pd.Series | None, pattern: str) -> bool:
    return ids is not None and bool(ids[:: len(ids) // 200 + 1].astype("str").str.fullmatch(pattern).mean() > 0.5)


def not_counts(values: Matrix) -> str | None:
    """Why values that are given as counts cannot be counts, as a message; or None if they can."""
    rows = sample_rows(values, _ROWS)
    advice = "A model for counts needs them as counted: give the raw counts, or use --scale {}."
    if np.any(rows < 0):
        return "The values include negative numbers, so they are not counts. " + advice.format("log2 for logarithms")
    totals = sum(np.nansum(block, axis=0) for _, block in row_chunks(values))
    thinned = np.all(totals == 1e6) and np.all(rows == np.round(rows))
    if np.all(np.abs(totals - 1e6) < 2e3) and rows.shape[1] > 1 and not thinned:
        return "Each sample adds up to a million, so the values are CPM or TPM. " + advice.format("linear")
    rows = rows[np.isfinite(rows).all(axis=1) & (rows > 0).any(axis=1)]
    if len(rows) < 40 or rows.shape[1] < 2:
        return None
    whole, small = whole_share(rows), rows.max() < 45
    # Sampling alone gives counts a variance as large as their mean. Dividing by millions of reads takes that away.
    faint = rows[np.argsort(rows.mean(axis=1))[: max(len(rows) // 4, 20)]]
    if np.mean(faint.var(axis=1, ddof=1) / faint.mean(axis=1)) < 0.5:
        sign = "The low values vary less than counts can"
    elif (small and whole < 0.5) or (whole < 0.03 and len(values) > 1000 and np.median(totals) < 2e6):
        sign = "Few values are whole numbers, and the samples' totals are small"
    else:
        return None
    kind, scale = ("logarithms", "log2") if small else ("CPM, TPM or FPKM", "linear")
    return f"{sign}, so these look like {kind}. " + advice.format(scale)
