"""gaga-glm for two groups of intensities, with nothing estimated beforehand.

Offsets, weights, a hidden factor, the precisions and both surfaces of the prior are all sampled. Only each gene's
effect is not a variable: its prior has a spike that NUTS cannot cross, so it is summed out. Here effects owe nothing
to the factor, which is the product's model when its chance share is 1.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.stats import rankdata

# The components of a change, in units of the smallest: normals about zero, and narrow pairs away from it.
AWAY = 2.0 ** np.arange(1.5, 4.6, 0.5)
CENTRES, WIDTHS = np.r_[np.zeros(8), AWAY], np.r_[2.0 ** np.arange(0, 5.3, 0.75), AWAY / 5]


def effect_prior(variance, level):
    """Each gene's weights on no change, on a change too small to count, and on each component."""
    x, y = (2 * rankdata(values) / len(values) - 1 for values in (variance, level))
    surface = np.column_stack([x, y, x * y, x**2 - 1 / 3, y**2 - 1 / 3])
    sizes = np.log(np.r_[0.5, np.hypot(CENTRES, WIDTHS)])
    sizes = (sizes - sizes[1:].mean()) / sizes[1:].std()
    odds = pm.Normal("odds", -2, 1.5) + surface @ pm.Normal("by_odds", 0, 0.6, shape=5)
    change = 0.9 * pt.sigmoid(odds)[:, None]
    slope = surface @ pm.Normal("by_size", 0, 0.6, shape=5)
    lean = pm.Dirichlet("omega", np.ones(len(sizes))) * pt.exp(slope[:, None] * sizes)
    return pt.concatenate([1 - change, change * lean / lean.sum(axis=1, keepdims=True)], axis=1)


def variance_within(y, seen, group):
    """A rough one, by which to rank the genes."""
    member = np.eye(2)[group]
    means = (seen * y) @ member / np.maximum(seen @ member, 1)
    return np.sum(seen * (y - means[:, group]) ** 2, axis=1) / seen.sum(axis=1)


def build(x, group, covariates=None, factors=0, smallest=0.2):
    """`x` is genes by samples with NaN for a gap, `group` is 0 or 1, and `smallest` is in natural logs."""
    (genes, samples), seen, rough = x.shape, ~np.isnan(x), np.nanmean(np.log(x), axis=1)
    y, side = np.nan_to_num(np.log(x) - rough[:, None]), group - group.mean()

    with pm.Model() as model:
        weights = effect_prior(variance_within(y, seen, group), rough)
        beta = pm.LogNormal("beta", np.log(3), 1.5)
        mu = pt.exp(
            pm.Normal("log_mu", np.log(30), 2) + pm.Normal("trend", 0, 1) * (rough - rough.mean()) / rough.std()
        )
        precision = pm.Gamma("precision", beta, beta / mu, shape=genes)[:, None]
        precision = seen * precision * pt.exp(pm.ZeroSumNormal("log_weight", 0.5, shape=samples))

        mean = pm.Normal("level", 0, 2, shape=genes)[:, None] + pm.ZeroSumNormal("offset", 0.5, shape=samples)
        if covariates is not None:
            centred = covariates - covariates.mean(axis=0)
            mean += pm.Normal("coefficient", 0, 2, shape=(genes, centred.shape[1])) @ centred.T
        if factors:
            loading = pm.Normal("loading", 0, 1, shape=(genes, factors))
            mean += loading @ pm.ZeroSumNormal("score", 0.3, shape=(factors, samples))

        # Given the rest, the logs say of the effect what one normal estimate would.
        error = (1 / (precision @ side**2))[:, None]
        estimate = ((precision * (y - mean)) @ side)[:, None] * error
        rest = (seen * pt.log(precision + ~seen) - precision * (y - mean) ** 2).sum(axis=1) + (
            estimate**2 / error + pt.log(error)
        )[:, 0]
        centres = smallest * np.r_[0, 0, CENTRES]
        variances = error * np.r_[1, 1, 2 + 0 * WIDTHS] + np.r_[0, 0.08 * np.log(2), smallest * WIDTHS] ** 2
        sides = [-0.5 * ((estimate - sign * centres) ** 2 / variances + pt.log(variances)) for sign in (1, -1)]
        joint = pt.logaddexp(*sides) + pt.log(weights)
        total = pt.logsumexp(joint, axis=1)
        pm.Potential("x", total + rest / 2)
        pm.Deterministic("prob_de", pt.exp(joint - total[:, None])[:, 2:].sum(axis=1))
        return model, None


if __name__ == "__main__":
    from command import run

    run(lambda x, group, patterns: build(x, group), __doc__, linear=True, most_groups=2)
