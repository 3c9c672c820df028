"""gaga-glm for two groups: exact gamma data, and nothing estimated beforehand.

Offsets, weights, a hidden factor, the trend in the shapes and the dropout curve are all sampled. Only each gene's
effect is not a variable: its prior has a spike that NUTS cannot cross, so it is summed over a grid.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

EFFECTS = np.linspace(-3, 3, 101)  # Natural logs of the fold change.
SCALES = np.log(2) * np.array([0.5, 1, 2])
WIDTH = np.log(2) * 0.08  # Of effects that are too small to count as changes.


def build(x, group, covariates=None, factors=0, scales=SCALES):
    """`x` is genes by samples with NaN for a missing value, `group` is 0 or 1, and `covariates` samples by columns."""
    (genes, samples), seen = x.shape, ~np.isnan(x)
    rough = np.nanmean(np.log(x), axis=1)
    x, brightness = np.where(seen, x / np.exp(rough)[:, None], 1.0), (rough - rough.mean()) / rough.std()
    member = np.eye(2)[group]
    side = np.array([0, 1]) - group.mean()  # The share of the effect that each group has.

    with pm.Model() as model:
        pi = pm.Dirichlet("pi", np.ones(2))
        omega = pm.Dirichlet("omega", np.ones(len(scales)))
        wide = pm.Beta("wide", 2, 2)
        normals = np.exp(-0.5 * (EFFECTS / np.array([1e-6, WIDTH, *scales])[:, None]) ** 2)
        spike, narrow, *slabs = normals / normals.sum(axis=1, keepdims=True)
        changed = pi[1] * omega @ np.array(slabs)
        prior = changed + pi[0] * ((1 - wide) * spike + wide * narrow)
        shift = side[:, None] * EFFECTS

        beta = pm.LogNormal("beta", np.log(2), 1)
        mu = pt.exp(pm.Normal("log_mu", np.log(30), 2) + pm.Normal("trend", 0, 1) * brightness)
        shape = pm.Gamma("shape", beta, beta / mu, shape=genes)[:, None]
        shape = shape * pt.exp(pm.ZeroSumNormal("log_weight", 0.5, shape=samples))

        level = pm.Normal("level", 0, 2, shape=genes)
        log_mean = level[:, None] + pm.ZeroSumNormal("offset", 0.5, shape=samples)
        if covariates is not None:
            centred = covariates - covariates.mean(axis=0)
            log_mean += pm.Normal("coefficient", 0, 2, shape=(genes, centred.shape[1])) @ centred.T
        if factors:
            loading = pm.Normal("loading", 0, 1, shape=(genes, factors))
            log_mean += loading @ pm.ZeroSumNormal("score", 0.3, shape=(factors, samples))

        # The gamma log density at every effect on the grid, from each group's sums.
        ratio = x * pt.exp(-log_mean)
        common = (seen * (shape * pt.log(shape * ratio) - pt.gammaln(shape))).sum(axis=1, keepdims=True)
        by_effect = common - (seen * shape) @ member @ shift - (seen * shape * ratio) @ member @ np.exp(-shift)
        if not seen.all():
            height = (level + rough - rough.mean())[:, None, None] + shift
            odds = pm.Normal("dropout_odds", 0, 5) - pm.HalfNormal("dropout_slope", 2) * height
            gaps = (~seen @ member)[..., None]
            by_effect += (gaps * odds - member.sum(axis=0)[:, None] * pt.softplus(odds)).sum(axis=1)

        joint = by_effect + pt.log(prior)
        total = pt.logsumexp(joint, axis=1)
        pm.Potential("x", total)
        pm.Deterministic("prob_de", pt.exp(joint - total[:, None]) @ (changed / prior))
        return model, None


if __name__ == "__main__":
    from command import run

    run(lambda x, group, patterns: build(x, group), __doc__, linear=True, most_groups=2)
