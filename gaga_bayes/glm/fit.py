"""The first step: a regression for every gene, fitted once, whatever will be asked of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaga_bayes.design.layout import Layout
from gaga_bayes.glm.classes import ClassSums
from gaga_bayes.glm.dropout import Dropout, fit_dropout, with_unseen
from gaga_bayes.glm.gene_model import FEWEST_GENES, Corrections, GeneModel, Levels, Likelihood, learn, levels_of
from gaga_bayes.glm.intensities import Intensities
from gaga_bayes.glm.least_squares import UNKNOWN, of_genes, power, times
from gaga_bayes.glm.unwanted import regress_on_loadings
from gaga_bayes.glm.values import Values, joined
from gaga_bayes.glm.variances import VariancePriors
from gaga_bayes.parallel.threads import in_threads


class Moderated(NamedTuple):
    variance: np.ndarray
    df: np.ndarray
    prior: VariancePriors


class LinearFit(NamedTuple):
    """Arrays have a row for each gene, or one that all share. Logs are natural."""

    model: GeneModel
    levels: Levels
    coefficients: np.ndarray  # On the axes `layout.testable`.
    covariance: np.ndarray  # Theirs, over the gene's `total` variance.
    total: Moderated
    specific: Moderated  # With the residuals whitened by the hidden factors' covariance.
    loadings: np.ndarray  # The residuals along those factors' axes.
    classes: ClassSums  # For the columns of `layout.members`.
    dropout: Dropout
    mean_covariance: np.ndarray | None = None  # With a random effect: see `mixed.Averaged`.
    components: np.ndarray | None = None

    @property
    def baseline(self) -> np.ndarray:
        """Each gene's fitted log value, averaged over the samples."""
        return self.coefficients @ self.model.layout.testable.mean(axis=0)

    @property
    def residual_variance(self) -> np.ndarray:
        return self.total.variance if self.components is None else self.components[:, 0]

    @property
    def dispersion(self) -> np.ndarray:
        """The variance of each gene's log intensity in a sample of weight 1, which a count shows through a Poisson."""
        return self.model.likelihood.dispersion(self.levels.level, self.residual_variance)

    def standardised(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows that act on the coefficients, turned so that the errors of a gene with unit noise are standard.

        With them comes the matrix that takes their numbers back to those of the given `rows`.
        """
        layout = self.model.layout
        on_basis = rows @ layout.basis
        units = power(on_basis @ np.linalg.solve(layout.basis.T * self.model.weights @ layout.basis, on_basis.T), 0.5)
        return np.linalg.solve(units, rows @ layout.testable), units


def fit_linear(values: Values, likelihood: Likelihood, layout: Layout, asked: Corrections) -> LinearFit:
    levels = levels_of(values, likelihood, layout)
    model, level = learn(values, likelihood, layout, levels, asked), levels.level
    parts = values.map(lambda rows, x, own: _fit_block(model, x, own, level[rows]), layout)
    coefficients, covariance, df, squares, whitened, loadings, missing, *rest = joined(parts)
    classes, mixed = ClassSums(*rest[: len(ClassSums._fields)]), rest[len(ClassSums._fields) :]

    def moderated(squares: np.ndarray) -> Moderated:
        prior = VariancePriors.of(squares, df, level, levels.least)
        variance, total_df = prior.update(squares, df, level)
        return Moderated(np.maximum(variance, model.likelihood.least_variance(level)), total_df, prior)

    total, specific = in_threads(moderated, [squares, whitened]) if loadings.size else [moderated(squares)] * 2
    if mixed:
        covariance, mixed[0] = (part / total.variance[:, None, None] for part in (covariance, mixed[0]))
    dropout = fit_dropout(missing, level, layout.finest[0])
    fit = LinearFit(model, levels, coefficients, covariance, total, specific, loadings, classes, dropout, *mixed)
    if dropout.slope and isinstance(likelihood, Intensities):
        _count_unseen(fit, missing)
    return _centred(fit) if asked.offsets is None else fit


def _fit_block(
    model: GeneModel, values: np.ndarray, own: np.ndarray | float, level: np.ndarray
) -> tuple[np.ndarray, ...]:
    fitted, layout = model.fit(values, own), model.layout
    residuals, axes = model.exchangeable(fitted), layout.basis.T @ layout.testable
    whitened = model.factors.whiten(residuals)
    coefficients, covariance, mixed = fitted.coefficients, fitted.inverse, ()
    if model.random:
        coefficients, covariance, mean_covariance, components = model.random.averaged(fitted, level)
        mixed = axes.T @ mean_covariance @ axes, components  # type: ignore[assignment]
    return (
        coefficients @ axes,
        covariance if layout.testable is layout.basis else axes.T @ covariance @ axes,
        fitted.df,
        np.einsum("gj,gj->g", residuals, residuals),
        np.einsum("gj,gj->g", whitened, whitened),
        residuals @ model.factors.axes,
        missing if (missing := np.isnan(values)).any() else missing[:1],
        *ClassSums.of(fitted, whitened, layout.members),
        *mixed,
    )


def _count_unseen(fit: LinearFit, missing: np.ndarray) -> None:
    """A class of samples that all miss a gene is evidence that it is low there. The fit's arrays are changed."""
    for samples in np.hstack(fit.model.layout.finest).T:
        genes, row = np.flatnonzero(missing[:, samples].all(axis=1)), fit.model.layout.testable[samples].mean(axis=0)
        value, precision = fit.dropout.unseen(samples, fit.levels.level[genes])
        coefficients, weight = fit.coefficients[genes], precision * fit.total.variance[genes]
        for covariance in (fit.mean_covariance, fit.covariance):
            if covariance is not None:
                fit.coefficients[genes], covariance[genes] = with_unseen(
                    coefficients, covariance[genes], row, value, weight
                )


def _centred(fit: LinearFit) -> LinearFit:
    """With the samples' offsets moved until the commonest effect of each term is none."""
    reference, moves, centres = fit.levels.reference, [], []
    for term in fit.model.layout.terms:
        rows = fit.standardised(term)[0]
        covariance = rows @ of_genes(fit.covariance, reference) @ rows.T
        known = np.broadcast_to(np.trace(covariance, axis1=1, axis2=2) < UNKNOWN, len(reference))
        genes, centre = reference[known], np.zeros(len(rows))
        # A few genes that every group has are no guide to the typical one. The medians then stand.
        if len(genes) >= max(FEWEST_GENES, len(reference) / 2, 2 * fit.loadings.shape[1]):
            unit = power(of_genes(covariance, known), -0.5)
            standard = times(unit, fit.coefficients[genes] @ rows.T)
            centre = regress_on_loadings(standard, fit.loadings[genes], fit.specific.variance[genes], unit)[1]
        moves.append(rows)
        centres.append(centre)
    if not moves:
        return fit
    testable = fit.model.layout.testable
    shift = testable @ np.linalg.lstsq(np.vstack(moves), np.concatenate(centres), rcond=1e-8)[0]
    shift -= shift.mean()
    model = replace(fit.model, offsets=fit.model.offsets + shift)
    return fit._replace(model=model, coefficients=fit.coefficients - shift @ testable)
