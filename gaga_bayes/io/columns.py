"""The part of each column in a table of no known format. Options decide first, then the sheet, then a few rules."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from os.path import commonprefix

import numpy as np

from gaga_bayes.data.normalize import row_means
from gaga_bayes.data.vocabulary import (
    FEATURE_ID,
    labels_samples,
    names_features,
    names_rows,
    names_samples,
    stem,
    words,
)
from gaga_bayes.data.wording import count, input_warning, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.table import Batch, Roles, parse_numbers, trimmed

_PROFILED_ROWS = 2000
_MOST_NUMERIC_ANNOTATIONS = 30
LONG_TABLE = "This looks like a long table, with a row for each value. Pivot it to a column for each sample."
_ROW_NUMBERS = re.compile(r"|unnamed \d+|x|index|level 0|no|nr|n|number|row")
# Words that make a column an annotation wherever they stand in its title.
_STATISTIC = (
    r"\b((adj|raw)? ?[pq] ?val(ue)?s?|p ?adj(ust(ed)?)?|adj p|fdr|lfdr|bonferroni|"
    r"log ?2? ?fc|l2fc|lfc( ?se)?|(log ?2? ?)?fold ?changes?|log ?cpm|ave ?expr|base ?mean|t ?test|t ?stat|anova|"
    r"statistic|scores?|probability|significan(t|ce)|difference|variance|std ?(dev|err)|stdev|stderr|"
    r"n ?(peptides|psms?|precursors|sequences)|peptides|psms?|sequences|(peptide|spectral|ms ms|ratio) counts?|"
    r"razor|coverage|mol(ecular)? ?(weight|wt|mass)|k ?da|length|entrez\w*|gene ?id|tax(on(omy)?)? ?ids?|"
    r"chromosome|number of|nr of|num of|retention|detection|n ?beads|narrays|abundances grouped|(min|max) signal|"
    r"(neg|minus)? ?log ?(10)? ?[pq]|10lg p|prob|conf (lo|hi|low|high))\d*\b"
)
# Words that do so only as the whole title, since samples are called FC_1 or SD2. Illumina's AVG_Signal is a sample.
_ANNOTATION = (
    r"p|q|pep|fc|ratio|stat|se|sd|sem|cv|var|iqr|mad|min|max|sum|total|count|rank|cluster|module|df|beta|coef|"
    r"chr|chrom|start|end|stop|strand|pos|position|mapinfo|width|size|gc|gc content|gweight|mw|mass|m ?z|rt|charge|"
    r"(calc )?p ?i|aas?|unique|intensity|i ?baq|order|flag|dispersion|row (m z|id)|.* id|"
    r"(gene |transcript |exon )?(version|(support )?level)|exon number|"
    r"(mz|rt)(med|min|max)|rt (min|sec|s)|mw da|ci [lr]|log ?2? ?ratio|z ?score|em ?pai|vip|"
    r"(max|min|total|sum|summed|reference) intensity|std( .*)?|.* std|(sd|se|sem|cv|fc|sum) [a-z]{2,}[a-z ]*|"
    r".* vs .*|(?!avg signal)((a|geo|row ?|base ?)?means?|average|avg|ave|median)\d*( .*)?|"
    rf".* (mean|average|avg|median)||unnamed \d+|index|level 0|no|nr|number|row|{FEATURE_ID.pattern}"
)
# What a column says of the sample that the rest of its title names.
_COMPANION = re.compile(r"^(pep|sd|se|sem|cv|err|error|flags?|calls?) | (pep|sd|se|sem|cv|err|error|flags?|calls?)$")
MEASURES = re.compile(
    r"(?<![a-z])(max ?lfq|lfq|ibaq|intensit(?:y|ies)|abundances?|quantity|area|signal|fpkm|rpkm|tpm|cpm|counts?|"
    r"normali[sz]ed|norm|scaled|grouped|corrected|ratio|unique|total|log(?:2|10)|raw(?!$|\.))(?![a-z])",
    re.IGNORECASE,
)


class FirstRows:
    """A table's first batch: which columns are `numeric` and which `text`, and some rows of each as `numbers`.

    A titled column with no values counts as numeric, as does one of numbers and a word or two such as '<LOD'.
    `parsed` keeps the whole of each column that has no text.
    """

    def __init__(self, titles: list[str], batch: Batch, mark: str, missing: frozenset[str]) -> None:
        self.titles, self.batch, self.stems = titles, batch, list(map(stem, titles))
        self.numeric, self.text, self.parsed = list[int](), list[int](), dict[int, np.ndarray]()
        step = len(batch.rows) // _PROFILED_ROWS + 1
        self.numbers = np.empty((len(batch.rows[::step]), len(titles)))
        for j, column in batch.columns.items():
            values, text = parse_numbers(column, mark, missing)
            self.numbers[:, j], n = values[::step], np.count_nonzero(~np.isnan(values))
            if not text.any():
                self.parsed[j] = values
            elif n < text.sum() and (not n or n + text.sum() < 5 or len(column.filter(text).unique()) > 2):
                self.text.append(j)
                continue
            if titles[j] or n:
                self.numeric.append(j)
        self.numbers[np.abs(self.numbers) >= 1e150] = np.nan
        # A column titled like the replicates beside it is one of them, so that its text is refused, not passed over.
        numbered = {self.stems[j] for j in self.numeric if re.search(r"\d", titles[j])}
        for j in [j for j in self.text if j and re.search(r"\d", titles[j]) and self.stems[j] in numbered]:
            if self.numeric[0] < j < self.numeric[-1] or np.mean(~np.isnan(self.numbers[:, j])) > 0.1:
                self.text.remove(j)
                self.numeric = sorted([*self.numeric, j])

    def cells(self, column: int) -> list[str]:
        """The first cells of a column, as text."""
        return trimmed(self.batch.columns[column][:_PROFILED_ROWS]).to_pylist()

    def variety(self, column: int) -> float:
        """The number of different cells, as a share of all."""
        return len(set(cells := self.cells(column))) / len(cells)

    def titled_as_row_numbers(self, column: int) -> bool:
        return bool(_ROW_NUMBERS.fullmatch(words(self.titles[column])))

    def annotations(self, used: Sequence[int | None]) -> list[int]:
        """The other columns, without row numbers, and without the numeric ones if they are a second matrix."""
        numeric = [j for j in set(self.numeric) - set(used) if not self.titled_as_row_numbers(j)]
        return sorted({*self.text, *(numeric if len(numeric) <= _MOST_NUMERIC_ANNOTATIONS else ())} - set(used))

    def set_aside(self, used: Sequence[int | None], kind: str) -> Iterator[str]:
        """The warning that numeric columns were not taken for values."""
        aside = [j for j in sorted(set(self.numeric) - set(used)) if not np.isnan(self.numbers[:, j]).all()]
        if names := [self.titles[j] or f"column {j + 1}" for j in aside if j or not self.titled_as_row_numbers(j)]:
            said = f"Took {count(len(names), 'numeric column')} for annotation, not for {kind}: {listing(names)}."
            yield f"{said} Use --columns to choose otherwise."


def infer_roles(table: FirstRows, options: ReadOptions) -> Roles:
    """Give each column its part."""
    titles, chosen = table.titles, options.value_columns(table.titles)
    listed = options.in_sheet(["" if names_rows(title) else title for title in titles])
    key = _id_column(table, chosen or listed) if options.id_column is None else options.key_column(titles)
    values, in_rows, warnings = [j for j in chosen or table.numeric if j != key], options.samples_in_rows, []
    unused: list[int] = []
    if in_rows is None and not listed:
        if not chosen and _is_long(table):
            raise InputError(f"{LONG_TABLE} If it is not, use --samples-in-rows or --samples-in-columns.")
        if in_rows := _samples_in_rows(table, key, values, options):
            warnings.append("Read each row as a sample. If the rows are features, use --samples-in-columns.")
    if not chosen and listed and not in_rows and options.in_sheet(titles, whole=True):
        # Samples that the sheet lacks are titled like those that it has. All else is annotation.
        stems, others = {table.stems[j] for j in listed}, sorted(set(values) - set(listed))
        values, unused = [j for j in listed if j != key], [j for j in others if table.stems[j] in stems]
        if left := [titles[j] for j in others if not table.titled_as_row_numbers(j)]:
            warnings.append(f"Left out {count(len(left), 'column')} that the sheet does not list: {listing(left, 20)}.")
    elif not chosen:
        guessed = _feature_columns(table, values) if in_rows else [*_sample_columns(table, values), *listed]
        if not (values := sorted(j for j in set(guessed) if j != key)):
            numeric = listing(titles[j] for j in table.numeric if j != key)
            found = f"its numeric columns ({numeric}) look like annotation" if numeric else "none holds numbers"
            raise InputError(
                f"The table has no columns of values: {found}. It needs a column for each sample; if it has them, "
                "name them with --columns or a sample sheet."
            )
        warnings += table.set_aside([key, *values], "features" if in_rows else "samples")
        alike = Counter(table.stems[j] for j in values)
        if not in_rows and 0 < len(lone := [titles[j] for j in values if alike[table.stems[j]] == 1]) < len(values) / 2:
            said = f"Took {listing(lone)} for {count(len(lone), 'sample')}, though titled unlike the others."
            warnings.append(input_warning(f"{said} Use --columns or a sample sheet to choose otherwise."))
    annotations = table.annotations([key, *values, *unused])
    return Roles(key, {j: titles[j] for j in values}, annotations, warnings, samples_in_rows=bool(in_rows))


def _is_long(table: FirstRows) -> bool:
    """Whether one column names features and another samples, each again and again."""

    def repeated(named: Callable[[str], bool]) -> list[list[str]]:
        return [table.cells(j) for j, title in enumerate(table.titles) if named(title) and table.variety(j) <= 0.5]

    pairs = product(repeated(names_features), repeated(names_samples)) if len(table.batch.rows) >= 20 else ()
    return any(len(set(zip(*pair, strict=True))) > 0.9 * len(pair[0]) for pair in pairs)


def _id_column(table: FirstRows, samples: list[int]) -> int | None:
    """The first column, unless it holds row numbers, values or a few labels: then the best column of text."""
    titles, others = table.titles, sorted({*table.numeric, *table.text} - set(samples))
    titled = {j for j in others if names_rows(titles[j])}
    texts = [j for j in others if j in table.text or j in titled]
    other = min(texts, key=lambda j: (j not in table.text, table.variety(j) < 0.1, j not in titled), default=None)
    first = next((j for j in sorted({*others, *samples}) if any(table.cells(j))), None)
    if first is None or first in samples:
        return other
    if first in titled or (first in table.text and table.variety(first) > 0.5):
        return first
    values = table.numbers[np.isfinite(table.numbers[:, first]), first]
    if first in table.text or not len(values) or np.any(values != np.round(values)):
        return other
    if table.titled_as_row_numbers(first):
        # Row numbers rise, even after filtering, unless the table was sorted; numeric ids rarely start near 1.
        rising, shuffled = np.all(np.diff(values) > 0), other in titled and values.max() < 100_000
        counting = values.min() <= 1000 and (rising or shuffled)
        return other if counting and other is not None else first
    alone = table.stems.count(table.stems[first]) == 1
    return first if alone and other not in titled and table.variety(first) > 0.5 else other


def _samples_in_rows(table: FirstRows, key: int | None, values: list[int], options: ReadOptions) -> bool:
    title = "" if key is None else table.titles[key]
    named = names_samples(title)
    if key is not None and options.in_sheet([cell * (named or not cell.isdecimal()) for cell in table.cells(key)]):
        return True
    if len(values) < 2 or (names_features(title) and words(title) not in {"id", "name"}):
        return False
    labelled, n_rows = any(labels_samples(table.titles[j]) for j in table.text), len(table.batch.rows)
    wide = len(values) >= max(2 * n_rows, 30)
    if not (named or labelled or wide) or (named and labelled):
        return named
    # Features differ from one another far more than samples do.
    cells = table.numbers[:, values]
    ranks = np.where(np.isnan(cells), np.nan, np.searchsorted(np.sort(cells, axis=None), cells))
    across, down = _share_between_rows(ranks.T), _share_between_rows(ranks)
    if across > max((1 if named else 3) * down, 0.1):
        return True
    if wide and down < max(3 * across, 0.1):
        raise InputError(
            f"It is not clear whether the table's {n_rows:,} rows or its {len(values):,} columns are the samples. "
            "Use --samples-in-rows or --samples-in-columns."
        )
    return False


def _share_between_rows(cells: np.ndarray) -> float:
    """The share of the variance that lies between rows, beyond what chance gives."""
    if np.isnan(cells).all() or not (total := np.nanvar(cells)):
        return 0.0
    return max(float(np.nanvar(row_means(cells)) / total) - 1 / cells.shape[1], 0.0)


def _feature_columns(table: FirstRows, numeric: list[int]) -> list[int]:
    """Not those titled as labels; nor, at either end of intensities, one with many negative numbers."""
    titles = table.titles
    values = [j for j in numeric if not (labels_samples(titles[j]) or names_samples(titles[j]))]
    values = [j for j in values if not table.titled_as_row_numbers(j)]
    negative = np.mean((cells := table.numbers[:, values]) < 0, axis=0)
    plain = np.flatnonzero(negative == 0)
    if len(plain) <= 0.9 * len(values) or negative[plain[0] : plain[-1]].any() or not np.any(cells[:, plain] > 100):
        return values
    return [j for j, share in zip(values, negative, strict=True) if share < 0.1]


def titled_as_annotation(titles: list[str]) -> list[bool]:
    """Which titles are those of statistics or facts about features, and not of samples."""
    spelled = [words(title) for title in titles]
    names = {name for title in titles for name in (_sample_of(title), _sample_of(title).rstrip("0123456789 "))}
    # limma calls two of its statistics t and B; in a table of samples A, B and C they are not.
    letters = any(re.search(_STATISTIC, text) for text in spelled) and not {"a", "c"} <= set(spelled)
    return [
        bool(re.search(_STATISTIC, text) or re.fullmatch(_ANNOTATION, text) or re.match(r"#\D", title))
        or ((owner := _COMPANION.sub("", text)) != text and owner in names and re.search("[a-z].", owner) is not None)
        or (letters and text in {"t", "b", "f", "z", "lr"})
        for title, text in zip(titles, spelled, strict=True)
    ]


def _sample_columns(table: FirstRows, numeric: list[int]) -> list[int]:
    """Those of the `numeric` columns that are samples, where neither a sheet nor a known format says."""
    titles, numbers = table.titles, table.numbers
    flags = dict(zip(numeric, titled_as_annotation([titles[j] for j in numeric]), strict=True))
    stems = Counter(table.stems[j] for j in numeric)
    # An empty column is a failed sample only if it is titled like others.
    flags |= {j: True for j in numeric if stems[table.stems[j]] == 1 and np.isnan(numbers[:, j]).all()}
    if not (plain := [j for j in numeric if not flags[j]]):
        return [j for j in numeric if len(numeric) == 1 and re.search("(?i)count|length", titles[j])]
    plain = _one_measure(table, plain)
    names, alike = {_sample_of(titles[j]) for j in plain}, defaultdict(list)
    for j in sorted([*plain, *filter(flags.get, numeric)]):
        alike[table.stems[j], flags[j]].append(j)
    ranges = {key: _usual_range(numbers[:, family]) for key, family in alike.items()}
    low, high = np.median([ranges[table.stems[j], False] for j in plain], axis=0)
    values = []
    for key, family in alike.items():
        bottom, top = ranges[key]
        j, between = family[0], plain[0] < family[0] < plain[-1]
        if not flags[j]:
            # Replicates that are titled alike stand or fall together, so that one failed sample stays a sample.
            values += family * (len(plain) < 3 or not (top < low or bottom > high))
        elif low < (bottom + top) / 2 < high and (len(family) > 1 or (between and len(titles[j]) == 1)):
            means = re.match("(?i)mean|av|median", titles[j]) and len(family) <= len(plain) / 2
            values += family * (not means and not any(name in words(titles[j]) for name in names))
    return values


def _usual_range(cells: np.ndarray) -> np.ndarray:
    return np.quantile(seen, [0.02, 0.98]) if len(seen := cells[np.isfinite(cells)]) > 7 else np.array([-1e300, 1e300])


def _sample_of(title: str) -> str:
    """'WT_1.AVG_Signal' as 'wt 1'."""
    return " ".join(word for word in words(MEASURES.sub(" ", title)).split() if word != "avg")


def _one_measure(table: FirstRows, values: list[int]) -> list[int]:
    """Of columns such as 'S1 TPM' and 'S1 count', those of one measure: LFQ, or else the one that is not counts."""
    titles, found = table.titles, defaultdict(list)
    for j in values:
        found["".join(MEASURES.findall(titles[j])).lower()].append(j)
    several = {measure: columns for measure, columns in found.items() if len(columns) > 1}
    times = Counter(name for columns in several.values() for name in {_sample_of(titles[j]) for j in columns})
    rivals = {m: columns for m, columns in several.items() if all(times[_sample_of(titles[j])] > 1 for j in columns)}
    if not rivals:
        # Beside 'abundance S1' to 'abundance S4', a column with a title of its own is something else.
        measured = [j for m, columns in several.items() if m not in {"", "norm", "total", "raw"} for j in columns]
        stems = Counter(table.stems[j] for j in values)
        return [j for j in values if len(measured) < 4 or j in measured or stems[table.stems[j]] > 1]
    for preferred in ([m for m in rivals if "lfq" in m], [m for m in rivals if "count" not in m]):
        if len(preferred) == 1:
            return rivals[preferred[0]]
    last = [titles[j] for j in rivals[max(rivals, key=lambda m: ("norm" in m, "count" not in m, bool(m)))]]
    pattern = f"{commonprefix(last)}*{commonprefix([title[::-1] for title in last])[::-1]}"  # noqa: RUF071
    raise InputError(
        f"The table has {len(rivals)} kinds of value for each sample, such as "
        f"{listing(titles[columns[0]] for columns in rivals.values())}. "
        f"Choose one with --columns, as in --columns {quote(pattern)}."
    )
