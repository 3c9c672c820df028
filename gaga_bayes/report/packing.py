"""Data as a page's script reads them: compressed JSON, with each array and long list kept once beside it."""

import base64
import dataclasses
import json
import zlib
from typing import Any

import numpy as np

from gaga_bayes.report.charts import GeneList, PerGene

_LONG_LIST = 50
_QUICK = 3  # zlib's level.


class Packer:
    """The page has `n_rows`: first these fitted `genes`, and then features that have no numbers."""

    def __init__(self, genes: np.ndarray | None = None, n_rows: int = 0) -> None:
        self.genes, self.n_rows = np.empty(0, dtype=int) if genes is None else genes, n_rows
        self.size = 0  # Of the arrays and lists so far, in bytes of the page.
        self._places: dict[tuple[str, bytes], int] = {}
        self._stored: list[tuple[str, str]] = []

    def add(self, content: Any) -> Any:
        """The content as JSON can hold it. Floating-point arrays keep 32 bits."""
        match content:
            case PerGene(values):
                padded = np.full(self.n_rows, np.nan if values.dtype.kind == "f" else 0, dtype=values.dtype)
                padded[: len(self.genes)] = values[self.genes]
                return self.add(padded)
            case GeneList(index):
                places = np.full(max(self.genes.max(), index.max(initial=0)) + 1, -1)
                places[self.genes] = np.arange(len(self.genes))
                return self.add(places[index])
            case np.ndarray():
                return self._store(*_as_bytes(content))
            case dict():
                return {name: self.add(value) for name, value in content.items() if value is not None}
            case list() | tuple() if len(content) > _LONG_LIST and isinstance(content[0], str):
                return self._store("json", _as_json(content))
            case list() | tuple():
                return list(map(self.add, content))
            case np.generic():
                return content.item()
        return self.add(vars(content)) if dataclasses.is_dataclass(content) else content

    def _store(self, kind: str, raw: bytes) -> dict[str, int]:
        if (kind, raw) not in self._places:
            self._places[kind, raw] = len(self._stored)
            self._stored.append((kind, _squeezed(raw, kind)))
            self.size += len(self._stored[-1][1]) + 10
        return {"stored": self._places[kind, raw]}

    def script(self, content: Any) -> str:
        """JSON that holds nothing but Base64, so that no text can end the script element."""
        return json.dumps({"content": _squeezed(_as_json(self.add(content)), "json"), "stored": self._stored})


def size_of(content: Any) -> int:
    (packer := Packer()).add(content)
    return packer.size


def _as_json(content: Any) -> bytes:
    return json.dumps(content, ensure_ascii=False, separators=(",", ":"), allow_nan=False).encode(errors="replace")


def _as_bytes(values: np.ndarray) -> tuple[str, bytes]:
    """All the first bytes, then all the second, and so on: like bytes together compress far better."""
    kind = {"f": "f4", "b": "u1", "i": "i4", "u": "i4"}[values.dtype.kind]
    flat = values.astype(f"<{kind}", order="C").ravel()
    return kind, flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes()


def _squeezed(raw: bytes, kind: str) -> str:
    """The bytes of numbers repeat only in runs, and looking for no more than those halves the time."""
    stream = zlib.compressobj(_QUICK, strategy=zlib.Z_DEFAULT_STRATEGY if kind == "json" else zlib.Z_RLE)
    return base64.b64encode(stream.compress(raw) + stream.flush()).decode()
