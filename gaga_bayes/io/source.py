"""A file as bytes, whatever its compression, and as lines of text."""

import io
import os
import shutil
import tempfile
import zipfile
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import charset_normalizer
from xopen import xopen

from gaga_bayes.data import limits
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError

CHUNK_CHARACTERS = 8 * 2**20  # Of the first chunk, from which a table's layout is told.
_START_BYTES = 16 * 2**20  # How much of a text shows its encoding.
_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_NOT_ASCII = bytes(range(128, 256))

_CONTAINERS = {b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook", b"PAR1": "parquet", b"\x89HDF": "hdf5"}
_UNREAD = {
    (b"RDX", b"X\n\x00\x00"): "an R data file. In R, save the matrix with write.csv",
    (b"%PDF",): "a PDF. Export the table as text or as a workbook",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "a pickle, which is never loaded. Save the table as Parquet or text",
    (b"<!DOCTYPE", b"<html"): "a web page, as a failed download leaves. Download the data again",
    (b"version https://git-lfs",): "a Git LFS pointer, not the data. Fetch them with 'git lfs pull'",
}


class _Limited(io.RawIOBase):
    """Bytes within the limits. It has no name, so xopen goes by the content."""

    def __init__(self, stream: Any, stored: Any) -> None:
        self._stream, self._stored, self._expanded = stream, stored, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with refusing_damage("file"):
            size = self._stream.readinto(buffer)
        self._expanded += size
        limits.check_expansion(self._expanded, self._stored.tell())
        return size


@contextmanager
def open_source(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield the kind of content ('text', 'workbook', 'parquet' or 'hdf5') and its bytes, seekable unless text."""
    try:
        with ExitStack() as stack:
            stored = _seekable(stack.enter_context(path.open("rb")), stack)
            size = stored.seek(0, io.SEEK_END)
            limits.check_expansion(size, size)
            stored.seek(0)
            stream = _unzipped(stored, stack)
            if stream is not stored or stored.peek(4)[:4] not in _CONTAINERS:
                # Twice, since web servers compress files that are compressed already.
                for _ in range(2):
                    stream = stack.enter_context(xopen(io.BufferedReader(_Limited(stream, stored)), "rb", threads=0))
                stream = io.BufferedReader(_Limited(stream, stored), _START_BYTES)
            start = stream.peek(64)[:64]
            if not start:
                raise InputError("The file is empty.")
            for magic, what in _UNREAD.items():
                if start.lstrip().startswith(magic):
                    raise InputError(f"This is {what}.")
            kind = _CONTAINERS.get(start[:4], "text")
            yield kind, stream if kind == "text" else _seekable(stream, stack)
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except OSError as error:
        raise InputError(f"It cannot be read ({error.strerror or error}).") from None


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def as_path(name: Any) -> Path:
    if "://" in str(name):
        raise InputError("Addresses are not read. Download the file and give its path, or give a GEO accession.")
    if "\n" in str(name) or "\0" in str(name) or len(str(name)) > 1000:
        raise InputError("This is not the path of a file.")
    return Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser raises on Excel's '~$book.xlsx'


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start a refusal with the file that it is about, if the source is a file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{str(source)[:1000]}: {error}" if is_path(source) else str(error)) from error.__cause__


@contextmanager
def refusing_damage(what: str) -> Iterator[None]:
    """Binary formats' libraries raise nearly every kind of exception on damaged bytes."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in a Rust library is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise InputError(f"The {what} is damaged or cut short ({cause}). Copy, save or download it again.") from error


def _seekable(stream: Any, stack: ExitStack) -> Any:
    if stream.seekable():
        return stream
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy


def _unzipped(stream: Any, stack: ExitStack) -> Any:
    """The one file in a zip archive. A workbook, which is an archive too, stays as it is."""
    if not stream.peek(4).startswith(b"PK\x03\x04"):
        return stream
    with refusing_damage("workbook or zip archive"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) == 1:
            return stack.enter_context(archive.open(names[0]))
    if not any(name.startswith(("xl/", "content.xml")) for name in names):
        raise InputError(f"This zip archive is not a workbook: it holds {listing(names)}. Unpack it and name one file.")
    stream.seek(0)
    return stream


class Lines:
    """Text that is taken by the line or in large chunks. `ahead` holds the next lines; `taken` counts those gone."""

    def __init__(self, stream: Any) -> None:
        # The last character of the start may be cut in two.
        start = start.rstrip(_NOT_ASCII) if len(start := stream.peek()) > 2**20 else start
        found = charset_normalizer.from_bytes(start, threshold=1.0, cp_isolation=_ENCODINGS).best()
        if found is None:
            raise InputError(
                "This is not a workbook, Parquet, h5ad, or text in UTF-8, UTF-16 or Windows-1252. "
                "Save the table as one of those."
            )
        self._text = io.TextIOWrapper(stream, found.encoding, errors="replace", newline=None)
        self.warnings = ["The text is not UTF-8 and was read as Windows-1252; check any accented names."]
        self.warnings *= found.encoding == "cp1252"
        self.ahead, self.taken = deque(self._read(CHUNK_CHARACTERS).removeprefix("\ufeff").split("\n")[:-1]), 0

    def head(self, most: int) -> list[str]:
        """The next lines, left in place. Fewer if they are very long."""
        while len(self.ahead) < min(most, 4) and (text := self._read(CHUNK_CHARACTERS)):
            self.ahead += text.split("\n")[:-1]
        return list(islice(self.ahead, most))

    def take(self) -> str | None:
        """The next line, or None after the last."""
        self.taken += 1
        return self.ahead.popleft() if self.head(1) else None

    def chunks(self, least: int = 0) -> Iterator[tuple[range, str]]:
        """Yield the rest in whole lines, with their numbers. Later chunks are smaller, to need little memory."""
        while text := "\n".join([*self.ahead, ""]) or self._read(max(CHUNK_CHARACTERS // 4, least)):
            self.ahead.clear()
            first, self.taken = self.taken + 1, self.taken + text.count("\n")
            yield range(first, self.taken + 1), text

    def _read(self, size: int) -> str:
        with refusing_damage("text"):
            text = self._text.read(size) + (rest := self._text.readline(limits.MAX_LINE))
            # Do not cut inside a quoted cell; an odd quote that nothing closes is just a character.
            for _ in range(50 if '"' in text and text.count('"') % 2 else 0):
                text += (line := self._text.readline(limits.MAX_LINE))
                if line.count('"') % 2:
                    break
        if len(rest) == limits.MAX_LINE or text.find("\n", 0, limits.MAX_LINE) < 0 < len(text) - limits.MAX_LINE:
            raise InputError(f"A line is longer than the limit of {limits.MAX_LINE / 2**20:g} MiB: this is no table.")
        if "\ufffd" in text:
            self.warnings[:] = ["Some characters are not valid in the file's encoding; check any accented names."]
        if "\0" in text:
            if "\0" * 256 in text:
                raise InputError("The file is damaged: it holds a run of zero bytes. Copy, save or download it again.")
            text = text.replace("\0", "")
        return text + "\n" * (text[-1:] not in "\n")
