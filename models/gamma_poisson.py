"""gaga-glm for two groups of counts: the exact negative binomial, with nothing estimated beforehand.

Size factors, each gene's shape and the trend of the shapes are sampled. Each gene's effect is summed over a grid.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

EFFECTS = np.linspace(-3.6, 3.6, 73)  # Natural logs of the fold change.
WIDTHS = 2.0 ** np.arange(0.5, 4)  # Of the normals that make up a change, in units of the typical standard error.


def build(counts, group, smallest=0.2):
    """`counts` is genes by samples, `group` is 0 or 1, and `smallest` is that standard error in natural logs."""
    (genes, samples), depth = counts.shape, np.log(counts.sum(axis=0) / counts.sum(axis=0).mean())
    rough = np.log(np.mean(counts / np.exp(depth), axis=1) + 0.1)
    normals = np.exp(-0.5 * (EFFECTS / np.r_[1e-6, smallest * WIDTHS][:, None]) ** 2)
    spike, *slabs = normals / normals.sum(axis=1, keepdims=True)
    shift = np.outer(group - group.mean(), EFFECTS)

    with pm.Model() as model:
        pi = pm.Dirichlet("pi", [11, 1])
        changed = pi[1] * pm.Dirichlet("omega", np.ones(len(WIDTHS))) @ np.array(slabs)
        prior = pi[0] * spike + changed

        beta = pm.LogNormal("beta", np.log(3), 1.5)
        mu = pt.exp(
            pm.Normal("log_mu", np.log(10), 2) + pm.Normal("trend", 0, 1) * (rough - rough.mean()) / rough.std()
        )
        shape = pm.Gamma("shape", beta, beta / mu, shape=genes)[:, None]
        log_mean = pm.Normal("level", rough, 2)[:, None] + depth + pm.ZeroSumNormal("size", 0.3, shape=samples)

        # A Poisson count of a gamma intensity, at every effect on the grid.
        common = (pt.gammaln(counts + shape) - pt.gammaln(shape)).sum(axis=1, keepdims=True)
        odds = (log_mean - pt.log(shape))[..., None] + shift
        by_effect = (counts[..., None] * odds - (counts + shape)[..., None] * pt.softplus(odds)).sum(axis=1)
        joint = common + by_effect + pt.log(prior)
        total = pt.logsumexp(joint, axis=1)
        pm.Potential("counts", total)
        pm.Deterministic("prob_de", pt.exp(joint - total[:, None]) @ (changed / prior))
        return model, None


if __name__ == "__main__":
    from command import run

    run(lambda x, group, patterns: build(x, group), __doc__, most_groups=2)
