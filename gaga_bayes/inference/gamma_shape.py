"""The gamma shape distribution for PyMC: a thin layer over the kernels in `numerics`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.basic import uniform
from pytensor.tensor.random.utils import normalize_size_param

from gaga_bayes.errors import InputError
from gaga_bayes.inference.ops import KernelOp
from gaga_bayes.numerics.gamma_shape_density import C, log_kernel, on_rows
from gaga_bayes.numerics.gamma_shape_quadrature import log_integral, quantile

_RULES = "a >= 0, b > 0, d > 0 (or 0 if every a is), r > 0, s > 0 (or 0 where a is), c > -sum(a log(s / a))"


class _OnRows(KernelOp):
    evaluator = staticmethod(on_rows)


def _apply(kernel: Any, y: Any, parameters: Sequence[Any]) -> Any:
    """The values and the gradients, for rows of y, b, c, and then a, d, r and s of each block."""
    a, b, c, d, r, s = parameters
    y, b, c, d, r = (pt.as_tensor(value, dtype="float64")[..., None] for value in (y, b, c, d, r))
    y, b, c, a, d, r, s = pt.broadcast_arrays(y, b, c, a, d, r, s)
    blocks = pt.stack([a, d, r, s], axis=-1).flatten(a.ndim)
    return _OnRows(kernel)(pt.concatenate([y[..., :1], b[..., :1], c[..., :1], blocks], axis=-1))


def _log_odds(value: Any, parameters: Sequence[Any]) -> Any:
    """log(P(y < value) / P(y > value)), from which both tails follow with no cancellation."""
    value = pt.maximum(pt.cast(value, "float64"), 0.0)
    odds = _apply(log_integral, value, parameters)[0] - _apply(log_integral, -value, parameters)[0]
    return _checked(pt.switch(pt.eq(value, 0), -np.inf, odds), _apply(log_kernel, 1.0, parameters)[0])


def _checked(result: Any, probe: Any) -> Any:
    """`probe` is any kernel's value, which is NaN where the parameters are not valid."""
    return check_parameters(result, ~pt.isnan(probe), msg=_RULES)


class GammaShapeRV(SymbolicRandomVariable):
    name = "gamma_shape"
    extended_signature = "[rng],[size],(p),(),(),(),(),(p)->[rng],()"
    _print_name = ("GammaShape", "\\operatorname{GammaShape}")

    @classmethod
    def rv_op(cls, a: Any, b: Any, c: Any, d: Any, r: Any, s: Any, *, size: Any = None, rng: Any = None) -> Any:
        parameters = [pt.as_tensor(value) for value in (a, b, c, d, r, s)]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        # Placeholders keep the inner graph sound when one variable serves as two parameters.
        inner = [value.type() for value in parameters]
        next_rng, levels = uniform(size=size, rng=rng, return_next_rng=True)
        draws = _apply(quantile, levels, inner)[0]
        draws = CheckAndRaise(ValueError, f"GammaShape needs {_RULES}")(draws, ~pt.isnan(draws).any())
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *parameters)


class GammaShape(PositiveContinuous):
    r"""The gamma shape distribution (Rossell 2009, eq. 6): the posterior of a gamma shape, the means integrated out.

    .. math::

        f(y) \propto y^{b - pd - 1} e^{-cy}
            \prod_{i=1}^p \frac{\Gamma(a_i y + d)}{\Gamma(y)^{a_i}} \left(\frac{y}{r + s_i y}\right)^{a_i y + d}

    The density is normalised by quadrature, and has first derivatives by the value and by every parameter. Draws are
    exact. With a = 0 and d = 0 it is the gamma distribution with shape b and rate c.

    Parameters
    ----------
    a : tensor_like of float
        The number of values in each block, along the last axis (a >= 0).
    b : tensor_like of float
        The shape of the prior on y (b > 0).
    c : tensor_like of float
        The rate of that prior, less the sum of the values' logarithms (c > -sum(a log(s / a))).
    d, r : tensor_like of float
        The shape and scale of the inverse gamma prior on each block's mean (both > 0).
    s : tensor_like of float
        The sum of the values in each block, along the last axis (s > 0).
    """

    rv_type = GammaShapeRV
    rv_op = GammaShapeRV.rv_op

    @classmethod
    def dist(cls, a: Any, b: Any, c: Any, d: Any, r: Any, s: Any, **kwargs: Any) -> Any:
        # Through NumPy, since PyTensor would store a plain 0.5 in single precision.
        given = (np.asarray(v, float) if isinstance(v, int | float) else v for v in (a, b, c, d, r, s))
        a, b, c, d, r, s = (pt.cast(pt.as_tensor(value), "float64") for value in given)
        a, s = pt.atleast_1d(a), pt.atleast_1d(s)
        if len({a.type.shape[-1], s.type.shape[-1]} - {None, 1}) > 1:
            raise InputError(f"a has {a.type.shape[-1]} blocks along its last axis, but s has {s.type.shape[-1]}.")
        return super().dist([a, b, c, d, r, s], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        """The mean, which is minus the log integral's derivative by c."""
        mean = -_apply(log_integral, np.inf, parameters)[1][..., C]
        return mean if rv_size_is_none(size) else pt.full(size, mean)

    def logp(value: Any, *parameters: Any) -> Any:
        whole = _apply(log_integral, np.inf, parameters)[0]
        return _checked(_apply(log_kernel, value, parameters)[0] - whole, whole)

    def logcdf(value: Any, *parameters: Any) -> Any:
        return -pt.softplus(-_log_odds(value, parameters))

    def logccdf(value: Any, *parameters: Any) -> Any:
        return -pt.softplus(_log_odds(value, parameters))
