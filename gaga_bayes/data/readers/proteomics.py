"""The protein tables of MaxQuant, DIA-NN and Spectronaut, recognised by their columns."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.names import file_stem
from gaga_bayes.data.readers.columns import Profile, annotations
from gaga_bayes.data.readers.table import Layout
from gaga_bayes.data.readers.vocabulary import words
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError

MAXQUANT = "MaxQuant"
# In order of preference. R turns the spaces into dots, and some exports into underscores.
_MAXQUANT_VALUES = {
    "LFQ intensity": r"LFQ[ ._]intensity[ ._](.+)",
    "Reporter intensity corrected": r"Reporter[ ._]intensity[ ._]corrected[ ._](?!.*___\d$)(\d+.*)",
    "Reporter intensity": r"Reporter[ ._]intensity[ ._](?!.*___\d$)(\d+.*)",
    "Intensity": r"Intensity(?!.*___\d$)[ ._](?![LMH]$)(.+)",
    "iBAQ": r"iBAQ[ ._](?!peptides$|[LMH]$)(.+)",
}
_MAXQUANT_FLAGS = {
    "only identified by site": "only identified by site",
    "potential contaminant": "contaminant",
    "contaminant": "contaminant",
    "reverse": "decoy",
    "decoy": "decoy",
}
_MAXQUANT_KEPT = {
    *("protein ids", "majority protein ids", "protein names", "gene names", "fasta headers", "proteins", "sequence"),
    *("peptides", "unique peptides", "q value", "score", "positions within proteins", "localization prob"),
    *_MAXQUANT_FLAGS,
}
_DIANN_IDS = ("Precursor.Id", "Protein.Group", "Genes")
_DIANN_FACTS = re.compile(
    r"Protein\.(Group|Ids|Names)|Genes|First\.Protein\.Description|N\.(\w+\.)*Sequences|Proteotypic|"
    r"(Stripped|Modified)\.Sequence|Precursor\.(Charge|Id)|.*Q\.Value"
)
_SPECTRONAUT_VALUE = re.compile(r"(?:\[\d+\] |X\.\d+\.\.)?(.+)\.((?:PG|PEP|EG|FG)\.\w*Quantity\b.*)")
_SPECTRONAUT_IDS = ("EG.PrecursorId", "PEP.StrippedSequence", "PG.ProteinGroups", "PG.ProteinAccessions", "PG.Genes")


def proteomics_layout(table: Profile) -> tuple[str, Layout] | None:
    """The program that wrote a table and the parts of its columns, if it is one of the three."""
    titles = set(table.titles)
    if titles >= {"Run", "Protein.Group", "Precursor.Id"} or ("R.FileName" in titles and len(titles) < 300):
        raise InputError(
            "This is a long report, with a row for each run and precursor or protein. Give the matrix instead: "
            "report.pg_matrix.tsv from DIA-NN, or a Run Pivot report from Spectronaut."
        )
    return _maxquant(table) or _spectronaut(table) or _diann(table)


def _plain(title: str) -> str:
    return words(title.lower())


def _maxquant(table: Profile) -> tuple[str, Layout] | None:
    # Perseus marks the type of each column, as in 'T: Protein IDs'.
    plain = [_plain(re.sub(r"^[TNC]: ", "", title)) for title in table.titles]
    ids = [plain.index(title) for title in ("protein ids", "majority protein ids") if title in plain]
    for title, beside in (("sequence", "leading razor protein"), ("proteins", "positions within proteins")):
        if not ids and {title, beside} <= set(plain):
            ids = [plain.index(title)]
    if not ids:
        return None
    for measure, pattern in _MAXQUANT_VALUES.items():
        names = {j: match[1] for j, title in enumerate(table.titles) if (match := re.fullmatch(pattern, title, re.I))}
        if measure.startswith("Reporter"):
            # With several experiments, 'Reporter intensity 1' is the sum over them.
            names = {j: name for j, name in names.items() if not name.isdigit()} or names
        # With labels, 'Intensity A' is the sum of 'Intensity L A' and 'Intensity H A'.
        channels = {name[2:] for name in names.values() if name.startswith("L ")}
        channels &= {name[2:] for name in names.values() if name.startswith("H ")}
        if names := {j: name for j, name in names.items() if name not in channels}:
            id_column = ids[0]
            kept = [j for j, title in enumerate(plain) if title in _MAXQUANT_KEPT and j != id_column]
            note = (
                f"There are no LFQ intensities, so the '{measure}' columns are used, which MaxQuant does not normalise."
            )
            warnings = [] if measure == "LFQ intensity" else [note]
            return MAXQUANT, Layout(id_column, list(names), list(names.values()), kept, warnings=warnings)
    return None


def _diann(table: Profile) -> tuple[str, Layout] | None:
    titles = table.titles
    values = [j for j, title in enumerate(titles) if title and not _DIANN_FACTS.fullmatch(title)]
    ids = [titles.index(title) for title in _DIANN_IDS if title in titles]
    runs = [j for j in values if file_stem(titles[j]) != titles[j]]
    # With columns that someone has added, the general rules decide.
    if not ids or not values or len(runs) < len(values):
        return None
    return "DIA-NN", Layout(ids[0], runs, [titles[j] for j in runs], annotations(table, ids[0], runs))


def _spectronaut(table: Profile) -> tuple[str, Layout] | None:
    titles = table.titles
    matches = {j: match for j, title in enumerate(titles) if (match := _SPECTRONAUT_VALUE.fullmatch(title))}
    if not matches:
        return None
    measures = list(dict.fromkeys(match[2] for match in matches.values()))
    measure = "PG.Quantity" if "PG.Quantity" in measures else measures[0]
    names = {j: match[1] for j, match in matches.items() if match[2] == measure}
    ids = [titles.index(title) for title in _SPECTRONAUT_IDS if title in titles]
    ids = [j for j in ids if titles[j].startswith("PG.") == measure.startswith("PG.")] or ids or table.text[:1]
    kept = [j for j, title in enumerate(titles) if re.match(r"(PG|PEP|EG|FG)\.", title) and j not in ids[:1]]
    others = [other for other in measures if other != measure]
    warnings = [f"Used the {measure} columns, not {listing(others)}; --columns chooses otherwise."] if others else []
    return "Spectronaut", Layout(ids[0] if ids else None, list(names), list(names.values()), kept, warnings=warnings)


def has_decoy_flags(dataset: Dataset) -> bool:
    """Whether a table whose other columns were renamed or removed still has MaxQuant's columns of plus signs."""
    flags = [
        cells for title, cells in dataset.features.items() if _plain(str(title).removeprefix("C: ")) in _MAXQUANT_FLAGS
    ]
    return bool(flags) and all(cells.isin(["+", "", "NA"]).all() for cells in flags)


def exclude_decoys(dataset: Dataset) -> Dataset:
    """Mark the rows that MaxQuant flags as not real proteins of the sample."""
    features = dataset.features
    reasons = np.full(len(features), "", dtype=object)
    flags = {_plain(re.sub(r"^C: ", "", title)): title for title in features}
    if not flags.keys() & {"potential contaminant", "contaminant"}:
        reasons[features["feature"].str.startswith("CON__").to_numpy(bool)] = "contaminant"
    for flag, reason in _MAXQUANT_FLAGS.items():
        if flag in flags:
            reasons[features[flags[flag]].str.lower().isin(["+", "true", "1"]).to_numpy(bool)] = reason
    reasons[features["feature"].str.startswith("REV__").to_numpy(bool)] = "decoy"
    counts = Counter(reasons[reasons != ""])
    if not counts:
        return dataset
    detail = ", ".join(f"{reason}: {n:,}" for reason, n in counts.most_common())
    warning = f"MaxQuant flags {counts.total():,} of {len(reasons):,} rows, which are left out of the fit ({detail})."
    return replace(dataset, excluded=reasons, warnings=(*dataset.warnings, warning))
