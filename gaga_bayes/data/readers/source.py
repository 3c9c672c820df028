"""A file as bytes, whatever its compression, and as lines, whatever their encoding and ends."""

import bz2
import codecs
import gzip
import io
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gaga_bayes.data import limits
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError

# Small enough for the work on a chunk to stay in the processor's cache.
CHUNK_CHARACTERS = 2 * 2**20
_HEAD_CHARACTERS = 16 * 2**20

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_CONTAINERS = {b"PK\x03\x04": "workbook", b"\xd0\xcf\x11\xe0": "workbook", b"PAR1": "parquet", b"\x89HDF": "hdf5"}
_FROM_R = "an R data file. In R, save the matrix with write.csv"
_UNREAD = {
    b"RDX": _FROM_R,
    b"X\n\x00\x00": _FROM_R,
    b"%PDF": "a PDF. Export the table as text or as a workbook",
    b"\x80\x04\x95": "a pickle, which is never loaded. Save the table as Parquet or text",
    b"\x80\x05\x95": "a pickle, which is never loaded. Save the table as Parquet or text",
    b"<!DOCTYPE": "a web page, as a failed download leaves. Download the data again",
    b"<html": "a web page, as a failed download leaves. Download the data again",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch them with 'git lfs pull'",
}


class _Expanding(io.RawIOBase):
    """Decompressed bytes, within the limits."""

    def __init__(self, stream: Any, stored: Any) -> None:
        self._stream, self._stored, self._expanded = stream, stored, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self._stream.readinto(buffer)
        self._expanded += size
        limits.check_expansion(self._expanded, self._stored.tell())
        return size


@contextmanager
def open_source(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield the kind of content ('text', 'workbook', 'parquet' or 'hdf5') and its bytes, seekable unless text."""
    try:
        with ExitStack() as stack:

            def seekable(stream: Any) -> Any:
                if stream.seekable():
                    return stream
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(stream, copy)
                copy.seek(0)
                return copy

            stream = stored = seekable(stack.enter_context(path.open("rb")))
            size = stored.seek(0, io.SEEK_END)
            limits.check_expansion(size, size)
            stored.seek(0)
            # Twice, since web servers compress files that are compressed already.
            for _ in range(2):
                if (inner := _unpacked(stream, stack)) is not None:
                    stream = io.BufferedReader(_Expanding(inner, stored), 2**20)
            start = stream.peek(64)[:64]
            if not start:
                raise InputError("The file is empty.")
            for magic, what in _UNREAD.items():
                if start.lstrip().startswith(magic):
                    raise InputError(f"This is {what}.")
            kind = _CONTAINERS.get(start[:4], "text")
            yield kind, stream if kind == "text" else seekable(stream)
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"It cannot be opened ({error.strerror}).") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise damaged("file", error) from None


def damaged(what: str, error: BaseException) -> InputError:
    """The refusal for bytes that a library could not read."""
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
    return InputError(f"The {what} is damaged or cut short ({cause}). Copy, save or download it again.")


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
        raise damaged(what, error) from error


def _unpacked(stream: Any, stack: ExitStack) -> Any:
    start = stream.peek(8)
    for magic, decompressor in _DECOMPRESSORS.items():
        if start.startswith(magic):
            return stack.enter_context(decompressor(stream))
    if not start.startswith(b"PK\x03\x04") or not stream.seekable():
        return None
    with refusing_damage("workbook or zip archive"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) == 1:
            return stack.enter_context(archive.open(names[0]))
    if not any(name.startswith(("xl/", "content.xml")) for name in names):
        raise InputError(f"This zip archive is not a workbook: it holds {listing(names)}. Unpack it and name one file.")
    stream.seek(0)
    return None


class Lines:
    """Text that can be looked at, and taken by the line or in large chunks. `taken` counts the lines gone."""

    def __init__(self, stream: Any) -> None:
        start = stream.peek(4096)[:4096]
        self._text = io.TextIOWrapper(stream, _encoding(start), errors="surrogateescape", newline=None)
        self._ahead: deque[str] = deque()
        self.taken = 0
        self.warnings: list[str] = []

    def head(self, most: int) -> list[str]:
        """The next lines without their ends, left in place. Fewer if they are very long."""
        size = sum(map(len, self._ahead))
        while len(self._ahead) < most and (size < _HEAD_CHARACTERS or len(self._ahead) < 4) and (line := self._read(0)):
            self._ahead.append(line)
            size += len(line)
        return [line.removesuffix("\n") for line in islice(self._ahead, most)]

    def take(self) -> str | None:
        """The next line without its end, or None after the last."""
        line = self._ahead.popleft() if self._ahead else self._read(0)
        self._count(1)
        return line.removesuffix("\n") if line else None

    def chunks(self) -> Iterator[tuple[int, int, bytes]]:
        """Yield the rest in whole lines: the number of the first, how many there are, and the text in UTF-8."""
        while text := "".join(self._ahead) + self._read(CHUNK_CHARACTERS):
            self._ahead.clear()
            # Do not cut inside a quoted cell; an odd quote that nothing closes is just a character.
            if '"' in text and text.count('"') % 2:
                for _ in range(50):
                    text += (line := self._read(0))
                    if line.count('"') % 2:
                        break
            data = (text if text.endswith("\n") else text + "\n").encode()
            first, n_lines = self.taken + 1, int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
            self._count(n_lines)
            yield first, n_lines, data

    def _count(self, n_lines: int) -> None:
        self.taken += n_lines
        if self.taken > limits.MAX_FEATURES + 1000:
            limits.check_shape(self.taken, 1)

    def _read(self, size: int) -> str:
        try:
            text, rest = self._text.read(size), self._text.readline(limits.MAX_LINE)
        except UnicodeError as error:
            raise damaged("text", error) from None
        if len(rest) == limits.MAX_LINE:
            raise InputError(
                f"A line is longer than the limit of {limits.MAX_LINE / 2**20:g} MiB: this is not a table."
            )
        text += rest
        if not text.isascii():
            try:
                text.encode()
            except UnicodeEncodeError:
                text = text.encode(errors="surrogateescape").decode("cp1252", errors="replace")
                self.warnings[:] = ["The text is not UTF-8 and was read as Windows-1252; check any accented names."]
        if "\0" not in text:
            return text
        if "\0" * 256 in text:
            raise damaged("file", ValueError("it holds a run of zero bytes"))
        return text.replace("\0", "")


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if sum(byte < 9 or 13 < byte < 27 for byte in start) > max(len(start) / 25, 2):
        raise InputError(
            "This is not text, a workbook, Parquet or h5ad. Export the table of values in one of those formats."
        )
    return "utf-8-sig"
