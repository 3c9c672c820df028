"""A long report to a matrix. Only the columns in use are read, and text is held as categories."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gaga_bayes.data import Dataset, limits
from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.build import build_dataset
from gaga_bayes.io.formats.declaration import Long, Titles
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.table import Table, as_mask, decimal_mark, is_text

_SWEEPS = 10
# Words that fail any filter. Spectronaut writes 'Profiled' for the q-value of what it copied from other runs.
_FAILING = ["true", "profiled", "filtered"]


def pivot(form: Long, table: Table, options: ReadOptions) -> Dataset:
    """Features and samples come in order of appearance. A value counts if any of its rows passes the filters."""
    options.allow_only(f"a long table ({form.name})", "sheet", "columns", "id_column")
    names, titles = table.header.titles, Titles(table.header.titles)
    key, value = _level(form, titles, options)
    runs, parts = titles.each(form.samples), titles.every(form.parts)
    filters = {j: limit for title, limit in form.filters.items() if (j := titles.find(title)) not in (None, value)}
    kept = [j for j in titles.every(form.kept) if j != key]
    labels = [j for j, name in enumerate(names) if name] if form.labels == "*" else titles.every(form.labels)
    labels = [j for j in labels if j not in (key, value, *kept)]
    peptides = titles.every(form.peptides) * options.count_peptides
    wanted = sorted({key, *runs, *parts, *kept, *labels, *peptides})
    text, numbers, passed = _collect(table, wanted, value, filters, options.missing | form.missing)

    warnings, named = list(table.header.warnings), ((text[key] != "") & (text[runs[0]] != "")).to_numpy()
    if n := int(np.sum(~named & ~np.isnan(numbers))):
        warnings.append(f"Skipped {count(n, 'row')} with no {names[key]} or no {names[runs[0]]}.")
    if n := int(np.sum(named & ~passed)):
        rules = ", ".join(f"{names[j]} {f'at most {most:g}' if most else 'false'}" for j, most in filters.items())
        rows = count(len(passed), "row")
        warnings.append(f"Left out {n:,} of the report's {rows} as missing, by the filters: {rules}.")
    text, numbers, passed = text[named], numbers[named], passed[named]
    if form.rows:
        runs, wanted_rows = form.rows(text, titles, runs, warnings)
        passed &= wanted_rows
    if not passed.any():
        raise InputError(" ".join(["The report has no rows to use.", *warnings]))
    runs = [j for j in runs if text[j].nunique() > 1] or runs[:1]
    # The second measurement of a feature under one name, as of a control on each plate, is of a second sample.
    repeat = [text.groupby([key, *runs], observed=True).cumcount()] if form.repeats else []
    column = text.groupby([*runs, *repeat], sort=False, observed=True).ngroup()
    for j in titles.every(form.verdicts):
        text[j] = text[j].mask(text[j].str.contains("(?i)pass|^$")).groupby(column).transform("first").fillna(text[j])
    samples = text[~column.duplicated()]
    labels = [j for j in labels if text[j].equals(samples[j].take(column).set_axis(text.index)) and [j] != runs]
    text, numbers, column = text[passed], numbers[passed], column[passed].to_numpy()
    row, features = pd.factorize(text[key])[0], text[~text[key].duplicated()]
    limits.check_shape(len(features), len(samples))
    sample_names = [" ".join(cells) for cells in samples[runs].to_numpy()]
    if parts:
        part = text.groupby([key, *parts], sort=False, observed=True).ngroup().to_numpy()
        values = _median_polish(numbers, row, part, column, len(samples))
        warnings.append(f"Summarised {count(part.max() + 1, 'feature')} to proteins by median polish of their log2.")
    else:
        values, seen = np.full((len(features), len(samples)), np.nan), ~np.isnan(numbers)
        values[row[seen], column[seen]] = numbers[seen]
        for at in np.flatnonzero(seen & ~np.isclose(values[row, column], numbers, rtol=1e-4, atol=0))[:1]:
            raise InputError(
                f"{quote(text[key].iloc[at])} has two values of {names[value]} in {quote(sample_names[column[at]])}: "
                f"{numbers[at]:g} and {values[row[at], column[at]]:g}. Give each run a name of its own, or choose the "
                "rows' ids with --id-column and their quantity with --columns."
            )
    about = {names[j]: features[j] for j in kept}
    if peptides:
        about["Peptides"] = text[peptides[0]].groupby(row).nunique()
    found = {names[j]: samples[j].mask(samples[j].str.lower().isin(form.missing)) for j in labels}
    if (group := titles.find(form.group)) is not None and group in labels:
        found = {"group": found[names[group]], **found}
    scale = form.scale if value in titles.every("|".join(form.levels.values())) else "auto"
    format = f"{form.name} ({names[value]})"
    return build_dataset(values, features[key], about, sample_names, found, format, warnings, scale)


def _level(form: Long, titles: Titles, options: ReadOptions) -> tuple[int, int]:
    """The columns of ids and values: of the first level that the report has and that agrees with the options."""
    key, chosen = options.key_column(titles.written), options.value_columns(titles.written)
    if len(chosen) > 1:
        raise InputError(f"--columns names {len(chosen)} columns, but a long report has its values in one.")
    value = chosen[0] if chosen else None
    levels = [level for level in form.levels.items() if titles.has(level)]
    levels.sort(key=lambda level: (key not in titles.every(level[0]), value not in titles.every(level[1])))
    for ids, values in levels[:1]:
        key, value = titles.find(ids) if key is None else key, titles.find(values) if value is None else value
    if key is None or value is None:
        pairs = [f"{ids.partition('|')[0]} with {values.partition('|')[0]}" for ids, values in form.levels.items()]
        raise InputError(f"The report has no quantity that belongs to its ids. It needs one of {listing(pairs)}.")
    return key, value


def _collect(
    table: Table, text: list[int], value: int, filters: dict[int, float], missing: frozenset[str]
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The columns of text by position, the values, and which rows pass the filters."""
    last = max(j for j, title in enumerate(table.header.titles) if title) if table.separator else value
    parts, values, passed, mark = {j: list[pa.Array]() for j in text}, [], [], ""
    for batch in table.batches(sorted({*text, value, *filters, *([1, last] if table.separator else [])})):
        # Lines of one cell are remarks.
        batch = batch.only(as_mask(batch.columns[1].is_valid())) if table.separator else batch
        table.refuse_short_lines(batch, last)
        mark = mark or decimal_mark([batch.columns[j] for j in (value, *filters)], table.separator)
        values.append(table.numbers(batch, [value], mark, missing | {"false"})[:, 0])
        passed.append(ok := np.ones(len(batch.rows), dtype=bool))
        for j, limit in filters.items():
            numbers = table.numbers(batch, [j], mark, missing | {"false", *_FAILING})[:, 0]
            ok &= ~(numbers > limit * (1 + 1e-6))  # Single precision holds 0.01 as a little more.
            if is_text(batch.columns[j]) and np.isnan(numbers).any():
                ok &= ~as_mask(pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(batch.columns[j])), pa.array(_FAILING)))
        for j in text:
            parts[j].append(batch.columns[j].dictionary_encode())
    if not values:
        raise InputError("The table has a header but no rows of values.")
    frame = pd.DataFrame({j: _categories(parts.pop(j)) for j in text})
    return frame, np.concatenate(values), np.concatenate(passed)


def _categories(parts: list[pa.Array]) -> pd.Categorical:
    whole = pa.chunked_array(parts).combine_chunks()
    codes, cells = pd.factorize(np.array([*(as_text(c).strip() for c in whole.dictionary.to_pylist()), ""], object))
    return pd.Categorical.from_codes(codes[whole.indices.fill_null(len(codes) - 1).to_numpy()], cells)


def _median_polish(
    intensities: np.ndarray, protein: np.ndarray, peptide: np.ndarray, run: np.ndarray, n_runs: int
) -> np.ndarray:
    """Proteins by runs, linear, by Tukey's polish of the logarithms. Of a peptide's rows in a run, the highest."""
    seen = intensities > 0
    rows = pd.DataFrame({"peptide": peptide, "cell": protein * n_runs + run, "protein": protein, "x": intensities})
    rows = rows[seen].groupby(["peptide", "cell"], as_index=False, sort=False).max()
    logs, level = np.log2(rows["x"]), 0.0
    for _ in range(_SWEEPS):
        effects = (logs - level).groupby(rows["peptide"]).transform("median")
        # The peptides' effects are measured from that of their protein's typical one.
        effects -= rows["protein"].map(effects[~rows["peptide"].duplicated()].groupby(rows["protein"]).median())
        level = (logs - effects).groupby(rows["cell"]).transform("median")
    values = np.full((protein.max() + 1, n_runs), np.nan)
    values.reshape(-1)[rows["cell"]] = np.exp2(level)
    return values
