"""Run chains of a PyMC step method from around the posterior's mode."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from gaga_bayes.families.base import Family
from gaga_bayes.inference.chain import Chain, Sampler, run_chain
from gaga_bayes.inference.curvature import LogDensity, NormalFit, fit_normal
from gaga_bayes.inference.flat import POSITION, flat_model, nuts_step
from gaga_bayes.inference.interpolant import interpolate
from gaga_bayes.inference.metropolis import MetropolisStep
from gaga_bayes.inference.plain_space import PlainSpace
from gaga_bayes.inference.priors import in_numpy
from gaga_bayes.inference.roots import Roots
from gaga_bayes.inference.share_mixture import ShareMixture
from gaga_bayes.inference.slices import SliceStep
from gaga_bayes.inference.surrogate import CHECKED_DRAWS, Surrogate
from gaga_bayes.inference.table_mixture import near_tables
from gaga_bayes.parallel import Executor

if TYPE_CHECKING:
    from gaga_bayes.inference.model import Space

# With fewer genes, or genes times patterns, a pass over them costs no more than a sampler's own work.
_MANY_GENES = 2000
_MANY_TERMS = 10_000


@dataclass(frozen=True)
class Sampling:
    """What is asked of the sampler. Without `tune` the warm-up is short, and shortest for a near-normal posterior."""

    method: str
    chains: int
    draws: int
    tune: int | None = None
    priors: Any = None
    exact: bool = False  # Whether to do without a surrogate for the likelihood.


@dataclass(frozen=True)
class Chains:
    vectors: np.ndarray  # (chains, draws, vector)
    statistics: dict[str, np.ndarray]
    log_priors: dict[str, np.ndarray]  # Each hyper-parameter's, (chains, draws).
    tune: int
    surrogate: dict[str, Any] | None  # The verdict on it, if one was sampled. If it failed, its draws were not kept.

    @property
    def interpolated(self) -> bool:
        return self.surrogate is not None and self.surrogate["passed"] and not self.surrogate["corrected"]


def sample(family: Family, start: np.ndarray, asked: Sampling, seed: int | None, executor: Executor) -> Chains:
    """`start` is a vector near the maximum."""
    space, seeds = _space(family, asked), np.random.default_rng(seed)
    (rng,) = seeds.spawn(1)
    # A sweep over the genes' own variables moves in the model's coordinates, where it needs no likelihood.
    roots = None if _sweeps(family, asked.method) else Roots.of(space, start)
    exact = roots or space.log_posterior
    position = space.from_vector(family.parameters.off_the_boundary(start, family.n_genes))
    normal = fit_normal(exact, roots.from_position(position) if roots else position, rng)
    tune = (100 if normal.close else 300) if asked.tune is None else asked.tune

    def run(surrogate: Surrogate | None) -> list[Chain]:
        parts = _step(asked.method, space, normal, surrogate.log_density if surrogate else exact)
        sampler = Sampler(*parts, tune, asked.draws, exact, surrogate, math.ceil(CHECKED_DRAWS / asked.chains))
        tasks = [(_scattered(exact, normal, rng), stream) for stream in seeds.spawn(asked.chains)]
        return executor.map(partial(run_chain, sampler), tasks, label=f"Sampling {asked.chains} chains", reports=True)

    surrogate = _surrogate(space, roots, normal, asked, rng) if roots and not asked.exact else None
    runs, verdict = run(surrogate), None
    if surrogate:
        verdict = surrogate.verdict(np.concatenate([chain.log_weights for chain in runs]))
        runs = runs if verdict["passed"] else run(None)
    points = np.concatenate([chain.positions for chain in runs])
    vectors = space.to_vectors(roots.to_positions(points) if roots else points).reshape(asked.chains, asked.draws, -1)
    statistics = {name: np.array([chain.statistics[name] for chain in runs]) for name in runs[0].statistics}
    return Chains(vectors, statistics, space.log_priors(vectors), tune, verdict)


def check_method(family: Family, method: str) -> None:
    """Refuse one that the model does not offer."""
    if _sweeps(family, method):
        from gaga_bayes.inference.gibbs import sweeper_of

        sweeper_of(family)


def _sweeps(family: Family, method: str) -> bool:
    """Gibbs sums a table's labels out. Its components overlap so much that, given labels, the shares hardly move."""
    return method == "gibbs" and not family.tables


def _space(family: Family, asked: Sampling) -> "Space | PlainSpace":
    if (plain := in_numpy(asked.priors, family.parameters)) and not _sweeps(family, asked.method):
        return PlainSpace(family, plain)
    from gaga_bayes.inference.model import Space, make_model

    return Space(family, make_model(family, asked.priors))


def _surrogate(
    space: Any, roots: Roots, normal: NormalFit, asked: Sampling, rng: np.random.Generator
) -> Surrogate | None:
    family = space.family
    # A user's prior may have a kink or a wall that the polynomial's trial points would miss.
    smooth = not isinstance(asked.priors, Mapping)
    # Two mixtures have too many shares for a polynomial, and trying one would take a tenth of the run.
    worth_trying = family.n_genes >= _MANY_GENES and len(family.tables or ()) < 2
    if worth_trying and smooth and (polynomial := interpolate(roots, normal, rng)):
        return Surrogate("polynomial", polynomial)
    if asked.method == "metropolis" or not isinstance(space, PlainSpace):
        return None
    centre, *around = space.to_vectors(roots.to_positions(np.vstack([normal.centre, normal.centre + normal.factor.T])))
    likelihood: LogDensity
    if family.tables:
        if space.family.n_genes < max(_MANY_GENES, 4 * family.tables[0][1][0].size):
            return None
        likelihood = near_tables(family, centre, np.array(around))
    elif family.n_genes * len(family.design.patterns) >= _MANY_TERMS:
        likelihood = ShareMixture.of(family, centre, np.linalg.norm(around - centre, axis=0))
    else:
        return None
    mixture = Surrogate("mixture", replace(roots, exact=PlainSpace(family, space.priors, likelihood).log_posterior))
    return mixture if mixture.is_promising(roots, normal, rng) else None


def _step(method: str, space: Any, normal: NormalFit, log_density: LogDensity) -> tuple[Any, Any, Any]:
    """The step method, and the maps from a position to its point and back."""
    if _sweeps(space.family, method):
        from gaga_bayes.inference.gibbs import GibbsStep

        step = GibbsStep(model=space.model, space=space, **vars(normal))
        step.step(space.to_point(normal.centre))  # Load the compiled code once, before the workers start.
        return step, space.to_point, space.from_point
    model = flat_model(log_density, space.size)
    if method == "nuts":
        return nuts_step(model, **vars(normal)), _to_point, itemgetter(POSITION)
    kind = MetropolisStep if method == "metropolis" else SliceStep
    return kind(model=model, log_density=log_density, **vars(normal)), _to_point, itemgetter(POSITION)


def _to_point(position: np.ndarray) -> dict[str, np.ndarray]:
    return {POSITION: position}


def _scattered(log_density: LogDensity, normal: NormalFit, rng: np.random.Generator) -> np.ndarray:
    """A start more spread out than the posterior, so that R-hat can tell, but not far down a steep side."""
    offset = 1.5 * normal.factor @ rng.standard_normal(len(normal.centre))
    lowest = log_density(normal.centre)[0] - 10 - 2 * len(offset)
    while log_density(normal.centre + offset)[0] < lowest:
        offset /= 2
    return normal.centre + offset
