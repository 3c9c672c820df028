"""The report of a fit and the page of an exploration: each is one HTML file that needs nothing else."""

import warnings
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.data.counts import HALF_COUNT
from gaga_bayes.errors import FitWarning, InputError
from gaga_bayes.findings import Severity, by_severity, who_has
from gaga_bayes.output import PathLike, check_folder, new_file
from gaga_bayes.posterior.checks import check_table
from gaga_bayes.report import figures, palette, prose, sample_charts
from gaga_bayes.report.charts import ODDS_TICKS, ODDS_WIDTH, GeneList
from gaga_bayes.report.comparisons import Comparison, tally
from gaga_bayes.report.gene_data import GeneData
from gaga_bayes.report.methods import methods, references
from gaga_bayes.report.offered import offered
from gaga_bayes.report.packing import Packer
from gaga_bayes.report.strata import StrataPages
from gaga_bayes.report.view import View
from gaga_bayes.studies.exploration import Exploration

_ASSETS = Path(__file__).parent / "assets"
# Each script may use those before it as it loads, and any once the last has started.
_SHARED = ("dom", "format", "unpack", "axes", "layers", "legend", "labels", "chart", "figures")
_REPORT = ("data", "values", "search", "selection", "columns", "table", "formats", "takeaway", "card", "main")
_MOST_SETS = 40
_HEATMAP_ROWS, _HEATMAP_CELLS = 500, 150_000  # The cells are those of all the comparisons.

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_ASSETS),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    optimized=False,  # It costs more than it saves in one rendering.
)
_TEMPLATES.filters |= {"number": prose.number, "percent": prose.percent, "whole": "{:,.0f}".format}
_TEMPLATES.globals |= {"prose": prose, "asset": lambda name: (_ASSETS / name).read_text(encoding="utf-8")}


def write_report(
    fit: Fit | Exploration, path: PathLike, *, fdr: float | None = None, sets: Any = None, match: str | None = None
) -> None:
    """Write the report of a fit, at its own FDR bound or at another; or the page of what `explore` returned.

    With `sets`, and `match`, as `enrich` takes them, each comparison has its best gene sets. The same fit always
    gives the same bytes.
    """
    if match is not None and sets is None:
        raise InputError("--match names the column that gene sets are matched by. Give --sets too, or leave it out.")
    check_folder(Path(path).absolute().parent)
    parts = _exploration(fit) if isinstance(fit, Exploration) else _report(fit, fdr, sets, match)
    with new_file(path) as temporary:
        temporary.write_bytes(_TEMPLATES.get_template("base.html").render(parts).encode(errors="replace"))


def _shared(samples: Exploration, charts: figures.Charts) -> dict[str, Any]:
    return {
        "charts": list(charts),
        "samples": sample_charts.names_of(samples),
        "colourings": [palette.colouring(column) for column in samples.columns],
        "colours": {name: getattr(palette, name.upper()) for name in ("ink", "soft", "grey", "faint", "missing")},
        "halfCount": HALF_COUNT,
        "oddsAxis": {"width": ODDS_WIDTH, "ticks": ODDS_TICKS},
    }


def _exploration(samples: Exploration) -> dict[str, Any]:
    charts, said = figures.Charts(), dict.fromkeys(by_severity(samples.warnings), ())
    found = charts.of(figures.of_samples(samples, samples.tested))
    script = Packer().script(_shared(samples, charts))
    body = _TEMPLATES.get_template("explore.html").render(samples=samples, figures=found, warnings=said, script=script)
    return {"title": "The samples, before any fit", "bodies": [body], "across": None, "scripts": _SHARED}


def _report(fit: Fit, fdr: float | None, sets: Any, match: str | None) -> dict[str, Any]:
    strata = StrataPages(fit, fdr) if isinstance(fit, Fit) and fit.strata else None
    views = strata.views if strata else [View(fit, fdr)]
    return {
        "title": f"Differences {prose.question(views[0].own)}",
        "bodies": [_body(view, strata, sets, match) for view in views],
        "across": strata and strata.script(),
        "scripts": ("stratum", *_SHARED, *_REPORT),
    }


def _body(view: View, strata: StrataPages | None, sets: Any, match: str | None) -> str:
    (shown, unshown, absent), charts = offered(view), figures.Charts()
    top = int(np.clip(view.room * _HEATMAP_CELLS // (len(shown) * len(view.data.codes)), 20, _HEATMAP_ROWS))
    questions = [(each, charts.of(figures.of_calls(each, top)), charts.of(figures.of_shapes(each))) for each in shown]
    fits = [
        _fit_parts(own, view, strata, charts) | {"questions": [k for k, each in enumerate(shown) if each.view is own]}
        for own in dict.fromkeys(each.view for each in shown)
    ]
    tables, members = ([], {}) if sets is None else _gene_sets(shown, sets, match)
    genes = GeneData(shown)
    findings = strata.findings if strata else {each.own.name: each.findings for each in view.of_every_test}
    tests = who_has(dict(sorted(findings.items())))  # So that the order of the tests changes nothing.
    return _TEMPLATES.get_template("report.html").render(
        view=view,
        strata=strata,
        stratum=strata and strata.names[strata.views.index(view)],
        questions=questions,
        fits=fits,
        sets=tables,
        absent=absent,
        warnings={finding: tests[finding] for finding in by_severity(tests)},
        tally=_tally(shown + unshown),
        genes=genes,
        script=genes.script(_shared(view.exploration, charts) | {"sets": list(members.items())}),
    )


def _tally(comparisons: list[Comparison]) -> list[dict[str, Any]]:
    calls = np.array([each.call for each in comparisons])
    changes = np.array([each.change if each.direction else np.full(calls.shape[1], np.nan) for each in comparisons])
    # The test of any difference between the groups is the sum of the pairs, and not one more of them.
    peers = np.array([each.test is not None or len(each.folds) == 1 for each in comparisons])
    return tally([each.name for each in comparisons], calls, changes, peers)


def _gene_sets(comparisons: list[Comparison], sets: Any, match: str | None) -> tuple[list[Any], dict[str, GeneList]]:
    """Each comparison's table of sets, and the genes of the sets that are shown."""
    from gaga_bayes.studies.enrichment import enrich, members_of
    from gaga_bayes.studies.gene_sets import read_sets

    listed, tables = {name: one.members for name, one in read_sets(sets)[0].items()}, []
    genes, members = members_of(comparisons[0].view.fit, listed, match), dict[str, GeneList]()
    with warnings.catch_warnings():
        for each in comparisons:
            pair = None if each is each.view.own else [each.view.data.levels[g] for g in each.answer.pairs[0]]
            table = enrich(each.view.fit, listed, match=match, between=pair, fdr=each.view.fdr).dropna(subset="p_value")
            tables.append({"every": table, "best": table.head(_MOST_SETS)})
            members |= {name: GeneList(genes[name]) for name in tables[-1]["best"]["set"]}
            warnings.simplefilter("ignore", FitWarning)  # What there is to say of the sets has been said.
    return tables, members


def _fit_parts(view: View, first: View, strata: StrataPages | None, charts: figures.Charts) -> dict[str, Any]:
    """What each test has of its own."""
    try:
        checks, why_unchecked = check_table(view.replicates).to_dict("records"), ""
    except InputError as error:
        checks, why_unchecked = [], str(error)
    samples = figures.of_samples(view.exploration, view.own.layout.classes, view.weights)
    shared = strata.summaries[next(iter(view.tests), "")] if strata else view.record.checks
    paragraph = methods(view, first.tests, shared)
    return {
        "view": view,
        "checks": checks,
        "wrong": any(finding.severity == Severity.WRONG for finding in view.findings),
        "why_unchecked": why_unchecked,
        "statuses": {"fitting": prose.convergence(view), "checks": prose.check_summary(checks)},
        "shared": "pairs" in shared or bool(shared.get("prior_from")),
        "methods": paragraph,
        "references": references(paragraph),
        "samples": charts.of(samples) if view.has_values else [],
        "check_figures": charts.of(figures.of_checks(view)),
        "chains": charts.of(figures.of_chains(view)),
    }
