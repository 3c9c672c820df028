"""Integrals and quantiles of the gamma shape distribution, by Gauss-Legendre panels in t = log y.

Panels are found by bisection. H(t) less (b + sum of a) log y is convex in y, for the reason given in `grid`, so
within a panel of width w, H is at most the higher of its ends plus (b + sum of a) w^2 / 8. A panel is dropped only
when that bound is negligible, and so no mode can be missed. Far to the left H is a line, and that tail, which holds
nearly all the mass when b is tiny, is integrated exactly.
"""

import math

import numpy as np

from gaga_bayes.numerics.gamma_shape_density import B, Y, describe, height
from gaga_bayes.numerics.jit import inline, kernel

type Panel = tuple[float, float, float, float]  # Its ends, and H at each.

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_NEGLIGIBLE = 40.0
_MOST_PANELS = 100_000


@kernel
def _panels(row: np.ndarray, rate: float, power: float, low: float, high: float) -> tuple[list[Panel], float]:
    """The panels that hold the mass between two values of t, in order, and the greatest H met, or NaN on failure."""
    unused = np.empty(len(row))
    panels = [(low, high, height(row, rate, low, unused)[0], height(row, rate, high, unused)[0])]
    peak, widest, split = max(panels[0][2:]), min(1.5, 3.0 / math.sqrt(power)), True
    while split and len(panels) < _MOST_PANELS:
        old, panels, split = panels, panels[:0], False
        for left, right, at_left, at_right in old:
            width, middle = right - left, 0.5 * (left + right)
            if max(at_left, at_right) + power * width * width / 8 < peak - _NEGLIGIBLE:
                continue
            if width > widest or (abs(at_right - at_left) > 12.0 and width > 1e-12):
                at_middle = height(row, rate, middle, unused)[0]
                panels.append((left, middle, at_left, at_middle))
                left, at_left, split, peak = middle, at_middle, True, max(peak, at_middle)
            panels.append((left, right, at_left, at_right))
    return panels, np.nan if split else peak


@inline
def _add_node(row: np.ndarray, rate: float, t: float, weight: float, peak: float, sums: np.ndarray) -> float:
    """Return a node's mass over exp(peak), and add that times the gradient to `sums[0]`. `sums[1]` is scratch."""
    mass = weight * math.exp(min(height(row, rate, t, sums[1])[0] - peak, 300.0))
    for k in range(B, len(row)):
        sums[0, k] += mass * sums[1, k]
    return mass


@inline
def _add_panel(row: np.ndarray, rate: float, left: float, right: float, peak: float, sums: np.ndarray) -> float:
    mass = 0.0
    for j in range(len(_NODES)):
        mass += _add_node(row, rate, left + (right - left) * _NODES[j], (right - left) * _WEIGHTS[j], peak, sums)
    return mass


@kernel
def log_integral(rows: np.ndarray, values: np.ndarray, gradients: np.ndarray) -> None:
    """The log integral of eq. 6 without its constant. It keeps its relative accuracy in the tails.

    A positive y gives the integral from 0 to y, which may be infinite, and -y that from y onwards.
    """
    for i in range(len(rows)):
        row, below, y, sums = rows[i], rows[i, Y] > 0.0, abs(rows[i, Y]), np.zeros((2, rows.shape[1]))
        rate, power, low, high = describe(row)
        if math.isnan(rate + y) or y == 0.0 or (y * rate == np.inf and not below):
            values[i] = np.nan if math.isnan(rate + y) else -np.inf
            continue
        t = math.log(y)
        low, high = (min(low, t), min(high, t)) if below else (t, max(math.log(y + math.exp(high)), t + 1e-12))
        panels, peak = _panels(row, rate, power, low, high)
        # One node at the mean of an exponential tail is exact for the mass, and for what is linear in t.
        mass = _add_node(row, rate, low - 1.0 / power, math.e / power, peak, sums) if below else 0.0
        for left, right, _, _ in panels:
            mass += _add_panel(row, rate, left, right, peak, sums)
        if mass == 0.0:  # So far out that the density falls to nothing within one rounding of t.
            mass = _add_node(row, rate, low, 1.0 / (rate * y), peak, sums)
        values[i] = peak + math.log(mass)
        if y < np.inf:
            gradients[i, Y] = math.exp(height(row, rate, t, sums[1])[0] - t - values[i])
        for k in range(B, len(row)):
            gradients[i, k] = sums[0, k] / mass


@kernel
def quantile(rows: np.ndarray, values: np.ndarray, _: np.ndarray) -> None:
    """Where the distribution function reaches the level y, to 1e-11 in the level. It never underflows to 0."""
    # Broadcast rows repeat with a period. Taken in that stride, equal rows are neighbours and share their panels.
    period, sums = 1, np.zeros((2, rows.shape[1]))
    while period < len(rows) and not np.array_equal(rows[0, B:], rows[period, B:]):
        period += 1
    for start in range(period):
        for i in range(start, len(rows), period):
            row, (rate, power, low, high) = rows[i], describe(rows[i])
            if math.isnan(rate):
                values[i] = np.nan
                continue
            if i == start or not np.array_equal(row[B:], rows[i - period, B:]):
                panels, peak = _panels(row, rate, power, low, high)
                running = [_add_node(row, rate, low, 1.0 / power, peak, sums)]
                for panel in panels:
                    running.append(running[-1] + _add_panel(row, rate, panel[0], panel[1], peak, sums))
            wanted, j = row[Y] * running[-1], 0
            if not wanted > running[0]:
                values[i] = math.exp(max(low + math.log(wanted / running[0]) / power, -708.0))
                continue
            while j < len(panels) - 1 and running[j + 1] < wanted:
                j += 1
            low, high = panels[j][:2]
            t = low + (high - low) * (wanted - running[j]) / (running[j + 1] - running[j])
            for _step in range(60):
                miss = running[j] + _add_panel(row, rate, panels[j][0], t, peak, sums) - wanted
                if abs(miss) < 1e-11 * running[-1]:
                    break
                low, high = (low, t) if miss > 0.0 else (t, high)
                t -= miss / _add_node(row, rate, t, 1.0, peak, sums)
                t = t if low < t < high else 0.5 * (low + high)
            values[i] = math.exp(t)
