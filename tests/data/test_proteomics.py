"""The declared tables of proteomics software: one case for each, and the options that go with them."""

import numpy as np
import pandas as pd
import pytest

from gaga_bayes.data import prepare
from gaga_bayes.data.features import display_labels
from gaga_bayes.errors import InputError
from gaga_bayes.io import read

GROUPS = list("AAABBB")


def export(frame, facts, wanted, *others):
    """Columns of facts, in which {} is the row's number; then other measures, and the wanted one."""
    rows = pd.DataFrame({title: [cell.format(i) for i in range(len(frame))] for title, cell in facts.items()})
    parts = [(frame * 3).rename(columns=title.format) for title in others] + [frame.rename(columns=wanted.format)]
    return pd.concat([rows, *(part.reset_index(drop=True) for part in parts)], axis=1)


FRAGPIPE = {"Protein": "sp|P{}", "Protein ID": "P{}", "Gene": "G{}", "Combined Total Peptides": "{}"}
PROTEINS = {"PG.ProteinGroups": "P{}"}
# The format, its first id, and the arguments of `export`.
CASES = {
    "MaxLFQ": ("FragPipe", "sp|P0", FRAGPIPE, "{} MaxLFQ Intensity", "{} Intensity", "{} MaxLFQ Total Intensity"),
    "Razor": ("FragPipe", "sp|P0", {"Protein Group": "1", **FRAGPIPE}, "{} Razor Intensity", "{} Total Intensity"),
    "top N": ("FragPipe", "sp|P0", FRAGPIPE, "{} Intensity", "{} Unique Intensity", "{} Spectral Count"),
    "peptides": ("FragPipe", "K0", {"Peptide Sequence": "K{}", **FRAGPIPE}, "{} MaxLFQ Intensity", "{} Intensity"),
    "ions": ("FragPipe", "K0_2", {"Modified Sequence": "K{}", "Charge": "2", **FRAGPIPE}, "{} Intensity"),
    "sites": ("FragPipe", "P_S0", {"Index": "P_S{}", "Best Localization Probability": "1", **FRAGPIPE}, "{} Intensity"),
    "MaxQuant TMT": ("MaxQuant", "P0", {"Protein IDs": "P{}"}, "Reporter intensity corrected {}", "Intensity {}"),
    "MaxQuant sites": (
        *("MaxQuant", "P_S0", {"Proteins": "P", "Positions within proteins": "{}", "Amino acid": "S"}),
        *("Intensity {}", "Intensity {}___1"),
    ),
    "Discoverer": (
        *("Proteome Discoverer", "P0", {"Unique Sequence ID": "9{}", "Accession": "P{}", "# AAs": "50"}),
        *("Abundances (Normalized): F1: Sample, {}", "Abundance: F1: Sample, {}", "Abundance Ratio: ({}) / (x)"),
    ),
    "Discoverer peptides": (
        *("Proteome Discoverer", "K0_1xOx", {"Checked": "False", "Annotated Sequence": "K{}", "Modifications": "1xOx"}),
        *("Abundance F1 126 Sample {}", "Abundances Count F1 126 Sample {}"),
    ),
    "MS2": ("Spectronaut", "P0", PROTEINS, "[1] {}.PG.MS2Quantity", "[1] {}.PG.MS1Quantity"),
    "PTM": ("Spectronaut", "S0", {**PROTEINS, "PTM.CollapseKey": "S{}"}, "[1] {}.PTM.Quantity", "[1] {}.PG.Quantity"),
    "precursors": (
        *("Spectronaut", "K0.2", {**PROTEINS, "EG.PrecursorId": "K{}.2"}),
        *("[1] {}.EG.TotalQuantity (Settings)", "[1] {}.PG.Quantity"),
    ),
    "DIA-NN sites": ("DIA-NN", "P_S0", {"Protein": "P", "Residue": "S", "Site": "{}", "Sequence": "AS"}, "{}"),
    "MZmine": ("MZmine", "0", {"id": "{}", "mz": "1.5", "rt": "2", "area": "9"}, "datafile:{}:area", "datafile:{}:rt"),
}


@pytest.mark.parametrize("case", CASES)
def test_each_format_gives_its_own_ids_and_values(saved, frame, case):
    name, first, *parts = CASES[case]
    table = export(frame, *parts)
    as_r = table.rename(columns=lambda title: "".join(c if c.isalnum() or c == "_" else "." for c in title))
    for source in (
        table,
        saved(table.to_csv(sep="\t", index=False), "plain"),
        saved("My study\n\n" + table.to_csv(sep=";", decimal=",", index=False), "titled"),
        saved(
            table.to_csv(index=False) + "Total" + "," * (len(parts[0]) - 1) + ",9" * (table.shape[1] - len(parts[0])),
            "summed",
        ),
        saved(as_r.set_axis(range(1, 201)).to_csv(sep="\t", index_label=False), "from R"),
    ):
        data = read(source)
        assert (data.format, data.scale, data.guess, data.features["feature"][0]) == (name, "linear", None, first)
        assert data.features["feature"].is_unique
        assert [name[-3:] for name in data.samples.index] == list(frame)
        np.testing.assert_array_equal(data.values, frame)


@pytest.mark.parametrize("ratios", [False, True])
def test_tmt_integrator_is_log2(frame, ratios):
    log2 = np.log2(frame) + 15
    log2 = log2.sub(log2.mean(axis=1), axis=0) if ratios else log2
    table = export(log2, {"Index": "G{}", "NumberPSM": "{}", "ReferenceIntensity": "25.5"}, "{}", "RefInt_{}")
    for source in (table, table.assign(logFC=0.5, note="x")):
        data = read(source)
        assert (data.format, data.scale) == ("TMT-Integrator", "log2")
        np.testing.assert_array_equal(data.values, log2)
    assert not any("look" in warning for warning in prepare(data, group=GROUPS, scale="log2").warnings)


def test_a_known_table_that_someone_has_logged_is_not_taken_for_linear(frame):
    assert read(export(np.log2(frame) + 15, {"Protein IDs": "P{}"}, "LFQ intensity {}")).scale == "log2"


def test_a_measure_of_zeros_is_passed_over_and_others_can_be_chosen(frame):
    table = export(frame * 0, FRAGPIPE, "{} MaxLFQ Intensity").join(export(frame, {}, "{} Intensity"))
    np.testing.assert_array_equal(read(table).values, frame)
    table = export(frame, FRAGPIPE, "{} MaxLFQ Intensity", "{} Intensity")
    np.testing.assert_array_equal(read(table, columns="* Intensity").values, frame * 3)


@pytest.mark.parametrize(("title", "times"), [("{}", 1), ("{} MaxLFQ Intensity", 1), ("{} Intensity", 3)])
def test_a_sheet_may_list_names_or_titles(frame, title, times):
    table = export(frame, FRAGPIPE, "{} MaxLFQ Intensity", "{} Intensity")
    data = read(table, samples=pd.Series(GROUPS, frame.columns.map(title.format)))
    np.testing.assert_array_equal(data.values, frame * times)
    assert (list(data.samples["group"]), data.warnings) == (GROUPS, ())
    assert list(read(table, name_pattern=r"^(.)_\d MaxLFQ").samples["group"]) == GROUPS


def test_discoverers_study_factors_are_labels(frame):
    frame.columns = [f"F1: {126 + j}, Sample, {group}" for j, group in enumerate(GROUPS)]
    data = read(export(frame, {"Accession": "P{}", "Master": "IsMasterProtein"}, "Abundance: {}"))
    assert list(data.samples["group"]) == GROUPS


def test_silac_ratios_are_offered(frame):
    table = export(frame, {"Protein IDs": "P{}"}, "Intensity {}", "Ratio H/L normalized {}")
    assert "--columns 'Ratio H/L normalized *'" in read(table).warnings[-1]
    data = read(table, columns="Ratio H/L normalized *", name_pattern="^([A-Z])_")
    np.testing.assert_array_equal(data.values, frame * 3)
    assert (list(data.samples["group"]), data.warnings) == (GROUPS, ())


@pytest.mark.parametrize("quantity", ["Quantity", "MS2Quantity", "Log2Quantity"])
def test_peptides_never_get_their_proteins_values(frame, quantity):
    with pytest.raises(InputError, match="values are their proteins'"):
        read(export(frame, {**PROTEINS, "EG.PrecursorId": "K{}.2"}, "[1] {}.PG." + quantity))


@pytest.mark.parametrize(
    ("column", "title"), [("Protein", "{} MaxLFQ Intensity"), ("Protein.Group", "{}.raw"), ("protein", "{}")]
)
def test_contaminants_and_decoys_are_flagged_in_any_table(frame, column, title):
    table = export(frame, {column: "P{}"}, title)
    table.loc[:5, column] = ["contam_sp|P1", "cRAP-P2", "Cont_P3", "rev_sp|P4", "REV1", "CONTACTIN"]
    prepared = prepare(read(table), group=GROUPS)
    assert list(prepared.notes[:6]) == ["contaminant"] * 3 + ["decoy", "", ""]
    assert prepare(read(table, keep_flagged=True), group=GROUPS).usable.all()


def test_flags_in_columns(frame):
    table = export(frame, {"Master": "IsMasterProtein", "Accession": "P{}", "Contaminant": "False"}, "Abundance: {}")
    table.loc[0, "Contaminant"], table.loc[1, "Master"] = "True", "IsMasterProteinCandidate"
    assert list(read(table).excluded[:3]) == ["contaminant", "not a master protein", ""]
    sites = export(frame, {"Index": "S{}", "Best Localization Probability": "1", **FRAGPIPE}, "{} Intensity")
    sites.loc[0, "Protein"] = "contam_sp|P0"
    assert list(read(sites).excluded[:2]) == ["contaminant", ""]


def test_filters_on_peptides_and_values(frame):
    frame.iloc[5, [0, 3]] = frame.iloc[6, :3] = 0
    table = export(frame, FRAGPIPE, "{} MaxLFQ Intensity")
    prepared = prepare(read(table, min_peptides=2, min_values=3), group=GROUPS)
    assert list(np.flatnonzero(~prepared.usable)) == [0, 1, 5]
    assert list(prepared.notes[[1, 5, 6]]) == ["under 2 peptides", "under 3 values in every group", "only in B"]
    assert display_labels(prepared.features)[7] == "G7"
    for source, options, message in (
        (frame, {"min_peptides": 2}, "needs a column"),
        (table, {"min_peptides": 900}, "Lower --min-peptides"),
        (table, {"min_values": -1}, "whole number"),
    ):
        with pytest.raises(InputError, match=message):
            read(source, **options)


def lines(rows):
    width = max(map(len, rows))
    return "".join(",".join(map(str, [*row, *[""] * (width - len(row))])) + "\n" for row in rows)


def test_olink_wide(saved, frame):
    npx = np.log2(frame[:30]).round(3) - 8
    rows = [["NPX data"], ["Panel", *["Inflammation"] * 32], ["Assay", *npx.index, "Plate ID", "QC Warning"]]
    rows += [["OlinkID", *(f"OID{i:05}" for i in range(30))], []]
    rows += [[name, *npx[name], "p1", "Warning" if name == "B_1" else "Pass"] for name in npx]
    rows += [[], ["LOD", *[0.5] * 30], ["Missing Data freq.", *["3%"] * 30], ["Normalization", *["Intensity"] * 30]]
    data = read(saved(lines(rows).replace(str(npx.iloc[2, 1]), "No Data")))
    np.testing.assert_array_equal(data.values, npx.mask(npx == npx.iloc[2, 1]))
    assert (data.scale, list(data.samples.index), display_labels(data.features)[3]) == ("log2", list(npx), "g3")
    assert "warns of 1 sample: 'B_1'" in data.warnings[0]


def test_progenesis(saved, frame):
    rows = [["", "", "Normalized abundance", *[""] * 5, "Raw abundance"], ["", "", *["A", "", "", "B", "", ""] * 2]]
    rows += [["Accession", "Anova (p)", *frame, *frame], *([name, 0.5, *x, *x * 2] for name, x in frame.iterrows())]
    data = read(path := saved(lines(rows)))
    np.testing.assert_array_equal(data.values, frame)
    assert list(data.samples["group"]) == GROUPS
    np.testing.assert_array_equal(read(path, columns="Raw *").values, frame * 2)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("COM\tmade up\nMTD\tmzTab-version\t1.0.0\n", "mzTab"),
        ("source name\tcomment[data file]\tfactor value[dose]\ns1\ta.raw\t1\n", "SDRF"),
        ("!Checksum\tabc\n^HEADER\n!Version\t1.2\n", "SomaScan"),
        (",,,SAMPLE_NAME,s1,s2\nBIOCHEMICAL,SUPER_PATHWAY,SUB_PATHWAY,HMDB,a,b\nx,y,z,h,1,2\n", "Metabolon"),
    ],
)
def test_formats_that_are_not_read_are_named(saved, text, name):
    with pytest.raises(InputError, match=f"{name}.*, which is not read"):
        read(saved(text))
