"""Hyper-priors: the families' defaults, Bioconductor's, and the user's own."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.printing import str_for_dist
from pymc.util import check_dist_not_registered
from pytensor.compile.mode import Mode
from pytensor.tensor.random.basic import DirichletRV
from scipy.special import betaln

from gaga_bayes.errors import InputError
from gaga_bayes.families.parameters import HyperPrior, Parameter, Parameters

type Priors = Mapping[str, Any] | str | None

# For graphs that run once or twice, where compiling would cost more than it saves.
INTERPRETED = Mode(linker="py", optimizer="None")

# Those on nu and mu depend on the data's unit.
_BIOCONDUCTOR: dict[str, HyperPrior] = {
    "alpha0": ("Gamma", {"alpha": 0.0016, "beta": 0.0001}),
    "nu": ("InverseGamma", {"alpha": 0.016, "beta": 0.0016}),
    "beta": ("Gamma", {"alpha": 0.004, "beta": 0.001}),
    "mu": ("InverseGamma", {"alpha": 0.004, "beta": 20.0}),
}


def with_priors(parameters: Parameters, priors: Priors) -> Parameters:
    """With these priors in place of the defaults. A user's own is of the kind "Given", unless it is a Dirichlet."""
    if not (priors is None or isinstance(priors, Mapping) or str(priors) in ("default", "bioconductor")):
        raise InputError(f"priors must be 'bioconductor' or a dict of PyMC distributions, not {priors!r}.")
    given = priors if isinstance(priors, Mapping) else {}
    if unknown := [name for name in given if name not in parameters.slices]:
        raise InputError(f"There is no hyper-parameter {unknown[0]!r}. This model has {', '.join(parameters.slices)}.")

    def prior(p: Parameter) -> HyperPrior:
        if priors == "bioconductor" and p.support == "simplex":
            return "Dirichlet", {"a": np.full(p.size, 0.1)}
        # A prior on gaga-glm's shares holds for its adjusted mixture too, unless that has its own.
        if (own := given.get(p.name, given.get(p.name.removesuffix("_adjusted")))) is None:
            return _BIOCONDUCTOR.get(p.name, p.prior) if priors == "bioconductor" else p.prior
        if p.support == "simplex" and len(weights := _concentrations(own)) == p.size and min(weights) > 0:
            return "Dirichlet", {"a": np.array(weights)}
        return "Given", {"distribution": own}

    return Parameters(*(replace(p, prior=prior(p), penalised=False) for p in parameters))


def describe(priors: Priors) -> str | dict[str, str]:
    """For a fit's settings. A Dirichlet is written with its numbers, so that a saved fit can use it again."""
    if not isinstance(priors, Mapping):
        return priors or "default"
    return {name: _described(distribution) for name, distribution in priors.items()}


def _described(distribution: Any) -> str:
    if weights := _concentrations(distribution):
        return f"Dirichlet({weights})"
    return str_for_dist(distribution).partition("~ ")[2] or str_for_dist(distribution)


def _concentrations(distribution: Any) -> list[float]:
    """Those of a Dirichlet. Anything else has none."""
    node: Any = getattr(distribution, "owner", None)
    if node is None or not isinstance(node.op, DirichletRV):
        return []
    return node.op.dist_params(node)[0].eval(mode=INTERPRETED).astype(float).ravel().tolist()


def carried_over(
    given: Mapping[str, Any], described: Mapping[str, str], before: Parameters, now: Parameters
) -> dict[str, Any]:
    """Those of a fit's priors that suit another question. A saved fit has none `given`, and has them `described`.

    For other patterns, a Dirichlet keeps its weight on no change, and divides the rest evenly.
    """
    sizes, kept = {p.name: p.size for p in before}, {}
    for p in now:
        if found := re.fullmatch(r"Dirichlet\((\[.*\])\)", described.get(p.name, "")):
            null, *rest = json.loads(found[1])
            if len(rest) == p.size - 1:
                kept[p.name] = pm.Dirichlet.dist([null, *rest])
            elif p.dim == "pattern":
                kept[p.name] = pm.Dirichlet.dist([null, *[sum(rest) / (p.size - 1)] * (p.size - 1)])
        elif p.name in given and sizes[p.name] == p.size:
            kept[p.name] = given[p.name]
    return kept


def add_prior(model: pm.Model, parameter: Parameter, *, shared: bool) -> Any:
    """Make the parameter a random variable of the model.

    As `shared` variables a prior's numbers stay out of the compiled code, which then serves any data set. But PyMC's
    predictive sampling takes those for data that may have changed, and warns.
    """
    (kind, arguments), shape = parameter.prior, (parameter.size,) if parameter.dim else ()
    extra: dict[str, Any] = {"dims": parameter.dim}
    if parameter.ordered:
        extra["transform"] = _Rising()
    if kind == "Given":
        variable = _users(arguments["distribution"], parameter, shape)
    elif kind == "PatternPrior":
        variable = _pattern_prior(**arguments)
        extra["default_transform"] = pm.distributions.transforms.simplex
    else:
        numbers = {key: np.asarray(value, dtype=float) for key, value in arguments.items()}
        held = {key: pytensor.shared(value) if shared else value for key, value in numbers.items()}
        variable = getattr(pm, kind).dist(**held, shape=shape)
    return model.register_rv(variable, parameter.name, **extra)


class _Rising(pm.distributions.transforms.Ordered):
    """Parts equal entries, as the default start has. PyMC cannot transform a model that has a start of its own."""

    def forward(self, value: Any, *inputs: Any) -> Any:
        steps = pt.diff(value)
        return pt.concatenate([value[..., :1], pt.log(pt.switch(steps > 0, steps, 0.4))], axis=-1)


def _users(distribution: Any, parameter: Parameter, shape: tuple[int, ...]) -> Any:
    try:
        check_dist_not_registered(distribution)
        op = distribution.owner.op
        variable = change_dist_size(distribution, shape[op.ndim_supp :], expand=False)
        found = tuple(variable.shape.eval(mode="FAST_COMPILE"))
    except (AttributeError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"The prior for {parameter.name} must be an unnamed PyMC distribution of shape {shape}, "
            "such as pm.Gamma.dist(2, 0.1)."
        ) from error
    if found != shape or (parameter.support == "simplex") != (op.ndim_supp == 1):
        kind = (
            "a distribution of shares, such as pm.Dirichlet.dist," if parameter.support == "simplex" else "univariate,"
        )
        raise InputError(f"The prior for {parameter.name} must be {kind} with shape {shape}.")
    return variable


def _pattern_prior(n: int, null_genes: int, changed_genes: int) -> Any:
    """The null's share is uniform, and the rest is divided uniformly, but for so many genes of the null and the last.

    A flat Dirichlet would count each pattern as one changed gene, which matters when patterns are many.
    """
    if n == 2:
        return pm.Dirichlet.dist(np.array([1.0 + null_genes, 1.0 + changed_genes]))

    more = changed_genes * (np.arange(1, n) == n - 1)

    def draw(flat: Any, size: Any) -> Any:
        null = pm.Beta.dist(1.0 + null_genes, 1.0 + changed_genes, size=size)[..., None]
        return pt.concatenate([null, (1 - null) * pm.Dirichlet.dist(flat[..., 1:] + more, size=size)], axis=-1)

    def logp(value: Any, flat: Any) -> Any:
        constant = math.lgamma(n - 1 + changed_genes) - math.lgamma(1 + changed_genes)
        constant -= betaln(1 + null_genes, 1 + changed_genes)
        powers = [genes * pt.log(value[..., k]) for k, genes in ((0, null_genes), (-1, changed_genes)) if genes]
        return constant + sum(powers) - (n - 2) * pt.log(value[..., 1:].sum(axis=-1))

    def centre(variable: Any, size: Any, flat: Any) -> Any:
        return pt.broadcast_to(np.array([0.5, *[0.5 / (n - 1)] * (n - 1)]), variable.shape)

    return pm.CustomDist.dist(
        np.ones(n), dist=draw, logp=logp, support_point=centre, signature="(n)->(n)", class_name="PatternPrior"
    )
