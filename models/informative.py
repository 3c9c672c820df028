"""GaGa with a user's own change: informative priors, as from earlier studies on the same platform."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import gaga_bayes as gb


def build(x, group, patterns):
    """`x` is genes by samples, `group` each sample's group, and `patterns[h, g]` group g's block in pattern h."""
    genes, level = len(x), np.median(x.mean(axis=1))
    with pm.Model() as model:
        alpha0 = pm.LogNormal("alpha0", np.log(3), 3, initval=1)
        nu = pm.LogNormal("nu", -np.log(level), 4, initval=1 / level)
        # The change: CVs are near 20%, so shapes are near 25, and about one gene in ten differs.
        beta = pm.Gamma("beta", mu=3, sigma=1)
        mu = pm.Gamma("mu", mu=25, sigma=5)
        others = len(patterns) - 1
        pi = pm.Dirichlet("pi", np.array([45, *[5 / others] * others]))

        pattern = pm.Categorical("pattern", pi, shape=genes)
        shape = pm.Gamma("shape", beta, beta / mu, shape=genes)
        mean = pm.InverseGamma("mean", alpha0, alpha0 / nu, shape=(genes, patterns.max() + 1))

        block = pt.as_tensor(patterns[:, group])[pattern]
        expected = mean[np.arange(genes)[:, None], block]
        pm.Gamma("x", shape[:, None], shape[:, None] / expected, observed=x)
        return model, gb.GammaShapeStep([shape, mean, pattern])


if __name__ == "__main__":
    from command import run

    run(build, __doc__)
