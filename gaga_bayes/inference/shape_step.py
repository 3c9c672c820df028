"""A PyMC step method for models in which every gene's shape, means and pattern are explicit variables."""

from collections.abc import Sequence
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph import ancestors
from scipy.special import gammaln

from gaga_bayes.errors import InputError
from gaga_bayes.numerics.gamma_shape_density import approximate, at_points, log_kernel, make_rows

type Point = dict[str, np.ndarray]

# The share of shapes proposed from a Cauchy distribution in log shape. The true right tail can be heavier than the
# approximation's, and a chain that found itself there would otherwise never leave.
_WIDE = 0.01
# Beyond a shape of 1e13, the rounding of PyMC's gamma density would pass for evidence.
_LARGEST_LOG_SHAPE = 30.0


class _Conditional(NamedTuple):
    """The conjugate model nearest to the user's. Axes are (choices, genes), then blocks for `n` and the rest."""

    log_weight: np.ndarray  # The choice's prior probability, with the constants of the other priors.
    b: np.ndarray
    rate: np.ndarray
    sum_log: np.ndarray
    n: np.ndarray
    d: np.ndarray
    r: np.ndarray
    total: np.ndarray


class GammaShapeStep(BlockedStep):
    """Update each gene's shape together with its means, pattern and component.

    The proposal is the paper's draw: pattern and component with the rest integrated out, the shape from the gamma
    approximation to its gamma shape distribution, and then the means. Metropolis-Hastings accepts it, gene by gene,
    by the model's own log density. So the draws are exact for the model as written, and what departs from GaGa only
    lowers the sampler statistic `gene_acceptance_rate`.

    Parameters
    ----------
    vars
        The shape, then the means, then any categorical variables, such as the pattern. The shape is one for each
        gene or one for all, with a `Gamma` or `LogNormal` prior. The means are genes by blocks, with an
        `InverseGamma` or `LogNormal` prior. The data are the observed `Gamma` variable, genes by samples, that
        depends on them. Genes must be independent given the model's other variables.
    model, rng, compile_kwargs
        As for PyMC's own step methods.
    """

    name = "gamma_shape"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "gene_acceptance_rate": (float, []),
        "shape_acceptance_rate": (float, []),
    }

    def __init__(
        self, vars: Sequence[Any], *, model: Any = None, rng: Any = None, compile_kwargs: Any = None, **_: Any
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = get_value_vars_from_user_vars(vars, model)
        if len(self.vars) < 2:
            raise InputError("GammaShapeStep takes a list: the shape, the means, then any categorical variables.")
        shape, mean, *discrete = variables = [model.values_to_rvs[value] for value in self.vars]
        observed = _observed(model, shape, mean, discrete)
        self._values = np.asarray(model.rvs_to_values[observed].eval(), dtype=float)
        if not (self._values > 0).all():
            raise InputError(f"GammaShapeStep needs every value of {observed.name} to be positive.")
        self._common = shape.ndim == 0
        self._shape, self._mean, *self._discrete = (str(value.name) for value in self.vars)

        terms = [term for term in model.logp(sum=False) if set(self.vars) & set(ancestors([term]))]
        options = {"inputs": model.value_vars, "on_unused_input": "ignore", **(compile_kwargs or {})}
        self._terms = model.compile_fn(terms, **options)
        parts = [pt.mul(*_parameters(observed)), *_as_gamma(shape, "gamma"), *_as_gamma(mean, "invgamma")]
        parts += [_parameters(variable)[0] for variable in discrete]
        self._parts = model.compile_fn(model.replace_rvs_by_values(parts), **options)

        point = model.initial_point(0)
        if any(point[str(v.name)].shape[:1] not in ((), self._values.shape[:1]) for v in self.vars):
            names = ", ".join(variable.name for variable in variables)
            raise InputError(f"The first axis of {names} and {observed.name} must be the genes.")
        self._sizes = [p.shape[-1] for p in self._parts(point)[5:]]
        self._choices = np.array([*product(*map(range, self._sizes))], dtype=np.int64)
        self._check_independence(point)
        self.setup_chain(rng, 0, 0)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._starting = tune > 0

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        with np.errstate(all="ignore"):
            given = self._conditional(point)
            point, genes = self._move_genes(point, given)
            point, shape = self._move_common_shape(point, given) if self._common else (point, genes)
        self._starting = False
        return point, [{"gene_acceptance_rate": genes, "shape_acceptance_rate": shape}]

    def _conditional(self, point: Point) -> _Conditional:
        """Read the priors, and which mean each value has, by trying the model's graph at each choice.

        Nothing here depends on the present values of the step's own variables, as the acceptance ratio assumes.
        """
        genes, blocks = point[self._mean].shape
        level = self._values.mean(axis=1, keepdims=True)
        numbered = np.log(level * np.arange(1, blocks + 1))
        trial = {**point, self._shape: np.zeros_like(point[self._shape])}
        fields = []
        for choice in self._choices:
            trial |= {name: np.full_like(point[name], k) for name, k in zip(self._discrete, choice, strict=True)}
            flat, b, rate, d, r, *shares = self._parts({**trial, self._mean: np.log(level) + np.zeros(blocks)})
            block = np.clip(np.rint(self._parts({**trial, self._mean: numbered})[0] / flat) - 1, 0, blocks - 1)
            values = self._values * (level / flat)  # Less any size factors.
            cell = (np.arange(genes)[:, None] * blocks + np.broadcast_to(block, values.shape)).astype(int).ravel()
            n, total = (np.bincount(cell, w, genes * blocks).reshape(genes, blocks) for w in (None, values.ravel()))
            b, rate, d, r = b + np.zeros(genes), rate + np.zeros(genes), d + np.zeros(n.shape), r + np.zeros(n.shape)
            log_weight = (d * np.log(r) - gammaln(d)).sum(axis=1) + b * np.log(rate) - gammaln(b)
            log_weight += sum(np.log(p[..., k]) for p, k in zip(shares, choice, strict=True))
            fields.append((log_weight, b, rate, np.log(values).sum(axis=1), n, d, r, total))
        return _Conditional(*map(np.array, zip(*fields, strict=True)))

    def _choice(self, point: Point) -> tuple[Any, np.ndarray]:
        """The index of each gene's present choice in a `_Conditional`."""
        choice = np.ravel_multi_index([point[name] for name in self._discrete], self._sizes) if self._sizes else 0
        return choice, np.arange(len(self._values))

    def _move_genes(self, point: Point, given: _Conditional) -> tuple[Point, float]:
        rows = make_rows(given.b, given.rate - given.sum_log, given.n, given.d, given.r, given.total)
        if self._common:
            log_odds = given.log_weight + at_points(log_kernel, rows, np.exp(point[self._shape]))[0]
        else:
            shape, rate, log_integral = approximate(rows)
            log_odds = given.log_weight + log_integral
        log_odds = np.where(np.isnan(log_odds), -np.inf, log_odds)
        choice = self._choices[(log_odds + self.rng.gumbel(size=log_odds.shape)).argmax(axis=0)]
        new = point | {name: choice[:, k].astype(point[name].dtype) for k, name in enumerate(self._discrete)}
        if not self._common:
            new[self._shape] = self._draw_shape(shape[self._choice(new)], rate[self._choice(new)])
        new[self._mean] = self._draw_means(new, given)

        def excess(state: Point) -> np.ndarray:
            at = self._choice(state)
            proposal = log_odds[at] + self._means_density(state, given)
            if not self._common:
                proposal += _shape_density(state[self._shape], shape[at], rate[at])
            return self._log_density(state)[0] - proposal

        accepted = self._accept(excess(new), excess(point))
        return self._mixed(accepted, new, point), float(accepted.mean())

    def _move_common_shape(self, point: Point, given: _Conditional) -> tuple[Point, float]:
        """Given the patterns, one shape for all genes has a gamma shape distribution with every gene's blocks."""
        at = self._choice(point)
        blocks = (field[at].ravel() for field in (given.n, given.d, given.r, given.total))
        shape, rate, _ = approximate(make_rows(given.b[0, 0], given.rate[0, 0] - given.sum_log[at].sum(), *blocks))
        new = {**point, self._shape: self._draw_shape(shape, rate)}
        new[self._mean] = self._draw_means(new, given)

        def excess(state: Point) -> np.ndarray:
            by_gene, shared = self._log_density(state)
            proposal = self._means_density(state, given).sum() + _shape_density(state[self._shape], shape, rate)
            return by_gene.sum() + shared - proposal

        return (new, 1.0) if self._accept(excess(new), excess(point)) else (point, 0.0)

    def _accept(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """The first tuning step takes every possible proposal, since the initial point may be very far out."""
        return np.isfinite(new) & (self._starting | (self.rng.standard_exponential(np.shape(new)) > old - new))

    def _log_gamma(self, shape: np.ndarray) -> np.ndarray:
        """The logarithm of a gamma draw, which does not underflow where the shape is tiny."""
        return np.log(self.rng.standard_gamma(shape + 1)) - self.rng.standard_exponential(np.shape(shape)) / shape

    def _draw_shape(self, shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
        wide = np.log(shape) + self.rng.standard_cauchy(np.shape(shape)) / np.sqrt(shape)
        draw = np.where(self.rng.random(np.shape(shape)) < _WIDE, wide, self._log_gamma(shape))
        return np.asarray(draw - np.log(rate))

    def _means_posterior(self, state: Point, given: _Conditional) -> tuple[np.ndarray, np.ndarray]:
        at, alpha = self._choice(state), np.exp(state[self._shape])[..., None]
        return given.n[at] * alpha + given.d[at], given.r[at] + alpha * given.total[at]

    def _draw_means(self, state: Point, given: _Conditional) -> np.ndarray:
        shape, scale = self._means_posterior(state, given)
        return np.log(scale) - self._log_gamma(shape)

    def _means_density(self, state: Point, given: _Conditional) -> np.ndarray:
        return _log_gamma_density(-state[self._mean], *self._means_posterior(state, given)).sum(axis=1)

    def _log_density(self, state: Point) -> tuple[np.ndarray, float]:
        """The model's terms that hold the step's variables: each gene's sum, and the sum of the others."""
        by_gene, shared = np.zeros(len(self._values)), 0.0
        for term in self._terms(state):
            if term.shape[:1] == by_gene.shape:
                by_gene += term.reshape(len(by_gene), -1).sum(axis=1)
            else:
                shared += term.sum()
        return np.where(state[self._shape] > _LARGEST_LOG_SHAPE, -np.inf, by_gene), shared

    def _mixed(self, chosen: np.ndarray, new: Point, old: Point) -> Point:
        names = [self._mean, *self._discrete, *([] if self._common else [self._shape])]
        return old | {name: np.where(chosen, new[name].T, old[name].T).T.copy() for name in names}

    def _check_independence(self, point: Point) -> None:
        """Refuse a model in which one gene's variables act on another's terms, or on a term that is no gene's."""
        rng, index = np.random.default_rng(0), np.arange(len(self._values))
        other = point | {name: (point[name] + 1) % size for name, size in zip(self._discrete, self._sizes, strict=True)}
        for name in (self._mean,) if self._common else (self._mean, self._shape):
            other[name] = point[name] + rng.uniform(-0.5, 0.5, point[name].shape)
        with np.errstate(all="ignore"):
            (first, shared), (second, _) = self._log_density(point), self._log_density(other)
            # Each gene is changed while any other is kept in one of these splits.
            for bit, side in product(range(len(index).bit_length()), (0, 1)):
                chosen = (index >> bit) & 1 == side
                by_gene, rest = self._log_density(self._mixed(chosen, other, point))
                found, expected = np.append(by_gene, rest), np.append(np.where(chosen, second, first), shared)
                if not np.allclose(found, expected, rtol=1e-12, atol=1e-9, equal_nan=True):
                    raise InputError(
                        "GammaShapeStep needs genes that are independent given the model's other variables, but a "
                        "term of this model joins them. Give each Potential one entry for each gene, along its first "
                        "axis, or leave these variables to PyMC's own samplers."
                    )


def _log_gamma_density(t: np.ndarray, shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Of the logarithm t of a gamma variable."""
    return shape * (t + np.log(rate)) - rate * np.exp(t) - gammaln(shape)


def _shape_density(t: np.ndarray, shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    wide = np.log(_WIDE * np.sqrt(shape) / np.pi) - np.log1p(shape * (t - np.log(shape / rate)) ** 2)
    return np.logaddexp(np.log1p(-_WIDE) + _log_gamma_density(t, shape, rate), wide)


def _kind(variable: Any) -> str:
    return str(getattr(variable.owner.op, "name", ""))


def _parameters(variable: Any) -> Sequence[Any]:
    return variable.owner.op.dist_params(variable.owner)


def _as_gamma(variable: Any, conjugate: str) -> tuple[Any, Any]:
    """Shape and rate of the prior on a shape, or on a mean's inverse. A lognormal is matched at its mode."""
    if _kind(variable) not in (conjugate, "lognormal"):
        wanted = "Gamma" if conjugate == "gamma" else "InverseGamma"
        raise InputError(
            f"GammaShapeStep needs a pm.{wanted} or pm.LogNormal prior on {variable.name}. Reweight one of those with "
            "a pm.Potential, or leave the variable to PyMC's own samplers."
        )
    first, second = (pt.cast(value, "float64") for value in _parameters(variable))
    if _kind(variable) == conjugate:
        return first, 1 / second if conjugate == "gamma" else second
    shape = 1 / second**2
    return shape, shape * pt.exp(-first if conjugate == "gamma" else first)


def _observed(model: pm.Model, shape: Any, mean: Any, discrete: Sequence[Any]) -> Any:
    """Check the model's form, and find its data."""
    if shape.ndim > 1 or mean.ndim != 2 or any(_kind(v) != "categorical" or v.ndim != 1 for v in discrete):
        raise InputError(
            "GammaShapeStep takes, in this order, the shape (one, or one for each gene), the means (genes by blocks), "
            "and any pm.Categorical variables (one for each gene)."
        )
    for variable, conjugate in ((shape, "gamma"), (mean, "invgamma")):
        _as_gamma(variable, conjugate)
        if not isinstance(model.rvs_to_transforms[variable], LogTransform):
            raise InputError(f"GammaShapeStep needs {variable.name} to keep its default log transform.")
    found = [v for v in model.observed_RVs if _kind(v) == "gamma" and v.ndim == 2 and mean in ancestors([v])]
    if not found:
        raise InputError(
            f"GammaShapeStep found no observed pm.Gamma variable, genes by samples, that depends on {mean.name}. "
            "It does not take missing values: leave out the genes that have them."
        )
    return found[0]
