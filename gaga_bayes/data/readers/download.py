"""GEO accessions, downloaded once into a cache."""

import gzip
import os
import re
import tempfile
import time
import zlib
from pathlib import Path
from typing import IO

from gaga_bayes.data import limits
from gaga_bayes.data.wording import listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.progress import progress

ACCESSION = re.compile(r"(GSE|GDS)(\d{1,9})(?:-(GPL\d+))?", re.IGNORECASE)
GEO_URL = "https://ftp.ncbi.nlm.nih.gov/geo"
TIMEOUT_SECONDS = 30.0
RETRY_SECONDS = (1.0, 3.0)


def fetch_accession(accession: str, platform: str | None) -> Path:
    """The cached file of a series or DataSet, downloaded if need be."""
    match = ACCESSION.fullmatch(accession.upper())
    assert match is not None
    kind, number = match[1], match[2]
    name, platform = kind + number, (platform or match[3] or "").upper()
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
    files = {found: file for file, found in re.findall(pattern, index.read_text(errors="replace"))}
    if not files:
        index.unlink(missing_ok=True)
        raise InputError(f"GEO lists no series matrix for it at {folder}.")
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


def _cached(url: str, name: str) -> Path:
    import platformdirs

    folder = Path(os.environ.get("GAGA_BAYES_CACHE") or platformdirs.user_cache_dir("gaga-bayes")) / "geo"
    if (path := folder / name).is_file():
        return path
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            with (partial := Path(scratch) / name).open("w+b") as out:
                _download(url, name, out)
            partial.replace(path)
    except OSError as error:
        raise InputError(
            f"The cache {folder} cannot be written ({error.strerror}). Set GAGA_BAYES_CACHE to another folder."
        ) from None
    return path


def _download(url: str, name: str, out: IO[bytes]) -> None:
    import http.client
    import urllib.error

    for pause in (*RETRY_SECONDS, None):
        try:
            return _transfer(url, name, out)
        except InputError:
            raise
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == 404:
                raise InputError(f"GEO has nothing at {url}. Check the accession, and that it is public.") from None
            cause = f"the server answered {error.code}"
        except (OSError, EOFError, ValueError, zlib.error, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", error)) or type(error).__name__
        if pause is not None:
            time.sleep(pause)
    raise InputError(
        f"Could not download {url} in {len(RETRY_SECONDS) + 1} tries ({cause}). "
        "Try again later, or download the file yourself and give its path."
    )


def _transfer(url: str, name: str, out: IO[bytes]) -> None:
    import urllib.request

    out.seek(0)
    out.truncate()
    with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as reply:
        total = reply.length
        limits.check_expansion(total or 0, total or 0)
        with progress(f"Downloading {name}", total) as advance:
            while block := reply.read1(2**18):
                out.write(block)
                limits.check_expansion(out.tell(), out.tell())
                advance(len(block))
    size = out.tell()
    if size < (total or 1):
        raise EOFError(f"the reply was cut off after {size:,} bytes")
    if name.endswith(".gz"):
        # A reply without a length can be cut off unnoticed; the checksum at the end of the gzip shows it.
        out.seek(0)
        with gzip.open(out) as content:
            while content.read(2**22):
                limits.check_expansion(content.tell(), size)
