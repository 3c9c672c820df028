"""Run chains of a PyMC step method from around the posterior's mode.

The loop is here and not in `pm.sample`, which would compile four more functions and send each draw between
processes: that would double the time of a fit.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from gaga_bayes.bayes.gibbs import GibbsStep
from gaga_bayes.bayes.metropolis import MetropolisStep
from gaga_bayes.bayes.model import Space, make_model
from gaga_bayes.bayes.priors import Priors
from gaga_bayes.families.base import Family
from gaga_bayes.fitting.curvature import LogDensity, NormalFit, fit_normal
from gaga_bayes.fitting.interpolant import interpolate
from gaga_bayes.fitting.roots import Roots
from gaga_bayes.parallel import Advance, Executor

# PyMC's names for the sampler statistics that are kept, and ArviZ's. Timings are left out: a seed fixes the file.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "model_logp": "lp",
    "lp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "acceptance_rate": "acceptance_rate",
    "tree_size": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "reached_max_treedepth": "reached_max_treedepth",
    "local_moves": "local_moves",
}
_MANY_GENES = 2000  # With fewer, a pass over the genes costs no more than a sampler's own work.


@dataclass(frozen=True)
class Chains:
    vectors: np.ndarray  # (chains, draws, vector)
    statistics: dict[str, np.ndarray]
    tune: int
    interpolated: bool


def _nuts(space: Space, normal: NormalFit, log_density: LogDensity) -> Any:
    function = copy.copy(space.value_and_gradient)
    function._pytensor_function = log_density
    return pm.NUTS(
        space.variables,
        model=space.model,
        potential=QuadPotentialFull(normal.factor @ normal.factor.T),
        target_accept=0.8 if normal.close else 0.93,
        step_scale=1.0,
        max_treedepth=8,
        early_max_treedepth=6,
        logp_dlogp_func=function,
        initial_point=space.to_point(normal.centre),
    )


def _gibbs(space: Space, normal: NormalFit, _: LogDensity) -> Any:
    return GibbsStep(model=space.model, space=space, **vars(normal))


def _metropolis(space: Space, normal: NormalFit, log_density: LogDensity) -> Any:
    return MetropolisStep(model=space.model, space=space, log_density=log_density, **vars(normal))


_STEPS = {"nuts": _nuts, "gibbs": _gibbs, "metropolis": _metropolis}


def sample(
    family: Family,
    start: np.ndarray,
    *,
    method: str,
    priors: Priors,
    chains: int,
    draws: int,
    tune: int | None,
    seed: int | None,
    executor: Executor,
) -> Chains:
    """`start` is a vector near the maximum. Warm-up is short by default, and shortest for a near-normal posterior."""
    space = Space(family, make_model(family, priors))
    rng, *streams = np.random.default_rng(seed).spawn(chains + 1)
    # Gibbs moves in the model's own coordinates, where it needs no likelihood.
    roots = None if method == "gibbs" else Roots.of(space, start)
    log_density, position = (
        roots or space.log_posterior,
        space.from_vector(family.parameters.off_the_boundary(start, family.n_genes)),
    )
    normal = fit_normal(log_density, roots.from_position(position) if roots else position, rng)
    tune = (100 if normal.close else 300) if tune is None else tune
    # A user's prior may have a kink or a wall that the interpolant's trial points would miss.
    worthwhile = method != "gibbs" and family.n_genes >= _MANY_GENES and not isinstance(priors, Mapping)
    interpolant = interpolate(log_density, normal, rng) if worthwhile else None
    step = _STEPS[method](space, normal, interpolant or log_density)
    tasks = [(_scattered(log_density, normal, rng), stream) for stream in streams]
    step.step(space.to_point(normal.centre))  # Load the compiled code once, before the workers start.
    runs = executor.map(_run_chain, (space, step, tune, draws), tasks, label=f"Sampling {chains} chains")
    points = np.concatenate([points for points, _ in runs])
    vectors = space.to_vectors(roots.to_positions(points) if roots else points)
    statistics = {name: np.array([run[name] for _, run in runs]) for name in runs[0][1]}
    return Chains(vectors.reshape(chains, draws, -1), statistics, tune, interpolant is not None)


def _scattered(log_density: LogDensity, normal: NormalFit, rng: np.random.Generator) -> np.ndarray:
    """A start more spread out than the posterior, so that R-hat can tell, but not far down a steep side."""
    offset = 1.5 * normal.factor @ rng.standard_normal(len(normal.centre))
    lowest = log_density(normal.centre)[0] - 10 - 2 * len(offset)
    while log_density(normal.centre + offset)[0] < lowest:
        offset /= 2
    return normal.centre + offset


def _run_chain(
    context: tuple[Space, Any, int, int], task: tuple[np.ndarray, np.random.Generator], advance: Advance
) -> tuple[np.ndarray, dict[str, list[Any]]]:
    (space, step, tune, draws), (start, rng) = context, task
    step.setup_chain(rng, tune, draws)
    if hasattr(step, "reset_tuning"):
        step.reset_tuning()
    point, positions, kept = space.to_point(start), np.empty((draws, space.size)), []
    for draw in range(-tune, draws):
        if draw == 0:
            step.stop_tuning()
        point, (statistics,) = step.step(point)
        if draw >= 0:
            positions[draw] = space.from_point(point)
            kept.append(statistics)
        advance(1 / (tune + draws))
    return positions, {ours: [row[name] for row in kept] for name, ours in _STATISTICS.items() if name in kept[0]}
