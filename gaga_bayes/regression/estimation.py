"""From values to `Estimates`: learn what the samples share from some well-measured genes, then fit every gene."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaga_bayes.design.layout import Contrast, Layout
from gaga_bayes.regression import mixed
from gaga_bayes.regression.cells import sandwich
from gaga_bayes.regression.chance import luck_of, overlap
from gaga_bayes.regression.counts import Counts
from gaga_bayes.regression.covariance import Covariance, fit_covariance, no_covariance
from gaga_bayes.regression.dropout import Dropout, fit_dropout
from gaga_bayes.regression.estimates import Estimates
from gaga_bayes.regression.intensities import Intensities
from gaga_bayes.regression.linear import UNKNOWN, Fitted, least_squares, of_genes, power, times
from gaga_bayes.regression.samples import median_offsets, sample_weights, trend_with_level
from gaga_bayes.regression.studies import StudyEffects, StudyNoise, fit_study_noise, study_effects
from gaga_bayes.regression.variances import VariancePrior, fit_variance_prior

FEWEST_GENES = 50  # To learn anything about the samples from.
_MOST_TEACHERS = 6000
_BLOCK_CELLS = 4_000_000

type Likelihood = Intensities | Counts


class Values(NamedTuple):
    """The genes' values, and any offsets of their own. `read` gives both for increasing rows, in bounded memory."""

    n_genes: int
    read: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | float]]


@dataclass(frozen=True)
class Switches:
    offsets: bool = True
    factors: int | None = None  # None learns their number, and 0 turns hidden structure off.
    weights: bool = True
    dropout: bool = True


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


@dataclass(frozen=True)
class _Model:
    """All that is needed to fit any one gene."""

    layout: Layout
    likelihood: Likelihood
    offsets: np.ndarray
    weights: np.ndarray
    noise: StudyNoise | None
    by_cell: bool

    def fit(self, values: np.ndarray, own: np.ndarray | float) -> Fitted:
        offsets, weights = self.offsets + own, self.weights[None]
        if self.noise:
            weights = weights * self.noise.weights(self.likelihood, values, offsets, weights)
        return self.likelihood.fit(self.layout.basis, values, offsets, weights)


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
    teachers, many = _teachers(values, likelihood, layout), values.n_genes >= FEWEST_GENES
    some, own = values.read(teachers)
    model, level = _learn(some, own, likelihood, layout, switches if many else Switches(False, 0, False))

    # The tested numbers, turned so that a typical gene's are independent with unit variance.
    basis, roots = layout.basis, np.sqrt(model.weights)
    rows, inverse = contrast.rows @ basis, np.linalg.inv(basis.T * model.weights @ basis)
    units = power(rows @ inverse @ rows.T, 0.5)
    rows = np.linalg.solve(units, rows)
    space, load = _stratum(layout, roots, roots[:, None] * basis @ inverse @ rows.T)
    hidden = many and switches.factors != 0 and model.noise is None and space.shape[1] > 0
    covariance = no_covariance(space)
    if hidden:
        covariance = fit_covariance(model.fit(some, own).residuals, space, level, switches.factors)

    parts = [_fit_genes(model, rows, contrast, covariance, *values.read(block)) for block in _blocks(values, layout)]
    genes = _Genes(mixed.Profile(*_joined([part.profile for part in parts])), *_joined([part[1:] for part in parts]))
    found = _average(genes, layout)
    members = np.eye(contrast.cells.max() + 1, dtype=bool)[contrast.cells]
    dropout = fit_dropout(genes.gaps, genes.level, members)
    if switches.dropout and dropout.slope and isinstance(likelihood, Intensities):
        genes = _with_unseen(genes, values, model, rows, members, dropout, found.variance)
        found = _average(genes, layout)

    found = found._replace(variance=np.maximum(found.variance, model.likelihood.least_variance(genes.level)))

    # What the effects share with the residuals, and their centre.
    shared = found.covariance[:1] if np.ptp(found.covariance, axis=0).max() < 1e-9 else found.covariance
    root, loads = power(shared, 0.5), genes.loads / np.sqrt(1 + load * found.ratio)[:, None]
    teaches = np.isin(np.arange(values.n_genes), teachers) & (np.trace(shared, axis1=1, axis2=2) < UNKNOWN)
    slopes, centre = np.zeros((loads.shape[1], len(rows))), np.zeros(len(rows))
    if many and teaches.sum() > 2 * loads.shape[1]:
        unit = np.linalg.inv(of_genes(root, teaches))
        # A few genes that every group has are no guide to the typical one. The medians then stand.
        centred = switches.offsets and teaches.sum() > len(teachers) / 2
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
        unevenness=unevenness * (hidden and teaches.any()),
    )
    to_samples = basis @ inverse @ rows.T
    shift = to_samples @ centre
    learned = Learned(
        offsets=model.offsets + shift - shift.mean(),
        weights=model.weights,
        sizes=members.sum(axis=0),
        n_factors=covariance.n_factors if switches.factors is None else switches.factors,
        dropout_slope=dropout.slope * switches.dropout,
        trend=trend_with_level(estimates, to_samples),
        baseline=genes.baseline,
        dispersion=model.likelihood.dispersion(genes.level, found.variance),
        typical_dispersion=model.likelihood.dispersion(genes.level, found.prior.at(genes.level)[1]),
        ratio=found.ratio,
        seen=~genes.gaps @ members,
    )
    studies = StudyEffects(genes.by_study - units @ centre, genes.study_weight, contrast.rows @ members)
    return estimates, learned, found.prior, studies


def _blocks(values: Values, layout: Layout, rows: np.ndarray | None = None) -> Iterator[np.ndarray]:
    rows, (n_samples, size) = np.arange(values.n_genes) if rows is None else rows, layout.basis.shape
    cells = n_samples * (size if size > 12 or layout.random else 4)
    yield from np.array_split(rows, min(len(rows) * cells // _BLOCK_CELLS + 1, len(rows)))


def _joined(parts: list[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    return [np.concatenate(same) for same in zip(*parts, strict=True)]


def _teachers(values: Values, likelihood: Likelihood, layout: Layout) -> np.ndarray:
    """The genes without flaw, or the best third, spread evenly over the levels."""
    blocks = (values.read(block) for block in _blocks(values, layout))
    flaws, level = _joined([(likelihood.flaws(block), likelihood.levels(block, own)) for block, own in blocks])
    good = np.flatnonzero(flaws <= np.sort(flaws)[min(max(len(flaws) // 3, 2 * FEWEST_GENES), len(flaws) - 1)])
    good = good[np.argsort(level[good], kind="stable")]
    return np.sort(good[np.linspace(0, len(good) - 1, min(len(good), _MOST_TEACHERS)).round().astype(int)])


def _learn(
    values: np.ndarray, own: np.ndarray | float, likelihood: Likelihood, layout: Layout, switches: Switches
) -> tuple[_Model, np.ndarray]:
    offsets, weights = np.zeros(values.shape[1]), np.ones(values.shape[1])
    if switches.offsets:
        offsets = median_offsets(likelihood.logs(values) - own)
    likelihood, level = likelihood.tuned(layout.basis, values, offsets + own), likelihood.levels(values, offsets + own)
    if switches.weights:
        # The weights are learned on the working values of one fit, which serve any likelihood.
        first = likelihood.fit(layout.basis, values, offsets + own, weights[None])
        with np.errstate(invalid="ignore", divide="ignore"):
            working = np.where(first.weights > 0, first.residuals / np.sqrt(first.weights), np.nan)
        weights = sample_weights(lambda w: least_squares(layout.basis, working, w * first.weights), layout, level)
    noise = None
    if layout.random and layout.random.studies is not None:
        noise = fit_study_noise(layout.random, likelihood, values, offsets + own, weights[None])
    return _Model(layout, likelihood, offsets, weights, noise, switches.weights), level


def _stratum(layout: Layout, roots: np.ndarray, tested: np.ndarray) -> tuple[np.ndarray, float]:
    """The residual space whose noise is like that of the `tested` directions, and the random effect's load on it."""
    space = np.linalg.qr(roots[:, None] * layout.basis, mode="complete")[0][:, layout.basis.shape[1] :]
    if layout.random is None:
        return space, 0.0
    within, between, load = mixed.strata(layout.random, roots, space)
    own = np.sum((tested.T @ (roots[:, None] * layout.random.matrix)) ** 2) / tested.shape[1]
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
    model: _Model,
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
    model: _Model,
    rows: np.ndarray,
    members: np.ndarray,
    dropout: Dropout,
    variance: np.ndarray,
) -> _Genes:
    """Fit again the genes that miss a whole cell of the contrast, with a vague value in its place."""
    unseen = ~(~genes.gaps @ members)
    effect, covariance, baseline = genes.profile.effect.copy(), genes.profile.covariance.copy(), genes.baseline.copy()
    for block in _blocks(values, model.layout, np.flatnonzero(unseen.any(axis=1))) if unseen.any() else ():
        logs = np.log(values.read(block)[0]) - model.offsets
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
