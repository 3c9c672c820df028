"""gaga-glm for two groups of counts: the exact negative binomial, with nothing estimated beforehand.

Size factors, each gene's shape and the trend of the shapes are sampled. Each gene's effect is summed over a grid.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

EFFECTS = np.linspace(-3.6, 3.6, 73)  # Natural logs of the fold change.
# The components of a change, in units of the typical standard error: normals about zero, and pairs away from it.
AWAY = 2.0 ** np.arange(1.5, 4.6, 0.5)
CENTRES, WIDTHS = np.r_[np.zeros(8), AWAY], np.r_[2.0 ** np.arange(0, 5.3, 0.75), AWAY / 5]


def build(counts, group, smallest=0.2):
    """`counts` is genes by samples, `group` is 0 or 1, and `smallest` is that standard error in natural logs."""
    (genes, samples), depth = counts.shape, np.log(counts.sum(axis=0) / counts.sum(axis=0).mean())
    rough = np.log(np.mean(counts / np.exp(depth), axis=1) + 0.1)
    own = (np.exp(-rough) + 0.1) * np.sum(1 / np.bincount(group))  # Roughly, each gene's squared standard error.
    variances = (own[:, None] + (smallest * WIDTHS) ** 2)[..., None]
    slabs = np.exp(-0.5 * (np.abs(EFFECTS) - smallest * CENTRES[:, None]) ** 2 / variances) + 1e-200
    spike, slabs = np.isclose(EFFECTS, 0), slabs / slabs.sum(axis=2, keepdims=True)
    shift = np.outer(group - group.mean(), EFFECTS)

    with pm.Model() as model:
        pi = pm.Dirichlet("pi", [11, 1])
        changed = pi[1] * (pm.Dirichlet("omega", np.ones(len(WIDTHS)))[:, None] * slabs).sum(axis=1)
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
        pm.Deterministic("prob_de", (pt.exp(joint - total[:, None]) * changed / prior).sum(axis=1))
        return model, None


if __name__ == "__main__":
    from command import run

    run(lambda x, group, patterns: build(x, group), __doc__, most_groups=2)
