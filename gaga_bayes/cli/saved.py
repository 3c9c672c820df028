"""Commands that answer from saved fits: `genes`, `report`, `heatmap`, `shapes` and `compare`."""

import csv
import os
import re
import sys
from functools import partial
from pathlib import Path
from typing import Any

import gaga_bayes as gb
from gaga_bayes.cli.destination import check_file, check_files
from gaga_bayes.cli.options import FIT, MIN_FOLD, OTHER_FDR, OUT, STRATUM, Option, argument, command, pair
from gaga_bayes.cli.writing import check_name, picture, write_all, write_table
from gaga_bayes.errors import InputError


def load(path: Path, *, stratum: str | None = None, test: str | None = None) -> "gb.Fit":
    fitted = gb.load(path) if stratum is None else gb.load(path).stratum(stratum)
    return fitted if test is None else fitted.test(test)


@command(
    FIT,
    Option("--out", "FILE", "A .tsv, .csv or .xlsx file; else it is printed.", Path),
    OTHER_FDR,
    Option("--test", "TERM", "Test this term, contrast or named test."),
    Option("--between", "A,B", "Test this pair of groups, reference first."),
    MIN_FOLD,
    STRATUM,
    Option("--difference", "A,B", "Of a fit by strata: the change in B less that in A."),
)
def genes(
    fit: Path, out: Path | None, test: str | None, between: Any, stratum: str | None, difference: Any, **limits: Any
) -> None:
    """Write the gene table of a saved fit for another FDR, test, pair of groups, or least fold change."""
    if out is not None:
        check_name(out)
        check_file(out, "genes.tsv", fit)
    if test is not None and between is not None:
        raise InputError("--test and --between are two questions. Give one of them.")
    from gaga_bayes.analysis.export import long_table
    from gaga_bayes.analysis.fit import any_record

    fitted = load(fit, stratum=stratum)
    groups = None if between is None else pair(between, any_record(fitted).data.levels)
    if difference is not None:
        fitted, strata = fitted.test(test) if test else fitted, pair(difference, fitted.strata)
        if not fitted.strata or len(strata) != 2 or groups or limits["min_fold"]:
            raise InputError("--difference takes two strata of a fit made with --by, and no --between or --min-fold.")
        table = fitted.difference(*strata, fdr=limits["fdr"])
    elif test is None:
        table = fitted.genes(between=groups, **limits)
    else:
        tables = {}
        for name in any_record(fitted).each_test([test]):
            tables[name] = fitted.test(name).genes(**limits)
            print(any_record(fitted.test(name)).family.details["tested"], file=sys.stderr)
        table = long_table(tables) if len(tables) > 1 else tables.popitem()[1]
    write_table(table, out)
    print(f"{table['call'].sum():,} of {len(table):,} features are called.", file=sys.stderr)


@command(
    FIT,
    Option("--out", "PATH", "An .html file or a folder; by default report.html beside the fit.", Path),
    OTHER_FDR,
    Option("--xlsx", None, "Write the gene table beside it too, as genes.xlsx."),
    Option("--sets", "SETS.gmt", "Show each comparison's best gene sets.", Path),
    Option("--match", "COLUMN", "The annotation column that holds their names."),
)
def report(fit: Path, out: Path | None, fdr: float | None, xlsx: bool, **sets: Any) -> None:
    """Write the report of a saved fit, at any FDR."""
    from gaga_bayes.analysis.fit import any_record

    place = out or (fit if fit.is_dir() else fit.parent)
    named = not place.is_dir() and place.suffix.lower() in (".html", ".htm")
    if place.is_file() and not named:
        raise InputError(f"--out {place} would overwrite a file that is not a report. Give an .html file or a folder.")
    fitted, folder = gb.load(fit), place.parent if named else place
    # The usual names are for what agrees with the table beside them.
    apart = fdr is not None and fdr != any_record(fitted).settings.fdr and (folder / "genes.tsv").exists()
    ending = f"_fdr{fdr:g}" if apart else ""
    page, book = place if named else folder / f"report{ending}.html", folder / f"genes{ending}.xlsx"
    check_file(page, "report.html", fit)
    files: dict[str, Any] = {page.name: partial(gb.write_report, fitted, fdr=fdr, **sets)}
    if xlsx:
        check_file(book, "genes.tsv", fit)
        files[book.name] = partial(gb.write_workbook, fitted.genes(fdr=fdr))
    write_all(folder, files)
    print(f"The report is {page}" + (f", and the workbook {book}." if xlsx else "."))


def _parts(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"[,\n]", text) if part.strip()]


@command(
    FIT,
    Option("--out", "FILE", "A .png, .pdf or .svg file.", Path, required=True),
    Option("--features", "LIST|FILE", "Ids or symbols, or a file with one on each line; by default the calls."),
    Option("--columns", "A,B,...", "The sheet's columns to show as colour bars, and to sort by.", _parts),
    Option("--values", "NAME", "adjusted or stabilized.", default="adjusted"),
    Option("--no-cluster", None, "Keep the features in the order given."),
    Option("--test", "TERM", "Follow this term or contrast."),
    Option("--top", "N", "Without --features, the most calls to show.", default=500),
    OTHER_FDR,
)
def heatmap(fit: Path, out: Path, features: str | None, no_cluster: bool, test: str | None, **options: Any) -> None:
    """Draw a heatmap of any list of features, with the sheet's columns as colour bars."""
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"A heatmap is a picture. End the name {out.name} in .png, .pdf or .svg.")
    is_file = features is not None and os.path.isfile(features)  # noqa: PTH113 (A long list is no path.)
    check_file(out, "heatmap.png", fit, features if is_file else None)
    names = None if features is None else _lines(Path(features)) if is_file else _parts(features)
    plot = partial(gb.plots.heatmap, features=names, cluster=not no_cluster, **options)
    size = gb.plots.heatmap_size(min(len(names or ()), 60))
    write_all(out.parent, {out.name: picture(load(fit, test=test), plot, size=size)})
    print(f"The heatmap is {out}.", file=sys.stderr)


def _lines(path: Path) -> list[str]:
    """The first cell of each line, so that a gene table will do, under its own header."""
    from charset_normalizer import from_path

    lines = str(from_path(path).best() or "").splitlines()
    cells = [row[0].strip() for row in csv.reader(lines, delimiter="," if path.suffix == ".csv" else "\t") if row]
    return [cell for k, cell in enumerate(cells) if cell and (k or cell != "feature")]


@command(
    FIT,
    OUT,
    Option("--test", "TERM", "Follow this term, not the fit's own."),
    Option("--time", "COLUMN", "The times or doses; by default the likeliest."),
    Option("--at", "A,B,...", "The times at which to give the effect.", lambda text: text.split(",")),
    OTHER_FDR,
)
def shapes(fit: Path, out: Path, test: str | None, **options: Any) -> None:
    """Give the effect at each time or dose, and sort the calls into shapes."""
    check_files(out, ("effects.tsv", "shapes.tsv", "shapes.png"), fit)
    course = gb.time_course(load(fit, test=test), **options)
    panels = picture(course, gb.plots.shapes, size=(11.0, 7.5))
    write_all(out, {"effects.tsv": course.effects, "shapes.tsv": course.shapes, "shapes.png": panels})
    sizes = course.shapes["shape"].value_counts()
    print(f"{sizes.sum():,} calls take {len(sizes):,} shapes over {course.times.column}. The results are in {out}.")


@command(
    argument("fits", "Saved fits of the same data.", nargs=-1, required=True, metavar="FIT..."),
    Option("--out", "FILE", "Also write the table to a .tsv, .csv or .xlsx file.", Path),
)
def compare(fits: tuple[Path, ...], out: Path | None) -> None:
    """Rank saved fits of the same data, best first."""
    if len(set(fits)) < 2:
        raise InputError("Give at least two different saved fits to compare.")
    if out is not None:
        check_name(out)
        check_file(out, "comparison.tsv", *fits)
    table = gb.compare({str(path): gb.load(path) for path in fits})
    if out is not None:
        write_table(table, out)
    print(table.dropna(axis=1, how="all").to_string(index=False, float_format="{:.1f}".format))
    by_loo = table["elpd_loo"].notna().all()
    print("\nRanked by", "leave-one-gene-out density: higher is better." if by_loo else "BIC: lower is better.")
