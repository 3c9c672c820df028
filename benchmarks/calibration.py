"""Simulation-based calibration of the samplers (Talts and others, 2018).

    python -m benchmarks.calibration [--study NAME ...] [--datasets 200] [--write]

Hyper-parameters are drawn from their priors, data from the model, and the product's sampler is run on the data. If
the sampler is right, the rank of the truth among its draws is uniform. Two studies break the product on purpose, and
must fail. The exit status is 1 if any study ends otherwise than it should.
"""

import argparse
import sys
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pytensor.graph import ancestors
from scipy import stats

from benchmarks.pages import markdown, publish
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.bayes.model import Space, make_model
from gaga_bayes.design.statistics import group_statistics
from gaga_bayes.families import gamma_chain
from gaga_bayes.fitting import mcmc
from gaga_bayes.parallel import Executor, usable_cores

KEPT = 39  # Draws among which the truth is ranked.
LEVEL = 0.001  # The chance that a right sampler fails one study.
SHARES = {"pi": [6.0, 3.0], "rho": [6.0, 6.0]}  # Dirichlet priors.


class Regime(NamedTuple):
    """`priors` has the median and the log standard deviation of each lognormal prior."""

    model: str
    genes: int
    per_group: int
    priors: dict


ORDINARY = Regime("gaga", 32, 4, {"alpha0": (3, 0.6), "nu": (0.1, 0.6), "beta": (3, 0.6), "mu": (20, 0.6)})
# Two samples a group and CVs near 1, where the gamma approximation is at its worst.
ROUGH = Regime("gaga", 320, 2, {"alpha0": (3, 0.2), "nu": (0.1, 0.3), "beta": (1.5, 0.2), "mu": (2, 0.3)})
# So few genes that the priors, and so their Jacobians, matter.
FEW = ORDINARY._replace(genes=6)
MIXTURE = Regime("migaga", 64, 4, {**ORDINARY.priors, "alpha0": (6, 0.4), "nu": ([0.02, 0.1], 0.4)})
# Regime, method, the draws for each one that is kept, and what is broken.
STUDIES = {
    "nuts": (ORDINARY, "nuts", 4, None),
    "gibbs": (ORDINARY, "gibbs", 6, None),
    "metropolis": (ORDINARY, "metropolis", 8, None),
    "migaga-nuts": (MIXTURE, "nuts", 4, None),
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
            if p.name in SHARES:
                hyper[p.name] = rng.dirichlet(SHARES[p.name])
            else:
                median, sigma = regime.priors[p.name]
                hyper[p.name] = rng.lognormal(np.log(median), sigma, p.size if p.dim else None)
        if (np.diff(np.atleast_1d(hyper["nu"])) > 0).all():  # The model's components are in order.
            return hyper


def draw_data(regime, hyper, codes, rng):
    """The model as the paper states it, written apart from the product's simulator."""
    n = regime.genes
    component = rng.choice(len(rho := hyper.get("rho", [1.0])), n, p=rho)
    alpha0, nu = (np.atleast_1d(hyper[name])[component, None] for name in ("alpha0", "nu"))
    means = 1 / rng.gamma(alpha0, nu / alpha0, (n, 2))
    means = np.where(rng.random((n, 1)) < hyper["pi"][0], means[:, :1], means)[:, codes]
    shape = rng.gamma(hyper["beta"], hyper["mu"] / hyper["beta"], (n, 1))
    # In logarithms, since values underflow where a shape is tiny.
    noise = np.log(rng.standard_gamma(shape + 1, means.shape)) - rng.standard_exponential(means.shape) / shape
    return np.log(means / shape) + noise


@contextmanager
def broken(fault):
    """Put a fault in the product from outside, for as long as the block runs."""
    right = gamma_chain.draw_shapes

    def always_accept(components, weights, blocks, genes, members, parts, choice, *rest):
        choice[:] = -1  # A gene with no state takes its proposal.
        return right(components, weights, blocks, genes, members, parts, choice, *rest)

    with ExitStack() as stack:
        if fault == "correction":
            stack.enter_context(mock.patch.object(gamma_chain, "draw_shapes", always_accept))
        if fault == "jacobian":
            stack.enter_context(mock.patch.object(LogTransform, "log_jac_det", lambda _, v, *__: pt.zeros_like(v)))
        yield


class Bench:
    """One compiled model, into which each data set is put in turn."""

    def __init__(self, regime):
        self.regime, self.codes = regime, np.repeat([0, 1], regime.per_group)
        stand_in = np.random.default_rng(0).gamma(9, 100, (regime.genes, len(self.codes)))
        group = np.array(["A", "B"])[self.codes]
        self.family = set_up(stand_in, group=group, model=regime.model, scale="linear", tail_weight=0).family
        priors = {name: pm.LogNormal.dist(np.log(median), sigma) for name, (median, sigma) in regime.priors.items()}
        priors |= {p.name: pm.Dirichlet.dist(SHARES[p.name]) for p in self.family.parameters if p.name in SHARES}
        self.space = Space(self.family, make_model(self.family, priors))
        self.data = {v.name: v for v in ancestors(self.space.model.potentials) if hasattr(v, "set_value")}

    def ranks(self, method, thin, index):
        """The truth's rank, from 0 to KEPT, in each hyper-parameter and in the log likelihood."""
        rng = np.random.default_rng([2009, index])
        while True:
            hyper = draw_truth(self.regime, self.family, rng)
            logs = draw_data(self.regime, hyper, self.codes, rng)
            # Doubles must hold the values. A choice made on the data alone leaves the ranks uniform.
            if logs.min() > -600:
                break
        family = self.space.family = self.family.with_statistics(group_statistics(np.exp(logs), self.codes, 2))
        for k, array in enumerate(family.arrays):
            self.data[f"statistics_{k}"].set_value(array, borrow=True)
        centre = {name: np.broadcast_to(m, np.shape(hyper[name])) for name, (m, _) in self.regime.priors.items()}
        centre |= {name: np.divide(a, sum(a)) for name, a in SHARES.items()}
        with mock.patch.multiple(mcmc, Space=lambda *_: self.space, make_model=lambda *_: None):
            vectors = mcmc.sample(
                family,
                family.parameters.to_vector(centre),
                method=method,
                priors=None,
                chains=1,
                draws=KEPT * thin,
                tune=None,
                seed=int(rng.integers(2**31)),
                executor=Executor(workers=1, show_progress=False),
            ).vectors[0, thin - 1 :: thin]
        truth, ranks = family.parameters.to_vector(hyper), {}
        for p in family.parameters:
            below = (vectors < truth)[:, family.parameters.slices[p.name]].sum(axis=0).tolist()
            below = below[:1] if p.name in SHARES else below
            ranks |= {f"{p.name}[{k}]" if p.dim else p.name: rank for k, rank in enumerate(below)}
        at_truth = family.totals(truth)[0]
        return ranks | {"log_likelihood": sum(bool(family.totals(vector)[0] < at_truth) for vector in vectors)}


def uniformity(ranks):
    """Each quantity's p-value by the Cramer-von Mises test. A rank is spread evenly over its own bin."""
    table = pd.DataFrame(ranks)
    spread = (table + np.random.default_rng(0).random(table.shape)) / (KEPT + 1)
    return spread.apply(lambda column: stats.cramervonmises(column, "uniform").pvalue)


def passes(ranks):
    p_values = uniformity(ranks)
    return bool(p_values.min() * len(p_values) > LEVEL)


def study(name, datasets, workers=None):
    """The ranks of the first `datasets` data sets."""
    regime, method, thin, fault = STUDIES[name]

    def some(_, indices, advance):
        with broken(fault):
            bench = Bench(regime)
            return [bench.ranks(method, thin, int(index)) for index in indices]

    parts = np.array_split(np.arange(datasets), workers or usable_cores())
    return [ranks for part in Executor(workers, show_progress=False).map(some, None, parts, label="") for ranks in part]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--study", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--write", action="store_true", help="put the table in docs/calibration.md")
    options = parser.parse_args()
    rows, failed = [], False
    for name in options.study:
        ranks = study(name, options.datasets)
        p_values, uniform = uniformity(ranks), passes(ranks)
        failed |= uniform != (STUDIES[name][-1] is None)
        least = f"{p_values.min():.2g} (`{p_values.idxmin()}`)"
        rows.append([name, str(len(ranks)), str(len(p_values)), least, "uniform" if uniform else "not uniform"])
        print(*rows[-1], flush=True)
    header = ["study", "data sets", "quantities", "least p-value", "ranks"]
    publish("calibration.md", "ranks", markdown(header, rows), write=options.write)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
