"""MiGaGa: GaGa in which each gene draws its means from one of several inverse gamma components."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import gaga_bayes as gb


def build(x, group, patterns, components=2):
    """`x` is genes by samples, `group` each sample's group, and `patterns[h, g]` group g's block in pattern h."""
    genes, level = len(x), np.median(x.mean(axis=1))
    with pm.Model() as model:
        alpha0 = pm.LogNormal("alpha0", np.log(3), 3, shape=components, initval=np.full(components, 3))
        # Components are kept in order of rising nu, so that their labels cannot switch.
        start = np.geomspace(*np.quantile(1 / x.mean(axis=1), [0.2, 0.8]), components)
        ordered = pm.distributions.transforms.ordered
        nu = pm.LogNormal("nu", -np.log(level), 4, shape=components, transform=ordered, initval=start)
        beta = pm.LogNormal("beta", np.log(2), 2, initval=1)
        mu = pm.LogNormal("mu", np.log(100), 4, initval=10)
        pi = pm.Dirichlet("pi", np.ones(len(patterns)))
        rho = pm.Dirichlet("rho", np.ones(components))

        pattern = pm.Categorical("pattern", pi, shape=genes)
        component = pm.Categorical("component", rho, shape=genes)
        shape = pm.Gamma("shape", beta, beta / mu, shape=genes)
        own = component[:, None]
        mean = pm.InverseGamma("mean", alpha0[own], (alpha0 / nu)[own], shape=(genes, patterns.max() + 1))

        block = pt.as_tensor(patterns[:, group])[pattern]
        expected = mean[np.arange(genes)[:, None], block]
        pm.Gamma("x", shape[:, None], shape[:, None] / expected, observed=x)
        return model, gb.GammaShapeStep([shape, mean, pattern, component])


if __name__ == "__main__":
    from command import run

    run(build, __doc__)
