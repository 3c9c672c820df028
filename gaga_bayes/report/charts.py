"""Charts as plain data. Each is described once; `drawing` hands it to Matplotlib, and the page to a canvas.

A chart of one gene has `Own`, `Curve` and `Picked` in place of some numbers, and so serves every gene.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class PerGene:
    """A number for each fitted gene."""

    values: np.ndarray


@dataclass(frozen=True, eq=False)
class GeneList:
    """Some of the fitted genes."""

    index: np.ndarray


@dataclass(frozen=True, eq=False)
class Own:
    """The gene's values in these samples."""

    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class Curve:
    """The fit of the chart's `LeastSquares` at these rows of a design; or, by `side`, an end of its 95% interval."""

    at: np.ndarray
    side: int = 0


@dataclass(frozen=True, eq=False)
class Picked:
    """The gene's entry in each of these."""

    columns: Sequence[PerGene]


type Numbers = np.ndarray | PerGene | Own | Curve | Picked


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Of a gene's values as the y axis spaces them. They have lost `spent` degrees of freedom already."""

    design: np.ndarray
    weights: np.ndarray
    spent: int = 0


@dataclass(frozen=True)
class Axis:
    """It spans the data and `include`, but for an end that `limits` gives.

    The scale `count` is logarithmic but has a place for zero, and `odds` is linear near zero and logarithmic beyond.
    """

    label: str = ""
    scale: Literal["linear", "log", "percent", "count", "odds"] = "linear"
    limits: tuple[float | None, float | None] | None = None
    include: Sequence[float] | None = None
    whole: bool = False
    ticks: np.ndarray | None = None
    names: Sequence[str] | None = None


def rows_named(names: Sequence[str]) -> Axis:
    """A row for each name, at 0, -1, -2 and so on."""
    return Axis(limits=(0.5 - len(names), 0.5), ticks=-np.arange(len(names)), names=names)


ODDS_WIDTH = 5.0
ODDS_TICKS = (-200, -50, -20, -10, -5, -2, 0, 2, 5, 10, 20, 50, 100, 200)


@dataclass(frozen=True)
class Layer:
    """A band runs from `y` to `y2`, and segments from (x, y) to (x2, y2). Rules cross the chart at each `x` or `y`.

    `samples` has a dot for each sample, in the chart's `Colouring`, and a cross for one with no value. A layer of no
    dots is only a key in the legend.
    """

    kind: Literal["dots", "samples", "line", "band", "segments", "rules"]
    colour: str
    x: Numbers | None = None
    y: Numbers | None = None
    x2: Numbers | None = None
    y2: Numbers | None = None
    label: str | None = None
    size: float | None = None  # A dot's radius or a line's width, in pixels.
    opacity: float | None = None
    dashed: bool = False
    marker: int = 0
    only: PerGene | None = None  # Which genes have a dot.
    names: Sequence[str] | None = None  # Of the dots, for the pointer.


@dataclass(frozen=True)
class Raster:
    """Cells that run from x = 0, one a unit, and from y = `top` to `bottom`. Each of the `stops` has a colour."""

    values: np.ndarray
    stops: Sequence[float]
    palette: Sequence[str]
    top: float
    bottom: float
    row_names: Sequence[str]
    column_names: Sequence[str]
    label: str | None = None  # Without one the values only choose colours.
    rows: GeneList | None = None
    kind: str = "cells"


@dataclass(frozen=True)
class Colouring:
    """Each sample's colour, marker and text by one column, and the keys to them."""

    name: str
    colours: Sequence[str]
    markers: Sequence[int]
    texts: Sequence[str]
    keys: Sequence[Layer]


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    layers: Sequence[Layer | Raster]
    labels: Sequence[Label] = ()
    colouring: Colouring | None = None
    marked: np.ndarray | None = None  # Whether a warning names each sample.
    regression: LeastSquares | None = None
