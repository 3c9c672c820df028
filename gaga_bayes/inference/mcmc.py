"""Run chains from around the posterior's mode."""

import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gaga_bayes.families.base import Family
from gaga_bayes.families.tables import TableFamily
from gaga_bayes.inference.chain import Chain, Sampler, run_chain
from gaga_bayes.inference.curvature import LogDensity, NormalFit, fit_normal
from gaga_bayes.inference.interpolant import interpolate
from gaga_bayes.inference.metropolis import MetropolisStep
from gaga_bayes.inference.nuts import NutsStep
from gaga_bayes.inference.priors import with_priors
from gaga_bayes.inference.roots import ModelRoots, PlainRoots, Roots
from gaga_bayes.inference.share_mixture import ShareMixture
from gaga_bayes.inference.slices import SliceStep
from gaga_bayes.inference.surrogate import CHECKED_DRAWS, Surrogate, trial_error
from gaga_bayes.inference.table_mixture import near_tables
from gaga_bayes.parallel import Executor
from gaga_bayes.parallel.threads import threads

_STEPS = {"nuts": NutsStep, "metropolis": MetropolisStep, "gibbs": SliceStep}
# With fewer genes, or genes times patterns, a pass over them costs no more than a sampler's own work.
_MANY_GENES = 2000
_MANY_TERMS = 10_000
# A mixture's error at the trial points: up to which its draws may be kept as they are, and up to which it is of use.
_CLOSE, _USEFUL = 0.02, 0.6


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
    start, seeds = family.parameters.off_the_boundary(start, family.n_genes), np.random.default_rng(seed)
    space, (rng,) = _space(family, start, asked), seeds.spawn(1)
    exact = space.log_posterior
    normal = fit_normal(exact, space.from_vector(start), rng)
    # NUTS has only the length of its steps to tune.
    tune = (100 if normal.close or asked.method == "nuts" else 300) if asked.tune is None else asked.tune

    def run(surrogate: Surrogate | None) -> list[Chain]:
        step = _step(asked.method, space, normal, surrogate.log_density if surrogate else exact)
        sampler = Sampler(step, tune, asked.draws, exact, surrogate, math.ceil(CHECKED_DRAWS / asked.chains))
        tasks = [(_scattered(exact, normal, rng), stream) for stream in seeds.spawn(asked.chains)]
        return executor.map(partial(run_chain, sampler), tasks, label=f"Sampling {asked.chains} chains", reports=True)

    verdict = None
    for surrogate in _surrogates(space, start, normal, asked, rng):
        runs = run(surrogate)
        if (verdict := surrogate.verdict(np.concatenate([chain.log_weights for chain in runs])))["passed"]:
            break
    else:
        runs = run(None)
    vectors = space.to_vectors(np.concatenate([chain.points for chain in runs])).reshape(asked.chains, asked.draws, -1)
    statistics = {name: np.array([chain.statistics[name] for chain in runs]) for name in runs[0].statistics}
    return Chains(vectors, statistics, space.log_priors(vectors), tune, verdict)


def _space(family: Family, start: np.ndarray, asked: Sampling) -> Any:
    """A sweep over the genes' own variables moves in the PyMC model's coordinates, where it needs no likelihood."""
    # Gibbs sums a table's labels out. Its components overlap so much that, given labels, the shares hardly move.
    sweeps = asked.method == "gibbs" and not isinstance(family, TableFamily)
    priors = with_priors(family.parameters, asked.priors)
    if all(p.has_log_prior for p in priors) and asked.priors != "bioconductor" and not sweeps:
        return PlainRoots(family, start, priors)
    from gaga_bayes.inference.model import Space, make_model

    space = Space(family, make_model(family, asked.priors))
    return space if sweeps else ModelRoots(space, start)


def _surrogates(
    space: Any, start: np.ndarray, normal: NormalFit, asked: Sampling, rng: np.random.Generator
) -> Iterator[Surrogate]:
    """Those worth sampling, the quickest first."""
    if asked.exact or not isinstance(space, Roots):
        return
    family, exact = space.family, space.log_posterior
    n_mixtures = len(family.mixtures) if isinstance(family, TableFamily) else 0
    # A user's prior may have a kink or a wall that the polynomial's trial points would miss.
    smooth = not isinstance(asked.priors, Mapping)
    # Two mixtures have too many shares for a polynomial, and trying one would take a tenth of the run.
    worth_trying = family.n_genes >= _MANY_GENES and n_mixtures < 2
    with threads(1) if isinstance(space, ModelRoots) else nullcontext():  # PyTensor's functions are for one thread.
        polynomial = worth_trying and smooth and interpolate(exact, normal, rng)
    if polynomial:
        yield Surrogate("polynomial", polynomial, corrected=False)
    if asked.method == "metropolis" or not isinstance(space, PlainRoots):
        return
    centre, *around = space.to_vectors(np.vstack([normal.centre, normal.centre + normal.factor.T]))
    likelihood: LogDensity
    if isinstance(family, TableFamily) and family.n_genes >= max(_MANY_GENES, 4 * family.mixtures[0].table[1][0].size):
        likelihood = near_tables(family, centre, np.array(around))
    elif not n_mixtures and family.n_genes * len(family.design.patterns) >= _MANY_TERMS:
        likelihood = ShareMixture(family, centre, np.linalg.norm(around - centre, axis=0))
    else:
        return
    mixture = PlainRoots(family, start, space.priors, likelihood).log_posterior
    error = trial_error(mixture, exact, normal, rng)
    # With more patterns the posterior can reach far beyond its normal fit, and so beyond the trial points.
    if error < _CLOSE and _has_one_change(family):
        yield Surrogate("mixture", mixture, corrected=False)
    if error < _USEFUL:
        yield Surrogate("mixture", mixture, corrected=True)


def _has_one_change(family: Family) -> bool:
    return next(p.size for p in family.parameters if p.name == "pi") == 2


def _step(method: str, space: Any, normal: NormalFit, log_density: LogDensity) -> Any:
    if method == "nuts" and isinstance(space.family, TableFamily) and _has_one_change(space.family):
        # Such a posterior can be skewed, but it has no funnel in which long steps would diverge.
        return NutsStep(log_density, replace(normal, close=True))
    if isinstance(space, Roots):
        return _STEPS[method](log_density, normal)
    from gaga_bayes.inference.gibbs import GibbsStep

    return GibbsStep(model=space.model, space=space, **vars(normal))


def _scattered(log_density: LogDensity, normal: NormalFit, rng: np.random.Generator) -> np.ndarray:
    """A start more spread out than the posterior, so that R-hat can tell, but not far down a steep side."""
    offset = 1.5 * normal.factor @ rng.standard_normal(len(normal.centre))
    lowest = log_density(normal.centre)[0] - 10 - 2 * len(offset)
    while log_density(normal.centre + offset)[0] < lowest:
        offset /= 2
    return normal.centre + offset
