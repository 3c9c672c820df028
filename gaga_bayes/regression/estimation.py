"""From values to `Estimates`: learn what the samples share from some well-measured genes, then fit every gene."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.design.layout import Contrast, Layout
from gaga_bayes.regression import mixed
from gaga_bayes.regression.cells import sandwich
from gaga_bayes.regression.chance import luck_of, overlap
from gaga_bayes.regression.covariance import Covariance, fit_covariance, no_covariance
from gaga_bayes.regression.dropout import Dropout, fit_dropout
from gaga_bayes.regression.estimates import Estimates
from gaga_bayes.regression.intensities import Intensities
from gaga_bayes.regression.linear import UNKNOWN, Fitted, least_squares, of_genes, power, times
from gaga_bayes.regression.samples import trend_with_level
from gaga_bayes.regression.studies import StudyEffects, study_effects
from gaga_bayes.regression.teachers import FEWEST_GENES, GeneModel, Likelihood, Switches, choose_teachers, learn
from gaga_bayes.regression.values import Values, joined
from gaga_bayes.regression.variances import VariancePrior, fit_variance_prior


class Learned(NamedTuple):
    """What the estimates are conditional on, and what else was seen on the way."""

    offsets: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray  # Of the contrast's cells.
    n_factors: int
    dropout_slope: float
    trend: float  # The largest typical change at any level, if it is large enough to give calls.
    baseline: np.ndarray  # From here on, by gene. Its fitted log value, averaged over the samples.
    dispersion: np.ndarray  # The variance of its log intensity,
    typical_dispersion: np.ndarray  # and that of the typical gene at its level.
    ratio: np.ndarray  # Its variance between blocks over that within them, if there is a random effect.
    seen: np.ndarray  # Whether it has a value in each cell.

    def rows(self, genes: np.ndarray) -> "Learned":
        return self._replace(**{name: getattr(self, name)[genes] for name in self._fields[6:]})


class _Tested(NamedTuple):
    """The tested numbers, turned so that a typical gene's are independent with unit variance."""

    rows: np.ndarray  # Takes the coefficients to them,
    units: np.ndarray  # this takes them to the numbers that were asked for,
    to_samples: np.ndarray  # and this to the samples' fitted values.


class _Genes(NamedTuple):
    profile: mixed.Profile  # With no random effect it has the one ratio, zero.
    df: np.ndarray
    loads: np.ndarray  # The residuals along the shared covariance's axes.
    level: np.ndarray
    baseline: np.ndarray
    gaps: np.ndarray
    by_study: np.ndarray
    study_weight: np.ndarray


def estimate(
    values: Values, likelihood: Likelihood, layout: Layout, contrast: Contrast, switches: Switches
) -> tuple[Estimates, Learned, VariancePrior, StudyEffects]:
    teachers, many = choose_teachers(values, likelihood, layout), values.n_genes >= FEWEST_GENES
    some, own = values.read(teachers)
    model, level = learn(some, own, likelihood, layout, switches if many else Switches(False, 0, False))
    tested = _tested(layout, contrast, model.weights)
    space, load = _stratum(layout, np.sqrt(model.weights), tested.to_samples)
    hidden = many and switches.factors != 0 and model.noise is None and space.shape[1] > 0
    covariance = no_covariance(space)
    if hidden:
        covariance = fit_covariance(model.fit(some, own).residuals, space, level, switches.factors)

    parts = [_fit_genes(model, tested.rows, contrast, covariance, x, own) for _, x, own in values.blocks(layout)]
    genes = _Genes(mixed.Profile(*joined([part.profile for part in parts])), *joined([part[1:] for part in parts]))
    found = _average(genes, layout)
    members = np.eye(contrast.cells.max() + 1, dtype=bool)[contrast.cells]
    dropout = fit_dropout(genes.gaps, genes.level, members)
    if switches.dropout and dropout.slope and isinstance(likelihood, Intensities):
        genes = _with_unseen(genes, values, model, tested.rows, members, dropout, found.variance)
        found = _average(genes, layout)
    found = found._replace(variance=np.maximum(found.variance, model.likelihood.least_variance(genes.level)))

    genes = genes._replace(loads=genes.loads / np.sqrt(1 + load * found.ratio)[:, None])
    estimates, centre = _across_genes(genes, found, teachers, covariance, tested.units, centred=switches.offsets)
    estimates = estimates._replace(unevenness=estimates.unevenness * hidden)
    shift = tested.to_samples @ centre
    learned = Learned(
        offsets=model.offsets + shift - shift.mean(),
        weights=model.weights,
        sizes=members.sum(axis=0),
        n_factors=covariance.n_factors if switches.factors is None else switches.factors,
        dropout_slope=dropout.slope * switches.dropout,
        trend=trend_with_level(estimates, tested.to_samples),
        baseline=genes.baseline,
        dispersion=model.likelihood.dispersion(genes.level, found.variance),
        typical_dispersion=model.likelihood.dispersion(genes.level, found.prior.at(genes.level)[1]),
        ratio=found.ratio,
        seen=~genes.gaps @ members,
    )
    studies = StudyEffects(genes.by_study - tested.units @ centre, genes.study_weight, contrast.rows @ members)
    return estimates, learned, found.prior, studies


def _tested(layout: Layout, contrast: Contrast, weights: np.ndarray) -> _Tested:
    basis = layout.basis
    rows, inverse = contrast.rows @ basis, np.linalg.inv(basis.T * weights @ basis)
    units = power(rows @ inverse @ rows.T, 0.5)
    rows = np.linalg.solve(units, rows)
    return _Tested(rows, units, basis @ inverse @ rows.T)


def _across_genes(
    genes: _Genes, found: mixed.Averaged, teachers: np.ndarray, covariance: Covariance, units: np.ndarray, centred: bool
) -> tuple[Estimates, np.ndarray]:
    """With what the effects share with the residuals; and the effects' centre, which is taken out."""
    shared = found.covariance[:1] if np.ptp(found.covariance, axis=0).max() < 1e-9 else found.covariance
    root, loads = power(shared, 0.5), genes.loads
    teaches = np.isin(np.arange(len(loads)), teachers) & (np.trace(shared, axis1=1, axis2=2) < UNKNOWN)
    slopes, centre = np.zeros((loads.shape[1], len(units))), np.zeros(len(units))
    if len(loads) >= FEWEST_GENES and teaches.sum() > 2 * loads.shape[1]:
        unit = np.linalg.inv(of_genes(root, teaches))
        # A few genes that every group has are no guide to the typical one. The medians then stand.
        centred = centred and teaches.sum() > len(teachers) / 2
        known = times(unit, found.effect[teaches]), loads[teaches], unit if centred else None
        slopes, centre = overlap(*known, found.variance[teaches], found.df[teaches])
    luck, unevenness = luck_of(covariance.spectrum, loads.shape[1], len(teachers))
    estimates = Estimates(
        effect=found.effect - centre,
        explained=times(root, loads @ slopes),
        covariance=shared,
        variance=found.variance,
        df=found.df,
        exposure=loads**2 @ luck,
        level=genes.level,
        teaches=teaches,
        units=units,
        slopes=slopes,
        luck=luck,
        unevenness=unevenness * teaches.any(),
    )
    return estimates, centre


def _stratum(layout: Layout, roots: np.ndarray, to_samples: np.ndarray) -> tuple[np.ndarray, float]:
    """The residual space whose noise is like that of the tested directions, and the random effect's load on it."""
    space = np.linalg.qr(roots[:, None] * layout.basis, mode="complete")[0][:, layout.basis.shape[1] :]
    if layout.random is None:
        return space, 0.0
    within, between, load = mixed.strata(layout.random, roots, space)
    own = np.sum((to_samples.T * roots**2 @ layout.random.matrix) ** 2) / to_samples.shape[1]
    return (between, load) if own > load / 2 else (within, 0.0)


def _profile(
    layout: Layout, rows: np.ndarray, cells: np.ndarray, fitted: Fitted, whitened: np.ndarray
) -> mixed.Profile:
    if layout.random:
        return mixed.profile(layout, rows, fitted, whitened)
    squares = np.einsum("gj,gj->g", whitened, whitened)[:, None]
    covariance = np.broadcast_to(
        sandwich(layout.basis, rows, cells, fitted, whitened), (len(squares), len(rows), len(rows))
    )
    return mixed.Profile((fitted.coefficients @ rows.T)[:, None], covariance[:, None], squares, 0 * squares)


def _fit_genes(
    model: GeneModel,
    rows: np.ndarray,
    contrast: Contrast,
    covariance: Covariance,
    values: np.ndarray,
    own: np.ndarray | float,
) -> _Genes:
    fitted, layout = model.fit(values, own), model.layout
    profile = _profile(layout, rows, contrast.cells * model.by_cell, fitted, covariance.whiten(fitted.residuals))
    level = model.likelihood.levels(values, model.offsets + own)
    baseline = fitted.coefficients @ layout.basis.mean(axis=0)
    loads, studies = fitted.residuals @ covariance.axes, study_effects(layout, contrast, fitted)
    return _Genes(profile, fitted.df, loads, level, baseline, np.isnan(values), *studies[:2])


def _average(genes: _Genes, layout: Layout) -> mixed.Averaged:
    if layout.random:
        return mixed.average(genes.profile, genes.df, genes.level)
    effect, covariance, squares, _ = (part[:, 0] for part in genes.profile)
    prior = fit_variance_prior(squares, genes.df, genes.level)
    return mixed.Averaged(effect, covariance, *prior.update(squares, genes.df, genes.level), 0 * squares, prior)


def _with_unseen(
    genes: _Genes,
    values: Values,
    model: GeneModel,
    rows: np.ndarray,
    members: np.ndarray,
    dropout: Dropout,
    variance: np.ndarray,
) -> _Genes:
    """Fit again the genes that miss a whole cell of the contrast, with a vague value in its place."""
    unseen = ~(~genes.gaps @ members)
    effect, covariance, baseline = genes.profile.effect.copy(), genes.profile.covariance.copy(), genes.baseline.copy()
    for block, some, _ in values.blocks(model.layout, np.flatnonzero(unseen.any(axis=1))):
        logs = np.log(some) - model.offsets
        weights = np.tile(model.weights, (len(block), 1))
        for samples, missed in zip(members.T, unseen[block].T, strict=True):
            value, precision = dropout.unseen(samples, genes.level[block][missed])
            logs[np.ix_(missed, samples)] = value[:, None]
            weights[np.ix_(missed, samples)] = (precision * variance[block][missed] / samples.sum())[:, None] + 1e-9
        fitted = least_squares(model.layout.basis, logs, weights)
        effect[block], covariance[block], *_ = _profile(
            model.layout, rows, np.zeros(len(members), int), fitted, fitted.residuals
        )
        baseline[block] = fitted.coefficients @ model.layout.basis.mean(axis=0)
    return genes._replace(profile=genes.profile._replace(effect=effect, covariance=covariance), baseline=baseline)
