"""Files of counts, one for each sample: found in a folder or by a pattern, and joined into a matrix."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from gaga_bayes.data import COUNTS, Dataset, limits
from gaga_bayes.data.names import names_from_paths
from gaga_bayes.data.wording import count, input_warning, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.annotation import filled_lengths
from gaga_bayes.io.build import build_dataset
from gaga_bayes.io.delimited import read_delimited
from gaga_bayes.io.formats import recognise, sequencing
from gaga_bayes.io.formats.declaration import LENGTH, STRANDS
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.source import Lines, open_source

_COUNTERS = frozenset({"STAR", "HTSeq", *(form.name for form in sequencing.FORMATS)})
_TWO_COLUMNS = "two columns"
_DEPTH = 3
_NOT_TEXT = re.compile(
    r"\.(bam|bai|csi|cram|sam|f(ast)?q|fa(sta)?|gtf|bw|bigwig|bed|h5|json|html|pdf|png|log|rds)(\.gz)?$", re.IGNORECASE
)
_BY_GENE = re.compile(r"\.genes\.(sf|results)")
_STRANDED = 0.8  # A stranded library has at least this share of its genes' reads on one strand.


def files_matching(pattern: Path) -> list[Path]:
    """The files that a pattern with * names."""
    if not (files := [Path(name) for name in glob.glob(str(pattern)) if Path(name).is_file()]):  # noqa: PTH207
        raise InputError("No file matches this pattern.")
    return _in_order(files)


def files_in(folder: Path, options: ReadOptions) -> tuple[list[Path], list[str]]:
    """One program's files, told by their content; and a warning of any that are named like them but left out."""
    found, others = _by_kind(folder, options)
    if not found:
        raise InputError(
            "This folder is not a Zarr store, and holds no files of HTSeq, STAR, featureCounts, Salmon, kallisto, "
            "RSEM or 10x. Name the file that holds the values."
        )
    if len(found) > 1:
        kinds = ", ".join(f"{kind} ({quote(min(files).relative_to(folder))})" for kind, files in found.items())
        example = min(found[max(found, key=lambda kind: len(found[kind]))]).relative_to(folder)
        pattern = folder.joinpath(*"*" * (len(example.parts) - 1), f"*{_ending(example)}")
        raise InputError(
            f"This folder holds the counts of several programs: {kinds}. "
            f"Choose with a pattern in quotes, such as '{pattern}'."
        )
    (files,) = found.values()
    # RSEM, and Salmon on request, write a file of genes beside that of transcripts.
    files = [path for path in files if bool(_BY_GENE.search(path.name)) == (not options.by_gene)] or files
    places = {(len(path.parts), _ending(path)) for path in files}
    alike = [path for path in others if (len(path.parts), _ending(path)) in places]
    for path in alike:
        if fault := others[path]:
            raise InputError(f"{path.relative_to(folder)}: {fault} If it is not a sample, move it out of the folder.")
    # A sample whose run failed leaves a folder without the file.
    homes = {path.relative_to(folder).parts[0] for path in files}
    bare = sorted(path.name for path in folder.glob("[!.]*/") if path.name not in homes)
    if bare and len({path.name for path in files}) == 1 < len(files):
        return _in_order(files), [input_warning(f"There is no readable {files[0].name} in {listing(bare)}.")]
    names = [str(path.relative_to(folder)) for path in _in_order(alike)]
    said = f"Passed over {count(len(names), 'file')} in the folder that are of another kind: {listing(names)}."
    return _in_order(files), [said] if names else []


def _by_kind(folder: Path, options: ReadOptions) -> tuple[dict[str, list[Path]], dict[Path, InputError | None]]:
    """The files of each program; and the other files, with the fault of any that cannot be read."""
    found: dict[str, list[Path]] = defaultdict(list)
    others: dict[Path, InputError | None] = {}
    for depth in range(1, _DEPTH + 1):
        for path in folder.glob("/".join("*" * depth)):
            hidden = any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
            if hidden or _NOT_TEXT.search(path.name) or not path.is_file() or path.resolve() in options.inputs:
                continue
            try:
                if kind := _kind_of(path):
                    found[kind].append(path)
                else:
                    others[path] = None
            except InputError as error:
                others[path] = error
    if len(found) > 1 and _TWO_COLUMNS in found:
        others |= dict.fromkeys(found.pop(_TWO_COLUMNS))
    return found, others


def _kind_of(path: Path) -> str | None:
    """The program that wrote a file of counts, if it is one."""
    with open_source(path) as (kind, stream):
        if kind != "text":
            return None
        try:
            header = read_delimited(lines := Lines(stream), ReadOptions()).header
        except InputError:
            return None  # It is text, but no table.
    if name := header.roles.format if header.roles else getattr(recognise(header.titles), "name", ""):
        return name if name in _COUNTERS else None
    counts = [re.fullmatch(r'[^\t,; ]+[\t,; ]"?\d+"?', line) for line in lines.head(20)]
    return _TWO_COLUMNS if len(counts) == 20 and all(counts) else None


def _ending(path: Path) -> str:
    """The extension, with any that compression added."""
    return "".join(path.suffixes[-2 if path.suffix in {".gz", ".bz2", ".xz", ".zst", ".zip"} else -1 :])


def _in_order(files: list[Path]) -> list[Path]:
    """S2 comes before S10."""
    return sorted(files, key=lambda path: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)), path))


def is_one_sample(dataset: Dataset) -> bool:
    """Whether a file was read as one sample's strands and lengths."""
    names = list(dataset.samples.index)
    return names in (list(STRANDS), [STRANDS[0], LENGTH]) or (dataset.format == "HTSeq" and len(names) == 1)


def join_samples(paths: list[Path], files: Iterator[Dataset], options: ReadOptions, warnings: list[str]) -> Dataset:
    """The files must list the same features, in any order. A sheet may name the files or their folders."""
    limits.check_shape(1, len(paths))
    first, whole = next(files), [path.absolute() for path in paths]
    names = names_from_paths(list(map(str, whole)))
    names = options.naming(names, *zip(*((path.name, path.parent.name) for path in whole), strict=True))
    ids, parts = first.features["feature"], np.empty((len(first.samples), len(first.features), len(paths)))
    for j, (path, file) in enumerate(zip(paths, chain([first], files), strict=True)):
        if not is_one_sample(file) and len(file.samples) > 1:
            raise InputError(f"{path} holds {count(len(file.samples), 'sample')}. Files are joined if each holds one.")
        if len(file.samples) != len(parts) or (file.format != first.format and len(parts) > 1):
            raise InputError(f"{path} is from {file.format} but {paths[0]} from {first.format}. Join one program's.")
        parts[..., j] = values = np.asarray(file.values)[_rows_like(first, file, paths[0], path)].T
        if is_one_sample(file) and not np.all(values >= 0):
            gene = ids.iloc[np.argmin((values >= 0).all(axis=0))]
            raise InputError(f"{path} has a missing or negative number for {quote(gene)}, which no count can be.")
        warnings += [warning for warning in file.warnings if "summary row" not in warning or file is first]
    lengths = filled_lengths(parts[1]) if LENGTH in first.samples.index else None
    strand, said = _choose_strand(parts[: len(parts) if lengths is None else 1].sum(axis=1).T, names, options.strand)
    if lengths is not None and not options.by_gene and ids[:100].str.match(r"ENS[A-Z]*T\d|[NX][MR]_|TCONS_|FBtr").any():
        warnings.append("The rows are transcripts. To test genes, sum them with --tx2gene.")
    format = first.format if len(paths) == 1 else f"{first.format}, {len(paths):,} files"
    about = dict(first.features.iloc[:, 1:].items())
    dataset = build_dataset(parts[strand].copy(), ids, about, names, {}, format, [*warnings, *said])
    counted = is_one_sample(first) or first.format == "featureCounts"
    return replace(dataset, scale=COUNTS, guess=None, lengths=lengths) if counted else dataset


def _rows_like(first: Dataset, file: Dataset, model: Path, name: Path) -> np.ndarray | slice:
    ours, theirs = pd.Index(first.features["feature"]), pd.Index(file.features["feature"])
    if ours.equals(theirs):
        return slice(None)
    sides = {"lacks": ours.difference(theirs, sort=False), "adds": theirs.difference(ours, sort=False)}
    if parts := [f"{verb} {len(ids):,} ({listing(ids, 2)})" for verb, ids in sides.items() if len(ids)]:
        raise InputError(
            f"{name} does not list the same features as {model}: it {' and '.join(parts)}. "
            "Count every sample against the same annotation, and check that neither file is cut short."
        )
    if not (ours.is_unique and theirs.is_unique):
        raise InputError(f"{name} and {model} repeat some ids and differ in order, so their rows cannot be matched.")
    return theirs.get_indexer(ours)


def _choose_strand(totals: np.ndarray, names: list[str], asked: str | None) -> tuple[int, list[str]]:
    """The column that suits every sample, from each one's totals: unstranded, forward and reverse."""
    if totals.shape[1] == 1:
        return 0, []
    used = totals[:, 1:].sum(axis=1) > 0
    forward = totals[used, 1] / totals[used, 1:].sum(axis=1)
    kinds = np.select([forward >= _STRANDED, forward <= 1 - _STRANDED], [1, 2], 0)
    shares = dict.fromkeys(f"{share:.0%}" for share in (forward.min(initial=1), forward.max(initial=0)))
    seen = f"{' to '.join(shares)} of the reads in genes are on the forward strand"
    if asked is not None:
        strand = STRANDS.index(asked)
        wrong = [name for name, kind in zip(np.array(names)[used], kinds, strict=True) if strand and kind != strand]
        said = f"Used the {asked} counts, as asked, but {listing(wrong)} did not look so: {seen}."
        return strand, [input_warning(said)] if wrong else []
    if len(set(kinds)) > 1:
        odd = np.array(names)[used][kinds != np.bincount(kinds).argmax()]
        said = (
            f"The samples differ in strandedness ({seen}; see {listing(odd)}), so the unstranded counts were used. "
            "If they come from different kits, put the kit in the formula."
        )
        return 0, [input_warning(said)]
    # The strand is chosen for a study. One file is only there to be looked at.
    if len(names) == 1:
        looks = f"; a folder of such files is read as {STRANDS[kinds[0]]}" if kinds.any() else ""
        return 0, [f"Read this one file's unstranded counts. Here {seen}{looks}. --strand chooses."]
    strand = int(kinds.max(initial=0))
    return strand, [f"Used the {STRANDS[strand]} counts, since {seen}. --strand chooses otherwise."]
