"""Simulation-based calibration of the samplers (Talts and others, 2018).

    python -m benchmarks.calibration [--study NAME ...] [--datasets 200] [--workers N] [--write]

Hyper-parameters are drawn from their priors, data from the model, and the product's sampler is run on the data. If
the sampler is right, the rank of the truth among its draws is uniform. Two studies break the product on purpose, and
must fail. The exit status is 1 if any study ends otherwise than it should.
"""

import argparse
import sys
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from pytensor.graph import ancestors
from scipy import stats

import gaga_bayes as gb
from benchmarks.pages import markdown, publish
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.design.statistics import group_statistics
from gaga_bayes.families import gaga
from gaga_bayes.families.parameters import Parameter, Parameters
from gaga_bayes.glm.prior import GENES_OF_A_SIZE, NULL_GENES
from gaga_bayes.inference import mcmc
from gaga_bayes.inference.model import Space, make_model
from gaga_bayes.parallel import Executor

KEPT = 39  # Draws among which the truth is ranked.
LEVEL = 0.001  # The chance that a right sampler fails one study.


class Regime(NamedTuple):
    """`priors` has the median and the log standard deviation of each lognormal prior, and `shares` each Dirichlet."""

    model: str
    genes: int
    per_group: int
    priors: dict
    groups: int = 2
    shares: dict = {"pi": [6.0, 3.0], "rho": [6.0, 6.0]}  # noqa: RUF012


ORDINARY = Regime("gaga", 32, 4, {"alpha0": (3, 0.6), "nu": (0.1, 0.6), "beta": (3, 0.6), "mu": (20, 0.6)})
# Two samples a group and CVs near 1, where the gamma approximation is at its worst.
ROUGH = Regime("gaga", 320, 2, {"alpha0": (3, 0.2), "nu": (0.1, 0.3), "beta": (1.5, 0.2), "mu": (2, 0.3)})
# So few genes that the priors, and so their Jacobians, matter.
FEW = ORDINARY._replace(genes=6)
MIXTURE = Regime("migaga", 64, 4, {**ORDINARY.priors, "alpha0": (6, 0.4), "nu": ([0.02, 0.1], 0.4)})
# Enough genes for the polynomial surrogate; and 15 patterns, most of them almost empty, for the mixture.
LARGE = ORDINARY._replace(genes=2000)
PATTERNS = ORDINARY._replace(genes=700, per_group=3, groups=4, shares={"pi": [300.0, 10.0, *[0.7] * 13]})
# gaga-glm's own priors, under which most genes are unchanged: with few genes, and with enough for its surrogate.
GLM = Regime("gaga-glm", 200, 4, {})
# Regime, method, the draws for each one that is kept, and what is broken.
STUDIES = {
    "nuts": (ORDINARY, "nuts", 4, None),
    "gibbs": (ORDINARY, "gibbs", 6, None),
    "metropolis": (ORDINARY, "metropolis", 8, None),
    "migaga-nuts": (MIXTURE, "nuts", 4, None),
    "large-nuts": (LARGE, "nuts", 4, None),
    "large-metropolis": (LARGE, "metropolis", 8, None),
    "patterns-nuts": (PATTERNS, "nuts", 4, None),
    "glm-nuts": (GLM, "nuts", 4, None),
    "glm-gibbs": (GLM, "gibbs", 4, None),
    "glm-metropolis": (GLM, "metropolis", 8, None),
    "large-glm-nuts": (GLM._replace(genes=2000), "nuts", 4, None),
    "rough-nuts": (ROUGH, "nuts", 4, None),
    "rough-gibbs": (ROUGH, "gibbs", 20, None),
    "rough-metropolis": (ROUGH, "metropolis", 8, None),
    "rough-gibbs-without-correction": (ROUGH, "gibbs", 20, "correction"),
    "few-nuts": (FEW, "nuts", 4, None),
    "few-nuts-without-jacobian": (FEW, "nuts", 4, "jacobian"),
}


def draw_truth(regime, family, rng):
    while True:
        hyper = {}
        for p in family.parameters:
            if p.name in regime.shares:
                hyper[p.name] = rng.dirichlet(regime.shares[p.name])
            else:
                median, sigma = regime.priors[p.name]
                hyper[p.name] = rng.lognormal(np.log(median), sigma, p.size if p.dim else None)
        if (np.diff(np.atleast_1d(hyper["nu"])) > 0).all():  # The model's components are in order.
            return hyper


def draw_data(regime, hyper, patterns, codes, rng):
    """The model as the paper states it, written apart from the product's simulator."""
    n = regime.genes
    component = rng.choice(len(rho := hyper.get("rho", [1.0])), n, p=rho)
    alpha0, nu = (np.atleast_1d(hyper[name])[component, None] for name in ("alpha0", "nu"))
    means = 1 / rng.gamma(alpha0, nu / alpha0, (n, regime.groups))
    blocks = patterns[rng.choice(len(patterns), n, p=hyper["pi"])]
    means = np.take_along_axis(means, blocks[:, codes], axis=1)
    shape = rng.gamma(hyper["beta"], hyper["mu"] / hyper["beta"], (n, 1))
    # In logarithms, since values underflow where a shape is tiny.
    noise = np.log(rng.standard_gamma(shape + 1, means.shape)) - rng.standard_exponential(means.shape) / shape
    return np.log(means / shape) + noise


@contextmanager
def broken(fault):
    """Put a fault in the product from outside, for as long as the block runs."""
    right, terms = gaga.draw_shapes, Parameter.terms

    def always_accept(mixture, tiles, state, *rest):
        state[:, 0] = -1  # A gene with no state takes its proposal.
        return right(mixture, tiles, state, *rest)

    def without_jacobian(parameter):
        return terms(parameter) - [parameter.support != "simplex", 0, 0]

    with ExitStack() as stack:
        if fault == "correction":
            stack.enter_context(mock.patch.object(gaga, "draw_shapes", always_accept))
        if fault == "jacobian":
            stack.enter_context(mock.patch.object(Parameter, "terms", without_jacobian))
        yield


class Bench:
    """One model with the regime's priors, into which each data set is put in turn."""

    def __init__(self, regime):
        self.regime, self.codes = regime, np.repeat(np.arange(regime.groups), regime.per_group)
        values = np.random.default_rng(0).gamma(9, 100, (regime.genes, len(self.codes)))
        group = np.array([*"ABCD"])[self.codes]
        self.family = set_up(values, group=group, model=regime.model, scale="linear", tail_weight=0).family
        priors = {name: ("LogNormal", {"mu": np.log(m), "sigma": s}) for name, (m, s) in regime.priors.items()}
        priors |= {name: ("Dirichlet", {"a": np.array(a)}) for name, a in regime.shares.items()}
        self.family.parameters = Parameters(*(replace(p, prior=priors[p.name]) for p in self.family.parameters))

    @cached_property
    def space(self):
        return Space(self.family, make_model(self.family))

    def compiled_for(self, family, *_):
        """Gibbs runs on the PyMC model, which is compiled once."""
        self.space.family = family
        data = {v.name: v for v in ancestors(self.space.model.potentials) if hasattr(v, "set_value")}
        for k, array in enumerate(family.arrays):
            data[f"statistics_{k}"].set_value(array, borrow=True)
        return self.space

    def ranks(self, method, thin, index):
        regime, rng = self.regime, np.random.default_rng([2009, index])
        while True:
            hyper = draw_truth(regime, self.family, rng)
            logs = draw_data(regime, hyper, self.family.design.patterns, self.codes, rng)
            # Doubles must hold the values. A choice made on the data alone leaves the ranks uniform.
            if logs.min() > -600:
                break
        family = self.family.with_statistics(group_statistics(np.exp(logs), self.codes, regime.groups))
        family.parameters = self.family.parameters
        centre = {name: np.broadcast_to(m, np.shape(hyper[name])) for name, (m, _) in regime.priors.items()}
        centre |= {name: np.divide(a, sum(a)) for name, a in regime.shares.items()}
        truth, start = map(family.parameters.to_vector, (hyper, centre))
        with mock.patch.object(mcmc, "_space", self.compiled_for) if method == "gibbs" else nullcontext():
            return ranks_of(truth, family, start, method, thin, rng)


class GlmBench:
    """The mixture that gaga-glm samples. Its earlier stages are held at one fit, and estimates are drawn given them."""

    def __init__(self, regime):
        values = gb.simulate(n_features=regime.genes, sizes=regime.per_group, seed=0).data
        self.family = set_up(values, model=regime.model).family

    def ranks(self, method, thin, index):
        rng, family, mixtures, truth = np.random.default_rng([2009, index]), self.family, [], []
        for mixture in family.posterior.mixtures:
            evidence, (n, n_sizes) = mixture.evidence, mixture.widths.shape
            pi, omega = (
                rng.dirichlet([1 + NULL_GENES, GENES_OF_A_SIZE * n_sizes]),
                rng.dirichlet([GENES_OF_A_SIZE] * n_sizes),
            )
            width = mixture.widths[np.arange(n), rng.choice(n_sizes, n, p=omega)] * (rng.random(n) < pi[1])
            scale = np.sqrt(evidence.variance * evidence.covariance[:, 0, 0] + width**2)
            evidence = replace(evidence, effect=(scale * rng.standard_t(evidence.df))[:, None])
            factors = np.ones_like(mixture.prior.factors)
            factors[:, 1] = 0  # Every gene has the same prior, and an unchanged one has no effect at all.
            mixtures.append(replace(mixture, evidence=evidence, prior=mixture.prior._replace(factors=factors)))
            truth += [pi, omega]
        answered = family.answered._replace(posterior=replace(family.posterior, mixtures=tuple(mixtures)))
        start = np.log(np.tile(np.r_[0.9, 0.1, np.full(n_sizes, 1 / n_sizes)], len(mixtures)))
        return ranks_of(np.log(np.concatenate(truth)), replace(family, answered=answered), start, method, thin, rng)


def ranks_of(truth, family, start, method, thin, rng):
    """The truth's rank, from 0 to KEPT, in each hyper-parameter and in the log likelihood; and the surrogate used."""
    asked, here = mcmc.Sampling(method, chains=1, draws=KEPT * thin), Executor(workers=1, show_progress=False)
    chains = mcmc.sample(family, start, asked, int(rng.integers(2**31)), here)
    vectors, ranks = chains.vectors[0, thin - 1 :: thin], {}
    for p in family.parameters:
        below = (vectors < truth)[:, family.parameters.slices[p.name]].sum(axis=0).tolist()
        below = below[:-1] if p.support == "simplex" else below
        ranks |= {f"{p.name}[{k}]" if p.dim else p.name: rank for k, rank in enumerate(below)}
    at_truth = family.totals(truth)[0]
    ranks["log_likelihood"] = sum(bool(family.totals(vector)[0] < at_truth) for vector in vectors)
    return ranks | {"surrogate": chains.surrogate["kind"] if chains.surrogate and chains.surrogate["passed"] else None}


def uniformity(ranks):
    """Each quantity's p-value by the Cramer-von Mises test. A rank is spread evenly over its own bin."""
    table = pd.DataFrame(ranks).drop(columns="surrogate", errors="ignore")
    spread = (table + np.random.default_rng(0).random(table.shape)) / (KEPT + 1)
    return spread.apply(lambda column: stats.cramervonmises(column, "uniform").pvalue)


def passes(ranks):
    p_values = uniformity(ranks)
    return bool(p_values.min() * len(p_values) > LEVEL)


def study(name, datasets, workers=None):
    """The ranks of the first `datasets` data sets."""
    regime, method, thin, fault = STUDIES[name]

    def some(indices):
        with broken(fault):
            bench = (GlmBench if regime.model == "gaga-glm" else Bench)(regime)
            return [bench.ranks(method, thin, int(index)) for index in indices]

    parts = np.array_split(np.arange(datasets), Executor(workers).cores)
    return [ranks for part in Executor(workers, show_progress=False).map(some, parts, label="") for ranks in part]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--study", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--write", action="store_true", help="put the table in docs/inference.md")
    options = parser.parse_args()
    rows, failed = [], False
    for name in options.study:
        ranks = study(name, options.datasets, options.workers)
        p_values, uniform = uniformity(ranks), passes(ranks)
        failed |= uniform != (STUDIES[name][-1] is None)
        least = f"{p_values.min():.2g} (`{p_values.idxmin()}`)"
        used = ", ".join(f"{n} {kind}" for kind, n in pd.DataFrame(ranks)["surrogate"].value_counts().items())
        rows.append([name, str(len(ranks)), used, str(len(p_values)), least, "uniform" if uniform else "not uniform"])
        print(*rows[-1], flush=True)
    header = ["study", "data sets", "on a surrogate", "quantities", "least p-value", "ranks"]
    publish("inference.md", "ranks", markdown(header, rows), write=options.write)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
