"""Rows and samples that a program or the analyst marks as not to be fitted, in a table of any format."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from gaga_bayes.data import Dataset
from gaga_bayes.data.features import title_key, titled
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError

# By a column's titles: its cells that flag a row, those that do not, and the reason. Later reasons prevail.
_YES, _NO = r"\+|true|1|x", "false|0|"
_NOT_MASTER = r"ismasterprotein(candidate|rejected)|master protein (candidate|rejected)|none"
_CONTROL_ASSAY = r"(inc(ubation)?|amp(lification)?|ext(ension)?|det(ection)?) (ctrl|control) ?\d*"
_COLUMNS = {
    "master": (_NOT_MASTER, "ismasterprotein|master protein|", "not a master protein"),
    "assaytype": (r"\w+_ctrl", "assay|", "control assay"),
    "assay": (_CONTROL_ASSAY, ".*", "control assay"),
    "onlyidentifiedbysite": (_YES, _NO, "only identified by site"),
    "potentialcontaminant|contaminant|iscontaminant": (_YES, _NO, "contaminant"),
    "reverse|decoy|isdecoy": (_YES, _NO, "decoy"),
}
# What search databases put before the accession of a group's leading protein.
_PREFIXES = {
    "contaminant": r"(?:(?:sp|tr)\|)?(?:CON__|contam_|Cont_|cRAP[-_\d]|CONTAMINANT_)",
    "decoy": r"REV__|rev_(?:sp\||tr\||contam_|[A-Z][A-Z\d_]\d)|DECOY_|Reverse_",
}
_PROTEINS = "protein|proteinid|proteingroup|pgproteingroups|leadingrazorprotein|masterproteinaccessions"
# In order of preference: the peptides that a protein's value rests on, where the table has them.
_PEPTIDES = (
    "razoruniquepeptides|uniquepeptides|numberofuniquepeptides|combinedtotalpeptides|summarizedtotalpeptides|"
    "uniquestrippedpeptides|nsequences|peptides|numberofpeptides|npeptides|"
    "pgnrofstrippedsequencesidentifiedexperimentwide|peptidecount"
)
_OLINK_CONTROLS = r"(?i)^(?:control[ _]sample|(?:sample|plate|neg|negative)[ _](?:control|ctrl)|IPC(?![a-z]))"


def with_flags(dataset: Dataset, *, keep: bool) -> Dataset:
    """Mark decoys, contaminants and their like; or, with `keep`, only count them."""
    features = dataset.features
    reasons = np.full(len(features), "", dtype=object)
    proteins = [features[title] for title in ("feature", *titled(features, _PROTEINS))]
    for reason, prefix in _PREFIXES.items():
        for cells in proteins:
            reasons[cells.str.match(prefix).to_numpy(bool)] = reason
    decoys = reasons == "decoy"
    for keys, (flagged, plain, reason) in _COLUMNS.items():
        for title in titled(features, keys):
            cells = features[title].str.strip().str.lower()
            if cells.str.fullmatch(f"{flagged}|{plain}|na|nan").all():
                if reason == "contaminant":
                    # MaxQuant's column outranks its prefix: an analyst clears it to keep a protein.
                    reasons[(reasons == reason) & features["feature"].str.startswith("CON__").to_numpy(bool)] = ""
                reasons[cells.str.fullmatch(flagged).to_numpy(bool) & ~decoys] = reason
    if not (counts := Counter(reasons[reasons != ""])):
        return dataset
    detail = ", ".join(f"{reason}: {n:,}" for reason, n in counts.most_common())
    said = f"The file flags {counts.total():,} of {len(reasons):,} rows ({detail}). "
    if keep:
        return dataset.noting(said + "They are fitted, as asked.")
    return dataset.noting(said + "They are left out of the fit; --keep-flagged keeps them.", excluded=reasons)


def with_enough_peptides(dataset: Dataset, fewest: int) -> Dataset:
    """Mark the proteins that have fewer peptides."""
    counts = dataset.features[titled(dataset.features, _PEPTIDES)].apply(pd.to_numeric, errors="coerce")
    if (title := next(iter(counts.dropna(axis=1, how="all")), None)) is None:
        raise InputError(
            "--min-peptides needs a column that counts each protein's peptides, such as 'Peptides' or "
            "'Unique peptides', and this table has none. Export it with one, or leave the option out."
        )
    reasons = np.full(len(counts), "", dtype=object) if dataset.excluded is None else dataset.excluded.copy()
    few = ~(counts[title].to_numpy(float) >= fewest) & (reasons == "")
    reasons[few] = f"under {fewest} peptides"
    if np.all(reasons != ""):
        raise InputError(f"No protein has {fewest} peptides in column {quote(title)}. Lower --min-peptides.")
    said = f"Left {count(int(few.sum()), 'row')} out of the fit for having under {fewest} in column {quote(title)}."
    return dataset.noting(said, excluded=reasons)


def without_olink_controls(dataset: Dataset) -> Dataset:
    """List only the study's own samples, and name those that the instrument's quality control warns of."""
    samples = dataset.samples
    control = samples.index.str.contains(_OLINK_CONTROLS)
    for title in titled(samples, "sampletype"):
        control |= samples[title].str.fullmatch(r"([A-Z]+_)?CONTROL").to_numpy(bool) & ("SAMPLE" in set(samples[title]))
    verdicts = samples[[title for title in samples if title_key(title).startswith(("qcwarning", "sampleqc"))]]
    failed = verdicts.map(lambda cell: bool(re.search("(?i)warn|fail", str(cell)))).any(axis=1)
    if len(warned := samples.index[failed & ~control]):
        dataset = dataset.noting(
            f"The file's quality control warns of {count(len(warned), 'sample')}: {listing(warned)}. "
            "They are kept; to leave them out, remove them from the sample sheet."
        )
    said = f"Left out {count(control.sum(), 'control sample')} of Olink's: {listing(samples.index[control])}."
    return dataset.noting(said, sheet_order=tuple(samples.index[~control])) if control.any() else dataset
