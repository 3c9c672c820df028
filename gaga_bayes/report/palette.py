"""The colours that the plots and the pages share."""

import numpy as np

from gaga_bayes.design.sheet import Column
from gaga_bayes.report.charts import Colouring, Layer

INK, SOFT, GREY, FAINT = "#1f2933", "#56626f", "#b4bcc6", "#e6e9ed"
UP, DOWN, CALLED, MODEL = "#c8452f", "#2563a8", "#7a4fa3", "#12857a"
MISSING = "#9aa5b1"
# Okabe and Ito's colours, which the colour-blind can tell apart, then four more.
GROUPS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#7f7f2a", "#8c564b", "#444444")
SEQUENTIAL = ("#14001f", "#3fa7a0", "#fbf8e6")
DIVERGING = ("#08366b", "#3f8ec0", "#f7f7f7", "#d6604d", "#70041f")
_AMOUNTS = np.array([[0xF0, 0xC4, 0x20], [0x21, 0x91, 0x8C], [0x44, 0x01, 0x54]])
_MOST_KEYS = 12


def group_colour(group: int) -> str:
    return GROUPS[group % len(GROUPS)]


def key(label: str, colour: str, marker: int = 0) -> Layer:
    return Layer("dots", colour, np.empty(0), np.empty(0), label=label, size=3.4, opacity=1, marker=marker)


def colouring(column: Column, first: int = 0) -> Colouring:
    """Levels take the colours from the `first` on, and numbers a place on a ramp."""
    if levels := column.levels:
        keys = [key(level, group_colour(first + k), k + k // len(GROUPS)) for k, level in enumerate(levels)]
        looks = [(level, own.colour, own.marker) for level, own in zip(levels, keys, strict=True)]
        texts, colours, markers = zip(*(looks[k] for k in column.values), strict=True)
        return Colouring(column.name, colours, markers, texts, keys if 1 < len(keys) <= _MOST_KEYS else ())
    stops = np.linspace(np.nanmin(column.values), np.nanmax(column.values), len(_AMOUNTS))

    def shade(x: float) -> str:
        return MISSING if np.isnan(x) else "#" + bytes(round(np.interp(x, stops, c)) for c in _AMOUNTS.T).hex()

    texts = tuple("" if np.isnan(x) else f"{x:,.6g}" for x in column.values)
    keys = [key(f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.3g}", shade(x)) for x in stops]
    return Colouring(column.name, list(map(shade, column.values)), [0] * len(texts), texts, keys)
