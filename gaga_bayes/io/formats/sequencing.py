"""The tables of programs that count reads."""

import re
from collections import Counter
from dataclasses import replace

from gaga_bayes.data import COUNTS
from gaga_bayes.data.names import names_from_paths
from gaga_bayes.data.vocabulary import names_features, stem
from gaga_bayes.io.formats.declaration import STRANDS, PerSample, Titled, Wide
from gaga_bayes.io.header import is_comment
from gaga_bayes.io.table import MISSING, Header, Names, Roles, Rows, filled, is_number, padded

# What HTSeq and STAR list among the genes. HTSeq once wrote its rows without the underscores.
_UNASSIGNED = ("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique")
_HTSEQ_ROWS = tuple(f"{start}{name}" for start in ("__", "X__", "") for name in _UNASSIGNED)
SUMMARY_ROWS = (*_HTSEQ_ROWS, "N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
_FEWEST_GENES = 20


def _without_paths(names: Names) -> tuple[Names, dict[str, Names]]:
    return dict(zip(names, names_from_paths(list(names.values())), strict=True)), {}


_FEATURE_COUNTS = Wide(name="featureCounts", ids=("Geneid",), after="Length", scale=COUNTS, tidy=_without_paths)
FORMATS: tuple[Titled, ...] = (
    replace(
        _FEATURE_COUNTS,
        needs=("Chr", "Strand", "Length"),
        kept="Length|gene_name|gene_type|gene_biotype|gene_version|level",
    ),
    replace(_FEATURE_COUNTS, every_sample=r".+\.[bs]am"),
    PerSample(name="Salmon", id="Name", counts=("NumReads",), length="EffectiveLength"),
    PerSample(name="kallisto", id="target_id", counts=("est_counts",), length="eff_length"),
    PerSample(name="RSEM", id="transcript_id|gene_id", counts=("expected_count",), length="effective_length"),
    PerSample(
        name="STAR, from the GDC",
        id="gene_id",
        counts=("unstranded", "stranded_first", "stranded_second"),
        kept="gene_name|gene_type",
    ),
)


def star_header(rows: Rows, i: int) -> Header | None:
    cells = filled(rows[i])
    headless = len(cells) in (3, 4) and cells[0].startswith("N_") and _is_first(rows, i)
    if not headless or not any(len(row) == 4 and row[0] == "N_noFeature" for row in map(filled, rows[i : i + 6])):
        return None
    lead = rows[i].index(cells[0])
    roles = Roles(lead, dict(enumerate(STRANDS, lead + 1)), [], format="STAR", scale=COUNTS)
    return Header([""] * lead + ["gene", *STRANDS], {}, i, roles=roles)


def htseq_header(rows: Rows, i: int) -> Header | None:
    """Its counts are in the columns that its last rows fill. Without such rows, there can be only one."""
    cells, genes = filled(rows[i]), [filled(row) for row in rows[i + 1 : i + _FEWEST_GENES] if any(row)]
    summary = next((row for row in rows[-10:] if "".join(filled(row[:9])[:1]) in _HTSEQ_ROWS), None)
    plain = len(genes) > _FEWEST_GENES / 2 and all(len(row) == 2 and row[1].isdecimal() for row in genes)
    if names_features(cells[0]) or not (summary or (plain and len(cells) == 2)) or not _is_first(rows, i):
        return None
    lead, *counts = (j for j, cell in enumerate(summary or rows[i]) if cell)
    row, names = padded(rows[i], max(counts, default=0) + 1), [f"sample_{k + 1}" for k in range(len(counts))]
    counted = all(is_number(row[j]) or row[j].lower() in MISSING for j in counts)
    if headed := not row[lead] and len(cells) == len(counts) and counts[0] > lead + 1:
        names = names_from_paths(cells)
    # Text beside a gene's id is a spoilt count, to be refused and not taken for a title.
    elif len(cells) < 2 or not (counts and row[lead]) or not (counted or _is_an_id(cells[0], genes)):
        return None
    extras = list(range(lead + 1, counts[0]))
    titles = [""] * lead + ["gene", *(f"attribute_{j - lead}" for j in extras), *(cells if headed else names)]
    said = [f"The file does not name its samples, so they are {names[0]} to {names[-1]}."] * (len(names) > 1 > headed)
    roles = Roles(lead, dict(zip(counts, names, strict=True)), extras, format="HTSeq", scale=COUNTS)
    return Header(titles, {}, i + headed, said, roles)


def _is_first(rows: Rows, i: int) -> bool:
    """Whether no header stands above this row."""
    return all(len(filled(row)) < max(len(filled(rows[i])) - 1, 2) or is_comment(row[0]) for row in rows[:i])


def _is_an_id(cell: str, genes: Rows) -> bool:
    """Whether a cell is like the ids below: with their letters, or a symbol that sorts just before them."""
    if not (ids := [row[0] for row in genes]) or not cell[0].isalnum() or not re.search(r"\d", cell):
        return False
    return (cell[0] == ids[0][0] and cell < min(ids)) or Counter(map(stem, ids))[stem(cell)] > len(ids) / 2
