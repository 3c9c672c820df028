"""A family as a PyMC model, and the unconstrained space in which samplers move."""

import warnings
from collections.abc import Callable
from functools import cached_property
from pickle import UnpicklingError
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
from pytensor.graph import Constant, vectorize_graph

from gaga_bayes.errors import FitWarning, InputError
from gaga_bayes.families.base import Family
from gaga_bayes.inference.likelihood import log_likelihoods
from gaga_bayes.inference.ops import PythonOp
from gaga_bayes.inference.priors import INTERPRETED, Priors, add_prior, with_priors


class ObservedValues(NamedTuple):
    values: np.ndarray  # (genes, samples), on the scale of the fit
    coords: dict[str, Any]  # The labels of both axes.
    simulate: Callable[[np.ndarray, np.random.Generator], np.ndarray]  # New values, at a vector.


def make_model(family: Family, priors: Priors = None, observed: ObservedValues | None = None) -> pm.Model:
    """Hyper-priors, and the likelihood with every gene's own variables integrated out.

    Without the `observed` values the likelihood is a potential, which is all that a sampler needs.
    """
    with pm.Model(coords={p.dim: list(p.labels) for p in family.parameters if p.dim}, model=None) as model:
        for parameter in with_priors(family.parameters, priors):
            add_prior(model, parameter, shared=observed is None)
        if observed is None:
            pm.Potential("likelihood", log_likelihoods(family, _vector(family, model)).sum())
        else:
            _observe(family, _vector(family, model), observed)
    return model


def _vector(family: Family, model: pm.Model) -> Any:
    return pt.concatenate(
        [pt.atleast_1d(model[p.name] if p.support == "real" else pt.log(model[p.name])) for p in family.parameters]
    )


def _observe(family: Family, vector: Any, observed: ObservedValues) -> None:
    """Add `expression` to the open model. A gene is one draw: given the vector, genes are independent."""
    values = observed.values

    def simulate(seeded: np.ndarray) -> np.ndarray:
        return observed.simulate(seeded[1:], np.random.default_rng(int(seeded[0])))

    def draw(vector: Any, size: Any) -> Any:
        seed = pm.Uniform.dist(0.0, 2.0**52, size=1)
        return pt.reshape(PythonOp(simulate).make_node(pt.concatenate([seed, vector])).out, values.shape)

    def logp(value: Any, vector: Any) -> Any:
        if not (isinstance(value, Constant) and np.array_equal(value.data, values, equal_nan=True)):
            raise InputError("This model's likelihood is that of the values it was built with. Call build_model again.")
        return log_likelihoods(family, vector.flatten())

    pm.modelcontext(None).add_coords(observed.coords)
    pm.CustomDist(
        "expression",
        vector,
        dist=draw,
        logp=logp,
        signature="(parameter)->(sample)",
        class_name="Collapsed",
        # As a constant, so that PyMC does not impute the missing values: the likelihood is exact without them.
        observed=pt.constant(values),
        dims=tuple(observed.coords),
    )


class Space:
    """The model's value variables end to end, as a *position*, and the maps between that and the family's vector."""

    def __init__(self, family: Family, model: pm.Model) -> None:
        self.family, self.model, self.size = family, model, family.parameters.n_free
        self.variables = [model.rvs_to_values[model[p.name]] for p in family.parameters]
        (self._vector,) = model.replace_rvs_by_values([_vector(family, model)])

    def _joined(self, outputs: list[Any]) -> tuple[list[Any], Any]:
        shapes = [p.size - (p.support == "simplex") if p.dim else () for p in self.family.parameters]
        point = {variable.name: np.zeros(shape) for variable, shape in zip(self.variables, shapes, strict=True)}
        return join_nonshared_inputs(point, outputs, self.variables)

    def to_vectors(self, positions: np.ndarray) -> np.ndarray:
        """From a matrix of positions."""
        (vector,), position = self._joined([self._vector])
        batch = pt.dmatrix()
        return pytensor.function([batch], vectorize_graph(vector, {position: batch}), mode=INTERPRETED)(positions)

    def from_vector(self, vector: np.ndarray) -> np.ndarray:
        """Where a prior excludes a value, its entry is 0: the middle of the prior's range."""
        values = []
        for name, value in self.family.parameters.to_hyper(vector).items():
            variable, given = self.model[name], pt.as_tensor(value, dtype="float64")
            transform = self.model.rvs_to_transforms[variable]
            values.append(given if transform is None else transform.forward(given, *variable.owner.inputs))
        with np.errstate(all="ignore"):
            position = np.concatenate([np.ravel(v) for v in pytensor.function([], values, mode=INTERPRETED)()])
        return np.where(np.isfinite(position), position, 0.0)

    def log_priors(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Each hyper-parameter's log prior density, at (chains, draws, vector)."""
        hyper = self.family.parameters.to_hyper(vectors)
        found = pytensor.function([], [pm.logp(self.model[name], hyper[name]) for name in hyper], mode=INTERPRETED)()
        return {name: logs.reshape(*vectors.shape[:2], -1).sum(axis=2) for name, logs in zip(hyper, found, strict=True)}

    @cached_property
    def _value_and_gradient(self) -> Callable[[np.ndarray], list[np.ndarray]]:
        (value,), position = self._joined([rewrite_pregrad(self.model.logp())])
        return _compiled(position, self.size, [value, pytensor.grad(value, position)])

    def log_posterior(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._value_and_gradient(position)
        return (float(value), gradient.copy()) if np.isfinite(value) else (-np.inf, np.zeros(self.size))

    @cached_property
    def prior_and_vector(self) -> Callable[[np.ndarray], list[np.ndarray]]:
        """Position to log prior, with the Jacobian, and the family's vector."""
        outputs, position = self._joined([self.model.logp(self.model.free_RVs), self._vector])
        return _compiled(position, self.size, outputs)


def _compiled(position: Any, size: int, outputs: list[Any]) -> Any:
    """Loaded at once, so that workers inherit it. PyTensor's cache may be damaged, and is not ours to mend."""

    def loaded() -> Any:
        function = pm.compile([position], outputs, trust_input=True)
        function(np.zeros(size))
        return function

    try:
        return loaded()
    except (EOFError, UnpicklingError):
        folder = pytensor.config.base_compiledir / "numba"
        warnings.warn(f"PyTensor's cache is damaged, so this run compiles afresh. Delete {folder}.", FitWarning, 2)
        with pytensor.config.change_flags(numba__cache=False):
            return loaded()
