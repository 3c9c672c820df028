"""The gamma shape distribution (Rossell 2009, eq. 6), which is the posterior of a gene's shape. For y > 0,

    f(y) = C y^(b - p d - 1) exp(-c y) prod_i Gamma(a_i y + d) / Gamma(y)^a_i * (y / (r + s_i y))^(a_i y + d).

`a` and `s` have the p blocks along their last axis. All other axes, and those of `b`, `c`, `d`, `r` and `y`,
broadcast. It needs a >= 0, b > 0, d > 0, r > 0, s > 0 and c + sum of a log(s / a) > 0. A block with a = 0 may have
s = 0. If all a are 0, d may be 0 too, which gives the gamma distribution with shape b and rate c.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gaga_bayes.errors import InputError
from gaga_bayes.numerics.gamma_shape_density import B, C, approximate, at_points, log_kernel, make_rows
from gaga_bayes.numerics.gamma_shape_quadrature import log_integral, quantile

__all__ = ["cdf", "draw", "gamma_approximation", "log_constant", "logpdf", "moments"]


def logpdf(
    y: ArrayLike, *, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike, r: ArrayLike, s: ArrayLike
) -> np.ndarray:
    """The normalised log density."""
    rows = _checked(a, b, c, d, r, s)
    return at_points(log_kernel, rows, _points(y, rows))[0] - _whole(rows)[0]


def cdf(
    y: ArrayLike, *, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike, r: ArrayLike, s: ArrayLike
) -> np.ndarray:
    """The distribution function. Small values keep their relative accuracy."""
    rows = _checked(a, b, c, d, r, s)
    below = at_points(log_integral, rows, np.maximum(_points(y, rows), 0.0))[0]
    return np.exp(np.minimum(below - _whole(rows)[0], 0.0))


def moments(
    *, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike, r: ArrayLike, s: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance."""
    rows = _checked(a, b, c, d, r, s)
    mean = -_whole(rows)[1][..., C]
    rows[..., B] += 1  # Weighting by y gives the same family, with mean E[y^2] / E[y].
    return mean, mean * (-_whole(rows)[1][..., C] - mean)


def gamma_approximation(
    *, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike, r: ArrayLike, s: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate of the gamma distribution with the same mode, and the same curvature there.

    Where b + sum of (a - 1) / 2 is at most 1 the density may have no mode, so that of log y is matched. Of two
    modes, the one with more mass is taken.
    """
    shape, rate, _ = approximate(_checked(a, b, c, d, r, s))
    return shape, rate


def log_constant(
    *,
    a: ArrayLike,
    b: ArrayLike,
    c: ArrayLike,
    d: ArrayLike,
    r: ArrayLike,
    s: ArrayLike,
    integral: Literal["quadrature", "gamma"] = "quadrature",
) -> np.ndarray:
    """log C: by quadrature, or by matching the gamma approximation's density at its mode (the paper's eq. 7)."""
    if integral not in ("quadrature", "gamma"):
        raise InputError(f"integral must be 'quadrature' or 'gamma', not {integral!r}.")
    rows = _checked(a, b, c, d, r, s)
    return -(approximate(rows)[2] if integral == "gamma" else _whole(rows)[0])


def draw(
    *,
    a: ArrayLike,
    b: ArrayLike,
    c: ArrayLike,
    d: ArrayLike,
    r: ArrayLike,
    s: ArrayLike,
    size: int | tuple[int, ...] | None = None,
    seed: int | np.random.Generator | None = None,
) -> np.ndarray:
    """Exact draws, by inverting the distribution function. `size` is the shape of the result, as in NumPy."""
    rows = _checked(a, b, c, d, r, s)
    levels = np.random.default_rng(seed).random(rows.shape[:-1] if size is None else size)
    if np.broadcast_shapes(_points(levels, rows, "size").shape, rows.shape[:-1]) != levels.shape:
        raise InputError(f"size {levels.shape} does not hold the parameters' batch, of shape {rows.shape[:-1]}.")
    return _finite(at_points(quantile, rows, levels)[0])[()]


def _whole(rows: np.ndarray) -> list[np.ndarray]:
    """The log integral, and its gradient."""
    return [_finite(result) for result in at_points(log_integral, rows, np.inf)]


def _finite(results: np.ndarray) -> np.ndarray:
    if not np.isfinite(results).all():
        raise InputError("These gamma shape parameters are too extreme for double precision.")
    return results


def _numbers(value: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or an array of numbers.") from error


def _points(y: Any, rows: np.ndarray, name: str = "y") -> np.ndarray:
    points = _numbers(y, name)
    try:
        np.broadcast_shapes(points.shape, rows.shape[:-1])
    except ValueError as error:
        raise InputError(
            f"{name} {points.shape} does not broadcast with the parameters' batch, of shape {rows.shape[:-1]}."
        ) from error
    return points


def _checked(*parameters: Any) -> np.ndarray:
    named = {name: _numbers(value, name) for name, value in zip("abcdrs", parameters, strict=True)}
    a, b, c, d, r, s = named.values()
    a, d, r, s = np.atleast_1d(a), d[..., None], r[..., None], np.atleast_1d(s)
    try:
        rows = make_rows(b, c, a, d, r, s)
    except ValueError as error:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in named.items())
        raise InputError(
            f"The shapes do not broadcast: {shapes}. The last axis of a and s is the blocks, which the others lack."
        ) from error
    with np.errstate(all="ignore"):
        rate = c + np.where(a > 0, a * np.log(s / a), 0.0).sum(axis=-1)
    for holds, rule in (
        *((np.isfinite(value), f"a finite {name}") for name, value in named.items()),
        (np.broadcast(a, s).shape[-1] > 0, "at least one block"),
        (a >= 0, "a >= 0"),
        (b > 0, "b > 0"),
        (np.where(a > 0, d > 0, d >= 0), "d > 0, or d = 0 if every a is 0"),
        (r > 0, "r > 0"),
        (np.where(a > 0, s > 0, s >= 0), "s > 0, or s = 0 where a is 0"),
        (rate > 0, "c > -sum(a log(s / a)), or its density has no finite integral"),
    ):
        if not np.all(holds):
            raise InputError(f"The gamma shape distribution needs {rule}.")
    return rows
