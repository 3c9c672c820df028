"""Charts as plain data, which `plots.style.draw` hands to Matplotlib and the page's script draws by itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

ODDS_WIDTH = 5.0  # The odds' axis is linear up to about this log10, and logarithmic beyond.
ODDS_TICKS = (-200, -50, -20, -10, -5, -2, 0, 2, 5, 10, 20, 50, 100, 200)


@dataclass(frozen=True)
class Axis:
    """It spans the data and `include`, but for an end that `limits` gives."""

    label: str = ""
    scale: Literal["linear", "log", "percent"] = "linear"
    limits: tuple[float | None, float | None] | None = None
    include: Sequence[float] | None = None
    whole: bool = False
    ticks: np.ndarray | None = None
    names: Sequence[str] | None = None


@dataclass(frozen=True)
class Layer:
    """A band runs from `y` to `y2`, and segments from (x, y) to (x2, y2). Rules cross the chart at each `x` or `y`."""

    kind: Literal["dots", "line", "band", "segments", "rules"]
    colour: str
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    x2: np.ndarray | None = None
    y2: np.ndarray | None = None
    label: str | None = None
    size: float | None = None  # A dot's radius or a line's width, in pixels.
    opacity: float | None = None
    dashed: bool = False
    marker: int = 0
    names: Sequence[str] | None = None  # Of the dots, for the pointer.


@dataclass(frozen=True)
class Matrix:
    """Values in colours from `low` to `high`, with its first row at the top. Only the page draws one."""

    values: np.ndarray
    row_names: Sequence[str]
    column_names: Sequence[str]
    low: float
    high: float
    palette: Sequence[str]
    label: str
    kind: str = "cells"


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    layers: Sequence[Layer | Matrix]
    labels: Sequence[Label] = ()
