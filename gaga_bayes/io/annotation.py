"""Tables about features, joined by id: annotation, the genes of transcripts, lengths, and earlier results."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data import COUNTS, Dataset, row_chunks
from gaga_bayes.data.cells import require_counts
from gaga_bayes.data.features import symbol_column, titled, unversioned
from gaga_bayes.data.labels import as_text
from gaga_bayes.data.names import distinct, match_names
from gaga_bayes.data.vocabulary import names_features
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.header import is_comment
from gaga_bayes.io.sheets import read_tables
from gaga_bayes.io.source import Lines, as_path, is_path, open_source

_GTF_FIELD = re.compile(r'\b(transcript_id|gene_id|gene_name|gene|gene_(?:bio)?type) "([^"]*)"')
_TITLE = re.compile(
    r"(?i)(ensembl|ens|ext(ernal)?)?[\W_]?(gene|transcript|tx|target|symbol)([\W_]?(stable|id|name|symbol|version))*"
)
_FEWEST_MATCHED = 0.05
_FEWEST_RESULTS = 20
_GENE_IDS = "geneid|genestableid|ensemblgeneid|ensgene|gene"
_CHANGE, _P_VALUE, _ERROR = "log2fc|logfc|log2foldchange", "pvalue|pval", "log2fcse|lfcse"
_STATISTIC = "statistic|t|stat"


def feature_table(source: Any, flag: str) -> pd.DataFrame:
    """A GTF file, a table with or without titles, a DataFrame or a mapping, as text with '' for missing."""
    if is_path(source):
        table = _from_file(as_path(source))
    elif isinstance(source, pd.DataFrame):
        table = source if isinstance(source.index, pd.RangeIndex) else source.reset_index(allow_duplicates=True)
    elif isinstance(source, Mapping | pd.Series):
        table = pd.DataFrame(list(source.items()), columns=["id", "gene"])
    else:
        raise InputError(f"{flag} must be a path, a DataFrame or a mapping, not {type(source).__name__}.")
    if table.empty or table.shape[1] < 2:
        raise InputError(f"{flag} needs a column of the data's ids, and at least one more.")
    return table.map(as_text).astype("str").set_axis(distinct([as_text(title) for title in table]), axis=1)


def _from_file(path: Path) -> pd.DataFrame:
    with open_source(path) as (kind, stream):
        head = (lines := Lines(stream)).head(100) if kind == "text" else []
        if any('gene_id "' in line for line in head):
            return _from_gtf(lines)
        if "".join(head[:1]).startswith("##gff-version 3"):
            raise InputError("This is a GFF3 file. Give the annotation as a GTF file or a table.")
    rows = [row for row in max(read_tables(path), key=len) if sum(map(bool, row)) > 1]
    named = _title_row(rows[:20])
    table = pd.DataFrame([row for row in rows[named + 1 :] if not is_comment(row[0])]).fillna("")
    width = table.shape[1]
    if named < 0:
        # The last column of nf-core's table, and of a plain list of names, holds the genes' names.
        titles = [f"column {j + 1}" if j + 1 < width or width > 3 else "gene_name" for j in range(width)]
    else:
        # R leaves out the title of the row names.
        titles = [""] * (len(rows[named]) == width - 1) + rows[named] + [""] * width
    return table.set_axis(titles[:width], axis=1).loc[:, (table != "").any().to_numpy()]


def _title_row(rows: list[list[str]]) -> int:
    """The first row with the title of a p-value, or else with one of ids; or -1."""
    tested = [i for i, row in enumerate(rows) if titled(row, _P_VALUE)]
    named = [i for i, row in enumerate(rows) if any(_TITLE.fullmatch(c.lstrip("# ")) or names_features(c) for c in row)]
    return next(iter(tested + named), -1)


def _from_gtf(lines: Lines) -> pd.DataFrame:
    """A row for each gene's own line and for each transcript."""
    rows: dict[tuple[str, str], list[str]] = {}
    for _, text in lines.chunks():
        for line in text.split("\n"):
            if "gene_id" in (fields := dict(_GTF_FIELD.findall(line))) and not line.startswith("#"):
                name, kind = fields.get("gene_name") or fields.get("gene"), fields.get("gene_type")
                about = [name or "", kind or fields.get("gene_biotype", ""), line.partition("\t")[0]]
                rows.setdefault((fields.get("transcript_id", ""), fields["gene_id"]), about)
    titles = ["transcript_id", "gene_id", "gene_name", "gene_type", "chromosome"]
    table = pd.DataFrame([[*ids, *about] for ids, about in rows.items()], columns=titles)
    return table.loc[:, (table != "").any()]


def match_ids(ids: pd.Series, keys: pd.Series, meanings: pd.Series | None = None) -> np.ndarray:
    """Each id's first row among `keys`, or -1: as written, or else by the way of dropping versions that finds most.

    Ids that only their endings keep apart never lose them, and keys are joined only if their `meanings` agree.
    """
    ids, keys = ids.reset_index(drop=True), keys.reset_index(drop=True)
    # GENCODE's FASTA files put more after a bar, and a group of proteins goes by its first.
    plain = ids.str.replace(r"^(gene|transcript):|(?<!^sp)(?<!^tr)\|.*|;.*", "", regex=True)
    table = pd.DataFrame({"key": keys.str.replace(r"^(gene|transcript):|\.\d+$", "", regex=True)})
    table["meaning"] = keys if meanings is None else meanings.to_numpy()
    bare = table.drop_duplicates().drop_duplicates("key", keep=False)["key"]

    def look_up(wanted: pd.Series, among: pd.Series) -> np.ndarray:
        among = among[among != ""].drop_duplicates()
        return np.append(among.index, -1)[pd.Index(among).get_indexer(wanted)]

    ways = [look_up(ours, theirs) for ours in (plain, unversioned(plain)) for theirs in (keys, bare)]
    exact = look_up(ids, keys)
    return max((np.where(exact >= 0, exact, rows) for rows in ways), key=lambda rows: np.sum(rows >= 0))


def key_column(ids: pd.Series, table: pd.DataFrame) -> str:
    """The column of a table that holds the most of these ids."""
    around = r"^(gene|transcript):|[.|;].*"
    ids = ids[:: len(ids) // 2000 + 1].str.replace(around, "", regex=True)
    return max(table, key=lambda title: ids.isin(table[title].str.replace(around, "", regex=True)).sum())


def with_annotation(dataset: Dataset, table: pd.DataFrame) -> Dataset:
    """Add a table's columns to the features. Its genes' names become `symbol`; an id's first row counts."""
    features, ids = dataset.features, dataset.features["feature"]
    key, symbol = key_column(ids, table), symbol_column(table)
    rows = match_ids(ids, table[key], table[symbol] if symbol else None)
    if (n := int(np.sum(rows >= 0))) <= _FEWEST_MATCHED * len(ids):
        raise InputError(
            f"--annotation matches only {n:,} of the {count(len(ids), 'feature')}. Their ids are like "
            f"{listing(ids[:2])}, and its first row is {listing(table.iloc[0])}. Check the species and the kind of id."
        )
    if key != "transcript_id" and "chromosome" in table:
        table = table.drop(columns="transcript_id", errors="ignore")  # A gene's row in a GTF file has none.
    found = table.reset_index(drop=True).reindex(rows).fillna("").set_axis(features.index)
    found = found.drop(columns=[title for title in {key, ""} - {symbol} if title in found])
    found = found.rename(columns={symbol: "symbol", "feature": "feature.1"})
    for title in found.columns.intersection(features.columns):
        found[title] = found[title].where(found[title] != "", features[title])
    said = f"The annotation matches {n:,} of the {count(len(ids), 'feature')}, by its column {quote(key)}."
    return dataset.noting(said, features=features.assign(**dict(found.items())))


def by_gene(dataset: Dataset, table: pd.DataFrame) -> Dataset:
    """Transcripts summed to genes, as in Soneson, Love and Robinson (2015).

    A gene's length in a sample is the mean of its transcripts', weighted by their abundance.
    """
    require_counts(dataset, "--tx2gene")
    features, rows = _genes(dataset.features["feature"], table)
    # The last row gathers the transcripts that have no gene.
    values, abundance = np.zeros((2, len(features) + 1, len(dataset.samples)))
    for at, block in row_chunks(dataset.values):
        np.add.at(values, rows[at], block)
        if dataset.lengths is not None:
            np.add.at(abundance, rows[at], block / dataset.lengths[at])
    said = f"Summed {count(int(np.sum(rows >= 0)), 'transcript')} to {count(len(features), 'gene')}."
    if lost := int(np.sum(rows < 0)):
        if (share := np.nansum(values[-1]) / max(np.nansum(values), 1)) > 0.5:
            raise InputError(
                f"--tx2gene lacks {count(lost, 'transcript')}, with {share:.0%} of the reads. Make it from the "
                "annotation that the reads were counted against."
            )
        said += f" Left out {lost:,} that --tx2gene lacks, with {share:.1%} of the reads."
    lengths = None
    if dataset.lengths is not None:
        plain = pd.Series(dataset.lengths.mean(axis=1))[rows >= 0].groupby(rows[rows >= 0]).mean().to_numpy()
        lengths = filled_lengths(values[:-1] / np.where(abundance > 0, abundance, np.nan)[:-1], plain)
    return dataset.noting(said, values=values[:-1], features=features, lengths=lengths, excluded=None, scale=COUNTS)


def _genes(ids: pd.Series, table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The genes with what the table says of them, and each transcript's place among them or -1."""
    key = key_column(ids, table)
    others = table.drop(columns=key)
    others = others.drop(columns=titled(others, "|x|unnamed0")) if table.shape[1] > 2 else others
    # A column that repeats the transcripts, as with their versions, holds the genes only if no other does.
    plain = table[key].str.replace(r"\.\d+$", "", regex=True)
    telling = [t for t in others if not others[t].str.replace(r"\.\d+$", "", regex=True).equals(plain)]
    gene = next(iter([*titled(others, _GENE_IDS), *telling, *others]), key)
    table = table[(table[key] != "") & ~table[gene].isin(["", "NA"])].drop_duplicates([key, gene])
    place = match_ids(ids, table[key], table[gene])
    if not np.any(place >= 0):
        raise InputError(
            f"--tx2gene needs a column of the data's transcripts, such as {listing(ids[:2])}, and one of their genes. "
            f"Its first row is {listing(others.iloc[0])}."
        )
    found = table.iloc[place[place >= 0]]
    if len(twice := found[key][found[key].isin(table[key][table[key].duplicated()])]):
        raise InputError(
            f"--tx2gene gives {quote(twice.iloc[0])} more than one gene. Keep one row for each transcript. "
            "If the data are by gene already, leave the option out."
        )
    rows = np.full(len(ids), -1)
    rows[place >= 0] = pd.factorize(found[gene])[0]
    about = [title for title in telling if title != gene and found.groupby(gene)[title].nunique().le(1).all()]
    genes = found.drop_duplicates(gene, ignore_index=True)[[gene, *about]]
    return genes.set_axis(["feature", *about], axis=1), rows


def filled_lengths(lengths: np.ndarray, otherwise: np.ndarray | float = 1.0) -> np.ndarray:
    """Where a length is unknown, the feature's geometric mean over the other samples, which adds no offset."""
    known = lengths > 0
    logs = np.log(lengths, out=np.zeros(lengths.shape), where=known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    return np.where(known, lengths, np.where(known.any(axis=1), np.exp(logs), otherwise)[:, None])


def lengths_beside(counts: Path) -> Path | None:
    """nf-core's lengths for its table of counts. Its scaled counts have the lengths in them already."""
    name, found = re.subn(r"(gene|transcript)_counts(\.tsv)(\.gz)?$", r"\1_lengths\2", counts.name)
    return next(filter(Path.is_file, (counts.with_name(name + end) for end in ("", ".gz") if found)), None)


def with_lengths(dataset: Dataset, table: Dataset) -> Dataset:
    """Take each feature's length in each sample from a table like that of the counts."""
    ids, names = dataset.features["feature"], list(dataset.samples.index)
    rows, columns = match_ids(ids, table.features["feature"]), match_names(names, list(table.samples.index))
    if dataset.scale != COUNTS:
        raise InputError(f"Lengths are for counts, but the values are {dataset.scale}. Leave out --lengths.")
    if lacking := [name for name in names if name not in columns]:
        raise InputError(
            f"The lengths lack {count(len(lacking), 'sample')}: {listing(lacking)}. They need a column for each, "
            "since a length that all share cancels out. To do without, use --no-lengths."
        )
    if (lost := int(np.sum(rows < 0))) > len(rows) / 2:
        raise InputError(
            f"The lengths lack {count(lost, 'feature')}: {listing(ids[rows < 0], 3)}. To do without, use --no-lengths."
        )
    lengths = np.where(rows[:, None] >= 0, table.values[rows][:, [columns[name] for name in names]], np.nan)
    if np.any(lengths < 0) or np.isinf(lengths).any():
        raise InputError("The lengths include negative or infinite numbers.")
    said = [f"The lengths lack {count(lost, 'feature')}, which get the same length in every sample."] * bool(lost)
    return dataset.noting(*said, lengths=filled_lengths(lengths))


def read_results(source: Any, features: pd.DataFrame) -> dict[str, np.ndarray]:
    """A table of results of limma, DESeq2, edgeR or our own.

    For each of its strata, or for '': log2 estimates, and the normal errors that give its p-values.
    """
    if not is_path(source) and not isinstance(source, pd.DataFrame):
        raise InputError(f"--prior-from must be a fit, a path or a DataFrame, not {type(source).__name__}.")
    table = feature_table(source, "--prior-from")
    if not (titled(table, _CHANGE) and titled(table, _P_VALUE)):
        raise InputError(
            "--prior-from needs a saved fit, or a table with a log2 fold change and a p-value, as limma, DESeq2 and "
            f"edgeR write. This has {listing(table.columns, 12)}."
        )
    if "test" in table and table["test"].nunique() > 1:
        raise InputError(
            "--prior-from needs the results of one test, and this table has several. Keep the rows of one."
        )
    parts = table.groupby("stratum", sort=False) if "stratum" in table else [("", table)]
    return {str(name): _estimates(rows.reset_index(drop=True), features) for name, rows in parts}


def _estimates(table: pd.DataFrame, features: pd.DataFrame) -> np.ndarray:
    from scipy.special import ndtri

    def numbers(keys: str) -> np.ndarray:
        text = table[titled(table, keys)[0]] if titled(table, keys) else pd.Series("", table.index)
        return pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float, na_value=np.nan)

    change, p_value, statistic = numbers(_CHANGE), numbers(_P_VALUE), numbers(_STATISTIC)
    # A fold change beside its error may have been shrunken, as ours is.
    change = np.where(np.isfinite(unshrunken := statistic * numbers(_ERROR)), unshrunken, change)
    if not (usable := np.isfinite(change) & (p_value >= 0) & (p_value <= 1)).any():
        raise InputError("--prior-from has no row with a fold change and a p-value. It needs a test of one number.")
    if np.mean(p_value[usable] > 0.2) < 0.02:
        raise InputError(
            "--prior-from seems to list only the significant genes. Give the results of all, as from "
            "topTable(fit, number = Inf)."
        )
    z = -ndtri(np.clip(np.where(usable, p_value, 1), 1e-300, 1) / 2)
    telling = (z > 0.02) & (change != 0)
    error = np.where(telling, np.abs(change) / np.maximum(z, 0.02), np.nan)
    error = np.where(usable, np.where(telling, error, np.nanmedian(error)), np.nan)

    ours = [features[title].astype("str").fillna("") for title in ("feature", symbol_column(features)) if title]
    rows = max((match_ids(ids, table[key_column(ids, table)]) for ids in ours), key=lambda rows: np.sum(rows >= 0))
    if (n := int(np.sum(rows >= 0))) < min(_FEWEST_RESULTS, len(features)):
        raise InputError(
            f"--prior-from matches only {n:,} of the {count(len(features), 'feature')}. Their ids are like "
            f"{listing(ours[0][:2])}, and its first row begins {listing(table.iloc[0, :2])}. If it has symbols, give "
            "the features theirs with --annotation."
        )
    return np.where((rows >= 0) & usable[rows], [change[rows], error[rows]], np.nan)
