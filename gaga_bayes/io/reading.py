"""Any input to a `Dataset`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data import COUNTS, Dataset, row_chunks
from gaga_bayes.data.cells import FEWEST_CELLS, are_cells, summed
from gaga_bayes.data.counts import base_of_logged_counts, unlogged
from gaga_bayes.data.groups import Condition, conditions, only_listed, with_subset
from gaga_bayes.data.labels import as_text, column_titled, name_columns, sheet_names, with_labels, with_name_pattern
from gaga_bayes.data.matrix import map_rows, sample_rows
from gaga_bayes.data.names import naming_column
from gaga_bayes.data.scale import ScaleGuess
from gaga_bayes.data.wording import count, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.annotation import by_gene, feature_table, lengths_beside, with_annotation, with_lengths
from gaga_bayes.io.files import read_source
from gaga_bayes.io.flags import with_enough_peptides, with_flags, without_olink_controls
from gaga_bayes.io.formats.declaration import STRANDS
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.sheets import columns_of, read_tables, with_sheet_file
from gaga_bayes.io.source import as_path, is_path, naming


def read(
    source: Any,
    *,
    samples: Any = None,
    sheet: str | int | None = None,
    columns: str | Sequence[str | int] | None = None,
    id_column: str | int | None = None,
    samples_in_rows: bool | None = None,
    name_pattern: str | None = None,
    platform: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    keep_flagged: bool = False,
    min_peptides: int | None = None,
    min_values: int | None = None,
    layer: str | None = None,
    strand: str | None = None,
    tx2gene: Any = None,
    sum_by: str | Sequence[str] | None = None,
    lengths: Any = None,
    subset: str | Sequence[str] | Mapping[str, Any] | None = None,
    annotation: Any = None,
) -> Dataset:
    """Read an expression matrix, and the labels of its samples. The input is never changed.

    Parameters
    ----------
    source
        A path (delimited text, a workbook, Parquet, h5ad, Zarr, a GEO series matrix or DataSet, GCT, or the table
        of a proteomics or read-counting program; plain or compressed), a folder of per-sample files of counts or a
        pattern for them, a GEO accession, a DataFrame, an AnnData, a NumPy, Dask, Zarr or xarray array, or a `Dataset`.
    samples
        The path of a sample sheet or CLS file, a DataFrame, a Series or a mapping, matched by sample name;
        or a list with the group of each column.
    sheet
        The worksheet that holds the values, by name or by number from 1.
    columns
        The columns that hold values: titles, patterns such as ``"LFQ *"``, or positions from 1 such as ``"5-16"``.
    id_column
        The column that names each row.
    samples_in_rows
        Whether each row is a sample. Detected for tables; false for plain arrays.
    name_pattern
        A regular expression on the sample names. Its first capture becomes the column `group`; named captures
        become columns of those names.
    platform
        Which platform of a GEO series that has several.
    missing
        Placeholders for missing values, as text or numbers: ``"ND"``, ``1``, ``["<LOD", 0]`` or ``"ND,<LOD"``.
    keep_flagged
        Whether to fit the rows that the file flags as contaminants or decoys.
    min_peptides
        Fit only the proteins that have this many peptides.
    min_values
        Fit only the features that have this many values in at least one group.
    layer
        The layer of an AnnData to read in place of ``X``, or ``"raw"``.
    strand
        Which of STAR's counts: ``"unstranded"``, ``"forward"`` or ``"reverse"``. By default the files' totals decide.
    tx2gene
        Sum transcripts to genes: the path of a table or a GTF file, a DataFrame, or a mapping.
    sum_by
        Sum the counts of cells or lanes that agree in these columns, as ``"donor,cell_type"`` or a list.
    lengths
        A table like that of the counts, with their effective lengths; or False to use none. By default, those that the
        files hold, or nf-core's table beside its counts.
    subset
        Keep only the samples with these labels: ``"tissue=liver,lung"``, a list of such, or ``{"tissue": ["liver"]}``.
    annotation
        More about the features, joined by id: the path of a table or a GTF file, or a DataFrame.

    Raises
    ------
    InputError
        If the input cannot be read, or could be read in two ways. The message says what to do.
    """
    _check_options(min_peptides, min_values, strand)
    words, numbers = _placeholders(missing)
    by = sum_by.split(",") if isinstance(sum_by, str) else sum_by or ()
    wanted, paths = conditions(subset), [as_path(x) for x in (samples, tx2gene, lengths, annotation) if is_path(x)]
    with naming(samples):
        sheet_tables = read_tables(as_path(samples)) if is_path(samples) else None
    options = ReadOptions(
        *(sheet, columns, id_column, samples_in_rows, layer, strand, words),
        listed=_listed(samples, sheet_tables),
        name_pattern=None if name_pattern is None else _compiled(name_pattern),
        count_peptides=bool(min_peptides),
        by_gene=tx2gene is not None,
        sum_by=tuple(str(title).strip() for title in by),
        inputs=frozenset(path.resolve() for path in paths),
    )
    with options.open_files:
        dataset = _without_placeholders(read_source(source, platform, options), numbers)
        if not isinstance(source, Dataset):
            dataset = _as_written(dataset, options, keep_flagged=keep_flagged)
        elif keep_flagged:
            raise InputError("--keep-flagged does not apply to a Dataset, which has been read already.")
        dataset = _with_lengths(dataset, source, lengths, options)
        if min_peptides:
            dataset = with_enough_peptides(dataset, min_peptides)
        if min_values is not None:
            dataset = replace(dataset, min_values=int(min_values))
        if tx2gene is not None:
            with naming(tx2gene):
                genes = feature_table(tx2gene, "--tx2gene")
            dataset = by_gene(dataset, genes)
        if annotation is not None:
            with naming(annotation):
                dataset = with_annotation(dataset, feature_table(annotation, "--annotation"))
        return _with_samples(dataset, samples, sheet_tables, wanted, options)


def _as_written(dataset: Dataset, options: ReadOptions, *, keep_flagged: bool) -> Dataset:
    """Allow for what the input marks, and for what its values show: counts in logarithms, or single cells."""
    dataset = with_flags(dataset, keep=keep_flagged)
    dataset = without_olink_controls(dataset) if dataset.format.startswith("Olink") else dataset
    if dataset.guess and dataset.scale != COUNTS and (base := base_of_logged_counts(sample_rows(dataset.values, 600))):
        values = map_rows(dataset.values, lambda logs: unlogged(logs, base), len(dataset.samples))
        said = f"The values are logarithms of one more than a count, to base {base:.3g}. They were turned back."
        dataset = dataset.noting(said, values=values, scale=COUNTS, guess=ScaleGuess(COUNTS, base=base))
    if options.sum_by or len(dataset.samples) < FEWEST_CELLS:
        return dataset
    rows, made_for_cells = sample_rows(dataset.values, 500), dataset.format.startswith(("h5ad", "AnnData", "10x"))
    return replace(dataset, single_cells=are_cells(rows, dataset.samples, cell_format=made_for_cells))


def _with_lengths(dataset: Dataset, source: Any, lengths: Any, options: ReadOptions) -> Dataset:
    if lengths is False:
        return replace(dataset, lengths=None)
    if lengths is None or lengths is True:
        found = is_path(source) and dataset.scale == COUNTS and lengths_beside(as_path(source))
        if not (lengths := found):
            return dataset
        dataset = dataset.noting(f"Took the lengths from {lengths.name}.")
    elif is_path(source) and re.search(r"_counts\w*_scaled\.", str(source)):
        raise InputError("nf-core's scaled counts allow for lengths already. Leave out --lengths.")
    like = ReadOptions(listed=[list(dataset.samples.index)], samples_in_rows=False)
    table = read_source(lengths, None, like)
    with naming(lengths):
        return with_lengths(dataset, table)


def _with_samples(
    dataset: Dataset, samples: Any, tables: Any, wanted: list[Condition], options: ReadOptions
) -> Dataset:
    """Label the samples, pick them and sum them. A sheet or pattern that is not about the cells describes the sums."""
    by, pattern = options.sum_by, options.name_pattern

    def labelled(dataset: Dataset) -> Dataset:
        # A pattern that finds nothing in the data's names may be meant for those in the sheet.
        names = (name for column in name_columns(dataset.samples) for name in column) if pattern else ()
        early = pattern and (samples is None or any(map(pattern.search, names)))
        dataset = with_name_pattern(dataset, pattern) if pattern and early else dataset
        if tables is not None:
            with naming(samples):
                dataset = with_sheet_file(dataset, tables, by)
        elif samples is not None:
            dataset = with_labels(dataset, samples, by)
        return with_name_pattern(dataset, pattern) if pattern and not early else dataset

    late = bool(by) and all(column_titled(dataset.samples, title) for title in by)
    if late and options.listed:
        late = not naming_column(options.listed, list(dict.fromkeys(sheet_names(dataset, options.listed, by))))[1]
    dataset = dataset if late else labelled(dataset)
    after = [each for each in wanted if late and not column_titled(dataset.samples, each[0])]
    dataset = with_subset(dataset, [each for each in wanted if each not in after])
    dataset = summed(dataset, by) if by else dataset
    dataset = with_subset(labelled(dataset), after) if late else dataset
    return only_listed(dataset) if wanted else dataset


def _check_options(min_peptides: int | None, min_values: int | None, strand: str | None) -> None:
    for flag, number in (("--min-peptides", min_peptides), ("--min-values", min_values)):
        if number is not None and (isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 0):
            raise InputError(f"{flag} must be a whole number, 0 or more, not {number!r}.")
    if strand not in (None, *STRANDS):
        raise InputError(f"--strand must be one of {', '.join(STRANDS)}, not {strand!r}.")


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise InputError(f"--name-pattern {quote(pattern)} is not a regular expression: {error}.") from None
    if not expression.groups:
        raise InputError(f"--name-pattern {quote(pattern)} captures nothing. Bracket the group's part, as in '^(.+)_'.")
    return expression


def _listed(samples: Any, tables: Any) -> list[list[str]]:
    """Every column of the sample sheet, under its title. The readers need them, so the sheet is read first."""
    if tables is not None:
        return [column for rows in tables for column in columns_of(rows)]
    if isinstance(samples, Mapping):
        return [["", *map(as_text, samples)]]
    if not isinstance(samples, pd.DataFrame | pd.Series):
        return []
    sheet = pd.DataFrame(samples).reset_index(drop=isinstance(samples.index, pd.RangeIndex), allow_duplicates=True)
    return [[as_text(cell).strip() for cell in ("title", *column)] for _, column in sheet.items()]


def _placeholders(missing: Any) -> tuple[frozenset[str], list[float]]:
    """The words, in lower case, and the numbers."""
    items = [] if missing is None else missing if isinstance(missing, list | tuple | set | np.ndarray) else [missing]
    words, numbers = set(), []
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | int | float | np.number):
            raise InputError(f"--missing takes text or numbers, not {item!r}.")
        # A comma parts placeholders, but for the decimal one of a limit such as '<0,5'.
        for part in re.findall(r"[<>] ?\d+,\d+|[^,]+", str(item)):
            try:
                numbers.append(float(part))
            except ValueError:
                words.add(part.strip().lower())
    return frozenset(words), sorted(numbers)


def _without_placeholders(dataset: Dataset, numbers: list[float]) -> Dataset:
    """Make the cells that equal one of the numbers missing, and look at the scale again."""
    if not numbers:
        return dataset
    # A file of single precision holds 0.1 as its nearest such number.
    with np.errstate(over="ignore"):
        marks = np.concatenate([numbers, np.array(numbers, dtype=np.float32)])
    n = sum(int(np.isin(block, marks).sum()) for _, block in row_chunks(dataset.values))
    values = map_rows(dataset.values, lambda x: np.where(np.isin(x, marks), np.nan, x), len(dataset.samples))
    said = f"Read {count(n, 'value')} of {' or '.join(f'{number:g}' for number in numbers)} as missing."
    scale = dataset.scale if dataset.guess is None else "auto"
    return dataset.noting(said, values=values, scale=scale)
