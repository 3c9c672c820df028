"""GEO's series matrix and DataSet (GDS) SOFT files, and their download by accession, once, into a cache."""

import gzip
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from gaga_bayes.data import limits
from gaga_bayes.data.names import distinct
from gaga_bayes.data.wording import input_warning, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.io.delimited import batches, split_records
from gaga_bayes.io.source import Lines, open_source
from gaga_bayes.io.table import Header, Roles, Rows, Table
from gaga_bayes.progress import progress

ACCESSION = re.compile(r"(GSE|GDS)\d{1,9}(-GPL\d+)?", re.IGNORECASE)
GEO_URL = "https://ftp.ncbi.nlm.nih.gov/geo"
TIMEOUT_SECONDS = 30.0
_TRIES = 3
# The colons of 'Alb-Cre::Pten', '08:00' and 'http://' part no key from a value.
_PAIR = re.compile(r"\s*([^:=]{1,80}?)\s*(?:=|(?<!\d):(?![:/])|:(?![:/\d]))\s*(.*)")
_NO_VALUES = (
    "This GEO series describes {n} samples but its table holds no values, as is usual for sequencing: they are in "
    "the series' supplementary files. Download its table of counts, or NCBI's, and give that file."
)


def read_series_matrix(lines: Lines) -> Table:
    """Samples are named by accession, with their titles, sources and characteristics as labels."""
    fields, parts = defaultdict(list), []
    # A spreadsheet may have saved it again with its own separator.
    found = re.search(r'^"?!S\w+"?([\t,;])', "\n".join(lines.head(5)), re.MULTILINE)
    separator = found[1] if found else "\t"
    for line in _preamble(lines, "!series_matrix_table_begin"):
        parts += re.findall(r"SuperSeries of: (GSE\d+)", line)
        if line.lstrip('"').startswith("!Sample_"):
            key, *cells = _cells(line, separator)
            fields[key.removeprefix("!Sample_")].append(cells)
    titles = _cells(lines.take() or "", separator)
    joined = f"This is a SuperSeries, which joins separate studies: {listing(parts, 20)}. Read one of those."
    said = [input_warning(joined)] if parts else []
    if "!series_matrix_table_end" in "".join(lines.head(1)):
        raise InputError(" ".join([_NO_VALUES.format(n=len(titles) - 1), *said]))
    header = _header(titles, range(1, len(titles)), _labels(fields, titles[1:]))
    rows = partial(batches, lines, separator, len(titles), until="!series_matrix_table_end")
    return Table("GEO series matrix", header._replace(warnings=said), rows, separator)


def _labels(fields: dict[str, Rows], names: list[str]) -> dict[str, dict[str, str]]:
    """Each column of labels, by sample, from the rows of each '!Sample_' field."""
    order = fields["geo_accession"][0] if fields["geo_accession"] else names
    labels: dict[str, dict[str, str]] = defaultdict(dict)
    for channel, suffix in (("ch1", ""), ("ch2", " ch2")):
        for number, row in enumerate(fields[f"characteristics_{channel}"], 1):
            # A sample that lacks one characteristic has its others shifted up, so each cell is read by its own key.
            for name, cell in zip(order, row, strict=False):
                for key, value in _characteristics(cell, f"characteristics {number}"):
                    column = labels[next((k for k in labels if k.lower() == (key + suffix).lower()), key + suffix)]
                    column[name] = f"{column[name]}; {value}" if name in column else value
    for key, title in (("title", "title"), ("source_name_ch1", "source"), ("source_name_ch2", "source ch2")):
        if fields[key]:
            labels[distinct([*labels, title])[-1]] = dict(zip(order, fields[key][0], strict=False))
    return labels


def _characteristics(cell: str, fallback: str) -> list[tuple[str, str]]:
    """'tissue: liver', several such pairs in one cell as in older series, or bare text."""
    parts = re.split(r"[;,]\s*(?=[^:;,]+:\s)", cell) if cell.count(": ") > 1 else [cell]
    pairs = [_PAIR.fullmatch(part) for part in parts]
    if all(pairs):
        return [(pair[1], pair[2]) for pair in pairs if pair]
    return [(fallback, cell)] if cell else []


def read_soft(lines: Lines) -> Table:
    """Each type of subset, such as 'disease state', becomes a column of labels."""
    subsets: list[dict[str, str]] = []
    labels: dict[str, dict[str, str]] = defaultdict(dict)
    titled = {}
    for line in _preamble(lines, "!dataset_table_begin"):
        key, _, value = (part.strip() for part in line.partition("="))
        if key.upper() in {"^SERIES", "^SAMPLE", "^PLATFORM", "^ANNOTATION"}:
            raise InputError(
                "This SOFT file is not a GEO DataSet (GDS). For a series, give its series matrix file or its accession."
            )
        if key.upper() == "^SUBSET":
            subsets.append({})
        elif key.startswith("!subset_") and subsets:
            subset = subsets[-1]
            subset[key] = f"{subset[key]},{value}" if key in subset else value
        elif key.startswith("#GSM"):
            titled[key[1:]] = re.sub(r"^Value for GSM\d+: |; src:.*", "", value)
    for subset in subsets:
        for name in subset.get("!subset_sample_id", "").split(","):
            labels[subset.get("!subset_type", "subset")][name.strip()] = subset.get("!subset_description", "")
    labels["title"] = titled
    titles = _cells(lines.take() or "", "\t")
    values = [j for j, title in enumerate(titles) if re.fullmatch(r"GSM\d+", title)]
    rows = partial(batches, lines, "\t", len(titles), until="!dataset_table_end")
    return Table("GEO DataSet", _header(titles, values, labels), rows, "\t")


def _preamble(lines: Lines, marker: str) -> Iterator[str]:
    while (line := lines.take()) is not None:
        if line.lstrip('"').lower().startswith(marker):
            return
        yield line
    raise InputError(f"The file is cut short: it ends before the line {marker}. Download it again.")


def _cells(line: str, separator: str) -> list[str]:
    """GEO puts quotes around every cell and does not double those within. A spreadsheet does."""
    key, *cells = line.rstrip().split("\t")
    if cells and all(len(cell) > 1 and cell[0] == cell[-1] == '"' for cell in cells):
        inner = [cell[1:-1] for cell in cells]
        if any('"' in cell.replace('""', "") for cell in inner):
            return [key.strip('"'), *(cell.strip() for cell in inner)]
    return next(split_records([line.rstrip().rstrip(separator)], separator))[1]


def _header(titles: list[str], values: Sequence[int], labels: dict[str, dict[str, str]]) -> Header:
    if not values:
        raise InputError("The table of this GEO file has no columns of samples. Download it again.")
    by_column = {key: [column.get(title, "") for title in titles] for key, column in labels.items()}
    others = sorted(set(range(1, len(titles))) - set(values))
    return Header(titles, by_column, roles=Roles(0, {j: titles[j] for j in values}, others))


def fetch_accession(accession: str, platform: str | None) -> Path:
    """The cached file of a series or DataSet, downloaded if need be."""
    name, _, named = accession.upper().partition("-")
    kind, number, platform = name[:3], name[3:], (platform or named).upper()
    if platform and (kind == "GDS" or not re.fullmatch(r"GPL\d+", platform)):
        raise InputError(f"--platform takes a platform of a series, such as GPL570, not {quote(platform)} for {name}.")
    base = os.environ.get("GAGA_BAYES_GEO_URL", GEO_URL).rstrip("/")
    stub = f"{kind}{number[:-3]}nnn/{name}"
    if kind == "GDS":
        return _cached(f"{base}/datasets/{stub}/soft/{name}.soft.gz", f"{name}.soft.gz")
    folder = f"{base}/series/{stub}/matrix/"
    # The list is cached too, so that a series is read offline and still asks for its platform.
    index = _cached(folder, f"{name}.listing")
    pattern = rf"({name}(?:-(GPL\d+))?_series_matrix\.txt\.gz)"
    page = index.read_text(errors="replace")
    if not (files := {found: file for file, found in re.findall(pattern, page)}):
        index.unlink(missing_ok=True)
        text = " ".join(re.sub(r"(?s)<(script|style)\b.*?</\1>|<[^>]*>", " ", page[:100_000]).split())
        raise InputError(
            f"The page at {folder} names no series matrix. It says {quote(text[:80])}. If that is not GEO's list of "
            "files, a proxy or a sign-in page may have answered: download the file yourself and give its path."
        )
    if len(files) > 1 and not platform:
        raise InputError(f"The series has several platforms. Choose one with --platform: {listing(sorted(files), 30)}.")
    if platform and platform not in files and "" not in files:
        raise InputError(f"The series has no platform {platform}. It has {listing(sorted(files), 30)}.")
    file = files.get(platform) or next(iter(files.values()))
    path = _cached(folder + file, file)
    if platform and platform not in files:
        with gzip.open(path, "rt", errors="replace") as lines:
            stated = next((line for line in lines if line.startswith("!Sample_platform_id")), "")
        if (found := re.search(r"GPL\d+", stated)) and found[0] != platform:
            raise InputError(f"The series has no platform {platform}. It has only {found[0]}.")
    return path


class _Refused(Exception):
    """A failure that another try would not mend."""


def _cached(url: str, name: str) -> Path:
    import platformdirs
    import pooch
    import requests

    folder = Path(os.environ.get("GAGA_BAYES_CACHE") or platformdirs.user_cache_dir("gaga-bayes")) / "geo"
    cache = pooch.Pooch(folder, url, registry={name: None}, urls={name: url}, retry_if_failed=_TRIES - 1)
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        return Path(cache.fetch(name, downloader=lambda url, out, _: _transfer(url, name, Path(out))))
    except _Refused as error:
        raise InputError(str(error)) from None
    except (requests.RequestException, ValueError) as error:
        raise InputError(
            f"Could not download {url} in {_TRIES} tries ({error}). "
            "Try again later, or download the file yourself and give its path."
        ) from None
    except OSError as error:
        raise InputError(
            f"The cache {folder} cannot be written ({error.strerror or error}). Set GAGA_BAYES_CACHE to another folder."
        ) from None


def _transfer(url: str, name: str, path: Path) -> None:
    """One try, within the limits."""
    import requests

    with requests.get(url, stream=True, timeout=TIMEOUT_SECONDS, headers={"Accept-Encoding": "identity"}) as reply:
        if reply.status_code == 404:
            raise _Refused(f"GEO has nothing at {url}. Check the accession, and that it is public.")
        reply.raise_for_status()
        total = int(reply.headers.get("Content-Length", 0))
        with path.open("wb") as out, progress(f"Downloading {name}", total or None) as advance:
            for block in reply.iter_content(2**18):
                if max(total, out.tell()) > limits.MAX_BYTES:
                    raise _Refused(f"{url} is larger than the limit of {limits.MAX_BYTES / 2**30:g} GiB.")
                out.write(block)
                advance(len(block))
    if name.endswith(".gz"):
        # A reply without a length can be cut off unnoticed; the checksum at the end of the gzip shows it.
        with open_source(path) as (_, content):
            while content.read(2**22):
                pass
