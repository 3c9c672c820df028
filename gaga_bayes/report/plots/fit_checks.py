"""The data against experiments simulated from the fitted model."""

from typing import Literal

from matplotlib.axes import Axes

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.report import fit_charts
from gaga_bayes.report.plots.drawing import draw
from gaga_bayes.report.view import view_of


def mean_cv(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """Each feature's sample CV within groups against its mean, on the scale of the fit, with the calls marked.

    The dashed lines hold 95% of the CVs of data simulated from the fit, if the model can simulate the experiment.
    """
    return draw(fit_charts.mean_cv(view_of(fit, fdr)), ax)


def dispersion(fit: Fit, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """For counts: each feature's dispersion against its mean normalised count, with the trend and the calls marked."""
    return draw(fit_charts.dispersion(view_of(fit, fdr)), ax)


def density(fit: Fit, *, of: Literal["values", "means", "shapes"] = "values", ax: Axes | None = None) -> Axes:
    """The density of the 'values', or of the features' sample 'means' or 'shapes', against the prior predictive.

    The band spans the experiments simulated from the fitted prior, whose means and shapes are estimated as the data's
    are. A shape is 1/CV² on the scale of the fit.
    """
    return draw(fit_charts.density(view_of(fit), of), ax)
