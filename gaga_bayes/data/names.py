"""Sample names: matching a sheet's to a file's, and reading groups out of them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence

import pandas as pd

from gaga_bayes.data.wording import listing, quote
from gaga_bayes.errors import InputError

RAW_FILE = r"(\.(raw|d|wiff2?|mzml|mzxml|dia|htrms|cel|idat|gpr|txt|bam|gz))+"
_RAW_SUFFIX = re.compile(f"{RAW_FILE}$", re.IGNORECASE)
# What aligners and counting programs add to a sample's name.
_PIPELINE_SUFFIX = re.compile(
    r"([._-]?(Aligned|ReadsPerGene)\b.*|(^|[._-])(bam|sam|txt|tsv|csv|tab|out|gz|bz2|xz|zst|zip|sf|quant|abundance|results|"
    r"genes|isoforms|htseq|(feature|raw|gene)?counts?|sorted|sort|markdup|dedup|accepted_hits))+$",
    re.IGNORECASE,
)


def _spaced(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def _unpunctuated(name: str) -> str:
    """Undo R's make.names, which puts X before a digit or a sign and turns other characters into dots."""
    return re.sub(r"[\W_]+", ".", re.sub(r"^X(?=[\d\W_])", "", _spaced(name))).strip(".").casefold()


def _unpadded(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", _unpunctuated(re.sub(r"^(\d+)\.0+$", r"\1", name)))


def file_stem(name: str) -> str:
    """A sample's name without the folder and the extension of its raw file."""
    return _RAW_SUFFIX.sub("", re.split(r"[\\/]", name.strip())[-1])


def names_from_paths(paths: list[str]) -> list[str]:
    """The samples' names: their files' without a pipeline's endings or, where those are alike, their folders'."""
    parts = [re.split(r"[\\/]+", path) for path in paths]
    bare = [[_PIPELINE_SUFFIX.sub("", part) for part in path] for path in parts]
    for spelling in (bare, parts):
        for level in range(1, min(map(len, parts)) + 1):
            names = [path[-level] for path in spelling]
            if all(names) and len(set(names)) == len(names):
                return names
    varied = [level for level in range(min(map(len, parts)), 0, -1) if len({path[-level] for path in bare}) > 1]
    names = ["_".join(filter(None, (path[-level] for level in varied))) for path in bare]
    return names if len(set(names)) == len(names) and all(names) else paths


def _run(name: str) -> str:
    """The name without what quantification software puts around it."""
    name = re.sub(r"^(LFQ.intensity|iBAQ|Intensity|Abundances?)[\W_]+|^\[\d+\] ", "", name, flags=re.IGNORECASE)
    name = re.sub(r"\.(PG|EG|PEP|FG)\.\w+$", "", name)
    return _unpadded(file_stem(name) if _RAW_SUFFIX.search(name) else name)


def _squeezed(name: str) -> str:
    return re.sub(r"(?<!\d)\.|\.(?!\d)", "", _run(name))


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    _spaced,
    lambda name: _spaced(name).casefold(),
    lambda name: re.sub(r"[^\w.]", ".", re.sub(r"^(?=[\d\W_])", "X", name)),
    _unpunctuated,
    _unpadded,
    _run,
    _squeezed,
)


def match_names(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Find each wanted name among `names`, by ever looser spellings, but only where one fits one."""
    found: list[int | None] = [None] * len(wanted)
    for spelling in _SPELLINGS:
        if None not in found:
            break
        taken = set(found)
        offers, requests = defaultdict(list), defaultdict(list)
        for position, name in enumerate(names):
            if position not in taken:
                offers[spelling(name)].append(position)
        for position, name in enumerate(wanted):
            if found[position] is None:
                requests[spelling(name)].append(position)
        for key, asking in requests.items():
            if key and len(asking) == len(offers[key]) == 1:
                found[asking[0]] = offers[key][0]
    if wanted and set(found) == {None} and (short := _without_common_ends(names)) != list(names):
        return match_names(wanted, short)
    return found


def _without_common_ends(names: Sequence[str]) -> list[str]:
    """Drop the words, such as '.AVG_Signal', with which every name starts or ends."""
    parts = [re.split(r"([\W_]+)", name) for name in names]
    # What is left must still be a name: a bare number would match any column of row numbers.
    for word, rest in ((-1, slice(-2)), (0, slice(2, None))):
        while len(parts) > 1 and len({part[word] for part in parts}) == 1:
            if not all(re.search(r"[^\W\d_]", "".join(part[rest])) for part in parts):
                break
            parts = [part[rest] for part in parts]
    return ["".join(part) for part in parts]


def compiled(pattern: str) -> re.Pattern[str]:
    """--name-pattern as a regular expression."""
    try:
        return re.compile(pattern)
    except re.error as error:
        raise InputError(f"--name-pattern {quote(pattern)} is not a regular expression: {error}.") from None


def labels_from_names(names: Sequence[str], pattern: str) -> pd.DataFrame:
    """One column for each named capture of a regular expression; without any, its first capture as `group`."""
    expression = compiled(pattern)
    if not expression.groups:
        raise InputError(
            f"--name-pattern {quote(pattern)} captures nothing. Put brackets around the group's part, as in '^(.+)_'."
        )
    matches = [expression.search(name) for name in names]
    if not any(matches):
        # Runs are often named by the paths of their files.
        matches = [expression.search(file_stem(name)) for name in names]
    if not any(matches):
        raise InputError(f"--name-pattern {quote(pattern)} matches none of the sample names: {listing(names)}.")
    captures = dict(expression.groupindex) or {"group": 1}
    return pd.DataFrame(
        {column: [match and match[number] for match in matches] for column, number in captures.items()}, index=names
    )
