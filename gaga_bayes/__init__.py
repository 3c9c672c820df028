"""Bayesian differential expression with the GaGa and MiGaGa gamma-gamma models, in PyMC.

The names here are the public interface. Each is imported on first use, so that nothing heavy loads before it must.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gaga_bayes.errors import FitWarning, InputError
from gaga_bayes.version import __version__

if TYPE_CHECKING:
    from gaga_bayes.analysis.api import build_model as build_model
    from gaga_bayes.analysis.api import fit as fit
    from gaga_bayes.analysis.api import load as load
    from gaga_bayes.analysis.compare import compare as compare
    from gaga_bayes.analysis.fit import Fit as Fit
    from gaga_bayes.data import Dataset as Dataset
    from gaga_bayes.inference.gamma_shape import GammaShape as GammaShape
    from gaga_bayes.inference.shape_step import GammaShapeStep as GammaShapeStep
    from gaga_bayes.io import read as read
    from gaga_bayes.numerics import gamma_shape as gamma_shape
    from gaga_bayes.posterior.indicators import call_genes as call_genes
    from gaga_bayes.report import plots as plots
    from gaga_bayes.report.page import write_report as write_report
    from gaga_bayes.report.view import check_fit as check_fit
    from gaga_bayes.report.workbook import write_workbook as write_workbook
    from gaga_bayes.studies.classification import classify as classify
    from gaga_bayes.studies.classification import cross_validate as cross_validate
    from gaga_bayes.studies.contrasts import fit_contrasts as fit_contrasts
    from gaga_bayes.studies.enrichment import enrich as enrich
    from gaga_bayes.studies.exploration import explore as explore
    from gaga_bayes.studies.planning import plan as plan
    from gaga_bayes.studies.sequential import sequential as sequential
    from gaga_bayes.studies.simulation import simulate as simulate
    from gaga_bayes.studies.time_course import time_course as time_course

_HOMES = {
    "Dataset": "data:Dataset",
    "read": "io:read",
    "time_course": "studies.time_course:time_course",
    "explore": "studies.exploration:explore",
    "fit": "analysis.api:fit",
    "build_model": "analysis.api:build_model",
    "load": "analysis.api:load",
    "Fit": "analysis.fit:Fit",
    "compare": "analysis.compare:compare",
    "call_genes": "posterior.indicators:call_genes",
    "GammaShape": "inference.gamma_shape:GammaShape",
    "GammaShapeStep": "inference.shape_step:GammaShapeStep",
    "gamma_shape": "numerics.gamma_shape",
    "simulate": "studies.simulation:simulate",
    "plan": "studies.planning:plan",
    "sequential": "studies.sequential:sequential",
    "classify": "studies.classification:classify",
    "cross_validate": "studies.classification:cross_validate",
    "enrich": "studies.enrichment:enrich",
    "fit_contrasts": "studies.contrasts:fit_contrasts",
    "check_fit": "report.view:check_fit",
    "plots": "report.plots",
    "write_report": "report.page:write_report",
    "write_workbook": "report.workbook:write_workbook",
}
__all__ = ["FitWarning", "InputError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, _, attribute = _HOMES[name].partition(":")
    found = import_module(f"{__name__}.{module}")
    return getattr(found, attribute) if attribute else found


def __dir__() -> list[str]:
    return sorted(__all__)
