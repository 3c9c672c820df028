"""The tables of proteomics software. The first that fits is taken, so finer levels stand before proteins."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gaga_bayes.data.features import title_key
from gaga_bayes.data.names import RAW_FILE
from gaga_bayes.data.scale import LOG2_OR_RATIOS
from gaga_bayes.errors import InputError
from gaga_bayes.io.formats.declaration import Long, Titled, Titles, Wide
from gaga_bayes.io.header import spread
from gaga_bayes.io.table import Header, Names, Roles, Rows, filled, padded


def _without_sums(names: Names) -> tuple[Names, dict[str, Names]]:
    """'Reporter intensity 1' is a sum over experiments, and 'Intensity A' of 'Intensity L A' and 'Intensity H A'."""
    sums = {name[2:] for name in names.values() if re.match("L[ ._]", name)}
    sums &= {name[2:] for name in names.values() if re.match("H[ ._]", name)}
    sums |= {name for name in names.values() if name.isdigit()} & {
        match[1] for name in names.values() if (match := re.match(r"(\d+)[ .].", name))
    }
    return {j: name for j, name in names.items() if name not in sums}, {}


def _study_factors(names: Names) -> tuple[Names, dict[str, Names]]:
    """In 'F1: 126, Sample, WT, 4h', the study's factors follow the file, any channel and the type of sample."""
    found = {
        j: re.fullmatch(r"(?i)F\d+\W+(?:\w+\W+)??(?:Sample|Control|Standard|Blank)\W+(.+)", n) for j, n in names.items()
    }
    factors = {j: match[1] for j, match in found.items() if match}
    parts = {j: text.split(", ") for j, text in factors.items()}
    if len(factors) < len(names) or len(sizes := set(map(len, parts.values()))) > 1:
        return names, {}
    distinct, n = len(set(factors.values())) == len(names), sizes.pop()
    labels = {f"factor_{k + 1}": {j: part[k] for j, part in parts.items()} for k in range(n if n > 1 else 0)}
    return (factors, labels) if distinct else (names, {"group": factors, **labels})


def _without_run_numbers(names: Names) -> tuple[Names, dict[str, Names]]:
    return {j: re.sub(r"^(\[\d+\] |X\.\d+\.\.)", "", name) for j, name in names.items()}, {}


_UNNORMALISED = "There are no LFQ intensities, so the '{}' columns are used, which MaxQuant does not normalise."
_MAXQUANT_RAW = ("Reporter intensity corrected *", "Reporter intensity *", "Intensity *", "iBAQ *")
_SILAC = tuple(f"Ratio {pair} normalized *" for pair in ("H/L", "M/L", "H/M"))
_MAXQUANT = Wide(
    name="MaxQuant",
    ids=("Protein IDs|Majority protein IDs",),
    measures=("LFQ intensity *", *_MAXQUANT_RAW),
    others=_SILAC,
    not_samples=r".*__\d|[LMH]|peptides|(count|not.corrected)\W\d.*",
    kept="Protein IDs|Majority protein IDs|Protein names|Gene names|Fasta headers|Proteins|Sequence|Peptides|"
    "Razor + unique peptides|Unique peptides|Q-value|Score|Positions within proteins|Localization prob|"
    "Leading razor protein|Only identified by site|Potential contaminant|Contaminant|Reverse|Decoy",
    notes={
        **{m: _UNNORMALISED.format(m[:-2]) for m in _MAXQUANT_RAW},
        **{m: f"The file also has normalised SILAC ratios: fit them with --columns '{m}'." for m in _SILAC},
    },
    tidy=_without_sums,
)

_FRAGPIPE = Wide(
    name="FragPipe",
    ids=("Protein",),
    measures=("* MaxLFQ Intensity", "* Razor Intensity", "* Intensity"),
    others=tuple(f"* {lfq}{kind} Intensity" for lfq in ("", "MaxLFQ ") for kind in ("Unique", "Total")),
    not_samples="(Combined|Summarized|Total|Unique|Razor|Reference|Max|Min|Mean|Average|Sum)",
    notes={
        measure: f"There are no MaxLFQ intensities, so the '{measure[2:]}' columns are used."
        for measure in ("* Razor Intensity", "* Intensity")
    },
)
_FRAGPIPE_MARKS = "Protein ID|Entry Name|Protein Probability|Indistinguishable Proteins"

_DISCOVERER = Wide(
    name="Proteome Discoverer",
    needs=(
        "Master|# AAs|Number of AAs|Sum PEP Score|calc. pI|Protein FDR Confidence: Combined|Master Protein Accessions|"
        "Proteins Unique Sequence ID|Checked",
    ),
    ids=("Accession",),
    measures=("Abundances (Normalized): *", "Abundance: *", "Abundances (Scaled): *"),
    not_samples=r"(Ratios?|Count)\b.*",
    notes={"Abundance: *": "There are no normalised abundances, so the 'Abundance' columns are used as they are."},
    tidy=_study_factors,
)

_DIANN = Wide(
    name="DIA-NN",
    ids=("Precursor.Id|Protein.Group|Genes",),
    not_samples=r"Protein(\.(Group|Ids|Names))?|Genes|Gene\.Names|First\.Protein\.Description|N\.(\w+\.)*Sequences|"
    r"Proteotypic|((Stripped|Modified)\.)?Sequence|Precursor\.(Charge|Id)|.*Q\.Value|All Mapped (Proteins|Genes)",
    every_sample=f".+{RAW_FILE}",
)

_PROTEINS = "PG.ProteinGroups|PG.ProteinAccessions|PG.UniProtIds|PG.ProteinNames|PG.Genes"
_PRECURSOR_VALUES = (
    "EG.TotalQuantity (Settings)|EG.TargetQuantity (Settings)|EG.Quantity|FG.Quantity|FG.MS2Quantity|FG.MS1Quantity"
)
_PEPTIDE_VALUES = "PEP.Quantity|PEP.MS2Quantity|PEP.MS1Quantity"
_PROTEIN_VALUES = "PG.Quantity|PG.MS2Quantity|PG.MS1Quantity"
_SPECTRONAUT_LEVELS = {
    "PTM.CollapseKey": "PTM.Quantity",
    "EG.PrecursorId|EG.ModifiedSequence|EG.ModifiedPeptide": _PRECURSOR_VALUES,
    "PEP.GroupingKey|PEP.StrippedSequence": _PEPTIDE_VALUES,
    _PROTEINS: _PROTEIN_VALUES,
}


def _spectronaut(ids: str, quantities: str) -> Wide:
    # MS2 is the level at which Spectronaut quantifies by default.
    measures = tuple(f"*.{quantity}" for quantity in quantities.split("|"))
    return Wide(
        name="Spectronaut",
        ids=(ids,),
        measures=measures,
        others=() if ids == _PROTEINS else tuple(f"*.PG.{kind}Quantity" for kind in ("", "MS2", "MS1", "Log2")),
        notes={m: f"Used the {m[2:]} columns; --columns chooses another quantity." for m in measures if ".MS" in m},
        lacking="The rows of this Spectronaut report are sites, precursors or peptides, but its values are their "
        "proteins'. Export it with the rows' own quantity (PTM.Quantity, EG.TotalQuantity or PEP.Quantity), or with a "
        "row for each protein.",
        tidy=_without_run_numbers,
    )


def _msstats_rows(text: pd.DataFrame, titles: Titles, runs: list[int], said: list[str]) -> tuple[list[int], np.ndarray]:
    """Heavy rows are of a spiked reference. Each fraction has a run of its own, but a sample is all its fractions."""
    heavy = np.zeros(len(text), dtype=bool)
    for j in titles.every("IsotopeLabelType"):
        heavy = text[j].str.upper().isin(["H", "HEAVY"]).to_numpy()
    if heavy.any() and not heavy.all():
        said.append(f"Left out the {heavy.sum():,} rows of heavy reference peptides, and did not normalise to them.")
    if any(text[j].nunique() > 1 for j in titles.every("Fraction")) and not titles.has(["Channel"]):
        runs = titles.every("Condition|BioReplicate|TechReplicate")
    return runs, ~heavy | heavy.all()


_MSSTATS = Long(
    name="MSstats",
    needs=("PeptideSequence|PeptideModifiedSequence", "Condition", "BioReplicate"),
    samples=("Run|FileName",),
    levels={"ProteinName": "Intensity|Area"},
    parts="PeptideSequence|PeptideModifiedSequence|PrecursorCharge|Charge|FragmentIon|ProductCharge|IsotopeLabelType|"
    "Fraction",
    labels="Condition|BioReplicate|TechReplicate|Mixture",
    group="Condition",
    peptides="PeptideSequence",
    missing=frozenset({"norm", "empty"}),  # The conditions of reference channels and of unused ones.
    rows=_msstats_rows,
)
_MSSTATS_PROTEINS = Long(
    name="MSstats, by protein",
    needs=("GROUP", "SUBJECT"),
    samples=("originalRUN",),
    levels={"Protein": "LogIntensities|Abundance"},
    scale="log2",
    labels="GROUP|SUBJECT|Condition|BioReplicate|Mixture",
    group="GROUP|Condition",
    missing=_MSSTATS.missing,
)

FORMATS: tuple[Titled, ...] = (
    Long(
        name="DIA-NN report",
        samples=("Run|File.Name", "Channel"),
        levels={
            "Protein.Group": "PG.MaxLFQ|PG.Normalised|PG.Quantity",
            "Genes": "Genes.MaxLFQ|Genes.Normalised|Genes.Quantity",
            "Precursor.Id": "Precursor.Normalised|Precursor.Quantity",
        },
        # Its makers advise the Lib columns after match-between-runs and the Global ones otherwise. The report does not
        # say which was run, and the pair that is not meant removes little more.
        filters={
            **{f"{scope}Q.Value": 0.01 for scope in ("", "Lib.", "Lib.PG.", "Global.", "Global.PG.")},
            "PG.Q.Value": 0.05,
            "Channel.Q.Value": 0.05,
            "Decoy": 0,
        },
        labels="Run|Channel",
        kept="Protein.Group|Protein.Names|Genes",
        peptides="Stripped.Sequence",
    ),
    Long(
        name="Spectronaut report",
        samples=("R.FileName|R.Label",),
        levels={
            "PTM.CollapseKey": "PTM.Quantity",
            _PROTEINS: _PROTEIN_VALUES,
            "PEP.GroupingKey|PEP.StrippedSequence": _PEPTIDE_VALUES,
            "EG.PrecursorId": _PRECURSOR_VALUES,
        },
        filters={
            "EG.Qvalue": 0.01,
            "PG.Qvalue": 0.01,
            "PG.QValue (Run-Wise)": 0.05,
            "EG.IsDecoy": 0,
            "EG.IsImputed": 0,
        },
        kept=f"{_PROTEINS}|PG.ProteinDescriptions|PTM.SiteLocation|PTM.SiteAA",
        labels="R.Condition|R.Replicate|R.Label",
        peptides="PEP.StrippedSequence",
        missing=frozenset({"not defined"}),
    ),
    Long(
        name="Olink NPX, long",
        samples=("SampleID",),
        levels={"OlinkID": "NPX|PCNormalizedNPX"},
        scale="log2",
        kept="Assay|UniProt|Panel|AssayType",
        labels="*",
        verdicts="QC_Warning|SampleQC",
        repeats=True,
        missing=frozenset({"no data"}),
    ),
    replace(_MSSTATS, name="MSstatsTMT", needs=("Channel",), samples=("Mixture", "TechRepMixture", "Channel")),
    _MSSTATS,
    replace(_MSSTATS_PROTEINS, needs=("Channel", "BioReplicate"), samples=("Mixture", "TechRepMixture", "Channel")),
    _MSSTATS_PROTEINS,
    _MAXQUANT,
    replace(_MAXQUANT, needs=("Leading razor protein",), ids=("Sequence",)),
    replace(_MAXQUANT, ids=("Proteins", "Amino acid", "Positions within proteins")),
    replace(_MAXQUANT, ids=("Proteins", "Positions within proteins")),
    Wide(
        name="TMT-Integrator",
        needs=("ReferenceIntensity",),
        ids=("Index",),
        after="ReferenceIntensity",
        not_samples=r"RefD?Int_.*",
        scale=LOG2_OR_RATIOS,
    ),
    replace(_FRAGPIPE, needs=("Best Localization Probability",), ids=("Index",)),
    replace(_FRAGPIPE, needs=("Protein", _FRAGPIPE_MARKS), ids=("Modified Sequence", "Charge")),
    replace(_FRAGPIPE, needs=("Protein", _FRAGPIPE_MARKS), ids=("Modified Sequence|Peptide Sequence|Sequence",)),
    replace(_FRAGPIPE, needs=(_FRAGPIPE_MARKS,)),
    replace(_FRAGPIPE, measures=_FRAGPIPE.measures[:2], others=("* Intensity", *_FRAGPIPE.others), notes={}),
    replace(_DISCOVERER, ids=("Annotated Sequence|Sequence", "Modifications")),
    _DISCOVERER,
    *(_spectronaut(ids, quantities) for ids, quantities in _SPECTRONAUT_LEVELS.items()),
    replace(_DIANN, ids=("Protein", "Residue", "Site"), every_sample=".*"),
    _DIANN,
    Wide(
        name="MZmine",
        needs=("mz", "rt"),
        ids=("id",),
        measures=("datafile:*:area",),
        others=("datafile:*:height",),
        kept="mz|rt|preferred_annotation:compound_name",
    ),
    Wide(name="MZmine", needs=("row m/z",), ids=("row ID",), measures=("* Peak area", "* Peak height")),
)

_OLINK_FACTS = (
    r"(?i)(plate |max )?lod|[lu]loq|l?ql|missing data freq\.?|normali[sz]ation|assay warning|unit|"
    r"(lowest|highest) quantifiable level"
)


def olink_header(rows: Rows, i: int) -> Header | None:
    """Rows about the assays stand above and below the samples. Plates and warnings follow the assays, by panel."""
    cells, width = filled(rows[i]), max(map(len, rows[: i + 1]))
    marks = [cell for cell in (cells[0], cells[-1]) if title_key(cell) == "olinkid"]
    if not marks or not (values := {j: cell for j, cell in enumerate(rows[i]) if re.fullmatch(r"OID\d+", cell)}):
        return None
    lead, ids = rows[i].index(marks[0]), padded(rows[i], width)
    above = {title_key(cells[lead]): cells for row in rows[:i] if (cells := padded(row, width))[lead]}
    assays, panels = (above.get(key, [""] * width) for key in ("assay", "panel"))
    others = [j for j in range(width) if re.fullmatch("plateid|qcwarning", title_key(assays[j]))]
    several = len({panels[j] for j in others}) > 1
    titles = [ids[j] or f"{assays[j]} {panels[j] * several}".strip() for j in range(width)]
    labels = {row[lead]: row for key, row in above.items() if key in {"assay", "uniprotid", "panel"}}
    scale = "auto" if "unit" in above or any("quantified" in key for key in above) else "log2"
    roles = Roles(lead, values, others, format="Olink NPX, wide", scale=scale, samples_in_rows=True)
    return Header(titles, labels, i + 1, roles=roles._replace(skipped=_OLINK_FACTS, missing=frozenset({"no data"})))


def progenesis_header(rows: Rows, i: int) -> Header | None:
    """A row of measures and a row of conditions, each written over its first column only, then the titles."""
    keys = {title_key(cell).replace("ised", "ized") for cell in filled(rows[i])[:1000]}
    if not {"rawabundance", "normalizedabundance"} <= keys:
        return None
    below = [k for k in range(i + 1, min(i + 6, len(rows))) if any(rows[k])][:2]
    if (named := next((k for k in below if rows[k][0]), None)) is None:
        raise InputError("This Progenesis export lacks the row that names its runs. Export it again.")
    names = rows[named]
    measures, groups = (
        spread([re.sub(r"(?i)^(X(\.\d+)?|Unnamed: \d+)$", "", cell) for cell in padded(rows[k], len(names))], 0)
        for k in (i, below[0])
    )
    values = {j: names[j] for j, measure in enumerate(measures) if title_key(measure).startswith("normali")}
    others = [j for j, measure in enumerate(measures) if j and not measure]
    titles = [f"{measure} {name}".strip() for measure, name in zip(measures, names, strict=True)]
    roles = Roles(0, values, others, format="Progenesis", scale="linear")
    return Header(titles, {"group": groups} if named > below[0] else {}, named + 1, roles=roles)


def is_sdrf(titles: list[str]) -> bool:
    """Whether a sheet's titles are those of an SDRF file."""
    titles = [title.lower() for title in titles]
    return "source name" in titles and any(re.match(r"(characteristics|comment|factor ?value) ?\[", t) for t in titles)


def unread(rows: Rows, i: int) -> str | None:
    """The refusal of a format that this row marks."""
    cells, said = filled(rows[i]), "This is {}, which is not read as a table of values. {}".format
    if is_sdrf(cells):
        return said("an SDRF sample sheet", "Give it with --samples, after the file of values.")
    if cells[:2] == ["MTD", "mzTab-version"]:
        return said("an mzTab file", "Save the accessions and abundance columns of its PRT or SML rows as a table.")
    if cells[0] in ("^HEADER", "^TABLE_BEGIN"):
        return said("a SomaScan ADAT file", "Save its SampleId and seq columns as a table, and use --samples-in-rows.")
    labelled = not any(rows[i][:3]) and {"samplename", "parentsamplename", "sampleid"} & set(map(title_key, cells[:9]))
    if labelled and any("superpathway" in map(title_key, row[:40]) for row in rows[i : i + 60]):
        return said("a Metabolon report", "Save its BIOCHEMICAL column and the samples' with one row of titles.")
    return None
