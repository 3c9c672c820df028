"""GenePattern's and GSEA's formats: GCT 1.2 and 1.3 for values, CLS for classes."""

import re
from collections.abc import Iterator, Sequence

from gaga_bayes.data import Dataset, limits
from gaga_bayes.data.labels import with_columns
from gaga_bayes.data.wording import count, input_warning, listing
from gaga_bayes.errors import InputError
from gaga_bayes.io.delimited import batches, split_records
from gaga_bayes.io.source import Lines
from gaga_bayes.io.table import Batch, Header, Roles, Table

VERSION = re.compile(r'"?#(1\.[23])"?([\s,;]*)')


def read_gct(lines: Lines) -> Table:
    """The second line gives the numbers of rows and samples and, in 1.3, of row and column annotations."""
    version = next(match[1] for line in iter(lines.take, None) if (match := VERSION.fullmatch(line)))
    sizes = [int(size) for size in re.findall(r"\d{1,15}", lines.take() or "")]
    if len(sizes) not in ((2,) if version == "1.2" else (2, 4)):
        raise InputError(f"The second line of a GCT {version} file must give its numbers of rows and columns.")
    n_features, n_samples, n_annotations, n_labels = (*sizes, int(version == "1.2"), 0)[:4]
    limits.check_shape(n_features, n_samples)
    separator = max("\t,;", key="".join(lines.head(1)).count)

    def row() -> list[str]:
        line = next((line for line in iter(lines.take, None) if line.strip(f" {separator}")), "")
        return next(split_records([line], separator))[1]

    titles = row()
    width = 1 + n_annotations + n_samples
    if not n_samples or len(titles) < width or any(titles[width:]):
        raise InputError(
            f"The second line promises {count(n_samples, 'sample')}, but the header has "
            f"{max(len(titles) - 1 - n_annotations, 0):,}. Correct one of them."
        )
    labels = {}
    for _ in range(n_labels):
        if len(cells := row()) < width:
            raise InputError(f"Line {lines.taken:,} should label all {n_samples:,} samples. The file may be cut short.")
        labels[cells[0]] = ["" if cell in {"-666", "na"} else cell for cell in cells]
    roles = Roles(0, {j: titles[j] for j in range(1 + n_annotations, width)}, list(range(1, 1 + n_annotations)))

    def rows(wanted: Sequence[int]) -> Iterator[Batch]:
        n_rows = 0
        for batch in batches(lines, separator, len(titles), wanted):
            n_rows += sum(map(bool, batch.columns[0].to_pylist()))
            yield batch
        if n_rows != n_features:
            raise InputError(
                f"The second line promises {count(n_features, 'row')}, but the file has {n_rows:,}. "
                "It may be cut short; if rows were removed on purpose, correct that line."
            )

    return Table(f"GCT {version}", Header(titles, labels, roles=roles), rows, separator)


def is_cls(head: list[str]) -> bool:
    """Whether a file's first lines are those of a CLS file."""
    head = [line for line in head if line.strip()]
    if head and head[0].strip().lower() == "#numeric":
        raise InputError("This CLS file holds a continuous profile. Groups need a categorical one.")
    return len(head) > 1 and bool(re.fullmatch(r"\s*\d+\s+\d+\s+1\s*", head[0])) and head[1].startswith("#")


def with_classes(dataset: Dataset, lines: list[str]) -> Dataset:
    """Label the samples by position, from the lines of a CLS file."""
    sizes, header, *rest = [line.strip() for line in lines if line.strip()]
    n_samples, n_classes = map(int, sizes.split()[:2])
    classes, labels = header[1:].split(), " ".join(rest).split()
    if len(classes) != n_classes and "\t" in header:
        classes, labels = header[1:].strip().split("\t"), "\t".join(rest).split("\t")
    seen = list(dict.fromkeys(labels))
    if len(labels) != n_samples or not len(seen) == len(classes) == n_classes:
        raise InputError(
            f"The CLS file promises {count(n_samples, 'sample')} in {n_classes} classes, but names {len(classes)} "
            f"classes and has {count(len(labels), 'label')} of {len(seen)} kinds."
        )
    if n_samples != (n := len(dataset.samples)):
        raise InputError(f"The CLS file labels {count(n_samples, 'sample')}, but the data have {n:,}.")
    numbers = [str(number) for number in range(n_classes)]
    keys = classes if set(seen) == set(classes) else numbers if set(seen) == set(numbers) else seen
    if keys is numbers and seen != numbers:
        said = (
            f"The CLS labels do not first appear in the order 0, 1, ... They were read as GenePattern does, "
            f"with 0 for {listing(classes[:1])}; GSEA would give that name to the first sample's class."
        )
        dataset = dataset.noting(input_warning(said))
    codes = [keys.index(label) for label in labels]
    order = tuple(dataset.samples.index[sorted(range(n_samples), key=codes.__getitem__)])
    return with_columns(dataset.noting(sheet_order=order), {"group": [classes[code] for code in codes]})
