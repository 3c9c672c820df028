"""The report: one HTML file that needs nothing else."""

from pathlib import Path

import jinja2

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.errors import InputError
from gaga_bayes.output import PathLike, check_folder, new_file
from gaga_bayes.posterior.checks import check_table
from gaga_bayes.report import prose
from gaga_bayes.report.figures import figures
from gaga_bayes.report.gene_data import gene_data
from gaga_bayes.report.methods import methods
from gaga_bayes.report.packing import script_json, size_of
from gaga_bayes.report.view import View

_ASSETS = Path(__file__).parent / "assets"
# Each script may use those before it as it loads, and any once the last has started.
_SCRIPTS = (
    *("dom", "format", "data"),
    *("axes", "layers", "legend", "labels", "chart"),
    *("search", "selection", "columns", "table"),
    *("zip", "formats", "takeaway"),
    *("means", "values", "forest", "calls", "card", "main"),
)


def write_report(fit: Fit, path: PathLike, *, fdr: float | None = None) -> None:
    """Write the report of a fit, at its own FDR bound or at another. The same fit always gives the same bytes."""
    view = View(fit, fdr)
    check_folder(Path(path).absolute().parent)
    page = _render(view)
    with new_file(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))


def _render(view: View) -> str:
    try:
        checks, why_unchecked = check_table(view.replicates), ""
    except InputError as error:
        checks, why_unchecked = None, str(error)
    sections = figures(view)
    charts = {figure.title: figure.chart for section in sections.values() for figure in section}
    genes = gene_data(view, size_of(charts))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": prose.number, "percent": prose.percent, "whole": "{:,.0f}".format}
    environment.tests["only_in"] = lambda note: note.startswith("only in ")
    return environment.get_template("page.html").render(
        view=view,
        record=view.record,
        prose=prose,
        checks=[] if checks is None else checks.to_dict("records"),
        why_unchecked=why_unchecked,
        statuses={"fitting": prose.convergence(view), "checks": prose.check_summary(checks)},
        methods=methods(view),
        figures=sections,
        genes=genes,
        script_data=script_json(genes.content | {"charts": charts}),
        scripts=[f"scripts/{name}.js" for name in _SCRIPTS],
        asset=lambda name: (_ASSETS / name).read_text(encoding="utf-8"),
    )
